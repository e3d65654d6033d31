"""This module fits Chebyshev series on an interval with NumPy, and evaluates them with JAX."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import chebyshev


class Interval(NamedTuple):
    """Series of ``size`` terms on [low, high]."""

    low: float
    high: float
    size: int

    @property
    def nodes(self) -> np.ndarray:
        return self.low + (self.high - self.low) * (chebyshev.chebpts1(self.size) + 1) / 2

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        """Return the series through ``values``, whose first axis runs over ``nodes``."""
        vandermonde = chebyshev.chebvander(chebyshev.chebpts1(self.size), self.size - 1)
        return np.tensordot(np.linalg.inv(vandermonde), values, 1)

    def evaluate(self, coefficients: np.ndarray | Array, x: Array) -> Array:
        """Sum the series along the first axis of ``coefficients`` at the scalar x. Outside the interval it is NaN."""
        x = jnp.asarray((2 * x - self.low - self.high) / (self.high - self.low))
        x = jnp.where(jnp.abs(x) <= 1 + 1e-6, x, jnp.nan)  # the margin is for rounding
        _, terms = lax.scan(
            lambda last, _: ((last[1], 2 * x * last[1] - last[0]), last[0]), (0 * x + 1, x), length=self.size
        )
        return jnp.tensordot(terms, jnp.asarray(coefficients, x.dtype), 1, precision=lax.Precision.HIGHEST)
