"""Fitting the independent proposal to weighted points: one Student law, or a mixture for a bent posterior."""

import math
from typing import Any

import numpy as np
import scipy
from scipy import special

from jaxlevy.mcmc.proposals import DEGREES, MOST_COMPONENTS, Mixture, Tuning, log_student_constant
from jaxlevy.mcmc.warping import fit_warping
from jaxlevy.model.covariance import Straightening

MOST_POINTS = 4000  #: from one round, which bounds the time of a fit when there are many chains
_WHOLE_WEIGHT = 0.1
_ITERATIONS = 20


def effective_size(weights: np.ndarray) -> float:
    """Kish's effective number of points, for weights that add up to 1."""
    return float(1 / np.sum(weights**2))


def tempered(log_weights: np.ndarray, least: float) -> np.ndarray:
    """Normalised weights, raised to the largest power up to 1 that leaves ``least`` effective points."""
    finite = np.isfinite(log_weights)
    relative = np.where(finite, log_weights - log_weights.max(), 0.0)

    def weights(log_power: float) -> np.ndarray:
        return special.softmax(np.where(finite, math.exp(log_power) * relative, -np.inf))

    def excess(log_power: float) -> float:
        return effective_size(weights(log_power)) - least

    return weights(0.0 if excess(0.0) >= 0 else scipy.optimize.brentq(excess, -720.0, 0.0, xtol=1e-3))


def refit(tuning: Tuning, points: np.ndarray, weights: np.ndarray, effective: float) -> Tuning:
    """Match the weighted moments. The old shape counts as a few points, which keeps the new one regular."""
    size = len(tuning.centre)
    share = effective / (effective + 4 * size)
    z = _whitened(points, tuning.centre, tuning.root)
    shift = weights @ z
    spread = (z - shift).T * weights @ (z - shift)
    root = tuning.root @ np.linalg.cholesky(share * spread + (1 - share) * np.eye(size))
    return tuning._replace(centre=tuning.centre + tuning.root @ (share * shift), root=root)


class Pool:
    """Independent proposals of several rounds, weighted against the average of the laws that drew them.

    That is adaptive multiple importance sampling (Cornuet, Marin, Mira and Robert, 2012).
    """

    def __init__(self, straightening: Straightening) -> None:
        self.straightening = straightening
        self.rounds: list[tuple[Tuning, np.ndarray, np.ndarray]] = []

    def add(self, tuning: Tuning, points: np.ndarray, log_densities: np.ndarray) -> None:
        """Points that ``tuning`` proposed, and the posterior's log density at each."""
        kept = np.flatnonzero(np.isfinite(points).all(axis=-1))[:MOST_POINTS]
        if np.isfinite(log_densities[kept]).any():
            self.rounds.append((tuning, points[kept].astype(float), log_densities[kept].astype(float)))

    def effective_points(self) -> float:
        return effective_size(special.softmax(self._weighted(1.0)[1])) if self.rounds else 0.0

    def summary(self) -> tuple[float, np.ndarray]:
        """The log evidence, and roughly the posterior's covariance in the straightened coordinates."""
        points, log_weights = self._weighted(1.0)
        weights = tempered(log_weights, 0.2 * np.isfinite(log_weights).sum())
        cov = np.cov(self.straightening.forward(points, np)[0].T, aweights=weights)
        return float(special.logsumexp(log_weights)), np.atleast_2d(cov)

    def fitted(self, tuning: Tuning, power: float, beside: "Pool | None" = None) -> Tuning:
        """Proposals for this power of the posterior, with as many components as the points can tell apart.

        The points of a pool ``beside`` this one get half of the weight.
        """
        pools = [pool for pool in (self, beside) if pool is not None and pool.rounds]
        if not pools:
            return tuning
        points, plain, bent = map(
            np.concatenate, zip(*(pool.tempered_points(power) for pool in pools), strict=True)
        )
        plain /= len(pools)
        mixture = _fit_mixture(self.straightening.forward(points, np)[0], bent / len(pools))
        return refit(tuning, points, plain, effective_size(plain))._replace(mixture=mixture)

    def tempered_points(self, power: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The points, and their weights for that power of the density in plain and in straightened coordinates."""
        points, log_weights = self._weighted(power)
        log_jacobian = self.straightening.forward(points, np)[1]
        least = 0.2 * np.isfinite(log_weights).sum()
        return points, tempered(log_weights, least), tempered(log_weights + (1 - power) * log_jacobian, least)

    def sample(self, tuning: Tuning, count: int, random: np.random.Generator) -> np.ndarray:
        """Draws of the independent proposal."""
        weights, centres, roots, warping = tuning.mixture
        z = random.standard_normal((count, len(tuning.centre)))
        z /= np.sqrt(random.chisquare(DEGREES, (count, 1)) / DEGREES)
        chosen = np.searchsorted(np.cumsum(weights), random.random(count))
        inside = np.minimum(chosen, len(weights) - 1)
        symmetric = centres[inside] + np.einsum("nij,nj->ni", roots[inside], z)
        bent = self.straightening.back(warping.back(symmetric, np), np)
        return np.where((chosen == inside)[:, None], bent, tuning.centre + z @ tuning.root.T)

    def resample(self, tuning: Tuning, count: int, random: np.random.Generator) -> np.ndarray:
        """Distinct points, chosen by weight. With too few, they come from the Gaussian that ``tuning`` states."""
        if self.effective_points() < count / 2:
            return tuning.centre + random.standard_normal((count, len(tuning.centre))) @ tuning.root.T
        points, log_weights = self._weighted(1.0)
        return points[
            np.argsort(-log_weights - random.gumbel(size=len(points)))[np.arange(count) % len(points)]
        ]

    def log_density(self, tuning: Tuning, points: np.ndarray) -> np.ndarray:
        """That of the independent proposal."""
        points = _by_columns(points)
        straight, log_jacobian = self.straightening.forward(points, np)
        symmetric, log_slopes = tuning.mixture.warping.forward(_by_columns(straight), np)
        whole = _log_joint([1 - tuning.mixture.weights.sum()], [tuning.centre], [tuning.root], points)
        components = _log_joint(*tuning.mixture[:3], symmetric) + log_jacobian + log_slopes.sum(axis=1)
        return special.logsumexp(np.concatenate([whole, components]), axis=0)

    def _weighted(self, power: float) -> tuple[np.ndarray, np.ndarray]:
        laws, batches, densities = zip(*self.rounds, strict=True)
        points = np.concatenate(batches)
        drawn = [np.log(len(x)) + self.log_density(law, points) for law, x in zip(laws, batches, strict=True)]
        return points, power * np.concatenate(densities) - special.logsumexp(drawn, axis=0)


def _fit_mixture(points: np.ndarray, weights: np.ndarray) -> Mixture:
    size = points.shape[1]
    effective = effective_size(weights)
    mixture = Mixture.none(size)
    if effective < 4 * size + 10:
        return mixture
    count = int(np.clip(effective / (2 * size**2 + 2 * size + 10), 1, MOST_COMPONENTS))
    points = _by_columns(points)
    warping = fit_warping(points, weights)
    symmetric = warping.forward(points, np)[0]
    centre = weights @ symmetric
    cov = np.atleast_2d(np.cov(symmetric.T, aweights=weights))
    root = np.linalg.cholesky(cov)
    shares, centres, roots = _expect_and_maximise(
        _whitened(symmetric, centre, root), effective * weights, count
    )
    mixture.weights[:count] = (1 - _WHOLE_WEIGHT) * shares
    mixture.centres[:count] = centre + centres @ root.T
    mixture.roots[:count] = root @ roots
    return mixture._replace(warping=warping)


def _log_joint(weights: Any, centres: Any, roots: Any, points: np.ndarray) -> np.ndarray:
    """(components in use, points): the log of each component's weight times its density."""
    size = points.shape[1]
    rows = [
        np.log(weight)
        - np.log(np.diag(root)).sum()
        - (DEGREES + size) / 2 * np.log1p(_distance(points, centre, root) / DEGREES)
        for weight, centre, root in zip(weights, centres, roots, strict=True)
        if weight > 0
    ]
    return log_student_constant(size) + np.reshape(rows, (len(rows), len(points)))


def _by_columns(points: np.ndarray) -> np.ndarray:
    """The same array. NumPy is several times faster when its inner loops run over the points, not the parameters."""
    return np.asfortranarray(points)


def _whitened(points: np.ndarray, centre: np.ndarray, root: np.ndarray) -> np.ndarray:
    return (np.linalg.inv(root) @ (points - centre).T).T


def _distance(points: np.ndarray, centre: np.ndarray, root: np.ndarray) -> np.ndarray:
    z = _whitened(points, centre, root)
    return np.einsum("ni,ni->n", z, z)


def _expect_and_maximise(z: np.ndarray, counts: np.ndarray, count: int) -> tuple[np.ndarray, ...]:
    """The weights, centres and roots of Student laws, for whitened points that each stand for ``counts`` draws.

    Some imaginary draws of the whole law keep every component wide and regular.
    """
    size = z.shape[1]
    imaginary = 2 * size
    weights = np.full(count, 1 / count)
    centres = z[np.random.default_rng(0).choice(len(z), count, replace=False, p=counts / counts.sum())]
    roots = np.tile(np.eye(size), (count, 1, 1))
    for _ in range(_ITERATIONS if count > 1 else 4):
        shares = counts * special.softmax(_log_joint(weights, centres, roots, z), axis=0)
        for share, centre, root in zip(shares, centres, roots, strict=True):
            pull = share * (DEGREES + size) / (DEGREES + _distance(z, centre, root))
            centre[:] = pull @ z / (pull.sum() + 1)
            spread = (z - centre).T * pull @ (z - centre)
            root[:] = np.linalg.cholesky((spread + imaginary * np.eye(size)) / (share.sum() + imaginary))
        weights = (shares.sum(axis=1) + 1) / (counts.sum() + count)
    return weights, centres, roots
