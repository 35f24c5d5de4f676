"""Swaps, futures and options on variance, from the transform."""
