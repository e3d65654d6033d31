"""This package presents a fit to a reader: findings in words, tables and pictures, as HTML pages and workbooks."""
