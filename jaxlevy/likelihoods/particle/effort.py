"""How many particles a filter needs, and in which periods.

If one try in period n gives the log-likelihood a variance a_n, then k_n tries give a_n / k_n. The least total
work for a given total variance has k_n proportional to sqrt(a_n) (Neyman's allocation).
"""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxlevy.data.series import Series
from jaxlevy.likelihoods import accuracy
from jaxlevy.likelihoods.base import Evaluator

MOST_PARTICLES = 8192  #: a period, on average over the periods
_MOST_TRIES = 256
#: The filter is noisier in the thin arms of a short series's posterior than where it is measured. There work is
#: cheap, so it makes this many draws in all, up to this many tries a period.
_LEAST_DRAWS = 24_000
_MOST_SPARE_TRIES = 12
_ROUNDS = 4
_POINTS = 8
_REPLICATES = 4


def first_particles(series: Series) -> int:
    """Tries cannot cure the noise that comes from too few distinct states, and that grows with the length."""
    return 128 if len(series) <= 200 or series.ends_only else 256 << (len(series) > 500)


def guessed_tries(series: Series, blur: Array) -> Int[Array, " periods"]:
    """From the reports alone. Few draws match a very wide range, or a fall that is 0 to within ``blur``."""
    reported = series.sign * series.periods.reported
    both = series.periods.observed.all(axis=1)
    fall = jnp.abs(reported[:, 1] - reported[:, 0])
    width = jnp.where(both, jnp.abs(reported[:, 1]) + fall, 0.0)
    usual = jnp.maximum(width.sum() / jnp.maximum(both.sum(), 1), 1e-30)
    no_fall = both & (fall + blur < 0.02 * usual)
    return jnp.clip(jnp.maximum(width / usual, 3 * no_fall), 1, 12).astype(jnp.int32)


def target_variance(periods: int) -> float:
    """Correlated moves cancel most of the noise, and the longer the series, the more that is worth."""
    return float(np.clip(periods / 200, accuracy.TARGET_VARIANCE, 2.5))


def tuned(likelihood: Any, evaluate: Evaluator, centre: np.ndarray, probes: np.ndarray) -> tuple[Any, float]:
    """The filter with enough tries and particles, and its variance at the centre."""
    points = np.repeat((centre + probes[:_POINTS]) / 2, _REPLICATES, axis=0)
    target = target_variance(len(likelihood.tries))
    while True:
        likelihood = _allocated(likelihood, evaluate, points, target)
        variance = accuracy.variance_of(accuracy.replicates(likelihood, evaluate, centre))
        if variance < min(2 * target, 0.95 * accuracy.DEGENERATE_VARIANCE):
            return likelihood, variance
        if 2 * likelihood.mean_particles > MOST_PARTICLES:
            return likelihood, variance
        likelihood = dataclasses.replace(likelihood, particles=2 * likelihood.particles)


def _allocated(likelihood: Any, evaluate: Evaluator, points: np.ndarray, target: float) -> Any:
    estimates = []
    least = np.clip(_LEAST_DRAWS // (likelihood.particles * len(likelihood.tries)), 1, _MOST_SPARE_TRIES)
    for _ in range(_ROUNDS):
        increments = evaluate(likelihood, points).reshape(-1, _REPLICATES, len(likelihood.tries))
        with np.errstate(invalid="ignore"):
            variances = np.nan_to_num(increments.var(axis=1, ddof=1), nan=10.0).mean(axis=0)
        estimates.append(np.minimum(variances, 10.0) * likelihood.tries)
        roots = np.sqrt(np.mean(estimates[-2:], axis=0))
        scale = min(roots.sum() / target, MOST_PARTICLES / likelihood.particles / max(roots.mean(), 1e-30))
        tries = np.maximum(
            np.minimum(np.round(scale * roots), np.minimum(8 * likelihood.tries, _MOST_TRIES)), least
        )
        settled = len(estimates) > 1 and tries.sum() < 1.25 * likelihood.tries.sum()
        likelihood = dataclasses.replace(likelihood, tries=tries.astype(np.int32))
        if settled or (tries == 1).all():
            break
    return likelihood
