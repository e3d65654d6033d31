"""This module defines priors whose unconstrained coordinate suits the sampler better than NumPyro's nearest one's."""

import math

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import constraints


class FlooredLogNormal(dist.Distribution):
    """The law of floor + exp(N(loc, scale²))."""

    arg_constraints = {"floor": constraints.real, "loc": constraints.real, "scale": constraints.positive}

    def __init__(self, floor: ArrayLike, loc: ArrayLike, scale: ArrayLike) -> None:
        self.floor = floor
        self.loc = loc
        self.scale = scale
        super().__init__()

    @property
    def support(self) -> constraints.Constraint:
        return constraints.greater_than(self.floor)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.floor + dist.LogNormal(self.loc, self.scale).sample(key, sample_shape)

    def log_prob(self, value: Array, intermediates: object = None) -> Array:
        log_excess = jnp.log(value - self.floor)
        return dist.Normal(self.loc, self.scale).log_prob(log_excess) - log_excess


class TwoPieceNormal(dist.Distribution):
    """Half of its mass is N(0, left²) on (-1, 0), and half is N(0, right²) on (0, 1).

    It claims the whole line, so that no logit draws its ends out into arms.
    """

    arg_constraints = {"left": constraints.positive, "right": constraints.positive}
    support = constraints.real

    def __init__(self, left: float, right: float) -> None:
        self.left = left
        self.right = right
        super().__init__()

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        side_key, size_key = jax.random.split(key)
        scale = jnp.where(jax.random.bernoulli(side_key, 0.5, sample_shape), self.right, -self.left)
        return scale * jax.random.truncated_normal(size_key, 0.0, 1 / jnp.abs(scale), sample_shape)

    def log_prob(self, value: Array, intermediates: object = None) -> Array:
        scale = jnp.where(value > 0, self.right, self.left)
        log_mass = jnp.log(jax.lax.erf(math.sqrt(0.5) / scale))
        return jnp.where(jnp.abs(value) < 1, dist.Normal(0.0, scale).log_prob(value) - log_mass, -jnp.inf)


class LogitNormal(dist.Distribution):
    """The logistic function of N(loc, scale²). Near 0 and 1 it is thinner than any Beta law."""

    arg_constraints = {"loc": constraints.real, "scale": constraints.positive}
    support = constraints.unit_interval

    def __init__(self, loc: ArrayLike, scale: ArrayLike) -> None:
        self.loc = loc
        self.scale = scale
        super().__init__()

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return jax.nn.sigmoid(dist.Normal(self.loc, self.scale).sample(key, sample_shape))

    def log_prob(self, value: Array, intermediates: object = None) -> Array:
        log_value = jnp.log(value)
        log_rest = jnp.log1p(-value)
        return dist.Normal(self.loc, self.scale).log_prob(log_value - log_rest) - log_value - log_rest


class BoundedNormal(dist.Distribution):
    """The law N(loc, scale²), truncated to the interval from low to high."""

    arg_constraints = dict.fromkeys(("loc", "low", "high"), constraints.real) | {
        "scale": constraints.positive
    }

    def __init__(self, loc: float, scale: float, low: float, high: float) -> None:
        self.loc = loc
        self.scale = scale
        self.low = low
        self.high = high
        super().__init__()

    @property
    def support(self) -> constraints.Constraint:
        return constraints.interval(self.low, self.high)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.loc + self.scale * jax.random.truncated_normal(key, *self._bounds(), sample_shape)

    def log_prob(self, value: Array, intermediates: object = None) -> Array:
        below, above = (jax.lax.erf(bound * math.sqrt(0.5)) for bound in self._bounds())
        return dist.Normal(self.loc, self.scale).log_prob(value) - jnp.log((above - below) / 2)

    def _bounds(self) -> tuple[float, float]:
        return (self.low - self.loc) / self.scale, (self.high - self.loc) / self.scale
