"""Paid and outstanding together, with credibility across the segments of a pool."""
