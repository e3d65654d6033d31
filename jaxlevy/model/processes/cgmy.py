"""This module defines the tempered stable process of Carr, Geman, Madan and Yor (2002), for finite variation."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from jaxlevy.model.parameters import POSITIVE, Parameter, is_known
from jaxlevy.model.processes.base import Subordinated
from jaxlevy.variates.basic import normal
from jaxlevy.variates.clocks import LARGEST_RATIO, cgmy_log_quantile, cgmy_table


class CGMY(Subordinated):
    """The process X_t = drift t + the sum of tempered stable jumps, which are not compensated.

    Jumps of size x have density c exp(-m x) / x^(1 + y) upwards and c exp(-g |x|) / |x|^(1 + y) downwards.
    It is drawn as a Brownian motion with sigma 1 and skew (g - m) / 2 on a clock. Draws are
    NaN for a length with c t (2 g m / (g + m))^y over 1e7.

    Args:
        drift: The change per unit of time between jumps.
        c: The overall rate of jumps.
        g: How fast the density of downward jumps decays.
        m: How fast the density of upward jumps decays.
        y: The index of the small jumps, between 0 and 1.

    References:
        Carr, Geman, Madan and Yor (2002), "The fine structure of asset returns". The clock is from Madan and Yor
        (2008).

    Example:
        >>> import jax
        >>> import jaxlevy as jl
        >>> process = jl.CGMY(drift=0.0, c=0.2, g=90.0, m=90.0, y=0.5)
        >>> moves = process.increment(jax.random.key(0), jax.numpy.ones(10_000))
        >>> round(float(moves.std()), 2)
        0.02
    """

    drift: Parameter
    c: Parameter
    g: Parameter
    m: Parameter
    y: Parameter
    ranges = {"c": POSITIVE, "g": POSITIVE, "m": POSITIVE, "y": (0.0, 1.0)}

    def __post_init__(self) -> None:
        _refuse_infinite_variation(self.convert_field("y", self.y))
        super().__post_init__()
        if (
            is_known(self.g)
            and is_known(self.m)
            and not np.all(_comparable(*map(np.asarray, (self.g, self.m))))
        ):
            raise ValueError(
                f"CGMY: g and m must lie within a factor of {LARGEST_RATIO:g} of each other, but they are "
                f"{self.g} and {self.m}."
            )

    def valid(self) -> Array:
        return super().valid() & jnp.all(_comparable(self.g, self.m))

    @property  # type: ignore[misc]
    def sigma(self) -> float:
        return 1.0

    @property
    def skew(self) -> Array:
        return (self.g - self.m) / 2

    def clock(self, key: Array, t: Array) -> Array:
        score = normal(key, jnp.shape(t))
        return jnp.exp(cgmy_log_quantile(self.log_quantile_table(), self.c, self.g, self.m, self.y, t, score))

    def clock_exponent(self, s: Array) -> Array:
        mean = (self.g + self.m) / 2
        start = (self.skew / mean) ** 2 + 0j
        change = _even_power(start - 2 * s / mean**2, self.y) - _even_power(start, self.y)
        return self._scale * mean**self.y * (change if jnp.iscomplexobj(s) else change.real)

    def exponent(self, u: Array) -> Array:
        upwards = self.m**self.y * _power(-1j * u / self.m, self.y)
        downwards = self.g**self.y * _power(1j * u / self.g, self.y)
        return self._scale * (upwards + downwards) - 1j * self.drift * u

    @property
    def _scale(self) -> Array:
        """The factor -c Gamma(-y)."""
        return self.c * jnp.exp(gammaln(1 - self.y)) / self.y

    def log_quantile_table(self) -> Array:
        return cgmy_table(self.g, self.m, self.y)

    def prepared_for_draws(self) -> "CGMY":
        if type(self) is not CGMY:  # a subclass must keep its own methods
            return self
        return _TabulatedCGMY.from_unchecked_fields({**vars(self), "table": self.log_quantile_table()})


class _TabulatedCGMY(CGMY):
    table: Parameter = None

    def log_quantile_table(self) -> Array:
        return self.table


def _refuse_infinite_variation(y: Parameter) -> None:
    if is_known(y) and np.any(np.asarray(y) >= 1):
        raise ValueError(
            f"CGMY: y must lie strictly between 0 and 1, but it is {y}. From y = 1 on, the jumps have "
            "infinite variation and no sum without compensation. NormalInverseGaussian has small jumps "
            "like those of y = 1."
        )


def _comparable(g: Array | np.ndarray, m: Array | np.ndarray) -> Array | np.ndarray:
    return (g <= LARGEST_RATIO * m) & (m <= LARGEST_RATIO * g)


def _power(x: Array, y: Array) -> Array:
    """Return (1 + x)^y - 1."""
    return jnp.expm1(y * jnp.log1p(x))


def _even_power(square: Array, y: Array) -> Array:
    """Return (1 + x)^y + (1 - x)^y - 2 as a function of x². A series near 0 keeps its derivatives finite."""
    small = jnp.abs(square) < 1e-3
    x = jnp.sqrt(jnp.where(small, 0.25, square))
    near = jnp.where(small, square, 0)
    series = jnp.zeros_like(near)
    for k in (10, 8, 6, 4, 2):
        series = (1 + series) * near * ((y - k + 1) * (y - k + 2) / (k * (k - 1)))
    return jnp.where(small, 2 * series, _power(x, y) + _power(-x, y))
