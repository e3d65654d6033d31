"""A fit for a reader: findings in words, pictures, and one HTML page."""
