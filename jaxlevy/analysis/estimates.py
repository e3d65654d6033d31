"""This module averages simulated paths and takes their quantiles, with errors that allow for autocorrelation.

Samples have the shape (chains, draws, paths): the paths of one draw share its parameters.
"""

from typing import NamedTuple

import numpy as np


class Estimate(NamedTuple):
    """A simulated figure, with its error.

    Args:
        value: The figure.
        standard_error: Its Monte Carlo error, which says nothing of whether the model is right.

    Example:
        >>> import jaxlevy as jl
        >>> print(jl.Estimate(0.0312, 0.0004))
        0.0312 ± 0.0004
    """

    value: float
    standard_error: float

    def __float__(self) -> float:
        return self.value

    def __format__(self, form: str) -> str:
        return f"{self.value:{form or '.4g'}} ± {self.standard_error:{form or '.2g'}}"

    def __str__(self) -> str:
        return format(self)


def average(samples: np.ndarray) -> Estimate:
    by_draw = samples.mean(axis=-1)
    independent = samples.var() / samples.size
    return Estimate(float(samples.mean()), float(np.sqrt(max(independent, _variance_of_mean(by_draw)))))


def _variance_of_mean(by_draw: np.ndarray) -> float:
    variance = by_draw.var()
    if by_draw.shape[1] < 4 or not variance > 0:  # too short to measure: count a chain as one draw
        return float(variance / len(by_draw))
    # Geyer's (1992) initial positive sequence, about the mean of all chains, so that their disagreement counts.
    draws = by_draw.shape[1]
    power = np.abs(np.fft.rfft(by_draw - by_draw.mean(), 2 * draws)) ** 2
    covariances = np.fft.irfft(power.mean(axis=0))[: draws - draws % 2] / draws
    pairs = np.minimum.accumulate(covariances.reshape(-1, 2).sum(axis=1))
    return float(max(2 * pairs[pairs > 0].sum() - variance, variance) / by_draw.size)


def probability(events: np.ndarray) -> Estimate:
    """Return the share of paths with the event. If all agree, the error is that of one path more or less."""
    value, error = average(events.astype(float))
    return Estimate(value, max(error, 1 / events.size))


def quantile(samples: np.ndarray, level: float) -> Estimate:
    """Return a quantile. Its error is that of the level that it stands for, carried through the sample's quantiles."""
    value = float(np.quantile(samples, level))
    error = probability(samples <= value).standard_error
    reach = min(2 * error, level, 1 - level)
    lower, upper = np.quantile(samples, [level - reach, min(level + reach, 1.0)])
    return Estimate(value, float((upper - lower) / (2 * reach) * error))


def upper_mean(samples: np.ndarray, level: float) -> Estimate:
    """Return the mean above a quantile. In this form the quantile's own error cancels to first order."""
    threshold = np.quantile(samples, level)
    return average(threshold + np.maximum(samples - threshold, 0) / (1 - level))
