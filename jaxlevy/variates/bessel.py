"""This module computes the inverse gamma law's Laplace exponent, a Bessel function of any order, as a sum over poles.

For G ~ Gamma(alpha), -log E exp(-w / G) = -log(2 w^(alpha/2) K_alpha(2 sqrt(w)) / Gamma(alpha)). This is a
complete Bernstein function: a mixture of w / (w + pole) over positive poles. A fixed set of poles, with
weights that are polynomials in log alpha, has no branch to choose and is smooth in every argument.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from jaxlevy.variates.chebyshev import Interval

ALPHAS = (0.25, 200.0)  #: the range of shapes that the fitted weights cover

_LOG_ALPHA = Interval(math.log(ALPHAS[0]) - 0.01, math.log(ALPHAS[1]) + 0.01, 64)
_GROUP = 4  # poles added in one pass over the arguments
# The poles are densest near 1, where the mixing density has a kink for large alpha, and sparse at both ends.
# The square of the smallest is still a float32.
_STEPS = np.arange(-92, 80)
_POLES = np.exp(
    0.41 * _STEPS - 3.6 * np.tanh(_STEPS / 15) + 6 * (_STEPS / np.where(_STEPS < 0, 92, 79)) ** 11
)


def _scaled_bessel(order: float, x: np.ndarray) -> np.ndarray:
    far = np.sqrt(np.pi / (2 * x)) * (1 + (4 * order**2 - 1) / (8 * x))
    return np.where(np.abs(x) < 1e8, special.kve(order, x), far)


def reference_exponent(alpha: float, w: np.ndarray) -> np.ndarray:
    """Return the exponent for w off (-inf, 0], from SciPy's Bessel function of low order and a recurrence."""
    steps = math.ceil(alpha) - 1
    order = alpha - steps
    x = 2 * np.sqrt(w + 0j)
    low = _scaled_bessel(order, x)
    high = _scaled_bessel(order + 1, x)
    total = x - order * np.log(x / 2) - np.log(2 * low) + special.gammaln(order)
    ratio = x * high / (2 * order * low)
    for k in range(steps):
        total = total - np.log(ratio)
        ratio = 1 + w / ((order + k + 1) * (order + k) * ratio)
    return total


@functools.cache
def _weights() -> np.ndarray:
    """Fit the poles' weights on the imaginary axis, which bounds the error on the half-plane to its right."""
    v = 1j * np.exp(np.arange(-42, 37, 0.07))
    leading = v / (np.sqrt(1 + v) + 1)
    alphas = np.exp(_LOG_ALPHA.nodes)
    rest = np.stack([reference_exponent(a, v * a * a / 4) - a * leading for a in alphas], axis=1)
    weight = (1 / (1 + np.abs(leading)) / (1 + 1e-15 / np.abs(v)))[:, None]
    basis = weight * v[:, None] / (v[:, None] + _POLES)
    design, target = (np.vstack([part.real, part.imag]) for part in (basis, weight * rest))
    orthogonal, triangle = np.linalg.qr(np.vstack([design, 1e-14 * np.eye(_POLES.size)]))
    return _LOG_ALPHA.coefficients(np.linalg.solve(triangle, orthogonal[: len(target)].T @ target).T)


@jax.custom_jvp
def _reciprocal(real: Array, imaginary: Array) -> tuple[Array, Array]:
    """Return 1 / z in real arithmetic, which vectorises."""
    scale = 1 / (real * real + imaginary * imaginary)
    return real * scale, -imaginary * scale


@_reciprocal.defjvp
def _reciprocal_jvp(primals: tuple, tangents: tuple) -> tuple:
    # Left to itself, differentiation takes a fourth power of |z|, which float32 cannot hold.
    a, b = _reciprocal(*primals)
    real, imaginary = tangents
    even = b * b - a * a
    odd = -2 * a * b
    return (a, b), (even * real - odd * imaginary, even * imaginary + odd * real)


def _pole_sum(weights: Array, real: Array, imaginary: Array) -> tuple[Array, Array]:
    """Return the sum of weights / (z + poles), a few poles at a time: XLA is slow to reduce an axis of poles."""

    @jax.checkpoint
    def add(total: tuple[Array, Array], group: tuple[Array, Array]) -> tuple[tuple[Array, Array], None]:
        for pole, weight in zip(*group, strict=True):
            a, b = _reciprocal(real + pole, imaginary)
            total = total[0] + weight * a, total[1] + weight * b
        return total, None

    groups = jnp.asarray(_POLES, weights.dtype).reshape(-1, _GROUP), weights.reshape(-1, _GROUP)
    return jax.lax.scan(add, (jnp.zeros_like(real), jnp.zeros_like(real)), groups)[0]


def inverse_gamma_exponent(alpha: Array, w: Array) -> Array:
    """Return -log E exp(-w / G) for G ~ Gamma(alpha), Re w >= 0 and a scalar alpha within ``ALPHAS``."""
    v = jnp.asarray(4 * w / alpha**2)
    real, imaginary = _pole_sum(_LOG_ALPHA.evaluate(_weights(), jnp.log(alpha)), v.real, v.imag)
    rest = jax.lax.complex(real, imaginary) if jnp.iscomplexobj(v) else real
    # The fit does not bind the slope at 0, which is the mean of 1 / G. An infinite mean is held finite.
    return jnp.where(v == 0, w / jnp.maximum(alpha - 1, 1e-9), v * (alpha / (jnp.sqrt(1 + v) + 1) + rest))
