"""This module defines the rare true move that is as large as a misprint: a default, a write-down or a takeover.

Without it a model can explain a collapse in the last period only as a misprint, and would erase the loss.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxlevy.model.misprints import MISPRINT_SHARES, MISPRINT_SIZES, draw_component
from jaxlevy.model.parameters import POSITIVE, Parameter, Parameters
from jaxlevy.variates.basic import Shape, to_normal, words


class Jumps(Parameters):
    """A rare jump of the true price, which the same period's report shows in full.

    Neither volatility nor smoothing acts on it. It is Gaussian, with a standard deviation of 1, 5 or 25 times
    ``size``, as a misprint is. It takes closes alone.

    Args:
        rate: The probability of a jump in a period, whatever its length.
        size: The standard deviation of the commonest jumps, in log price.

    Example:
        >>> import jaxlevy as jl
        >>> jl.Jumps(rate=0.002, size=0.05)
        Jumps(rate=0.002, size=0.05)
    """

    rate: Parameter = 0.002
    size: Parameter = 0.05
    ranges = {"rate": (0.0, 0.5), "size": POSITIVE}

    def components(self) -> tuple[Float[Array, "4"], Float[Array, "4"]]:
        """Return the probability and the standard deviation of each Gaussian component. The first is no jump."""
        shares = jnp.append(1 - self.rate, self.rate * np.array(MISPRINT_SHARES))
        return shares, jnp.append(0.0, self.size * np.array(MISPRINT_SIZES))

    def sample(self, key: Array, shape: Shape) -> Array:
        """Return one period's jumps, most of which are 0.

        Args:
            key: A JAX random key.
            shape: How many to draw.
        """
        shares, deviations = self.components()
        first, second = words(key, shape)
        return deviations[draw_component(first, shares)] * to_normal(second)
