"""This package stores a fit as an ArviZ result, reads it back, and says whether it can be trusted."""
