"""A fit as plain data, and what is made of it: files, tables, plots and reports."""
