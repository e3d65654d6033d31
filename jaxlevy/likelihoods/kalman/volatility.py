"""The filter's law of the log variance h: nodes that move with its predicted mean and standard deviation.

That law is far narrower than the stationary one when h is persistent, so few nodes serve. With very few, the law
is taken to be Gaussian, and the nodes are Gauss and Hermite's. With more, they are equally spaced, and the law
keeps its shape:

    weight'(j) = sum over pieces i of weight(i) p(h'_j | h_i, r_i) spacing

If the transition is too narrow for the spacing, it is widened and its means are drawn together, which keeps the
predicted mean and variance exact (the kernel shrinkage of Liu and West, 2001).
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxlevy.likelihoods.arrays import TINY, sums
from jaxlevy.likelihoods.kalman.system import constant

#: With at most this many nodes, the law is Gaussian.
MOST_GAUSSIAN_NODES = 9
#: This is the largest spacing, in the transition's standard deviations. The trapezoid rule is then within 3e-4.
_WIDEST_SPACING = 1.5


class Origins(NamedTuple):
    """For each piece of a period, a Gaussian law of the h that it came from, and how the next h follows from that."""

    mean: Float[Array, "*pieces draws"]
    variance: Float[Array, "*pieces draws"]
    next_mean: Float[Array, "*pieces draws"]  #: at that mean
    slope: Float[Array, "*pieces draws"]
    doubt: Float[Array, "*pieces draws"]  #: the next h's variance, given this one


def scores(nodes: int, axes: int) -> Array:
    """Return the nodes, in standard deviations from the mean, along a first axis with this many after it."""
    return constant(_rule(nodes)[0], axes)


def gaussian_weights(nodes: int, axes: int) -> Array:
    """Return the nodes' probabilities under a Gaussian law, in the same form."""
    return constant(_rule(nodes)[1], axes)


def blurred(log_weights: Array, values: Array, next_means: Array, doubts: Array) -> Origins:
    """Spread each node, on the first axis, over its cell, so that draws of h do not lie on a grid.

    The nodes are drawn together, so that their mixture keeps its mean and variance.
    """
    nodes = len(values)
    weights = jnp.exp(log_weights - jnp.max(log_weights, axis=0))
    total, centre = sums((weights, weights * values))
    centre /= total
    variance = sums(weights * (values - centre) ** 2) / total
    share = float(np.diff(_rule(nodes)[0]).min()) ** 2 / 3
    means = centre + (1 - share) ** 0.5 * (values - centre)
    above = np.minimum(np.arange(nodes) + 1, nodes - 1)
    below = np.maximum(np.arange(nodes) - 1, 0)
    slopes = (next_means[above] - next_means[below]) / (values[above] - values[below] + TINY)
    return Origins(means, share * variance, next_means + slopes * (means - values), slopes, doubts)


def shape_of(
    weights: Array, apart: Array, doubts: Array, nodes: int
) -> Float[Array, "nodes hypotheses draws"]:
    """Return the nodes' probabilities under a mixture of N(mean + apart, doubts), whose pieces are the first axis."""
    within, between = sums((weights * doubts, weights * apart**2))
    variance = within + between
    spacing = float(np.diff(_rule(nodes)[0])[0])
    widened = jnp.maximum(within, variance * (spacing / _WIDEST_SPACING) ** 2)
    centres = jnp.sqrt(1 - (widened - within) / (between + TINY)) * apart
    grid = jnp.sqrt(variance) * scores(nodes, 2)
    # XLA hands a lone sum to a library that takes five times as long, so the pieces come in two halves.
    halves = zip(*(jnp.split(x[:, None], 2) for x in (weights, centres)), strict=True)
    first, second = sums([x * jnp.exp((grid - centre) ** 2 * (-0.5 / widened)) for x, centre in halves])
    flows = first + second + TINY
    return flows / sums(flows)


def _rule(nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes and weights of N(0, 1). A large return needs the higher of the equally spaced ones."""
    if nodes <= MOST_GAUSSIAN_NODES:
        points, weights = np.polynomial.hermite_e.hermegauss(nodes)
    else:
        reach = 4.5 * (nodes / 16) ** 0.3
        points = np.linspace(-0.92 * reach, 1.08 * reach, nodes)
        weights = np.exp(-(points**2) / 2)
    return points, weights / weights.sum()
