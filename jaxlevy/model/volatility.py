"""This module defines stochastic volatility: the discrete-time model of Taylor (1982), with leverage.

Period n's gap and path are multiplied by exp(h_n / 2). Over a period of length t,

    h_{n+1} = persistence^t h_n + s (leverage z_n + sqrt(1 - leverage²) N(0, 1)),
    s² = spread² (1 - persistence^(2 t)),        spread² = shock² / (1 - persistence²).

z_n is the period's standardised return before scaling, bent to stay within ±4, so that one jump cannot make
the volatility explode. h_1 is N(0, spread²).
"""

import dataclasses

import jax.numpy as jnp
import numpyro.distributions as dist
from jaxtyping import Array, ArrayLike, Float

from jaxlevy.model.parameters import POSITIVE, Parameter, Parameters

LARGEST_SURPRISE = 4.0


class Volatility(Parameters):
    """A log variance h that follows an autoregression. It scales each period's whole move, drift included.

    Args:
        persistence: The autocorrelation of h over one unit of time.
        shock: The standard deviation of h's innovation over one unit of time.
        leverage: The correlation of that innovation with the period's return. It is negative for equities.

    A parameter that is left out gets a wide prior.

    References:
        Taylor (1982). The timing of the leverage is that of Harvey and Shephard (1996).

    Example:
        >>> import jaxlevy as jl
        >>> jl.Volatility(persistence=0.95, shock=0.25, leverage=-0.5)
        Volatility(persistence=0.95, shock=0.25, leverage=-0.5)
    """

    persistence: Parameter = dataclasses.field(default_factory=lambda: dist.Beta(10.0, 1.5))
    shock: Parameter = dataclasses.field(default_factory=lambda: dist.LogNormal(-1.4, 0.7))
    leverage: Parameter = dataclasses.field(default_factory=lambda: dist.Uniform(-0.95, 0.95))
    ranges = {"persistence": (0.0, 1.0), "shock": POSITIVE, "leverage": (-1.0, 1.0)}

    @property
    def stationary_deviation(self) -> Float[Array, "*draws"]:
        """The stationary standard deviation of h."""
        return self.shock / jnp.sqrt((1 - self.persistence) * (1 + self.persistence))

    def log_variance_transition(
        self, log_variance: ArrayLike, surprise: ArrayLike, duration: ArrayLike
    ) -> tuple[Array, Array]:
        """Return the mean and standard deviation of the next h, given the period's h and standardised return."""
        log_kept = duration * jnp.log(self.persistence)
        innovation = self.stationary_deviation * jnp.sqrt(-jnp.expm1(2 * log_kept))
        bent = LARGEST_SURPRISE * jnp.tanh(jnp.asarray(surprise) / LARGEST_SURPRISE)
        mean = jnp.exp(log_kept) * log_variance + innovation * self.leverage * bent
        return mean, innovation * jnp.sqrt(1 - self.leverage**2)
