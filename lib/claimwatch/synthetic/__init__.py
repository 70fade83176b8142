"""The portfolio generator."""
