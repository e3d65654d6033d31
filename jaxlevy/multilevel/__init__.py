"""This package holds the paper's multilevel PMMH: the coupling, the delta filter, the estimator and its result."""
