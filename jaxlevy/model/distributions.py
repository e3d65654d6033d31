"""Priors whose unconstrained coordinate suits the sampler better than that of NumPyro's nearest one."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax import Array
from numpyro.distributions import constraints


class FlooredLogNormal(dist.Distribution):
    """floor + exp(N(loc, scale²))."""

    arg_constraints = {"floor": constraints.real, "loc": constraints.real, "scale": constraints.positive}

    def __init__(self, floor: Any, loc: Any, scale: Any) -> None:
        self.floor = floor
        self.loc = loc
        self.scale = scale
        super().__init__()

    @property
    def support(self) -> Any:
        return constraints.greater_than(self.floor)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.floor + dist.LogNormal(self.loc, self.scale).sample(key, sample_shape)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        log_excess = jnp.log(value - self.floor)
        return dist.Normal(self.loc, self.scale).log_prob(log_excess) - log_excess


class CutNormal(dist.Distribution):
    """N(0, scale²) between -1 and 1. It claims the whole line, so that no logit draws its ends out into arms."""

    arg_constraints = {"scale": constraints.positive}
    support = constraints.real

    def __init__(self, scale: Any) -> None:
        self.scale = scale
        super().__init__()

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.scale * jax.random.truncated_normal(key, -1 / self.scale, 1 / self.scale, sample_shape)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        log_mass = jnp.log(jax.lax.erf(jnp.asarray(math.sqrt(0.5) / self.scale)))
        return jnp.where(
            jnp.abs(value) < 1, dist.Normal(0.0, self.scale).log_prob(value) - log_mass, -jnp.inf
        )


class LogitNormal(dist.Distribution):
    """The logistic function of N(loc, scale²). Near 0 and 1 it is thinner than any Beta law."""

    arg_constraints = {"loc": constraints.real, "scale": constraints.positive}
    support = constraints.unit_interval

    def __init__(self, loc: Any, scale: Any) -> None:
        self.loc = loc
        self.scale = scale
        super().__init__()

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        return jax.nn.sigmoid(dist.Normal(self.loc, self.scale).sample(key, sample_shape))

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        log_value = jnp.log(value)
        log_rest = jnp.log1p(-value)
        return dist.Normal(self.loc, self.scale).log_prob(log_value - log_rest) - log_value - log_rest
