"""Find the table in a grid of cells, and choose its columns."""
