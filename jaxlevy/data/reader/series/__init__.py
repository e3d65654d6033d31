"""This package turns the chosen columns into rows of log prices."""
