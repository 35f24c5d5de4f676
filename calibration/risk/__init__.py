"""Books of options."""
