"""This package computes p(reports | parameters): on grids, by Kalman filters, or without bias by particles."""
