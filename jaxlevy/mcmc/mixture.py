"""This module draws from a chain's independent proposal on the host, and fits it to weighted points.

The proposal is the mixture of ``proposals``, with every second component in straightened coordinates. The components
are fitted by the EM algorithm for Student laws with known degrees of freedom (Peel and McLachlan, 2000). Each
covariance also counts a little of the whole sample's, which keeps it regular.
"""

import numpy as np
from scipy import special

from jaxlevy.mcmc.proposals import DEGREES, MOST_COMPONENTS, Mixture, Tuning, all_laws, log_student_constant
from jaxlevy.model.covariance import Straightening

#: The weight of the one law that covers the whole sample. It bounds the harm of a part that the components miss.
_WHOLE_WEIGHT = 0.1
#: Each fit goes on from the last, so a few iterations are enough.
_ITERATIONS = 8
#: A covariance counts the whole sample's as this many points for each of its entries. More would blur a narrow peak.
_IMAGINARY = 1 / 12


def effective_size(weights: np.ndarray) -> float:
    """Return Kish's effective number of points, for weights that add up to 1."""
    return float(1 / np.sum(weights**2))


def draw(tuning: Tuning, straightening: Straightening, count: int, random: np.random.Generator) -> np.ndarray:
    """Return ``count`` unconstrained positions from the independent proposal, one a row."""
    weights, centres, roots, straight = all_laws(tuning, np)
    z = random.standard_normal((count, len(tuning.centre)))
    z /= np.sqrt(random.chisquare(DEGREES, (count, 1)) / DEGREES)
    law = random.choice(len(weights), count, p=weights)
    drawn = centres[law] + np.einsum("nij,nj->ni", roots[law], z)
    return np.where(straight[law, None] > 0, straightening.back(drawn, np), drawn)


def log_density(tuning: Tuning, straightening: Straightening, positions: np.ndarray) -> np.ndarray:
    """Return the independent proposal's log density at each unconstrained row."""
    laws = _used(all_laws(tuning, np))
    return special.logsumexp(_log_joint(laws, *_seen_by(laws.straight, straightening, positions))[0], axis=0)


def fitted(
    tuning: Tuning,
    straightening: Straightening,
    positions: np.ndarray,
    weights: np.ndarray,
    random: np.random.Generator,
) -> Tuning:
    """Fit the proposals to a weighted sample, with as many components as it can tell apart.

    Args:
        tuning: The proposals so far. EM goes on from their components, if those are as many as are now wanted.
        straightening: The coordinates of every second component.
        positions: Unconstrained, one a row.
        weights: They add up to 1.
        random: It picks the first centres of new components.

    Returns:
        The tuning with the sample's mean and covariance as its centre and root, and with the new mixture.
    """
    size = positions.shape[1]
    effective = effective_size(weights)
    count = int(np.clip(effective / (size**2 + 2 * size + 10), 1, MOST_COMPONENTS))
    straight = 1.0 - np.arange(count) % 2
    points, log_jacobians = _seen_by(straight, straightening, positions)
    covs = np.stack([_covariance(x.T, weights) for x in points])
    imaginary = _IMAGINARY * size**2
    laws = _used(tuning.mixture)
    if len(laws.weights) != count:
        centres = points[np.arange(count), :, random.choice(len(weights), count, replace=False, p=weights)]
        laws = Mixture(np.full(count, 1 / count), centres, np.linalg.cholesky(covs), straight)
    for _ in range(_ITERATIONS):
        log_joint, distances = _log_joint(laws, points, log_jacobians)
        shares = effective * weights * special.softmax(log_joint, axis=0)
        pulls = shares * (DEGREES + size) / (DEGREES + distances) + 1e-300  # a component may lose every point
        centres = np.einsum("kn,kin->ki", pulls, points) / pulls.sum(axis=1, keepdims=True)
        apart = points - centres[:, :, None]
        scatter = (apart * pulls[:, None]) @ apart.swapaxes(1, 2) + imaginary * covs
        roots = np.linalg.cholesky(scatter / (shares.sum(axis=1) + imaginary)[:, None, None])
        laws = Mixture((shares.sum(axis=1) + 1) / (effective + count), centres, roots, straight)
    mixture = Mixture.none(size)
    for rows, new in zip(mixture, laws._replace(weights=(1 - _WHOLE_WEIGHT) * laws.weights), strict=True):
        rows[:count] = new
    root = np.linalg.cholesky(_covariance(positions, weights))
    return tuning._replace(centre=weights @ positions, root=root, mixture=mixture)


def _covariance(points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the weighted covariance, with a diagonal raised just enough that rounding leaves it positive."""
    cov = np.atleast_2d(np.cov(points.T, aweights=weights, bias=True))
    return cov + np.diag(1e-10 * np.diag(cov) + 1e-200)


def _used(mixture: Mixture) -> Mixture:
    return Mixture(*(x[mixture.weights > 0] for x in mixture))


def _seen_by(
    straight: np.ndarray, straightening: Straightening, positions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the points in each law's coordinates, as (laws, dimension, points), and the log Jacobians of those."""
    straightened, log_jacobians = straightening.forward(positions, np)
    points = np.stack([positions.T, straightened.T])[straight.astype(int)]
    return np.ascontiguousarray(points), straight[:, None] * log_jacobians


def _log_joint(laws: Mixture, points: np.ndarray, log_jacobians: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the log of weight times density, and the squared Mahalanobis distance, each as (laws, points)."""
    size = points.shape[1]
    scores = np.linalg.inv(laws.roots) @ (points - laws.centres[:, :, None])
    distances = np.einsum("kin,kin->kn", scores, scores)
    levels = np.log(laws.weights) - np.log(np.einsum("kii->ki", laws.roots)).sum(axis=1)
    kernels = -(DEGREES + size) / 2 * np.log1p(distances / DEGREES)
    return log_student_constant(size) + levels[:, None] + kernels + log_jacobians, distances
