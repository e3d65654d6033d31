"""The part of a fund's true return that volatility does not scale: a steady return, and a benchmark's share."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxlevy.model.parameters import Parameter, Parameters
from jaxlevy.variates.basic import Shape, uniform


class Exposure(Parameters):
    """Adds alpha t + beta b to the return of a period of length t, in which the benchmark returned b.

    Where b is unknown, as before the series and after it, it is one of the known returns, chosen at random.
    It takes closes alone.
    """

    alpha: Parameter
    beta: Parameter = 0.0


def resample_benchmark(key: Array, known: Float[Array, " periods"], shape: Shape) -> Array:
    """Draws from the returns that are not NaN."""
    rows = uniform(key, shape) * jnp.sum(~jnp.isnan(known))
    return jnp.sort(known)[rows.astype(jnp.int32)]  # NaN sorts last
