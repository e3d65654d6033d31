"""The tempered stable process of Carr, Geman, Madan and Yor."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from jaxlevy.processes.base import Process
from jaxlevy.processes.parameters import POSITIVE, Parameter, is_known


class CGMY(Process):
    """X_t = drift t + the sum of the jumps, which are not compensated.

    Jumps of size x have density c exp(-m x) / x^(1 + y) upwards and c exp(-g |x|) / |x|^(1 + y) downwards.
    """

    drift: Parameter
    c: Parameter
    g: Parameter
    m: Parameter
    y: Parameter
    ranges = {"c": POSITIVE, "g": POSITIVE, "m": POSITIVE, "y": (0.0, 1.0)}

    def __post_init__(self) -> None:
        y = self._convert("y", self.y)
        if is_known(y) and np.any(np.asarray(y) >= 1):
            raise ValueError(
                f"CGMY: y must lie strictly between 0 and 1, but it is {y}. From y = 1 on, the jumps have "
                "infinite variation and no sum without compensation. NormalInverseGaussian has small jumps "
                "like those of y = 1."
            )
        super().__post_init__()

    def exponent(self, u: Array) -> Array:
        def side(rate: Array, s: Array) -> Array:
            return rate**self.y * jnp.expm1(self.y * jnp.log1p(s / rate))

        scale = self.c * jnp.exp(gammaln(1 - self.y)) / self.y
        return scale * (side(self.m, -1j * u) + side(self.g, 1j * u)) - 1j * self.drift * u
