"""This module draws gamma variates of any shape from a polynomial fit of their quantiles, with no rejection loop."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from jaxlevy.variates.basic import polynomial, to_normal, to_uniform, words

_REACH = 6.4  # beyond the largest normal variate
_DEGREES = (18, 14, 11, 8, 5)  # in z / sqrt(shape), for each power of 1 / shape


@functools.cache
def _coefficients() -> list[np.ndarray]:
    """Fit log(quantile / shape) by least squares, in the variables of Temme's uniform expansion."""
    z, root = (a.ravel() for a in np.meshgrid(np.linspace(-_REACH, _REACH, 120), np.linspace(0.02, 1, 40)))
    shape = root**-2
    tail = special.ndtr(-np.abs(z))
    quantile = np.where(z < 0, special.gammaincinv(shape, tail), special.gammainccinv(shape, tail))
    x = z * root / _REACH
    blocks = [np.vander(x, n + 1, increasing=True) / shape[:, None] ** k for k, n in enumerate(_DEGREES)]
    blocks[0] = blocks[0] * x[:, None]  # no constant term: the limit of large shapes stays exact
    weight = (0.02 + np.exp(-z * z / 8)) / root
    fit = np.linalg.lstsq(np.hstack(blocks) * weight[:, None], np.log(quantile / shape) * weight)[0]
    return np.split(fit, np.cumsum(np.add(_DEGREES, 1))[:-1])


def log_quantile(shape: Array, z: Array) -> Array:
    """Return the log quantile of Gamma(shape >= 1) at the normal score z: within 1.2e-4 for |z| < 4."""
    inverse = 1 / shape
    x = z * jnp.sqrt(inverse) * (1 / _REACH)
    leading, *corrections = (polynomial(row, x) for row in _coefficients())
    total = jnp.zeros_like(x)
    for correction in reversed(corrections):
        total = (total + correction) * inverse
    return jnp.log(shape) + x * leading + total


def log_gamma(key: Array, shape: Array) -> Array:
    """Return the log of a Gamma(shape, 1) variate for each entry of ``shape``, smooth in the shape.

    It uses Gamma(a) = Gamma(a + 1) U^(1/a).
    """
    first, second = words(key, jnp.shape(shape))
    # Below 1e-15 the variate is zero in any float type; the floor keeps its derivative finite.
    return log_quantile(shape + 1, to_normal(first)) + jnp.log(to_uniform(second)) / jnp.maximum(shape, 1e-15)
