"""This package computes a deterministic, differentiable likelihood, by Wiener-Hopf factors and a filter on a grid.

``periods`` and ``series`` read the data. ``mellin``, ``factors`` and ``laws`` turn a characteristic exponent
into quadrature weights. ``lattice`` and ``stretched`` are the two filters, ``paths`` samples backwards
through either, and ``likelihood`` controls the error.
"""

from jaxlevy.likelihoods.wiener_hopf.forward import increments
from jaxlevy.likelihoods.wiener_hopf.grid import Grid, coarsest_grid, refine
from jaxlevy.likelihoods.wiener_hopf.likelihood import choose_grid, log_likelihood
from jaxlevy.likelihoods.wiener_hopf.paths import filter_then_sample
from jaxlevy.likelihoods.wiener_hopf.scope import refusal

__all__ = [
    "Grid",
    "choose_grid",
    "coarsest_grid",
    "filter_then_sample",
    "increments",
    "log_likelihood",
    "refine",
    "refusal",
]
