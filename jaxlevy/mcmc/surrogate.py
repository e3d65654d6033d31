"""A cheap stand-in for the log-likelihood, fitted by regression to the points that were evaluated.

With z the whitened position and h(u) = sqrt(1 + u²) - 1.4 a smooth hinge, the features are f = (z, 1, h(W (z, 1))), and

    log-likelihood ≈ b · f - |A f|² / 2.

That is a Gaussian in coordinates that the hinges bend, so it follows curved ridges and one-sided cliffs, and falls
away where there were no points. It is fitted by the method of Levenberg and Marquardt, with a pseudo-Huber loss.
It only chooses among proposals (see ``kernel``), so its error costs speed and never moves the posterior.
"""

import functools
import math
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy import linalg

from jaxlevy.files import Arrays, rebuild

HINGES = 24
MOST_DIMENSIONS = 24  #: beyond this, the regression has more unknowns than warm-up has points
_MOST_POINTS = 3000
_ITERATIONS = 32
_HOPELESS = 1e4
_DEEPEST = (
    20  # nats under the posterior's usual depth: a lower point says only that the fit must not be higher
)


class BentQuadratic(NamedTuple):
    slopes: Any  #: b. The log evidence is taken off its constant
    rows: Any  #: A
    hinges: Any  #: W

    @classmethod
    def flat(cls, size: int) -> "BentQuadratic":
        features = size + 1 + HINGES
        return cls(np.zeros(features), np.zeros((size, features)), np.zeros((HINGES, size + 1)))

    def layers(self, z: Any, xp: Any) -> tuple[Any, Any, Any, Any]:
        """The value, the features, A f, and the hinges' slopes, for points along the first axis."""
        affine = xp.concatenate([z, xp.ones_like(z[:, :1])], axis=1)
        inputs = affine @ self.hinges.T
        roots = xp.sqrt(1 + inputs**2)
        features = xp.concatenate([affine, roots - 1.4], axis=1)
        scores = features @ self.rows.T
        return features @ self.slopes - xp.sum(scores**2, axis=1) / 2, features, scores, inputs / roots


class Surrogate(NamedTuple):
    """The higher of two fits. A chain sticks where the surrogate is too low, and loses little where it is too high."""

    origin: Any  #: z = whitening (x - origin), for the straightened position x
    whitening: Any
    first: BentQuadratic
    second: BentQuadratic
    power: Any = 0.0  #: of the weights that it gives. At 0 it has no effect

    @classmethod
    def none(cls, size: int) -> "Surrogate":
        """It has the shapes of a fitted one, so that one compiled kernel serves before and after the fit."""
        return cls(np.zeros(size), np.eye(size), BentQuadratic.flat(size), BentQuadratic.flat(size))

    @classmethod
    def stored(cls, arrays: Arrays) -> "Surrogate":
        fit = functools.partial(rebuild, BentQuadratic)
        return rebuild(cls, arrays, first=fit, second=fit)

    def __call__(self, straight: Any, xp: Any = jnp) -> Any:
        """The log-likelihood less the log evidence, for points along the first axis."""
        return xp.maximum(*self.both(straight, xp))

    def both(self, straight: Any, xp: Any) -> tuple[Any, Any]:
        z = (straight - self.origin) @ self.whitening.T
        return self.first.layers(z, xp)[0], self.second.layers(z, xp)[0]


def fit_surrogate(
    straight: np.ndarray,
    log_likelihoods: np.ndarray,
    log_densities: np.ndarray,
    cov: np.ndarray,
    twice: bool = False,
) -> Surrogate:
    """``log_densities`` are the posterior's, and ``cov`` is roughly its covariance.

    Unless ``twice``, one fit stands for both.
    """
    size = straight.shape[1]
    whitening = np.linalg.inv(np.linalg.cholesky(cov))
    # Few draws lie more than size / 2 + 2 under the peak, so larger errors are allowed there.
    depth = np.maximum(np.quantile(log_densities, 0.97) - log_densities - size / 2 - 2, 0.0)
    kept = np.flatnonzero(depth < _HOPELESS)[-_MOST_POINTS:]
    excess = np.maximum(depth[kept] - _DEEPEST, 0.0)
    origin = straight[depth == 0].mean(axis=0)
    level = np.quantile(log_likelihoods[kept], 0.9)
    z = (straight[kept] - origin) @ whitening.T
    scales = 0.2 * (1 + ((depth[kept] - excess) / 4) ** 1.2)
    regression = functools.partial(_regression, z, log_likelihoods[kept] + excess - level, excess > 0, scales)
    with ThreadPoolExecutor() as pool:
        fits = list(pool.map(regression, range(1 + twice)))
    for fit in fits:
        fit.slopes[size] += level
    return Surrogate(origin, whitening, fits[0], fits[-1])


def _regression(
    z: np.ndarray, values: np.ndarray, censored: np.ndarray, scales: np.ndarray, seed: int
) -> BentQuadratic:
    size = z.shape[1]
    random = np.random.default_rng(seed)
    blank = BentQuadratic.flat(size)
    hinges = random.normal(0.0, np.r_[np.full(size, 0.3), 0.9], blank.hinges.shape)
    rows = 0.7 * np.eye(*blank.rows.shape) + random.normal(0.0, 0.01, blank.rows.shape)
    unknowns = np.r_[blank.slopes, rows.ravel(), hinges.ravel()]
    # The precisions of Gaussian priors. A bend must earn its place, and a straight line need not.
    on_slopes = np.r_[np.full(size, 0.3), 1e-6, np.full(HINGES, 10.0)]
    on_row = np.r_[np.full(size + 1, 3.0), np.full(HINGES, 35.0)]
    penalty = np.r_[on_slopes, np.tile(on_row, size), np.full(hinges.size, 7.0)]

    def unpacked(vector: np.ndarray) -> BentQuadratic:
        slopes, rows, hinges = np.split(vector, np.cumsum([blank.slopes.size, blank.rows.size]))
        return BentQuadratic(slopes, rows.reshape(size, -1), hinges.reshape(HINGES, -1))

    def residuals_of(predicted: np.ndarray) -> np.ndarray:
        return np.where(censored, np.minimum(values - predicted, 0.0), values - predicted)

    damping = 1000.0
    for _ in range(_ITERATIONS):
        predicted, jacobian = values_and_jacobian(unpacked(unknowns), z)
        residuals = residuals_of(predicted)
        squares = (residuals / scales) ** 2
        variance = max(2.2 * float(np.median(squares[~censored])), 0.05)
        counts = ~censored | (residuals < 0)
        weights = counts / np.sqrt(1 + squares / (2 * variance)) / scales**2 / max(variance, 0.3)
        jacobian *= np.sqrt(weights, dtype=np.float32)[:, None]
        curvature = (jacobian.T @ jacobian).astype(float)
        gradient = (np.sqrt(weights) * residuals).astype(np.float32) @ jacobian - penalty * unknowns
        loss = weights @ residuals**2 + penalty @ unknowns**2
        for _ in range(6):
            trial = unknowns + _solved(curvature + np.diag(penalty + damping), gradient)
            misses = residuals_of(unpacked(trial).layers(z, np)[0])
            if weights @ misses**2 + penalty @ trial**2 < loss:
                unknowns = trial
                damping /= 3
                break
            damping *= 4
    return unpacked(unknowns)


def values_and_jacobian(fit: BentQuadratic, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The values, and their derivatives in b, A and W. Float32 halves the cost of the product that follows."""
    size = z.shape[1]
    values, features, scores, slopes = fit.layers(z, np)
    by_input = (fit.slopes - scores @ fit.rows)[:, size + 1 :] * slopes

    def outer(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return np.einsum("ni,nj->nij", left.astype(np.float32), right.astype(np.float32)).reshape(len(z), -1)

    columns = [features, outer(-scores, features), outer(by_input, features[:, : size + 1])]
    return values, np.concatenate(columns, axis=1, dtype=np.float32)


def _solved(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """NaN if rounding has left the matrix indefinite. More damping then mends it."""
    try:
        return linalg.cho_solve(linalg.cho_factor(matrix, check_finite=False), vector, check_finite=False)
    except linalg.LinAlgError:
        return np.full_like(vector, math.nan)
