"""Likelihoods: the particle filter and its proposals."""
