"""This package infers the calendar of a table's rows, and groups the rows into periods."""
