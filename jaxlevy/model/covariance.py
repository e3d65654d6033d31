"""This module gives the noise covariance unconstrained coordinates in which its posterior is round, and a prior."""

import math
from types import ModuleType
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike
from numpyro.distributions import constraints

Points = TypeVar("Points", Array, np.ndarray)
_LARGEST_EXPONENT = 40.0  #: exp of it can still be squared in float32


class RegressionTransform(dist.transforms.Transform):
    """The map from (log s, b, log t) to the covariance of errors r = s N and e = b r + t N'.

    Real errors have a correlation near 1. That is a bent ridge in Cholesky coordinates, and a round hill in
    these. ``floor`` is added to s and to t.
    """

    domain = constraints.real_vector
    codomain = constraints.positive_definite

    def __init__(self, floor: ArrayLike = 0.0) -> None:
        self.floor = floor

    def __call__(self, x: Array) -> Array:
        end = (self.floor + jnp.exp(x[..., 0])) ** 2
        slope = x[..., 1]
        rest = self.floor + jnp.exp(x[..., 2])
        entries = jnp.stack([end, slope * end, slope * end, slope**2 * end + rest**2], axis=-1)
        return entries.reshape(*end.shape, 2, 2)

    def _inverse(self, y: Array) -> Array:
        slope = y[..., 0, 1] / y[..., 0, 0]
        end = jnp.sqrt(y[..., 0, 0])
        rest = jnp.sqrt(y[..., 1, 1] - slope * y[..., 0, 1])
        return jnp.stack([jnp.log(end - self.floor), slope, jnp.log(rest - self.floor)], axis=-1)

    def log_abs_det_jacobian(self, x: Array, y: Array, intermediates: None = None) -> Array:
        end = self.floor + jnp.exp(x[..., 0])
        rest = self.floor + jnp.exp(x[..., 2])
        return np.log(4.0) + 3 * jnp.log(end) + jnp.log(rest) + x[..., 0] + x[..., 2]

    def forward_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (*shape[:-1], 2, 2)

    def inverse_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        return (*shape[:-2], 3)

    def tree_flatten(self) -> tuple[tuple[ArrayLike], tuple[tuple[str], dict]]:
        return (self.floor,), (("floor",), {})


class Straightening(NamedTuple):
    """A change of the coordinates (log s, b, log t), which begin at index ``first`` if there are any.

    Data tell mostly how far the two errors lie apart: r = hypot((b - 1) s, t). A fixed r is a horseshoe
    with long thin arms in (b, log t), and a straight line in (asinh((b - 1) s / t), log r).
    """

    first: int | None

    def forward(self, x: Points, xp: ModuleType = jnp) -> tuple[Points, Points]:
        """Return the straightened points, and the log of the Jacobian's determinant."""
        if self.first is None:
            return x, xp.zeros(x.shape[:-1])
        log_s, b, log_t = (x[..., self.first + k] for k in range(3))
        angle = xp.arcsinh((b - 1) * xp.exp(xp.minimum(log_s - log_t, _LARGEST_EXPONENT)))
        log_r = log_t + _log_cosh(angle, xp)
        parts = x[..., : self.first + 1], xp.stack([angle, log_r], axis=-1), x[..., self.first + 3 :]
        return xp.concatenate(parts, axis=-1), log_s - log_r

    def back(self, y: Points, xp: ModuleType = jnp) -> Points:
        """Return the points that ``forward`` takes to ``y``."""
        if self.first is None:
            return y
        log_s, angle, log_r = (y[..., self.first + k] for k in range(3))
        slope = 1 + xp.exp(xp.minimum(log_r - log_s, _LARGEST_EXPONENT)) * xp.tanh(angle)
        bent = xp.stack([slope, log_r - _log_cosh(angle, xp)], axis=-1)
        return xp.concatenate([y[..., : self.first + 1], bent, y[..., self.first + 3 :]], axis=-1)


def _log_cosh(x: Points, xp: ModuleType) -> Points:
    return xp.logaddexp(x, -x) - math.log(2)


def covariance_prior(volatility: float) -> dist.Distribution:
    """Return a wide prior on errors of about a tenth of a period's ``volatility``.

    Both scales have a floor of 0.5% of it. Without one, periods whose high equals their end, which are
    common, would send the likelihood to infinity as the errors vanish.
    """
    centre = np.array([np.log(0.1 * volatility), 0.7, np.log(0.04 * volatility)])
    base = dist.Normal(centre, np.array([1.2, 0.6, 1.5])).to_event(1)
    return dist.TransformedDistribution(base, RegressionTransform(0.005 * volatility))
