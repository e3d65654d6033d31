"""This module measures the two kinds of error in a likelihood: a grid's bias, and the variance of particles."""

import math
from collections.abc import Callable
from typing import TypeVar

import numpy as np
from jax import Array

from jaxlevy.likelihoods.base import Evaluator, Facts, Likelihood

AnyLikelihood = TypeVar("AnyLikelihood", bound=Likelihood)
Terms = TypeVar("Terms", Array, np.ndarray)

GRID_TOLERANCE = 0.1  #: A grid's error may have this standard deviation over the posterior.
#: Draws reach further than the probes did, and a spread from so few of them is rough.
TOLERANCE_AT_DRAWS = 0.25
#: The variance of the log-likelihood estimate at which to aim. About 1 costs least (Pitt and others, 2012).
TARGET_VARIANCE = 0.8
DEGENERATE_VARIANCE = 4.0  #: Beyond this variance, chains stick at lucky estimates.
_REPLICATES = 40
#: A probe's variance is capped at this many times the median. Gaussian noise passes that at one probe in 400.
_CAP = 20.0


def coarsest_accurate(
    likelihood: AnyLikelihood,
    refined: Callable[[AnyLikelihood], AnyLikelihood],
    most_refinements: int,
    evaluate: Evaluator,
    probes: np.ndarray,
) -> tuple[AnyLikelihood, Facts]:
    """Return the coarsest grid that gives the posterior's shape, with the mean and the spread of its error.

    A constant error does not move a posterior, and one of spread e moves no mean by more than about e
    standard deviations. So each grid is compared with the next at draws from the posterior.
    """
    coarse = evaluate(likelihood, probes).sum(axis=1)
    level = 0
    while True:
        fine = evaluate(refined(likelihood), probes).sum(axis=1)
        offset, error = mean_and_spread(_changes(coarse, fine))
        if error <= GRID_TOLERANCE or level == most_refinements:
            return likelihood, {"grid_level": level, "grid_offset": offset, "grid_error": error}
        likelihood = refined(likelihood)
        coarse = fine
        level += 1


def accurate_at(
    likelihood: AnyLikelihood, increments: Callable[[AnyLikelihood], Array], tolerance: float
) -> tuple[AnyLikelihood, float, float]:
    """Refine the grid at one point of the parameter space until it is within tolerance, or is the finest.

    Returns:
        That grid, the best value of the log-likelihood, and the grid's error.
    """
    fine = np.asarray(increments(likelihood))
    error = 0.0
    while not likelihood.finest:
        coarse = fine
        fine = np.asarray(increments(likelihood.refined()))
        if np.isnan(coarse).any() and np.isnan(fine).any():
            return likelihood, float(fine.sum()), math.nan
        error = float(np.nan_to_num(grid_error(coarse, fine), nan=math.inf, posinf=math.inf))
        if error <= tolerance:
            break
        likelihood = likelihood.refined()
    return likelihood, float(fine.sum()), error


def grid_error(coarse: Terms, fine: Terms) -> Terms:
    """Return the coarser grid's error, |Σ d| + sqrt(Σ d²) for the changes d in the periods' terms.

    The second part counts errors that cancel by chance.
    """
    change = fine - coarse
    return abs(change.sum()) + (change**2).sum() ** 0.5


def grid_error_at(likelihood: Likelihood, finer: Likelihood, evaluate: Evaluator, draws: np.ndarray) -> Facts:
    changes = evaluate(finer, draws).sum(axis=1) - evaluate(likelihood, draws).sum(axis=1)
    return {"grid_error_at_draws": mean_and_spread(changes)[1]}


def mean_and_spread(changes: np.ndarray) -> tuple[float, float]:
    """Return the mean and the spread of the changes between two grids. The spread is infinite if any change is."""
    finite = changes[np.isfinite(changes)]
    if finite.size <= 2:
        return 0.0, math.inf
    return float(finite.mean()), float(finite.std(ddof=1)) if finite.size == changes.size else math.inf


def _changes(coarse: np.ndarray, fine: np.ndarray) -> np.ndarray:
    """Return fine less coarse, without the points that are NaN on both grids, and so are out of the model's range."""
    valid = ~(np.isnan(coarse) & np.isnan(fine))
    with np.errstate(invalid="ignore"):
        return fine[valid] - coarse[valid]


def replicates(likelihood: Likelihood, evaluate: Evaluator, position: np.ndarray) -> np.ndarray:
    """Return the increments (replicates, periods) at one point, with other random numbers in each row."""
    return evaluate(likelihood, np.tile(position, (_REPLICATES, 1)))


def variance_of(increments: np.ndarray) -> float:
    """Return the variance of the log-likelihood estimate, from its ``replicates``."""
    totals = increments.sum(axis=1)
    finite = totals[np.isfinite(totals)]
    if finite.size < 2:
        return math.inf
    # An estimate that is often zero has the relative variance of a coin, besides.
    return float(np.var(finite, ddof=1) + totals.size / finite.size - 1)


def variance_over(log_likelihoods: Callable[[np.ndarray], np.ndarray], probes: np.ndarray) -> float:
    """Return the estimate's mean variance over the posterior, from two runs at each probe.

    It may be several times that at the centre. A cap keeps one probe far out in a tail from deciding it.
    """
    first, second = log_likelihoods(np.tile(probes, (2, 1))).reshape(2, -1)
    valid = np.isfinite(first) | np.isfinite(second)
    if not valid.any():
        return math.inf
    variances = np.nan_to_num((first[valid] - second[valid]) ** 2 / 2, nan=math.inf, posinf=math.inf)
    return float(np.minimum(variances, _CAP * np.median(variances)).mean())


def degenerate_filter(variance: float, particles: int) -> str:
    wanted = particles * variance
    if wanted < 1e5:
        more = f"Try particles={2 ** math.ceil(math.log2(wanted))}, or"
    else:
        more = "More particles will not be enough:"
    return (
        f"The filter is degenerate: with {particles} particles the log-likelihood's variance is {variance:.3g}, "
        f"and it should be near 1. {more} use the guided proposal or method='wiener-hopf'. If a few periods are "
        "misreported, use Student noise."
    )
