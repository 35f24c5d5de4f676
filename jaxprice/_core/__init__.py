"""Fields, trees, precision, NaN, and the two ways to run: on the host in tiles, or traced."""

from . import precision as precision  # First, so that every constant in the package is made in float64.
