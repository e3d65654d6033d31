"""This module decides how many particles a filter needs, and in which periods.

If one try in period n gives the log-likelihood a variance a_n, then k_n tries give a_n / k_n. The least total
work for a given total variance has k_n proportional to sqrt(a_n) (Neyman's allocation).
"""

import dataclasses
from typing import TYPE_CHECKING, TypeVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxlevy.data.series import Series
from jaxlevy.likelihoods import accuracy
from jaxlevy.likelihoods.base import Evaluator

if TYPE_CHECKING:
    from jaxlevy.likelihoods.particle.sampling import ParticleLikelihood

Filter = TypeVar("Filter", bound="ParticleLikelihood")

MOST_PARTICLES = 8192  #: a period, on average over the periods
_MOST_TRIES = 256
#: The filter is noisier in the thin arms of a short series's posterior than where it is measured. There work is
#: cheap, so it makes this many draws in all, up to this many tries a period.
_LEAST_DRAWS = 24_000
_MOST_SPARE_TRIES = 12
#: Each of these rounds measures the periods' variances from this many runs at each of this many points.
_ROUNDS = 4
_REPLICATES = 4
_POINTS = 8
_MOST_VARIANCE = 10.0  #: of one period's term. A filter that loses every particle there counts as this


def first_particles(series: Series) -> int:
    """Return the particles to begin with.

    Tries cannot cure the noise that comes from too few distinct states. With extremes it grows with the length.
    """
    if series.ends_only or len(series) <= 200:
        return 128
    return 256 if len(series) <= 500 else 512


def guessed_tries(series: Series, blur: Array) -> Int[Array, " periods"]:
    """Guess each period's tries from the reports alone.

    Few draws match a very wide range, or a fall that is 0 to within ``blur``, so those periods get more.
    """
    reported = series.sign * series.periods.reported
    both = series.periods.observed.all(axis=1)
    fall = jnp.abs(reported[:, 1] - reported[:, 0])
    width = jnp.where(both, jnp.abs(reported[:, 1]) + fall, 0.0)
    usual = jnp.maximum(width.sum() / jnp.maximum(both.sum(), 1), 1e-30)
    no_fall = both & (fall + blur < 0.02 * usual)
    return jnp.clip(jnp.maximum(width / usual, 3 * no_fall), 1, 12).astype(jnp.int32)


def target_variance(periods: int) -> float:
    """Return the log-likelihood's variance to aim at.

    Correlated moves cancel most of it, so a long series gets more.
    """
    return float(np.clip(periods / 200, accuracy.TARGET_VARIANCE, 2.5))


def tuned(
    likelihood: Filter, evaluate: Evaluator, centre: np.ndarray, probes: np.ndarray
) -> tuple[Filter, float]:
    """Return the filter with enough tries and particles, and its variance at the centre."""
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


def _allocated(likelihood: Filter, evaluate: Evaluator, points: np.ndarray, target: float) -> Filter:
    """Return the filter with Neyman's allocation of tries, measured over a few rounds."""
    estimates = []
    least = np.clip(_LEAST_DRAWS // (likelihood.particles * len(likelihood.tries)), 1, _MOST_SPARE_TRIES)
    for _ in range(_ROUNDS):
        increments = evaluate(likelihood, points).reshape(-1, _REPLICATES, len(likelihood.tries))
        with np.errstate(invalid="ignore"):
            variances = np.nan_to_num(increments.var(axis=1, ddof=1), nan=_MOST_VARIANCE).mean(axis=0)
        estimates.append(np.minimum(variances, _MOST_VARIANCE) * likelihood.tries)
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
