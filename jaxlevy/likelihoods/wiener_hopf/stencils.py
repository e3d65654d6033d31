"""This module interpolates locally on equally spaced knots.

A stencil is a matrix: the powers of the fraction of a step, times the stencil, give the knots' weights.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

#: For so few terms, one matrix product is faster than the several kernels of a cumulative sum.
_MOST_BY_PRODUCT = 128


def lagrange(points: int) -> np.ndarray:
    """Return the stencil of polynomial interpolation through the knots 1 - points/2, ..., points/2."""
    return np.linalg.inv(np.vander(np.arange(points) + 1.0 - points // 2, increasing=True))


CUBIC = lagrange(4)
QUINTIC_SPLINE = (
    np.array(
        [
            [1, 26, 66, 26, 1, 0],
            [-5, -50, 0, 50, 5, 0],
            [10, 20, -60, 20, 10, 0],
            [-10, 20, 0, -20, 10, 0],
            [5, -20, 30, -20, 5, 0],
            [-1, 5, -10, 10, -5, 1],
        ]
    )
    / 120
)


def locate(
    position: Float[Array, "*batch"], stencil: Float[np.ndarray, "width width"], size: int
) -> tuple[Int[Array, "*batch"], Float[Array, "*batch width"]]:
    """Return the first of the knots that serve each position in [0, size - 1], and their weights on a last axis."""
    points = len(stencil)
    knot = jnp.clip(jnp.floor(position), points // 2 - 1, size - 1 - points // 2)
    fraction = (position - knot)[..., None]
    weights = jnp.asarray(stencil[-1])
    for row in stencil[-2::-1]:
        weights = weights * fraction + row
    return knot.astype(jnp.int32) + (1 - points // 2), weights


def pieces(table: Array, first: Array, length: int) -> Array:
    """Return ``length`` consecutive rows of the table from each index, with shape (*first.shape, length, ...)."""
    axes = tuple(range(first.ndim, first.ndim + table.ndim))
    numbers = jax.lax.GatherDimensionNumbers(axes, (), (0,))
    return jax.lax.gather(table, first[..., None], numbers, (length, *table.shape[1:]), mode="clip")


def combine(
    table: Float[Array, "rows columns"], first: Int[Array, "*batch"], weights: Float[Array, "*batch width"]
) -> Float[Array, "*batch columns"]:
    """Return the weighted sum of the rows of a matrix, from each first row on."""
    if table.shape[1] == 1:
        return _combine_column(table[:, 0], first, weights)[..., None]
    return _combine_rows(table, first, weights)


def _combine_rows(table: Array, first: Array, weights: Array) -> Array:
    rows = pieces(table, first, weights.shape[-1])
    terms = [weights[..., k, None] * rows[..., k, :] for k in range(weights.shape[-1])]
    return sum(terms[1:], terms[0])  # one loop, where a product of such small matrices would be many calls


@jax.custom_jvp
def _combine_column(column: Array, first: Array, weights: Array) -> Array:
    """Combine by scalar look-ups, which XLA fuses into one loop. The barrier stops it from repeating that loop."""
    terms = [
        weights[..., k] * column.at[first + k].get(mode="clip", wrap_negative_indices=False)
        for k in range(weights.shape[-1])
    ]
    return jax.lax.optimization_barrier(sum(terms[1:], terms[0]))


@_combine_column.defjvp
def _combine_column_jvp(primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    """Differentiate by whole rows, so that the transpose is one scatter."""
    column, first, weights = primals
    column_tangent, _, weights_tangent = tangents
    value, tangent = jax.jvp(
        lambda column, weights: _combine_rows(column[:, None], first, weights),
        (column, weights),
        (column_tangent, weights_tangent),
    )
    return value[..., 0], tangent[..., 0]


def scatter(
    size: int, first: Int[Array, "*batch"], weights: Float[Array, "*batch width"]
) -> Float[Array, " size"]:
    """Add the weights into ``size`` zeros. This is the transpose of ``combine`` for a vector."""
    numbers = jax.lax.ScatterDimensionNumbers((first.ndim,), (), (0,))
    return jax.lax.scatter_add(jnp.zeros(size), first[..., None], weights, numbers, mode="clip")


def choose(
    uniform: Float[Array, ""],
    weights: Float[Array, " size"],
    log_factors: Float[Array, " size"] | None = None,
) -> Int[Array, ""]:
    """Draw a knot's index, with probability proportional to weights times exp(log_factors)."""
    weights = jnp.maximum(weights, 1e-300)
    if log_factors is not None:
        logs = jnp.log(weights) + log_factors
        weights = jnp.exp(logs - jnp.max(logs))
    size = len(weights)
    cumulative = np.tri(size) @ weights if size <= _MOST_BY_PRODUCT else jnp.cumsum(weights)
    return jnp.sum(cumulative[:-1] < uniform * cumulative[-1])
