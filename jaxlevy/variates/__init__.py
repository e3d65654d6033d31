"""Vectorised random variates, each from a fixed number of random words."""
