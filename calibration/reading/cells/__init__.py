"""What one cell says: a number, a date, a tenor, a delta, a symbol or the name of a field."""
