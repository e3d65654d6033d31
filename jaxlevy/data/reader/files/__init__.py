"""This package opens a file or a pandas object, and finds its cells."""
