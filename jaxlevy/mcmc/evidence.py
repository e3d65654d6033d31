"""This module reads a run's independent proposals as an importance sample.

A proposal x from the law q has the weight prior(x) L(x) / q(x), whether or not it was accepted. The weights' mean is
an unbiased estimate of the marginal likelihood, also if L is itself an unbiased estimate. A heavy tail of the weights
shows that q misses a part of the posterior.
"""

import math

import numpy as np

from jaxlevy.mcmc.kernel import Info
from jaxlevy.mcmc.proposals import is_correlated, is_independent


def log_evidence(info: Info) -> tuple[float, float]:
    """Return the log marginal likelihood and its standard error from some steps, or NaN if they are too few."""
    # Random numbers that a chain has kept are lucky ones, and would raise the mean.
    fresh = log_weights(info, ~is_correlated(np.asarray(info.move)))
    if np.isfinite(fresh).sum() < 2:
        return math.nan, math.nan
    weights = np.exp(fresh - fresh.max())
    error = weights.std(ddof=1) / weights.mean() / math.sqrt(len(weights))
    return float(fresh.max() + math.log(weights.mean())), float(error)


def log_weights(info: Info, chosen: np.ndarray | bool = True) -> np.ndarray:
    """Return the log weights of the chosen steps' independent proposals, less any that an old checkpoint lacks."""
    values = np.asarray(info.proposal_log_weight, float)[is_independent(np.asarray(info.move)) & chosen]
    return values[~np.isnan(values)]
