"""The stick-breaking particle filter: the general likelihood, which takes every model."""
