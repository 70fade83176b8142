"""Claim-level loss reserving for non-life insurers, on Spark."""
