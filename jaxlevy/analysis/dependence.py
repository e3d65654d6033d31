"""This module estimates the dependence between funds that were fitted one by one.

A fit knows only a share k of the variance of its fund's own shocks, and its draws make up the rest independently of
every other fund's. So the draws of two funds are less correlated than the funds. For posterior means m, and shocks of
variance 1 with correlation rho,

    E m_i m_j = rho k_i k_j,

which is Spearman's (1904) correction for attenuation. Smoothing hides quick moves more than slow ones, so k is
measured in bands of frequency. The draws are then made joint: in each band, Gaussian conditioning replaces the
independent prior of the shocks by the correlated one.
"""

import itertools
from typing import NamedTuple, Self

import numpy as np
from scipy import fft

_BANDS = 6
#: No fund's shocks are taken to follow exactly from the others'. A sample of more funds than periods would say so.
_LEAST_EIGENVALUE = 0.02
_LEAST_SHARE = 0.02


class Returns(NamedTuple):
    """What is known of a fund's true returns on some calendar. Outside its span they are NaN."""

    market: np.ndarray  #: the part that its benchmarks fix
    own: np.ndarray  #: the posterior mean of the rest
    doubt: np.ndarray  #: the posterior variance of the rest
    known_shares: np.ndarray  #: k, by band

    @classmethod
    def of(cls, market: np.ndarray, own: np.ndarray, inside: np.ndarray) -> Self:
        """Summarise draws of shape (draws, periods), which cover the periods that ``inside`` marks."""
        waves, sizes = _waves(own)
        rows = np.full((3, len(inside)), np.nan)
        unit = (own - own.mean(axis=1, keepdims=True)) * (sizes.mean() / sizes)
        rows[:, inside] = market.mean(axis=0), unit.mean(axis=0), unit.var(axis=0)
        return cls(rows[0], rows[1], rows[2], _known_shares(waves))


def correlations(funds: list[Returns], own_only: bool = False) -> np.ndarray:
    """Return the correlation of each pair's true returns, or of their own shocks, over the periods that both have."""
    market, own, doubt, shares = (np.array(rows) for rows in zip(*funds, strict=True))
    inside = np.isfinite(own).astype(float)
    market, own, doubt = np.nan_to_num([market * (not own_only), own, doubt])
    counts = np.maximum(inside @ inside.T, 1)

    def covariance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return first @ second.T / counts - (first @ inside.T) * (inside @ second.T) / counts**2

    mixed = covariance(market, own) / shares.mean(axis=1)
    between = (
        covariance(market, market) + mixed + mixed.T + covariance(own, own) / (shares @ shares.T / _BANDS)
    )
    total = market + own
    variances = (total**2 + doubt) @ inside.T / counts - (total @ inside.T / counts) ** 2
    with np.errstate(divide="ignore", invalid="ignore"):
        found = np.clip(np.nan_to_num(between / np.sqrt(variances * variances.T)), -1.0, 1.0)
    np.fill_diagonal(found, 1.0)
    return found


def nearest_valid(matrix: np.ndarray, least: float = 0.0) -> np.ndarray:
    """Return a correlation matrix near one that was estimated pair by pair, by raising its lowest eigenvalues."""
    values, vectors = np.linalg.eigh(matrix)
    raised = (vectors * np.maximum(values, least)) @ vectors.T
    sizes = np.sqrt(np.diag(raised))
    return raised / np.outer(sizes, sizes)


def make_joint(own: np.ndarray, markets: np.ndarray) -> np.ndarray:
    """Return joint draws of the funds' own returns, from independent ones. Each keeps its mean and its variance.

    With S² the diagonal matrix of 1 - k, R the correlation and M = I + S (R⁻¹ - I) S, the mean m becomes
    S M⁻¹ S⁻¹ m, and a draw's deviation e from it becomes S M^(-1/2) S⁻¹ e.

    Args:
        own: (funds, draws, periods).
        markets: (series, periods): known returns that the shocks may be correlated with.
    """
    count, draws, periods = own.shape
    every = [*own, *np.broadcast_to(markets[:, None], (len(markets), draws, periods))]
    summaries = [Returns.of(np.zeros((1, periods)), each, np.ones(periods, bool)) for each in every]
    excess_precision = np.linalg.inv(nearest_valid(correlations(summaries), _LEAST_EIGENVALUE)) - np.eye(
        len(every)
    )
    unknown = np.sqrt(np.maximum(1 - np.array([each.known_shares for each in summaries]), 1e-8))
    waves = np.empty((len(every), draws, periods - 1), own.dtype)
    sizes = np.empty((len(every), draws, 1), own.dtype)
    for index, each in enumerate(every):
        waves[index], sizes[index] = _waves(each)
    for band, spread in zip(_bands(periods - 1), unknown.T, strict=True):
        values, vectors = np.linalg.eigh(np.eye(len(every)) + np.outer(spread, spread) * excess_precision)
        left = spread[:, None] * vectors
        right = vectors.T / spread
        mean = waves[:, :, band].mean(axis=1, keepdims=True, dtype=float)
        deviations = np.tensordot(left / np.sqrt(values) @ right, waves[:, :, band] - mean, 1)
        waves[:, :, band] = np.tensordot(left / values @ right, mean, 1) + deviations
    waves = waves[:count]
    waves *= sizes[:count] / np.maximum(np.sqrt(np.mean(waves**2, axis=-1, keepdims=True)), 1e-12)
    joint = fft.idct(np.pad(waves, [(0, 0), (0, 0), (1, 0)]), norm="ortho", overwrite_x=True)
    return joint + own.mean(axis=-1, keepdims=True)


def coupled(samples: np.ndarray, correlation: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """Reorder each row of samples, so that the rows have a Gaussian copula (Iman and Conover, 1982).

    Args:
        samples: (funds, paths): independent draws.
        correlation: The copula's matrix.
        normals: Independent standard normals of the same shape.
    """
    root = np.linalg.cholesky(nearest_valid(correlation, 1e-6))
    ranks = np.argsort(np.argsort(root @ normals, axis=1), axis=1)
    return np.take_along_axis(np.sort(samples, axis=1), ranks, axis=1)


def _waves(returns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the cosine transform of each draw, without its mean and in units of its own size; and those sizes."""
    waves = fft.dct(returns, norm="ortho")[:, 1:]
    sizes = np.maximum(np.sqrt(np.mean(waves**2, axis=-1, keepdims=True)), 1e-12)
    return waves / sizes, sizes


def _bands(count: int) -> list[slice]:
    edges = np.arange(_BANDS + 1) * count // _BANDS
    return [slice(low, high) for low, high in itertools.pairwise(edges)]


def _known_shares(waves: np.ndarray) -> np.ndarray:
    doubt = waves.var(axis=0)
    shares = [1 - doubt[band].mean() if doubt[band].size else 1 - doubt.mean() for band in _bands(len(doubt))]
    return np.clip(shares, _LEAST_SHARE, 1.0)
