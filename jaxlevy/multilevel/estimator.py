"""This module computes the multilevel estimator's terms and errors, and the cheapest draws that reach a target.

For levels l = 0, ..., L of increasing sticks, E_L f = E_0 f + Σ (E_l f - E_(l-1) f). Each difference comes from one
coupled chain, as Σ R f / Σ R under the fine level's weights R, less the same under the coarse level's.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import fft

#: Truncation errors fall at least this fast with each stick: what is left of a period after m sticks has
#: E sqrt(length) = (2/3)^m, and no Lévy process moves faster on a short interval than the square root.
SLOWEST_DECAY = 2 / 3


class Quantity(NamedTuple):
    """One level's draws of something. The sides are (fine, coarse); the first level has only one."""

    values: np.ndarray  #: (chains, draws, sides, ...)
    log_weights: np.ndarray  #: (chains, draws, sides)


class Term(NamedTuple):
    """One level's term of the telescoping sum."""

    value: np.ndarray
    variance: np.ndarray  #: of ``value``, times the number of draws of all chains


def term(quantity: Quantity) -> Term:
    """Return the weighted mean, or the difference of two. The ratios are linearised for the variance."""
    values = np.asarray(quantity.values, float)
    weights = normalised(quantity.log_weights)
    weights = weights.reshape(weights.shape + (1,) * (values.ndim - 3))
    origin = values[0, 0, 0]  # so that nothing cancels, and a constant has no error at all
    with np.errstate(invalid="ignore"):
        means = np.mean(weights * (values - origin), axis=(0, 1))
        influence = weights * (values - origin - means)
        if len(means) == 1:
            return Term(origin + means[0], long_run_variance(influence[:, :, 0]))
        return Term(means[0] - means[1], long_run_variance(influence[:, :, 0] - influence[:, :, 1]))


def normalised(log_weights: np.ndarray) -> np.ndarray:
    """Return weights with mean 1 over the chains and the draws, or NaN if all are zero."""
    with np.errstate(invalid="ignore"):
        weights = np.exp(np.asarray(log_weights, float) - np.max(log_weights, axis=(0, 1)))
    return weights / weights.mean(axis=(0, 1))


def long_run_variance(series: np.ndarray) -> np.ndarray:
    """Return the variance of the mean of (chains, draws, ...) times its size, by Geyer's (1992) monotone sequence.

    Covariances are about the mean of all chains, so chains that disagree give a large variance.
    """
    draws = series.shape[1]
    size = fft.next_fast_len(2 * draws + 1, real=True)
    power = np.abs(fft.rfft(series - series.mean(axis=(0, 1)), size, axis=1)) ** 2
    covariances = fft.irfft(power.mean(axis=0), size, axis=0)[: draws + draws % 2] / draws
    pairs = np.minimum.accumulate(np.maximum(covariances[::2] + covariances[1::2], 0.0))
    variance = np.maximum(2 * pairs.sum(axis=0) - covariances[0], covariances[0])
    # Taking out the mean lowers the sum by the share of all draws that its window covers.
    window = np.minimum(4 * np.sum(pairs > 0, axis=0), draws)
    return variance / np.maximum(1 - window / (len(series) * draws), 0.25)


def effective_draws(parameters: Mapping[str, np.ndarray]) -> float:
    """Return the least effective sample size among the parameters, unweighted. 0 if nothing ever moved."""
    columns = np.concatenate([np.reshape(x, (*x.shape[:2], -1)) for x in parameters.values()], axis=2)
    columns = columns[:, :, np.ptp(columns, axis=(0, 1)) > 0].astype(float)
    if not columns.size:
        return 0.0
    return float(np.min(columns[:, :, 0].size * columns.var(axis=(0, 1)) / long_run_variance(columns)))


def weight_share(log_weights: np.ndarray) -> float:
    """Return Kish's effective sample size of the worse side's weights, as a share of the draws."""
    return float(np.nan_to_num(np.min(1 / np.mean(normalised(log_weights) ** 2, axis=(0, 1)))))


def weighted_states(log_weights: np.ndarray, accepted: np.ndarray) -> float:
    """Return Kish's effective number of distinct states. A state that was held counts once, with all its weight."""
    starts = np.flatnonzero(accepted | (np.arange(accepted.shape[1]) == 0))
    totals = np.add.reduceat(normalised(log_weights).reshape(accepted.size, -1), starts)
    return float(np.nan_to_num(np.min(totals.sum(axis=0) ** 2 / np.sum(totals**2, axis=0))))


def remaining_bias(correction: np.ndarray, error: np.ndarray, added_sticks: int) -> np.ndarray:
    """Return the size of all further corrections, if they shrink from the last one at the slowest rate."""
    ratio = SLOWEST_DECAY**added_sticks
    return np.hypot(correction, error) * ratio / (1 - ratio)


def allocate(variances: np.ndarray, costs: np.ndarray, least: np.ndarray, most: float) -> np.ndarray:
    """Return the cheapest draws n, from ``least`` to ``most``, with sum(variances / n) <= 1 in each column.

    ``variances`` is (levels, targets), in units of each squared target. With one column the answer is the
    usual n proportional to sqrt(variance / cost). With more, the Lagrange multipliers are found by iteration.
    """
    # A target beyond the reach of ``most`` gives way, or levels that add no error would be run to it too.
    variances = variances / np.maximum(1.0, 1.05 * variances.sum(axis=0) / most)
    costs = costs / costs.max()
    multipliers = np.sum(np.sqrt(variances * costs[:, None]), axis=0) ** 2
    for _ in range(300):
        draws = np.minimum(np.maximum(np.sqrt(variances @ multipliers / costs), least), most)
        multipliers = np.minimum(multipliers * np.sum(variances / draws[:, None], axis=0), 1e100)
    return np.ceil(draws).astype(int)
