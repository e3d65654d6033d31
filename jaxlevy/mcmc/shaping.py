"""This module turns what a pilot population found into proposals and starts for single chains.

A hundred walkers are too few to fit a mixture to, and they seldom enter the thin arms of a bent posterior. But the
density's values at all the points that they tried say much more than their positions do. So SciPy fits a smoothing
spline to the log-likelihood there: a quadratic plus cubic radial functions. With the exact prior, it stands in for the
posterior in a few rounds of adaptive importance sampling (Cappé and others, 2008), whose draws cost almost nothing.

The spline only shapes the proposals. Its error costs a chain speed, and never moves the chain's target.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy

from jaxlevy.mcmc import mixture
from jaxlevy.mcmc.pilot import LogDensity, Pilot
from jaxlevy.mcmc.proposals import Mixture, Tuning, first_tuning
from jaxlevy.model.covariance import Straightening

#: New points come from this power of the posterior, which reaches the tails where the spline has most to learn.
_EXPLORING_POWER = 0.6
#: The chains' proposals fit this power. A chain sticks where they are too thin, and loses little where they are thick.
_FINAL_POWER = 0.8
#: The powers and the numbers of points suit this many parameters. With more, the points grow in proportion, and the
#: powers come nearer to 1.
_USUAL_SIZE = 6
_ROUNDS = 2
_CHEAP_DRAWS = 3000
_CHEAP_ROUNDS = 2
#: No importance weight counts for more than this many times the mean.
_LARGEST_WEIGHT = 24
#: The spline takes this many of the latest points, or three for each term of its quadratic.
_MOST_POINTS = 1000
#: It leaves out points that lie this many nats under the highest, besides what dimension and noise explain.
_DEEPEST = 20.0


def shaped(
    pilot: Pilot,
    log_density: LogDensity,
    log_prior: LogDensity,
    straightening: Straightening,
    evaluations: int,
    variance: float,
    random: np.random.Generator,
) -> tuple[Tuning, np.ndarray]:
    """Fit the chains' proposals.

    Args:
        pilot: What the population found.
        log_density: The posterior's, as the population had it.
        log_prior: The prior's, which must be cheap.
        straightening: The coordinates of the spline and of the mixture.
        evaluations: At how many more points to evaluate a posterior of the usual size. The proposals draw them.
        variance: That of the noise in ``log_density``.
        random: It decides every draw.

    Returns:
        The proposals, and a few thousand nearly independent draws from about the posterior.
    """
    points, values = pilot.points, pilot.log_densities
    sample = np.concatenate([pilot.walkers, pilot.spread])
    weights = np.full(len(sample), 1 / len(sample))
    size = sample.shape[1]
    growth = max(size / _USUAL_SIZE, 1.0)
    tuning = mixture.fitted(
        first_tuning(np.zeros(size), np.eye(size)), straightening, sample, weights, random
    )
    origin = straightening.forward(sample, np)[0].mean(axis=0)

    def whitened(positions: np.ndarray) -> np.ndarray:
        return (straightening.forward(positions, np)[0] - origin) @ whitening.T

    def cheap_sample(power: float) -> tuple[np.ndarray, np.ndarray]:
        drawn = mixture.draw(tuning, straightening, round(growth * _CHEAP_DRAWS), random)
        log_targets = (1 - (1 - power) / growth) * (spline(whitened(drawn)) + log_prior(drawn))
        return drawn, _cut(log_targets - mixture.log_density(tuning, straightening, drawn), size)

    count = math.ceil(growth * evaluations / _ROUNDS)
    for power in [_EXPLORING_POWER] * (_ROUNDS if count else 0) + [_FINAL_POWER]:
        whitening = _local_whitening(tuning.mixture)
        try:
            spline = _spline(whitened(points), values, log_prior(points), variance)
        except (ValueError, np.linalg.LinAlgError):  # too few points were valid, or they lie in a plane
            return tuning, random.choice(pilot.walkers, _CHEAP_DRAWS)
        for _ in range(_CHEAP_ROUNDS):
            tuning = mixture.fitted(tuning, straightening, *cheap_sample(power), random)
        if power == _EXPLORING_POWER:
            new = mixture.draw(tuning, straightening, count, random)
            points = np.concatenate([points, new])
            values = np.concatenate([values, log_density(new)])
    sample, weights = cheap_sample(1.0)
    return tuning, random.choice(sample, _CHEAP_DRAWS, p=weights)


def _local_whitening(laws: Mixture) -> np.ndarray:
    """Return a root of the straightened components' mean precision, in whose units a narrow peak is not lost."""
    weights = laws.weights * laws.straight
    inverses = np.linalg.inv(laws.roots)
    return np.linalg.cholesky(np.einsum("k,kij,kil->jl", weights / weights.sum(), inverses, inverses)).T


def _spline(
    points: np.ndarray, log_densities: np.ndarray, log_priors: np.ndarray, variance: float
) -> Callable[[np.ndarray], np.ndarray]:
    """Fit the log-likelihood at whitened points. The fit never exceeds the values, and falls away far from them."""
    size = points.shape[1]
    least = 3 * math.comb(size + 2, 2)
    valid = np.flatnonzero(np.isfinite(log_densities + log_priors))
    depths = log_densities.max() - log_densities
    deepest = max(_DEEPEST + size + 4 * math.sqrt(variance), np.sort(depths[valid])[:least].max())
    kept = valid[depths[valid] <= deepest][-max(_MOST_POINTS, least) :]
    values = log_densities[kept] - log_priors[kept]
    # The fit may miss a noisy value by more, and also one that lies where the posterior has little mass.
    smoothing = (0.01 + 10 * variance) * (1 + (depths[kept] / 5) ** 2)
    fit = scipy.interpolate.RBFInterpolator(
        points[kept], values, smoothing=smoothing, kernel="cubic", degree=2
    )
    tree = scipy.spatial.KDTree(points[kept])
    trusted = 2 * np.median(tree.query(points[kept], 2)[0][:, 1])
    return lambda x: np.minimum(fit(x), values.max()) - np.maximum(tree.query(x)[0] - trusted, 0.0) ** 2


def _cut(log_weights: np.ndarray, size: int) -> np.ndarray:
    """Return normalised weights with the largest cut down (Ionides, 2008), so that a few cannot decide a fit."""
    log_weights = np.nan_to_num(log_weights, nan=-1e300, posinf=-1e300, neginf=-1e300)
    # One weight may make the whole mean. This first cut leaves enough points for a covariance even then.
    log_weights = np.minimum(log_weights, np.sort(log_weights)[-max(_LARGEST_WEIGHT, 4 * size)] + 2)
    weights = np.minimum(scipy.special.softmax(log_weights), _LARGEST_WEIGHT / len(log_weights))
    return weights / weights.sum()
