"""A run's independent proposals as an importance sample: the marginal likelihood, and the weights' tail."""

import math

import numpy as np
from scipy import special

from jaxlevy.mcmc.kernel import Info, is_correlated, is_independent

_LEAST_FOR_TAIL = 200


def log_evidence(info: Info) -> tuple[float, float]:
    """The log marginal likelihood and its standard error."""
    # Random numbers that a chain has kept are lucky ones, and would raise the mean.
    log_weights = _log_weights(info, is_independent(info.move) & ~is_correlated(info.move))
    if np.isfinite(log_weights).sum() < 2:
        return math.nan, math.nan
    weights = np.exp(log_weights - log_weights.max())
    error = weights.std(ddof=1) / weights.mean() / math.sqrt(len(weights))
    return float(log_weights.max() + math.log(weights.mean())), float(error)


def pareto_k(info: Info) -> float:
    """The shape of the weights' upper tail (Vehtari and others, 2024), by Zhang and Stephens's estimate.

    Over 0.7, the proposal misses a part of the posterior, and a chain can look healthy without having been
    there. NaN if there are too few proposals to tell.
    """
    log_weights = np.sort(_log_weights(info, is_independent(info.move)))
    if np.isfinite(log_weights).sum() < _LEAST_FOR_TAIL:
        return math.nan
    count = int(min(len(log_weights) / 5, 3 * math.sqrt(len(log_weights))))
    weights = np.exp(log_weights[-count - 1 :] - log_weights[-1])
    excess = weights[1:] - weights[0]
    if not excess[count // 4] > 0:
        return math.inf if excess[-1] > 0 else math.nan
    nodes = 30 + int(math.sqrt(count))
    rates = 1 / excess[-1] + (1 - np.sqrt(nodes / (np.arange(nodes) + 0.5))) / (3 * excess[count // 4])
    shapes = np.log1p(-rates[:, None] * excess).mean(axis=1)
    rate = special.softmax(count * (np.log(-rates / shapes) - shapes - 1)) @ rates
    return float((count * np.log1p(-rate * excess).mean() + 5) / (count + 10))


def _log_weights(info: Info, chosen: np.ndarray) -> np.ndarray:
    """A weight is NaN if it was never computed."""
    log_weights = np.asarray(info.proposal_log_weight, float)[chosen]
    return log_weights[~np.isnan(log_weights)]
