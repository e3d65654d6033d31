"""This package holds the Lévy processes, which are the laws of the true log price."""
