"""The exact likelihood of Gaussian returns under ``LongLags``."""
