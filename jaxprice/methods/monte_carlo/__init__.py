"""Pricing by simulation."""
