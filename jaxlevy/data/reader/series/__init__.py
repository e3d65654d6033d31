"""Turn the chosen columns into rows of log prices."""
