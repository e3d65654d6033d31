"""This package computes the exact likelihood of Gaussian returns under ``LongLags``."""
