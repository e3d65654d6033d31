"""The filter's law of the log variance h: nodes that move with its predicted mean and standard deviation.

That law is far narrower than the stationary one when h is persistent, so few nodes serve. With very few, the law
is taken to be Gaussian, and the nodes are Gauss and Hermite's. With more, they are equally spaced, and the law
keeps its shape:

    weight'(j) = sum over sources i of weight(i) p(h'_j | h_i, r_i) spacing

If the transition is too narrow for the spacing, it is widened and its means are drawn together, which keeps the
predicted mean and variance exact (the kernel shrinkage of Liu and West, 2001).
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxlevy.likelihoods.kalman.arrays import TINY, sums
from jaxlevy.likelihoods.kalman.system import constant

#: With at most this many nodes, the law is Gaussian.
MOST_GAUSSIAN_NODES = 9
#: This is the largest spacing, in the transition's standard deviations. The trapezoid rule is then within 3e-4.
_WIDEST_SPACING = 1.5


class Sources(NamedTuple):
    """The next h as a mixture, with one Gaussian for each node of this period's h."""

    weights: Float[Array, "nodes *pieces draws"]
    means: Float[Array, "nodes *pieces draws"]
    doubts: Float[Array, "nodes *pieces draws"]  #: the variances

    def moments(self, near: Array) -> tuple[Array, Array]:
        """Return the mixture's mean and variance. They are summed about a point ``near`` the mean."""
        apart = self.means - near
        mean = sums(self.weights * apart)
        square = sums(self.weights * (apart**2 + self.doubts))
        return near + mean, jnp.maximum(square - mean**2, TINY)


class Blurred(NamedTuple):
    """This period's h as a mixture, with one Gaussian for each node, so that its draws do not lie on a grid."""

    means: Float[Array, "nodes pieces draws"]
    variance: Float[Array, "pieces draws"]
    next_means: Float[Array, "nodes pieces draws"]  #: of the next h, at those means
    slopes: Float[Array, "nodes pieces draws"]  #: of the next h on this one


class LogVariance(NamedTuple):
    """A law of h under each hypothesis."""

    mean: Float[Array, "hypotheses draws"]
    variance: Float[Array, "hypotheses draws"]
    shape: Float[Array, "nodes hypotheses draws"] | None  #: the nodes' weights, unless the law is Gaussian

    @classmethod
    def stationary(cls, spread: Float[Array, "hypotheses draws"], nodes: int) -> "LogVariance":
        """Return N(0, spread²)."""
        gaussian = cls(jnp.zeros_like(spread), spread**2, None)
        if nodes <= MOST_GAUSSIAN_NODES:
            return gaussian
        return gaussian._replace(shape=jnp.broadcast_to(gaussian.weights(nodes), (nodes, *spread.shape)))

    def values(self, nodes: int) -> Float[Array, "nodes hypotheses draws"]:
        """Return h at each node."""
        return self.mean + jnp.sqrt(self.variance) * constant(_rule(nodes)[0], 2)

    def weights(self, nodes: int) -> Float[Array, "nodes hypotheses draws"]:
        """Return each node's probability."""
        return constant(_rule(nodes)[1], 2) if self.shape is None else self.shape

    def blurred(self, sources: Sources) -> Blurred:
        """Spread each node over its cell, and draw the nodes together so that each piece keeps its variance."""
        nodes, pieces, _ = sources.weights.shape
        values = jnp.tile(self.values(nodes), (1, pieces // len(self.mean), 1))
        centre = sums(sources.weights * values)
        variance = sums(sources.weights * (values - centre) ** 2)
        share = float(np.diff(_rule(nodes)[0]).min()) ** 2 / 3
        means = centre + (1 - share) ** 0.5 * (values - centre)
        above = np.minimum(np.arange(nodes) + 1, nodes - 1)
        below = np.maximum(np.arange(nodes) - 1, 0)
        slopes = (sources.means[above] - sources.means[below]) / (values[above] - values[below] + TINY)
        return Blurred(means, share * variance, sources.means + slopes * (means - values), slopes)

    def shaped_by(self, sources: Sources, nodes: int) -> "LogVariance":
        """Return this law with the shape of a mixture whose mean and variance it has."""
        weights, means, doubts = sources
        scores = _rule(nodes)[0]
        within, between = sums((weights * doubts, weights * (means - self.mean) ** 2))
        widened = jnp.maximum(within, self.variance * float((scores[1] - scores[0]) / _WIDEST_SPACING) ** 2)
        shrinkage = jnp.sqrt(1 - (widened - within) / (between + TINY))
        centres = self.mean + shrinkage * (means - self.mean)
        grid = self.values(nodes)
        # XLA hands a lone sum to a library that takes five times as long, so the sources come in two halves.
        halves = zip(*(jnp.split(x[:, None], 2) for x in (weights, centres)), strict=True)
        first, second = sums([x * jnp.exp((grid - centre) ** 2 * (-0.5 / widened)) for x, centre in halves])
        flows = first + second + TINY
        return self._replace(shape=flows / sums(flows))


def _rule(nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes and weights of N(0, 1). A large return needs the higher of the equally spaced ones."""
    if nodes <= MOST_GAUSSIAN_NODES:
        scores, weights = np.polynomial.hermite_e.hermegauss(nodes)
    else:
        reach = 4.5 * (nodes / 16) ** 0.3
        scores = np.linspace(-0.92 * reach, 1.08 * reach, nodes)
        weights = np.exp(-(scores**2) / 2)
    return scores, weights / weights.sum()
