"""This module interpolates smooth functions of a length and a normal score, which are held as B-splines.

A table is stored bicubic and read biquadratic on a grid twice as fine, since reading costs by the entry.
The tables come from ``scripts/make_tables.py``, which reads its grids from here.
"""

import functools
import math
from importlib import resources

import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array, lax

#: Nodes in the length and in the score. Each axis has two more spline coefficients.
ROWS = 96
COLUMNS = 96
REACH = 6.4  # beyond the largest normal variate
SHORTEST = 1e-14
LONGEST = 1e7

_CENTRE = -1.0
_WIDTH = 30.0  # rows are densest within this distance of the log length _CENTRE
_FIRST, _LAST = (
    x / math.hypot(x, _WIDTH) for x in (math.log(SHORTEST) - _CENTRE, math.log(LONGEST) - _CENTRE)
)


def nodes() -> tuple[np.ndarray, np.ndarray]:
    """Return the log lengths and the scores at which a table is exact."""
    warped = np.linspace(_FIRST, _LAST, ROWS)
    return _CENTRE + _WIDTH * warped / np.sqrt(1 - warped**2), np.linspace(-REACH, REACH, COLUMNS)


@functools.cache
def load(name: str) -> np.ndarray:
    """Return a stored table's spline coefficients, of shape (*terms in the parameters, ROWS + 2, COLUMNS + 2)."""
    with resources.files(__package__).joinpath(f"{name}.npz").open("rb") as file, np.load(file) as stored:
        counts = stored["differences"].astype(np.int64)
        for axis in stored["axes"]:
            counts = np.cumsum(counts, axis)
        return (counts * stored["unit"]).astype(np.float32)


@functools.cache
def _refinement(count: int) -> np.ndarray:
    """Return the matrix that takes cubic coefficients on ``count`` nodes to quadratic ones at half the spacing."""
    basis = scipy.interpolate.BSpline(np.arange(-3.0, count + 3), np.eye(count + 2), 3)
    x = np.arange(-1, 2 * count) / 2
    return basis(x) - basis(x, 2) / 32


def refine(stored: Array) -> Array:
    """Return the table that ``lookup`` reads, from stored coefficients at one value of the parameters."""
    down, across = (jnp.asarray(_refinement(count), stored.dtype) for count in (ROWS, COLUMNS))
    return jnp.linalg.multi_dot([down, stored, across.T], precision=lax.Precision.HIGHEST)


def _nearest(share: Array, count: int) -> tuple[Array, Array]:
    """Return the fine node nearest to a share of an axis, and the distance from it."""
    position = share * (2 * count - 2)
    node = jnp.floor(lax.stop_gradient(position) + 0.5)
    return node.astype(jnp.int32), position - node


def _blend(before: Array, here: Array, after: Array, x: Array) -> Array:
    """Return the quadratic B-spline. Differences come first, for accuracy in float32."""
    left = before - here
    right = after - here
    return here + ((left + right) * (1 / 8 + x * x / 2) + (right - left) * (x / 2))


def lookup(table: Array, log_length: Array, score: Array) -> Array:
    """Interpolate the table. Under ``SHORTEST`` it has reached its limit, and over ``LONGEST`` the result is NaN."""
    offset = jnp.maximum(log_length, math.log(SHORTEST)) - _CENTRE
    warped = jnp.where(log_length <= math.log(LONGEST), offset * lax.rsqrt(offset**2 + _WIDTH**2), jnp.nan)
    row, down = _nearest((warped - _FIRST) * (1 / (_LAST - _FIRST)), ROWS)
    column, across = _nearest((score + REACH) * (0.5 / REACH), COLUMNS)
    corner = row * table.shape[1] + column
    flat = table.ravel()

    def along(i: int) -> Array:
        a, b, c = (jnp.take(flat, corner + (i * table.shape[1] + j), mode="clip") for j in range(3))
        return _blend(a, b, c, across)

    return _blend(along(0), along(1), along(2), down)
