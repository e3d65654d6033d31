"""Whole fits: they run the chains, show progress, and hand back a result."""
