"""This module draws uniform, normal and inverse Gaussian variates, each from one block of counter-based random bits."""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.special import erfinv

Shape = tuple[int, ...]

#: These two are the constants of Threefry-2x32 (Salmon and others, 2011).
_ROTATIONS = ((13, 15, 26, 6), (17, 29, 16, 24))
_PARITY = np.uint32(0x1BD11BDA)
_TAIL = 2.3  # half the range of sqrt(-log(4 p (1 - p))) over 32-bit uniforms p


def words(key: Array, shape: Shape) -> tuple[Array, Array]:
    """Return two arrays of random 32-bit words: Threefry-2x32 with 20 rounds, JAX's own generator.

    It is spelled out because JAX's CPU lowering is a loop, which XLA cannot fuse with what uses the bits.
    """
    if math.prod(shape) >= 2**32:
        raise ValueError(f"Cannot draw {math.prod(shape)} values at once: split the request into batches.")
    data = _key_words(key)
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


def _key_words(key: Array) -> Array:
    data = jax.random.key_data(key)
    return data if data.shape == (2,) else jax.random.bits(key, (2,), jnp.uint32)


def as_key(data: Array) -> Array:
    return jax.random.wrap_key_data(data, impl="threefry2x32")


def seed_key(seed: int) -> Array:
    """Return a key that depends on all of the seed's bits, and on none of JAX's settings.

    Under 2**32 it is ``jax.random.key(seed)`` with JAX's default generator.
    """
    words = np.array([0, seed], np.uint32) if seed < 2**32 else np.random.SeedSequence(seed).generate_state(2)
    return as_key(jnp.asarray(words))


def subkeys(key: Array, count: int = 2) -> list[Array]:
    """Return a few keys for the parts of one draw.

    Threefry's streams are independent for any distinct keys, so these need only differ. That takes one
    multiplication, where ``jax.random.split`` is a loop to compile and to run in every period.
    """
    scrambled = _key_words(key) * np.array([0x9E3779B1, 1], np.uint32)
    return [as_key(scrambled + np.array([0x85EBCA6B * (i + 1) % 2**32, 0], np.uint32)) for i in range(count)]


def _low_half(word: Array) -> Array:
    """Return the low 31 bits as a uniform on (0, 1/2], which keeps its resolution near 0 in float32."""
    low = lax.bitcast_convert_type(word & np.uint32(2**31 - 1), jnp.int32)
    return (low.astype(float) + 0.5) * 2.0**-32


def to_uniform(word: Array) -> Array:
    """Return a uniform on the open interval (0, 1)."""
    return jnp.minimum(2 * _low_half(word), 1 - jnp.finfo(jnp.result_type(float)).epsneg)


def polynomial(coefficients: np.ndarray, x: Array) -> Array:
    """Evaluate a polynomial whose constant term comes first, by Estrin's scheme, which has a short chain of steps."""
    terms: list[Any] = coefficients.tolist()
    while len(terms) > 1:
        pairs = [low + high * x for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms = pairs + terms[2 * len(pairs) :]
        x = x * x
    return terms[0]


@functools.cache
def _normal_coefficients() -> np.ndarray:
    def ratio(node: Any) -> Any:
        x = np.sqrt(-np.expm1(-(((node + 1) * _TAIL) ** 2)))
        return math.sqrt(2) * erfinv(x) / x

    return np.polynomial.chebyshev.cheb2poly(np.polynomial.chebyshev.chebinterpolate(ratio, 15))


def to_normal(word: Array) -> Array:
    """Return a standard normal, by its quantile function: within 3e-5 of the exact one, out to 6.3."""
    p = _low_half(word)
    tail = jnp.sqrt(jnp.abs(jnp.log(4 * p * (1 - p))))
    size = jnp.maximum(1 - 2 * p, 1e-9) * polynomial(_normal_coefficients(), tail * (1 / _TAIL) - 1)
    return jnp.where(word >> 31 == 1, size, -size)


def uniform(key: Array, shape: Shape) -> Array:
    return to_uniform(words(key, shape)[0])


def normal(key: Array, shape: Shape) -> Array:
    return to_normal(words(key, shape)[0])


def inverse_gaussian(key: Array, level: Array, rate: Array) -> Array:
    """Draw the time at which a Brownian motion with drift ``rate`` first reaches ``level``.

    The method is that of Michael, Schucany and Haas (1976).
    """
    first, second = words(key, jnp.shape(level))
    rate = jnp.asarray(rate, level.dtype)
    return _passage_root(level, rate, jnp.abs(to_normal(first)), to_uniform(second)) ** 2


@jax.custom_jvp
def _passage_root(level: Array, rate: Array, z: Array, u: Array) -> Array:
    # The two candidates are level / w and w / rate. Written so, nothing cancels for a tiny level.
    product = level * rate
    w = (z + jnp.sqrt(z * z + 4 * product)) / 2
    small = u * (w * w + product) <= w * w
    return jnp.where(small, level, w) / jnp.where(small, w, rate)


@_passage_root.defjvp
def _passage_root_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    """Return the derivative at a fixed quantile. The formula's own would miss the jump between its candidates."""
    level, rate, _, _ = primals
    root = _passage_root(*primals)
    mills = _mills_ratio(rate * root + level / root)
    return root, root / level * (1 - rate * root * mills) * tangents[0] - root**2 * mills * tangents[1]


def _mills_ratio(x: Array) -> Array:
    """Return P(N > x) over the normal density at x. Beyond 5, where erfc runs out, it is a continued fraction."""
    near = jnp.minimum(x, 5.0)
    fraction = jnp.maximum(x, 5.0)
    for depth in range(12, 0, -1):
        fraction = x + depth / fraction
    return jnp.where(
        x < 5, math.sqrt(math.pi / 2) * lax.erfc(near / math.sqrt(2)) * jnp.exp(near**2 / 2), 1 / fraction
    )
