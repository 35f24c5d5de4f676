"""Baskets and spreads on two assets."""
