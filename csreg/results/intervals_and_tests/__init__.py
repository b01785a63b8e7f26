"""Intervals and tests, for one fit and between fits."""
