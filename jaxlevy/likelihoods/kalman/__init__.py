"""A deterministic likelihood for closes alone: Kalman filters, mixed over volatility, clock and misprints."""
