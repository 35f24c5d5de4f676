"""Between prices and Black-Scholes volatilities."""
