"""This package holds the samplers: populations of walkers, and single Metropolis-Hastings chains."""
