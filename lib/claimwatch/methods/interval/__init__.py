"""Prediction intervals for policies, as Spark runs them."""
