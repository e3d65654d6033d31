"""The two kinds of error in a likelihood, and how each is measured: a grid's bias, and particles' variance."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from jaxlevy.likelihoods.base import Evaluator, Facts, Likelihood

AnyLikelihood = TypeVar("AnyLikelihood", bound=Likelihood)

GRID_TOLERANCE = 0.1
#: Draws reach further than the probes did, and a spread from so few of them is rough.
TOLERANCE_AT_DRAWS = 0.25
#: The variance of the log-likelihood estimate at which to aim. About 1 costs least (Pitt and others, 2012).
TARGET_VARIANCE = 0.8
DEGENERATE_VARIANCE = 4.0
_REPLICATES = 40
_CAP = 20.0  # times the median. Gaussian noise passes it at one probe in 400


def coarsest_accurate(
    likelihood: AnyLikelihood,
    refined: Callable[[AnyLikelihood], AnyLikelihood],
    most_refinements: int,
    evaluate: Evaluator,
    probes: np.ndarray,
) -> tuple[AnyLikelihood, Facts]:
    """The coarsest grid that gives the posterior's shape, with the mean and the spread of its error.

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
    likelihood: AnyLikelihood, increments: Callable[[AnyLikelihood], Any], tolerance: float
) -> tuple[AnyLikelihood, float, float]:
    """At one point: the coarsest grid within tolerance, or else the finest; the best value; and the error."""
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


def grid_error(coarse: Any, fine: Any) -> Any:
    """The error of the coarser grid, from each period's term. The second part counts errors that cancel by chance."""
    change = fine - coarse
    return abs(change.sum()) + (change**2).sum() ** 0.5


def grid_error_at(likelihood: Likelihood, finer: Likelihood, evaluate: Evaluator, draws: np.ndarray) -> Facts:
    changes = evaluate(finer, draws).sum(axis=1) - evaluate(likelihood, draws).sum(axis=1)
    return {"grid_error_at_draws": mean_and_spread(changes)[1]}


def mean_and_spread(changes: np.ndarray) -> tuple[float, float]:
    """The mean and the spread of the changes from one grid to another. A change that is not finite is a failure."""
    finite = changes[np.isfinite(changes)]
    if finite.size <= 2:
        return 0.0, math.inf
    return float(finite.mean()), float(finite.std(ddof=1)) if finite.size == changes.size else math.inf


def _changes(coarse: np.ndarray, fine: np.ndarray) -> np.ndarray:
    """A point is left out if both grids give it NaN, which says that it is outside the model's range."""
    valid = ~(np.isnan(coarse) & np.isnan(fine))
    with np.errstate(invalid="ignore"):
        return fine[valid] - coarse[valid]


def replicates(likelihood: Likelihood, evaluate: Evaluator, position: np.ndarray) -> np.ndarray:
    """(replicates, periods): the increments at one point, with other random numbers in each row."""
    return evaluate(likelihood, np.tile(position, (_REPLICATES, 1)))


def variance_of(increments: np.ndarray) -> float:
    """The variance of the log-likelihood estimate, from its ``replicates``."""
    totals = increments.sum(axis=1)
    finite = totals[np.isfinite(totals)]
    if finite.size < 2:
        return math.inf
    # An estimate that is often zero has the relative variance of a coin, besides.
    return float(np.var(finite, ddof=1) + totals.size / finite.size - 1)


def variance_over(log_likelihoods: Callable[[np.ndarray], np.ndarray], probes: np.ndarray) -> float:
    """The estimate's mean variance over the posterior, from two runs at each probe.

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
