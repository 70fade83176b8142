"""Prediction intervals for policies, on arrays."""
