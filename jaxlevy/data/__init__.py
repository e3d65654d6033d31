"""Observations, and the reader that makes them from price files."""
