"""What follows from a fit: the true path, performance, forecasts and checks."""
