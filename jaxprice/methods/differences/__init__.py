"""Finite differences in the price and its variance: early exercise and barriers."""
