"""This module simulates honest funds that resemble a given one, against which its red flags are measured.

Honest returns are smoothed, skewed and heavy-tailed, their volatility changes, and they are rounded. A test that
assumed independent Gaussian returns would take any of that for a sign of fraud.
"""

from typing import NamedTuple

import numpy as np
import scipy
from scipy import special

_BURN_IN = 24
_HEAVIEST_TAIL = 1 / 3  # the inverse of Student's degrees of freedom
_SKEWS = (-0.35, 0.2)  # gains are 1 + skew times as large as they would be, and losses 1 - skew
_MOST_VOLATILITY_SPREAD = 0.8  # the standard deviation of the log variance
_PERSISTENCE = 0.85  # of the log variance
_MOST_AUTOCORRELATION = 0.97
_FINEST_DECIMALS = 6


class Rounding(NamedTuple):
    """The step to which a series's simple returns, or else its prices, were rounded. It is 0 for none."""

    of_returns: float
    of_prices: np.ndarray  #: for each return, the step as a share of the price before it

    @classmethod
    def of(cls, prices: np.ndarray) -> "Rounding":
        return cls(_step(prices[1:] / prices[:-1] - 1), _step(prices) / prices[:-1])

    def applied(self, returns: np.ndarray) -> np.ndarray:
        steps = self.of_returns or self.of_prices
        return np.round(returns / steps) * steps if np.all(steps) else returns


def shapes(returns: np.ndarray, count: int, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Draw series as long as ``returns``, and about as smooth.

    Each has its own tails, skew and changes of volatility. Its smoothing is drawn from what the autocorrelation of
    ``returns`` leaves open, and its weights are geometric or end after two lags.

    Returns:
        An array (count, periods) of series with mean 0, and each one's standard deviation before smoothing.
    """
    periods = len(returns)
    shape = (_BURN_IN + periods, count)
    shocks = _student(1 / random.uniform(0.01, _HEAVIEST_TAIL, count), shape, random)
    shocks += random.uniform(*_SKEWS, count) * np.abs(shocks)
    shocks -= shocks.mean(axis=0)
    innovations = np.sqrt(1 - _PERSISTENCE**2) * random.standard_normal(shape, np.float32)
    log_variance = random.uniform(0, _MOST_VOLATILITY_SPREAD, count) * _carried(innovations, _PERSISTENCE)
    true = shocks * np.exp(log_variance / 2)
    true -= true[_BURN_IN:].mean(axis=0)

    ratio = _autocorrelations(returns, count, random)
    geometric = (1 - ratio) * _carried(true, ratio)
    # The weights 1, k, k² have an autocorrelation of about k up to 0.5, and of 2/3 at most.
    lagged = (true + ratio * np.roll(true, 1, axis=0) + ratio**2 * np.roll(true, 2, axis=0)) / (
        1 + ratio + ratio**2
    )
    smoothed = np.where((ratio < 0.6) & (random.random(count) < 0.5), lagged, geometric)[_BURN_IN:].T
    deviations = true[_BURN_IN:].std(axis=0)
    # The mean was taken out so that each series has the same. Its luck is put back.
    luck = deviations * random.standard_normal(count) / np.sqrt(periods)
    return smoothed - smoothed.mean(axis=1, keepdims=True) + luck[:, None], deviations


def matched(series: np.ndarray, returns: np.ndarray) -> np.ndarray:
    """Return each series with the mean of ``returns``, and their mean distance from it."""
    centred = series - series.mean(axis=1, keepdims=True)
    spread = np.abs(returns - returns.mean()).mean()
    return returns.mean() + spread * centred / np.abs(centred).mean(axis=1, keepdims=True)


def _autocorrelations(returns: np.ndarray, count: int, random: np.random.Generator) -> np.ndarray:
    """Draw autocorrelations about the estimate, which is from normal scores so that no one crash decides it."""
    periods = len(returns)
    scores = special.ndtri(scipy.stats.rankdata(returns) / (periods + 1))
    estimate = scores[1:] @ scores[:-1] / max(scores @ scores, 1e-12)
    drawn = estimate + (1 + 3 * estimate) / periods
    drawn += np.sqrt((1 - estimate**2) / periods) * random.standard_normal(count)
    return np.clip(drawn, 0.0, _MOST_AUTOCORRELATION)


def _student(freedom: np.ndarray, shape: tuple[int, int], random: np.random.Generator) -> np.ndarray:
    """Draw Student variates by Bailey's (1994) polar form, which is several times quicker than NumPy's sampler."""
    exponentials = random.standard_exponential(shape)
    angles = np.float32(2 * np.pi) * random.random(shape, np.float32)
    return np.sqrt(freedom * np.expm1(2 * exponentials / freedom)) * np.cos(angles)


def _carried(shocks: np.ndarray, share: float | np.ndarray) -> np.ndarray:
    """Return the autoregression x_n = share x_(n-1) + shock_n along the first axis."""
    values = shocks.copy()
    for row in range(1, len(values)):
        values[row] += share * values[row - 1]
    return values


def _step(values: np.ndarray) -> float:
    for decimals in range(_FINEST_DECIMALS + 1):
        scaled = values * 10.0**decimals
        if np.all(np.abs(scaled - np.round(scaled)) < 0.01) and np.abs(scaled).max() >= 1:
            return 10.0**-decimals
    return 0.0
