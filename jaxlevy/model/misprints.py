"""This module defines noise that is a mixture of four Gaussians: a small usual error, and three sizes of misprint."""

import math

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Array, Bool, Float

from jaxlevy.model.noise import ConditionallyGaussianNoise, Whitener
from jaxlevy.model.parameters import POSITIVE, Parameter
from jaxlevy.variates.basic import Shape, to_normal, to_uniform, words

#: A misprint is Gaussian with one of these multiples of ``size``: from a wrong digit to a slipped point.
MISPRINT_SIZES = (1.0, 5.0, 25.0)
MISPRINT_SHARES = (0.7, 0.2, 0.1)
#: How often a guided particle tries each component. Its own law would try a misprint too seldom.
_TRIED = (0.9, 0.06, 0.02, 0.02)


class MisprintNoise(ConditionallyGaussianNoise):
    """Each price has its own error, which is small and Gaussian or, rarely, a misprint.

    Args:
        error: The standard deviation of the usual error, in log price.
        rate: The probability of a misprint.
        size: A misprint is Gaussian, with 1, 5 or 25 times this standard deviation.

    Example:
        >>> import jaxlevy as jl
        >>> jl.MisprintNoise(error=0.001)
        MisprintNoise(error=0.001, rate=0.001, size=0.05)
    """

    error: Parameter
    rate: Parameter = 0.001
    size: Parameter = 0.05
    ranges = {"error": POSITIVE, "rate": (0.0, 0.5), "size": POSITIVE}

    def gaussian_components(self) -> tuple[Float[Array, "4"], Float[Array, "4"]]:
        """Return the probability and the standard deviation of each Gaussian component. The first is the usual one."""
        shares = jnp.append(1 - self.rate, self.rate * np.array(MISPRINT_SHARES))
        deviations = jnp.append(self.error, jnp.hypot(self.error, self.size * np.array(MISPRINT_SIZES)))
        return shares, deviations

    def log_density(self, error: Float[Array, "*batch 2"], observed: Bool[Array, "2"]) -> Array:
        shares, deviations = self.gaussian_components()
        each = jnp.log(shares / deviations) - (error[..., None] / deviations) ** 2 / 2
        return jnp.sum(logsumexp(each, axis=-1) - math.log(2 * math.pi) / 2, axis=-1, where=observed)

    def sample(self, key: Array, shape: Shape) -> Array:
        shares, deviations = self.gaussian_components()
        first, second = words(key, (*shape, 2))
        return deviations[draw_component(first, shares)] * to_normal(second)

    def propose_whitener(self, key: Array, shape: Shape, observed: Array) -> tuple[Whitener, Array]:
        shares, deviations = self.gaussian_components()
        chosen = draw_component(words(key, (*shape, 2))[0], jnp.asarray(_TRIED))
        inverse = jnp.where(observed, 1 / deviations[chosen], 0.0)
        log_determinant = -jnp.sum(jnp.log(deviations)[chosen], axis=-1, where=observed)
        log_weight = jnp.sum(jnp.log(shares / np.array(_TRIED))[chosen], axis=-1, where=observed)
        return Whitener(inverse[..., 0], jnp.zeros(shape), inverse[..., 1], log_determinant), log_weight


def draw_component(word: Array, shares: Array) -> Array:
    """Choose a component by its share, counting from the rare end, where a float32 uniform has its resolution."""
    beyond = jnp.cumsum(shares[:0:-1])
    return jnp.sum(to_uniform(word)[..., None] < beyond, axis=-1)
