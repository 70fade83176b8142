"""Backtests and calibration."""
