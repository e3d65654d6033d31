"""This package holds the deterministic likelihood of opens, extremes and closes."""
