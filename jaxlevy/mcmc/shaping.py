"""Fitting the independent proposal to weighted points: one Student law, or a mixture for a bent posterior."""

import math

import numpy as np
from scipy import optimize, special, stats

from jaxlevy.mcmc.kernel import Info, is_independent
from jaxlevy.mcmc.proposals import DEGREES, MOST_PARTS, Parts, Tuning
from jaxlevy.model.covariance import Straightening

MOST_POINTS = 4000  #: from one round, which bounds the time of a fit when there are many chains
_WHOLE_WEIGHT = 0.15
_ITERATIONS = 40


def tempered(log_weights: np.ndarray, least: float) -> np.ndarray:
    """Normalised weights, raised to the largest power up to 1 that leaves ``least`` effective points."""
    finite = np.isfinite(log_weights)
    relative = np.where(finite, log_weights - log_weights.max(), 0.0)

    def weights(log_power: float) -> np.ndarray:
        return special.softmax(np.where(finite, math.exp(log_power) * relative, -np.inf))

    def excess(log_power: float) -> float:
        return 1 / np.sum(weights(log_power) ** 2) - least

    return weights(0.0 if excess(0.0) >= 0 else optimize.brentq(excess, -720.0, 0.0, xtol=1e-3))


def refit(
    tuning: Tuning,
    points: np.ndarray,
    weights: np.ndarray,
    *,
    travelling: bool = False,
    worth: float | None = None,
) -> Tuning:
    """Match the weighted moments. The old shape counts as a few points, which keeps the new one regular."""
    worth = 1 / np.sum(weights**2) if worth is None else worth
    share = worth / (worth + len(tuning.centre) + 2)
    z = np.linalg.solve(tuning.root, (points - tuning.centre).T).T
    shift = weights @ z
    spread = (z - shift).T @ ((z - shift) * weights[:, None])
    if travelling:  # stretch along the way, or the law would shrink before it arrives
        spread += np.outer(shift, shift)
    else:
        shift = share * shift
    root = tuning.root @ np.linalg.cholesky(share * spread + (1 - share) * np.eye(len(shift)))
    return tuning._replace(centre=tuning.centre + tuning.root @ shift, root=root)


class Pool:
    """Independent proposals of several rounds, weighted against the average of the laws that drew them.

    That is adaptive multiple importance sampling (Cornuet, Marin, Mira and Robert).
    """

    def __init__(self, way: Straightening) -> None:
        self._way = way
        self._rounds: list[tuple[Tuning, np.ndarray, np.ndarray]] = []

    def add(self, tuning: Tuning, info: Info) -> None:
        chosen = is_independent(info.move) & np.isfinite(info.proposal).all(axis=-1)
        points, densities = (
            np.asarray(x[chosen][:MOST_POINTS], float) for x in (info.proposal, info.proposal_log_density)
        )
        if np.isfinite(densities).any():
            self._rounds.append((tuning, points, densities))

    def efficiency(self) -> float:
        """The effective share of the points. With none there is nothing to fit, and it is 1."""
        if not self._rounds:
            return 1.0
        weights = special.softmax(self._weighted(1.0)[1])
        return 1 / np.sum(weights**2) / len(weights)

    def fitted(self, tuning: Tuning, power: float) -> Tuning:
        """Proposals for this power of the posterior, with as many parts as the points can tell apart."""
        if not self._rounds:
            return tuning
        points, log_weights = self._weighted(power)
        straight, log_jacobian = self._way.forward(points, np)
        least = 0.1 * np.isfinite(log_weights).sum()
        # The power is that of the density in the straightened coordinates, so it applies to the Jacobian too.
        parts = _fit_parts(straight, tempered(log_weights + (1 - power) * log_jacobian, least))
        return refit(tuning, points, tempered(log_weights, least))._replace(parts=parts)

    def _weighted(self, power: float) -> tuple[np.ndarray, np.ndarray]:
        laws, batches, densities = zip(*self._rounds, strict=True)
        points = np.concatenate(batches)
        drawn = [np.log(len(x)) + self.log_density(law, points) for law, x in zip(laws, batches, strict=True)]
        return points, power * np.concatenate(densities) - special.logsumexp(drawn, axis=0)

    def log_density(self, tuning: Tuning, points: np.ndarray) -> np.ndarray:
        """That of the independent proposal."""
        straight, log_jacobian = self._way.forward(points, np)
        whole = Parts([1 - tuning.parts.weights.sum()], [tuning.centre], [tuning.root])
        rows = _log_joint(whole, points), _log_joint(tuning.parts, straight) + log_jacobian
        return special.logsumexp(np.concatenate(rows), axis=0)


def _fit_parts(points: np.ndarray, weights: np.ndarray) -> Parts:
    size, worth = points.shape[1], 1 / np.sum(weights**2)
    parts, count = Parts.none(size), min(int(worth / (7 * size + 10)), MOST_PARTS)
    if count:
        centre, root = weights @ points, np.linalg.cholesky(np.atleast_2d(np.cov(points.T, aweights=weights)))
        found = _expect_and_maximise(_whitened(points, centre, root), worth * weights, count)
        parts.weights[:count] = (1 - _WHOLE_WEIGHT) * found.weights
        parts.centres[:count], parts.roots[:count] = centre + found.centres @ root.T, root @ found.roots
    return parts


def _log_joint(parts: Parts, points: np.ndarray) -> np.ndarray:
    """(parts in use, points): the log of each part's weight times its density."""
    unit = stats.multivariate_t(np.zeros(points.shape[1]), df=DEGREES)
    rows = [
        np.log(weight) - np.log(np.diag(root)).sum() + unit.logpdf(_whitened(points, centre, root))
        for weight, centre, root in zip(*parts, strict=True)
        if weight > 0
    ]
    return np.reshape(rows, (len(rows), len(points)))


def _whitened(points: np.ndarray, centre: np.ndarray, root: np.ndarray) -> np.ndarray:
    return (points - centre) @ np.linalg.inv(root).T


def _expect_and_maximise(z: np.ndarray, counts: np.ndarray, count: int) -> Parts:
    """Student laws for whitened points that each stand for ``counts`` draws.

    A few imaginary draws of the whole law keep every part wide and regular.
    """
    size = imaginary = z.shape[1]
    starts = np.random.default_rng(0).choice(len(z), count, replace=False, p=counts / counts.sum())
    parts = Parts(np.full(count, 1 / count), z[starts], np.tile(np.eye(size), (count, 1, 1)))
    for _ in range(_ITERATIONS):
        shares = counts * special.softmax(_log_joint(parts, z), axis=0)
        for share, centre, root in zip(shares, parts.centres, parts.roots, strict=True):
            pull = share * (DEGREES + size) / (DEGREES + np.sum(_whitened(z, centre, root) ** 2, axis=1))
            centre[:] = pull @ z / (pull.sum() + 1)
            spread = (z - centre).T * pull @ (z - centre) + imaginary * np.eye(size)
            root[:] = np.linalg.cholesky(spread / (share.sum() + imaginary))
        parts.weights[:] = (shares.sum(axis=1) + 1) / (counts.sum() + count)
    return parts
