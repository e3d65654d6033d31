"""Multilevel PMMH: the coupling, the delta filter, the estimator and its result."""
