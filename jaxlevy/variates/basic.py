"""Uniform, normal and inverse Gaussian variates from one counter-based block of random bits each."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.special import erfinv

Shape = tuple[int, ...]

_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)
_TAIL = 2.3  # half the range of sqrt(-log(4 p (1 - p))) over 32-bit uniforms p


def words(key: Array, shape: Shape) -> tuple[Array, Array]:
    """Two arrays of random 32-bit words: Threefry-2x32 with 20 rounds, JAX's own generator.

    It is spelled out because JAX's CPU lowering is a loop, which XLA cannot fuse with what uses the bits.
    """
    if math.prod(shape) >= 2**32:
        raise ValueError(f"Cannot draw {math.prod(shape)} values at once: split the request into batches.")
    data = jax.random.key_data(key)
    if data.shape != (2,):
        data = jax.random.bits(key, (2,), jnp.uint32)
    schedule = (data[0], data[1], data[0] ^ data[1] ^ _PARITY)
    x = jnp.broadcast_to(schedule[0], shape)
    y = lax.iota(jnp.uint32, math.prod(shape)).reshape(shape) + schedule[1]
    for group in range(1, 6):
        for bits in _ROTATIONS[(group - 1) % 2]:
            x = x + y
            y = ((y << bits) | (y >> (32 - bits))) ^ x
        x = x + schedule[group % 3]
        y = y + (schedule[(group + 1) % 3] + np.uint32(group))
    return x, y


def _low_half(word: Array) -> Array:
    """The low 31 bits as a uniform on (0, 1/2], which keeps its resolution near 0 in float32."""
    low = lax.bitcast_convert_type(word & np.uint32(2**31 - 1), jnp.int32)
    return (low.astype(float) + 0.5) * 2.0**-32


def to_uniform(word: Array) -> Array:
    """A uniform on the open interval (0, 1)."""
    return jnp.minimum(2 * _low_half(word), 1 - jnp.finfo(jnp.result_type(float)).epsneg)


def polynomial(coefficients: np.ndarray, x: Array) -> Array:
    """A polynomial with its constant term first. Estrin's scheme keeps the chain of operations short."""
    terms: list[Any] = coefficients.tolist()
    while len(terms) > 1:
        pairs = [low + high * x for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = pairs + terms[2 * len(pairs) :], x * x
    return terms[0]


horner = polynomial


@functools.cache
def _normal_coefficients() -> np.ndarray:
    def ratio(node: np.ndarray) -> np.ndarray:
        x = np.sqrt(-np.expm1(-(((node + 1) * _TAIL) ** 2)))
        return math.sqrt(2) * erfinv(x) / x

    return np.polynomial.chebyshev.cheb2poly(np.polynomial.chebyshev.chebinterpolate(ratio, 15))


def to_normal(word: Array) -> Array:
    """A standard normal, by its quantile function: within 3e-5 of the exact one, out to 6.3."""
    p = _low_half(word)
    tail = jnp.sqrt(jnp.abs(jnp.log(4 * p * (1 - p))))
    size = jnp.maximum(1 - 2 * p, 1e-9) * polynomial(_normal_coefficients(), tail * (1 / _TAIL) - 1)
    return jnp.where(word >> 31 == 1, size, -size)


def uniform(key: Array, shape: Shape) -> Array:
    return to_uniform(words(key, shape)[0])


def normal(key: Array, shape: Shape) -> Array:
    return to_normal(words(key, shape)[0])


def inverse_gaussian(key: Array, level: Array, rate: Array) -> Array:
    """When a Brownian motion with drift ``rate`` first reaches ``level`` (Michael, Schucany and Haas)."""
    first, second = words(key, jnp.shape(level))
    z, product = jnp.abs(to_normal(first)), level * rate
    # The two roots are (level / w)² and (w / rate)². Written so, nothing cancels for a tiny level.
    w = (z + jnp.sqrt(z * z + 4 * product)) / 2
    small = to_uniform(second) * (w * w + product) <= w * w
    return (jnp.where(small, level, w) / jnp.where(small, w, rate)) ** 2
