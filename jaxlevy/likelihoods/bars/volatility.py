"""The log variance h, summed out on nodes inside each particle.

The nodes are equally spaced and cover the law of h given the earlier reports, so they follow the parameters
and the data. On such nodes the trapezoid rule is accurate to many digits while they resolve the transition.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxlevy.likelihoods.arrays import column_sum, stored

#: Their number at each level of accuracy. The last level serves only to check the others.
NODES = (16, 20, 28, 40, 56)
_REACH = 1.1  # the nodes go this many standard deviations each way, times the square root of their number
_LEAN = 0.4  # and they lie this many higher, since volatility surprises by rising
_RESOLVED = 0.6  # the narrowest transition that they resolve, in spacings


class NextVariance(NamedTuple):
    """Each particle's law of the next h: a mixture of Gaussians, with one for each node of the last."""

    shares: Float[Array, "nodes particles"]
    means: Float[Array, "nodes particles"]
    deviation: Float[Array, ""]

    def of_particles(self, indices: Array) -> "NextVariance":
        return self._replace(shares=self.shares[:, indices], means=self.means[:, indices])


class VarianceNodes(NamedTuple):
    values: Float[Array, "nodes 1"]
    log_masses: Float[Array, "nodes particles"]

    @classmethod
    def constant(cls) -> "VarianceNodes":
        zero = jnp.zeros((1, 1), jnp.float32)
        return cls(zero, zero)

    @classmethod
    def covering(cls, law: NextVariance, used: ArrayLike) -> "VarianceNodes":
        """Nodes for this law, of which only the first ``used`` have any mass."""
        count, particles = law.shares.shape
        mean = jnp.sum(law.shares * law.means) / particles
        between = jnp.sum(law.shares * (law.means - mean) ** 2) / particles
        variance = between + law.deviation**2
        used = jnp.asarray(used, jnp.float32)
        spacing = 2 * _REACH * jnp.sqrt(used * variance) / (used - 1)
        index = np.arange(count, dtype=np.float32)[:, None]
        offsets = _LEAN * jnp.sqrt(variance) + spacing * (index - (used - 1) / 2)
        # A transition too narrow for the nodes is widened, and the means close in to keep the variance.
        width = jnp.maximum(law.deviation, _RESOLVED * spacing)
        shrink = jnp.where(width > law.deviation, jnp.sqrt((variance - width**2) / between), 1.0)
        inverse = math.sqrt(0.5) / width
        sources = stored((law.means - mean) * (shrink * inverse))
        targets = stored(offsets * inverse)
        masses = column_sum(law.shares[:, None] * jnp.exp(-((targets - sources[:, None]) ** 2)))
        masses = stored(jnp.where(index < used, masses + 1e-30, 0.0))
        return cls(stored(mean + offsets), jnp.log(masses * (1 / column_sum(masses))))
