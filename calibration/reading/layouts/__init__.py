"""From a table of any shape to fields, with a row for each option."""
