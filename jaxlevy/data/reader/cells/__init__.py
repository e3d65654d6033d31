"""What one cell, or one column of cells, says: a word, a number or a date."""
