"""This package finds the table in a grid of cells, and chooses its columns."""
