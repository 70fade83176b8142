"""`cart`: per-lag trees, compounded along paths (De Felice and Moriconi, 2019)."""
