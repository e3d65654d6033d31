"""The calendar of the rows, and the periods that they make."""
