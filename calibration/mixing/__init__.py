"""Fitting a `Mixture`: its components, and the quadratic programme for their weights."""
