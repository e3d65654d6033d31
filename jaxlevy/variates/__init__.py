"""This package draws random variates in whole arrays, each from a fixed number of random words."""
