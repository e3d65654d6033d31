"""Finding the posterior: Newton's method on a quadratic that is fitted to the log density by regression.

Each round draws points x = centre + root z with z standard normal, and fits c + g·z - z·A z / 2 to their log
densities. The next centre is the quadratic's peak, and the next covariance its inverse curvature. The fixed
point is the Gaussian closest to the posterior (Salimans and Knowles, 2013). It needs no gradient, and averages
over a particle filter's noise.
"""

import math
from collections.abc import Callable

import numpy as np

#: (positions) -> the posterior's unnormalised log density at each, -inf where it is invalid
LogDensity = Callable[[np.ndarray], np.ndarray]

_MOST_ROUNDS = 30
_MOST_FAILURES = 5  # rounds with no valid point
_MOST_IDLE = 4  # rounds in a row that gain nothing
_SLACK = 1.5  # nats by which a longer step may be worse than a shorter one
_FIRST_WIDTH = 0.4  # of the first guess's spread: a quadratic fits a small region best
_CURVATURES = (0.3, 40.0)  # a round widens a direction by 1.8 at most, and narrows it by 6
_REACHES = (8, 20, 50)  # in standard deviations
_LEAST_MASS = 0.05  # of a plateau: its length times its height over the peak's. A Gaussian's own is 2.5


class NoStartError(ValueError):
    """No point had a finite density."""


def search(
    log_density: LogDensity, centre: np.ndarray, root: np.ndarray, random: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The centre of the posterior and the Cholesky factor of its covariance, roughly, from a first guess."""
    size = len(centre)
    count = 4 * math.ceil((1.5 * _terms(size) + 12) / 4)
    root = _FIRST_WIDTH * root
    best = -math.inf
    failures = 0
    idle = 0
    for _ in range(_MOST_ROUNDS):
        z = random.standard_normal((count, size))
        values = log_density(centre + z @ root.T)
        valid = np.isfinite(values)
        if not valid.any():
            failures += 1
            if failures == _MOST_FAILURES:
                raise NoStartError
            root = 2.5 * root
            continue
        z = z[valid]
        values = values[valid]
        elite = z[np.argsort(values)[-max(len(z) // 5, 1) :]].mean(axis=0)
        if len(z) < 0.6 * count:  # it is too wide, or beside the region where the model is valid
            centre = centre + root @ elite
            root = 0.7 * root
            continue
        # The mean log density plus the entropy is a lower bound on the log evidence, and rises towards it.
        bound = np.median(values) + np.log(np.diag(root)).sum()
        idle = 0 if bound > best + 0.3 else idle + 1
        best = max(best, bound)
        shift, factor, distance = _newton(*_quadratic(z, values))
        # A quadratic can mislead, so the step is tried, beside shorter ones and one to the best points.
        steps = np.array([shift, 0.6 * shift, 0.3 * shift, elite])
        tried = log_density(centre + steps @ root.T)
        chosen = np.argmax(tried > tried.max() - _SLACK) if np.isfinite(tried).any() else -1
        centre = centre + root @ steps[chosen]
        root = np.linalg.cholesky(root @ factor @ factor.T @ root.T)
        if distance < 0.12 * size + 0.2 or idle >= _MOST_IDLE:
            break
    return centre, root


def covering_plateaus(
    log_density: LogDensity, centre: np.ndarray, root: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The same centre and root, unless the density stays high far out along a coordinate. Then they cover that too.

    A scale that may well be zero has such a plateau in its log. It can hold half of the posterior, and no draw
    from a Gaussian at the peak would show it.
    """
    cov = root @ root.T
    # A row is one standard deviation of a coordinate, with the others following.
    axes = cov / np.sqrt(np.diag(cov))[:, None]
    axes = np.concatenate([axes, -axes])
    peak = log_density(np.tile(centre, (3, 1))).mean()
    reaches = np.zeros(len(axes))
    going = np.full(len(axes), np.isfinite(peak))
    for reach in _REACHES:
        if going.any():
            masses = math.log(reach) + log_density(centre + reach * axes[going]) - peak
            going[going] = masses > math.log(_LEAST_MASS)
            reaches[going] = reach
    if not reaches.any():
        return centre, root
    shifts = reaches[:, None] * axes / 4
    return centre + shifts.sum(axis=0) / 2, np.linalg.cholesky(cov + shifts.T @ shifts)


def _terms(size: int) -> int:
    return (size + 1) * (size + 2) // 2


def _quadratic(z: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """The gradient g, the curvature A and the misfit in nats. Where the points tell little, g is 0 and A is 1."""
    size = z.shape[1]
    rows, columns = np.triu_indices(size)
    features = np.c_[np.ones(len(z)), z, -z[:, rows] * z[:, columns] * np.where(rows == columns, 0.5, 1.0)]
    excess = values + np.sum(z**2, axis=1) / 2
    excess -= np.median(excess)
    spread = max(1.5 * np.median(np.abs(excess)), 1e-3)
    prior = spread * np.r_[1e3, np.ones(size), np.where(rows == columns, 0.4, 0.15)]
    weights = 1 / (1 + (np.minimum(excess, 0) / (3 * spread)) ** 2)
    noise = spread / 3
    for _ in range(8):  # Student's errors, so that a cliff far from the peak does not decide the fit
        gram = features.T * weights @ features
        precision = gram + np.diag((noise / prior) ** 2)
        coefficients = np.linalg.solve(precision, features.T @ (weights * excess))
        residuals = excess - features @ coefficients
        freedom = max(len(z) - np.trace(np.linalg.solve(precision, gram)), 2.0)
        noise = max(math.sqrt(weights @ residuals**2 / freedom), 1e-3 * spread)
        weights = 1.25 / (1 + (residuals / noise) ** 2 / 4)
    curvature = np.zeros((size, size))
    curvature[rows, columns] = coefficients[size + 1 :]
    curvature[columns, rows] = coefficients[size + 1 :]
    return coefficients[1 : size + 1], curvature + np.eye(size), noise


def _newton(
    gradient: np.ndarray, curvature: np.ndarray, misfit: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """The step and the new root, within a trust region, and how far the new Gaussian is from the old in nats."""
    eigenvalues, axes = np.linalg.eigh(curvature)
    slopes = axes.T @ gradient
    eigenvalues = np.maximum(eigenvalues, _CURVATURES[0])
    widest = 1 + 0.8 / (1 + (misfit / 2) ** 2)  # a poor fit says nothing of the flat directions
    reach = 2.5 + math.sqrt(len(gradient)) / 2
    damping = 0.0
    while np.linalg.norm(shift := slopes / (eigenvalues + damping)) > reach:
        damping = 1.5 * damping + 0.1
    distance = np.sum(slopes**2 / eigenvalues + eigenvalues - 1 - np.log(eigenvalues)) / 2
    # A direction that has yet to reach its peak must not narrow on the way.
    remaining = np.abs(slopes / eigenvalues - shift)
    widths = np.maximum(np.minimum(eigenvalues, _CURVATURES[1]) ** -0.5, np.minimum(remaining / 2, 1.5))
    return axes @ shift, axes * np.minimum(widths, widest), float(distance)
