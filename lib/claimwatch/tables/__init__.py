"""Histories, lag tables and triangles, in Spark SQL."""
