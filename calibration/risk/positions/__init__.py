"""From a table to a `Book`. Whatever may change what a row is worth is understood, or refused.

`headers` gives each column a role, and `words` reads its cells. `pipeline` has the steps, in order.
"""
