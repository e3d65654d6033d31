"""This package derives from a fit the true path, performance, forecasts, checks and a verdict."""
