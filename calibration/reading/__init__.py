"""From files to a frame of quotes, in four steps.

1. `containers` opens files, archives and DataFrames, and finds the `table` in each.
2. `columns` names the table's fields, from their headers, their `cells` and what `vendors` knows.
3. One of the `layouts` reshapes them to `fields`, with a row for each option.
4. `records` reads the fields' values: `contracts` says which option a row is, `stamps` when it was quoted,
   and `values` what it quotes.
"""
