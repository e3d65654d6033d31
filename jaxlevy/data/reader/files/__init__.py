"""Open a file or a pandas object, and find its cells."""
