"""`blend`: claim-level and triangle methods, weighted by backtests inside the known data."""
