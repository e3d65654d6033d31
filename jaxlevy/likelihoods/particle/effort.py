"""How many particles a filter needs, and in which periods.

If one try in period n gives the log-likelihood a variance a_n, then k_n tries give a_n / k_n. The least total
work for a given total variance has k_n proportional to sqrt(a_n) (Neyman's allocation).
"""

import dataclasses
import math
from typing import Any

import numpy as np

from jaxlevy.likelihoods import accuracy
from jaxlevy.likelihoods.base import Evaluator

MOST_PARTICLES = 8192  #: a period, on average over the periods
_MOST_TRIES = 512
_ROUNDS = 4
_POINTS = 8
_REPLICATES = 4


def target_variance(periods: int) -> float:
    """Correlated moves cancel most of the noise, and the longer the series, the more that is worth."""
    return float(np.clip(accuracy.TARGET_VARIANCE * math.sqrt(periods / 100), accuracy.TARGET_VARIANCE, 2.0))


def tuned(likelihood: Any, evaluate: Evaluator, centre: np.ndarray, probes: np.ndarray) -> tuple[Any, float]:
    """The filter with enough tries and particles, unless the user fixed them, and its variance at the centre."""
    if likelihood.tries is None:
        return likelihood, accuracy.variance_of(accuracy.replicates(likelihood, evaluate, centre))
    points = np.repeat((centre + probes[:_POINTS]) / 2, _REPLICATES, axis=0)
    target = target_variance(len(likelihood.tries))
    while True:
        likelihood = _allocated(likelihood, evaluate, points, target)
        variance = accuracy.variance_of(accuracy.replicates(likelihood, evaluate, centre))
        work = likelihood.particles * likelihood.tries.mean()
        if variance < 2 * target or 2 * work > MOST_PARTICLES:
            return likelihood, variance
        # Tries cannot cure noise that comes from too few distinct states.
        tries = np.maximum(likelihood.tries // 2, 1)
        likelihood = dataclasses.replace(likelihood, particles=4 * likelihood.particles, tries=tries)


def _allocated(likelihood: Any, evaluate: Evaluator, points: np.ndarray, target: float) -> Any:
    estimates = []
    for _ in range(_ROUNDS):
        increments = evaluate(likelihood, points).reshape(-1, _REPLICATES, len(likelihood.tries))
        with np.errstate(invalid="ignore"):
            variances = np.nan_to_num(increments.var(axis=1, ddof=1), nan=10.0).mean(axis=0)
        estimates.append(np.minimum(variances, 10.0) * likelihood.tries)
        roots = np.sqrt(np.mean(estimates[-2:], axis=0))
        scale = min(roots.sum() / target, MOST_PARTICLES / likelihood.particles / max(roots.mean(), 1e-30))
        tries = np.clip(np.round(scale * roots), 1, np.minimum(8 * likelihood.tries, _MOST_TRIES))
        settled = len(estimates) > 1 and tries.sum() < 1.25 * likelihood.tries.sum()
        likelihood = dataclasses.replace(likelihood, tries=tries.astype(np.int32))
        if settled or (tries == 1).all():
            break
    return likelihood
