"""American options on a lognormal price."""
