"""Mathematics that knows no model: complex functions, Black's formula and random variables."""
