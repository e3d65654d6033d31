"""The marginal likelihood, which a run's independent proposals estimate as an importance sample."""

import math

import numpy as np

from jaxlevy.mcmc.kernel import is_correlated, is_independent
from jaxlevy.runtime.chains import Trace


def log_evidence(trace: Trace) -> tuple[float, float]:
    """The log marginal likelihood and its standard error, from an unscreened run."""
    # Random numbers that a chain has kept are lucky ones, and would raise the mean.
    fresh = is_independent(trace.info.move) & ~is_correlated(trace.info.move)
    log_weights = trace.info.proposal_log_weight[fresh].astype(float)
    if np.isfinite(log_weights).sum() < 2:
        return math.nan, math.nan
    weights = np.exp(log_weights - log_weights.max())
    error = weights.std(ddof=1) / weights.mean() / math.sqrt(len(weights))
    return float(log_weights.max() + math.log(weights.mean())), float(error)
