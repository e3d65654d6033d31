"""This module defines Brownian motion, and Brownian motion on a gamma or an inverse Gaussian clock."""

import jax.numpy as jnp
from jax import Array

from jaxlevy.model.parameters import POSITIVE, Parameter
from jaxlevy.model.processes.base import Subordinated
from jaxlevy.variates.basic import inverse_gaussian
from jaxlevy.variates.gamma import log_gamma


class BrownianMotion(Subordinated):
    """The process X_t = drift t + sigma W_t.

    Args:
        drift: The mean change over a unit of time.
        sigma: The standard deviation of that change.

    Example:
        >>> import jaxlevy as jl
        >>> jl.BrownianMotion(drift=0.001, sigma=0.02)
        BrownianMotion(drift=0.001, sigma=0.02)
    """

    drift: Parameter
    sigma: Parameter
    ranges = {"sigma": POSITIVE}

    def clock(self, key: Array, t: Array) -> Array:
        return t

    def clock_exponent(self, s: Array) -> Array:
        return s

    def unit_clock_moments(self) -> tuple[float, float]:
        return 1.0, 0.0


class AlphaBetaClock(Subordinated):
    """The parameters that the built-in clocks share. ``beta=None`` ties beta to alpha."""

    drift: Parameter
    sigma: Parameter
    alpha: Parameter
    beta: Parameter = None
    skew: Parameter = 0.0
    ranges = {"sigma": POSITIVE, "alpha": POSITIVE, "beta": POSITIVE}

    @property
    def clock_beta(self) -> Parameter:
        return self.alpha if self.beta is None else self.beta


class VarianceGamma(AlphaBetaClock):
    """Brownian motion on the clock Z_t ~ Gamma(shape alpha t, rate beta): the paper's BMG.

    Args:
        drift, sigma, skew: The coefficients in X_t = drift t + skew Z_t + sigma W(Z_t).
        alpha: The clock's shape per unit of time. Small values give heavy tails.
        beta: The clock's rate. By default it equals ``alpha``, so that Z_t has mean t.

    References:
        Madan, Carr and Chang (1998), "The variance gamma process and option pricing".

    Example:
        >>> import jax
        >>> import jaxlevy as jl
        >>> process = jl.VarianceGamma(drift=0.0, sigma=0.02, alpha=2.0)
        >>> moves = process.increment(jax.random.key(0), jax.numpy.ones(10_000))
        >>> round(float(moves.std()), 2)
        0.02
    """

    def clock(self, key: Array, t: Array) -> Array:
        return jnp.exp(log_gamma(key, self.alpha * t)) / self.clock_beta

    def clock_exponent(self, s: Array) -> Array:
        return self.alpha * jnp.log1p(s / self.clock_beta)

    def unit_clock_moments(self) -> tuple[Array, Array]:
        return self.alpha / self.clock_beta, self.alpha / self.clock_beta**2


class NormalInverseGaussian(AlphaBetaClock):
    """Brownian motion on an inverse Gaussian clock Z, whose mean is t alpha / beta.

    The clock has E exp(-s Z_t) = exp(-t alpha (sqrt(beta² + 2 s) - beta)).

    Args:
        drift, sigma, skew: The coefficients in X_t = drift t + skew Z_t + sigma W(Z_t).
        alpha: The clock's scale. Small values give heavy tails.
        beta: The clock's tempering. By default it equals ``alpha``, so that Z_t has mean t.

    References:
        Barndorff-Nielsen (1997), "Normal inverse Gaussian distributions and stochastic volatility modelling".

    Example:
        >>> import jaxlevy as jl
        >>> import numpyro.distributions as dist
        >>> process = jl.NormalInverseGaussian(drift=0.0, sigma=dist.HalfNormal(0.05), alpha=1.5)
        >>> list(jl.Model(process, jl.GaussianNoise(jl.Covariance(0.002, 0.002))).priors)
        ['sigma']
    """

    def clock(self, key: Array, t: Array) -> Array:
        return inverse_gaussian(key, self.alpha * t, self.clock_beta)

    def clock_exponent(self, s: Array) -> Array:
        return 2 * self.alpha * s / (jnp.sqrt(self.clock_beta**2 + 2 * s) + self.clock_beta)

    def unit_clock_moments(self) -> tuple[Array, Array]:
        return self.alpha / self.clock_beta, self.alpha / self.clock_beta**3
