"""Uniforms that cover their cube evenly, and resampling that keeps the particles in order.

Together they make a sequential quasi-Monte Carlo filter (Gerber and Chopin, 2015). Each point of a randomly
shifted lattice is uniform, so the likelihood's estimate stays unbiased.
"""

import functools
import itertools
import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxlevy.likelihoods.arrays import stored


@functools.cache
def _lattice(count: int, dimensions: int) -> np.ndarray:
    """A rank-1 lattice whose first coordinate, left out here, is the index. It is built one axis at a time."""
    candidates = [step for step in range(1, count // 2 + 1) if math.gcd(step, count) == 1] or [1]
    axes = np.outer(candidates, np.arange(count)) % count / count
    kernels = 1 + 6 * (axes**2 - axes + 1 / 6)
    product = kernels[0]
    chosen = []
    for _ in range(dimensions):
        best = np.argmin(np.round(kernels @ product, 9))
        product = product * kernels[best]
        chosen.append(axes[best])
    return np.array(chosen)


def shifted_lattice(shifts: Float[Array, " dimensions"], count: int) -> Float[Array, "dimensions particles"]:
    """Folded about 1/2, which suits integrands that are not periodic."""
    points = _lattice(count, len(shifts)) + shifts[:, None]
    return jnp.clip(jnp.abs(2 * (points - jnp.floor(points)) - 1), 1e-9, 1 - 1e-7)


def category(
    uniforms: Float[Array, " particles"], shares: Float[Array, "categories ..."]
) -> Int[Array, " particles"]:
    """The category into which each uniform falls."""
    passed = [(uniforms >= bound).astype(jnp.float32) for bound in itertools.accumulate(shares[:-1])]
    return stored(functools.reduce(jnp.add, passed)).astype(jnp.int32)


def ordered_ancestors(
    offset: Float[Array, ""], weights: Float[Array, " particles"], values: Float[Array, " particles"]
) -> Int[Array, " particles"]:
    """Systematic resampling in order of ``values``. For so few, comparing all pairs is faster than a sort."""
    count = len(weights)
    index = np.arange(count, dtype=np.int32)
    earlier = (values[:, None] < values) | ((values[:, None] == values) & (index[:, None] <= index))
    totals = jnp.sum(jnp.where(earlier, weights[:, None].astype(float), 0.0), axis=0)
    points = (index + offset) * (jnp.max(totals) / count)
    # The least total above each point, with its owner's index in the last bits.
    bits = max(count - 1, 1).bit_length()
    labels = (totals.view(jnp.int64) >> bits << bits) | index
    above = (totals[:, None] >= points) & (weights[:, None] > 0)
    least = jnp.min(jnp.where(above, labels[:, None], np.iinfo(np.int64).max), axis=0)
    return jnp.minimum(least & (2**bits - 1), count - 1).astype(jnp.int32)
