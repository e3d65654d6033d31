"""The gap's law: its density, and a mixture of a few Gaussians that proposals use in its place.

With r² = (alpha scale)² + (x - mean)² and k² = (alpha / scale)² + (skew / scale²)², the density is

    alpha scale k K₁(k r) / (π r) exp(alpha² + skew (x - mean) / scale²).
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.special import k1e

from jaxlevy.model.gap import Gap
from jaxlevy.variates.basic import polynomial

COMPONENTS = 5
_SCALE_DOUBT = 0.2  # the variance of h given the earlier reports, roughly


class GapLaw(NamedTuple):
    """The gap before volatility scales it, in float32."""

    mean: Float[Array, ""]
    width: Float[Array, ""]  #: alpha scale
    decay: Float[Array, ""]  #: k
    tilt: Float[Array, ""]  #: skew / scale²
    constant: Float[Array, ""]
    loading: Float[Array, ""]  #: on the move from the open. All else describes the gap less that part
    log_shares: Float[Array, "components 1"]
    means: Float[Array, "components 1"]
    variances: Float[Array, "components 1"]

    @classmethod
    def of(cls, gap: Gap, sign: float, varying: bool) -> "GapLaw":
        """For the gap times ``sign``. If the volatility is ``varying``, the mixture allows for its doubt."""
        width = gap.alpha * gap.scale
        tilt = sign * gap.skew / gap.scale**2
        rate = gap.alpha / gap.scale
        decay = jnp.hypot(rate, tilt)
        constant = jnp.log(width / math.pi) - width * tilt**2 / (decay + rate)
        clock_variance = 1 / gap.alpha**2 + _SCALE_DOUBT * varying
        least = -jnp.arccosh(1 + 1.3 * clock_variance)
        most = jnp.arccosh(1 + 2.5 * clock_variance)
        log_clocks = least + (most - least) * np.linspace(0, 1, COMPONENTS)[:, None]
        log_shares = jax.nn.log_softmax(-log_clocks / 2 - (jnp.cosh(log_clocks) - 1) / clock_variance, axis=0)
        clocks = jnp.exp(log_clocks)
        means = sign * (gap.mean + gap.skew * clocks)
        mixture = log_shares, means, gap.scale**2 * clocks
        fields = sign * gap.mean, width, decay, tilt, constant, gap.move_loading, *mixture
        return cls(*(jnp.asarray(field, jnp.float32) for field in fields))

    @classmethod
    def absent(cls) -> "GapLaw":
        """A mixture that is all at zero. It has no density."""
        zero = jnp.zeros((), jnp.float32)
        zeros = jnp.zeros((COMPONENTS, 1), jnp.float32)
        return cls(zero, zero, zero, zero, zero, zero, zeros - math.log(COMPONENTS), zeros, zeros)

    @property
    def variance(self) -> Float[Array, ""]:
        return jnp.sum(jnp.exp(self.log_shares) * self.variances)

    def log_density(self, gap: Float[Array, "*batch"]) -> Float[Array, "*batch"]:
        x = gap - self.mean
        square = self.width**2 + x**2
        radius = jnp.sqrt(square)
        exponent = self.tilt * x - self.decay * x**2 / (radius + self.width)
        return self.constant + exponent + jnp.log(_scaled_bessel(self.decay * radius) / square)


def _scaled_bessel(x: Array) -> Array:
    """x K₁(x) exp(x), within 2e-5 of its value."""
    root = jnp.sqrt(1 + math.pi / 2 * x)
    return root * polynomial(_bessel_coefficients(), 2 / root - 1)


@functools.cache
def _bessel_coefficients() -> np.ndarray:
    def ratio(node: Any) -> Any:
        root = 2 / (node + 1)
        x = (root**2 - 1) * 2 / math.pi
        return x * k1e(x) / root

    return np.polynomial.chebyshev.cheb2poly(np.polynomial.chebyshev.chebinterpolate(ratio, 15))
