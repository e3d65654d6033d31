"""This module computes the marginal likelihood of a set of smoothing weights under a Gaussian model, in NumPy.

Given the weights, the reported returns are a moving average, so their covariance is banded. The mean, the betas and
the variance then integrate out in closed form. Their priors are flat, N(0, (1.5 sigma)²) for a standardised
benchmark, and 1 / sigma.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from jaxlevy.model.long_lags import CALENDAR, MOST_LAG

#: The evidence is also given for returns that are clipped at this many standard deviations.
_CLIPPED = 2.5
_BETA_SCALE = 1.5  #: the prior standard deviation of a standardised beta, in sigmas
_LAGS = np.arange(MOST_LAG + 1)
#: For each place in the calendar, the places of the periods 0, 1, 2, ... before it.
_EARLIER = np.subtract.outer(np.arange(CALENDAR), _LAGS) % CALENDAR


class Evidence(NamedTuple):
    """The marginal likelihood of one set of weights."""

    plain: float  #: the log evidence, up to a constant
    clipped: float  #: the same for the clipped returns, which no one crash decides
    size: float  #: the standard deviation of the fund's own true moves


class MovingAverage:
    """A series of reported returns and of its benchmarks', in which NaN is unknown."""

    def __init__(self, returns: np.ndarray, factors: np.ndarray) -> None:
        rows = np.flatnonzero(np.isfinite(returns))
        known = returns[rows]
        standard = np.nan_to_num((factors - np.nanmean(factors, axis=0)) / np.nanstd(factors, axis=0))
        limits = np.median(known) + _CLIPPED * np.std(known) * np.array([-1, 1])
        beyond = np.append(rows, np.full(MOST_LAG, rows[-1] + MOST_LAG + 1))
        self._places = rows % CALENDAR
        self._responses = np.c_[known, np.clip(known, *limits)]
        self._lagged = np.pad(standard, [(MOST_LAG, 0), (0, 0)])[rows[:, None] - _LAGS + MOST_LAG]
        # What the benchmarks did before the series is one more regressor.
        self._before_series = (rows[:, None] < _LAGS) * bool(factors.size)
        # Entry (j, i) of the band is for the i-th known return and the j-th after it, which lie this far apart.
        self._gaps = np.minimum(beyond[np.add.outer(_LAGS, np.arange(len(rows)))] - rows, MOST_LAG + 1)
        self._ridge = np.array([0.0] + [_BETA_SCALE**-2] * (factors.shape[1] + 1))

    def evidence(self, own: np.ndarray, market: np.ndarray, error: float) -> Evidence:
        """Integrate out all but the weights.

        Args:
            own, market: (places, lags): the weights of the fund's own moves, and of the benchmarks'.
            error: The standard deviation of a close's error, as a share of that of the reported own moves.
        """
        later = np.pad(own, [(0, 0), (0, MOST_LAG + 2)])[
            _EARLIER[..., None], _LAGS[:, None] + np.arange(MOST_LAG + 2)
        ]
        covariances = np.einsum("pk,pkj->pj", later[..., 0], later)
        covariances[:, :2] += error**2 * covariances[:, 0].mean() * np.array([2.0, -1.0])
        root = linalg.cholesky_banded(covariances[self._places, self._gaps], lower=True)
        shown = market[_EARLIER, _LAGS][self._places]
        followed = np.einsum("nk,nkf->nf", shown, self._lagged)
        columns = np.c_[
            shown.sum(axis=1), followed, np.sum(shown * self._before_series, axis=1), self._responses
        ]
        design, responses = np.split(linalg.lapack.dtbtrs(root, columns, "L")[0], [len(self._ridge)], axis=1)
        precision = design.T @ design + np.diag(self._ridge)
        coefficients = np.linalg.solve(precision, design.T @ responses)
        squares = np.sum((responses - design @ coefficients) ** 2, axis=0) + self._ridge @ coefficients**2
        volume = np.log(root[0]).sum() + np.linalg.slogdet(precision)[1] / 2
        plain, clipped = -volume - (len(design) - 1) / 2 * np.log(squares)
        return Evidence(plain, clipped, math.sqrt(squares[0] / len(design)))
