"""This package reads one cell, or one column of cells, as words, numbers or dates."""
