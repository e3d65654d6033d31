"""Smooth functions of a length and a normal score, held as bicubic B-splines.

The tables come from ``scripts/make_tables.py``, which reads its grids from here.
"""

import functools
import math
from importlib import resources
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

ROWS, COLUMNS = 96, 96  # nodes in the length and in the score; each axis has two more spline coefficients
REACH = 6.4  # beyond the largest normal variate
SHORTEST, LONGEST = 1e-14, 1e7

_CENTRE, _WIDTH = -1.0, 30.0  # rows are densest within _WIDTH of this log length


def _warp(log_length: Any) -> Any:
    offset = log_length - _CENTRE
    return offset / (offset * offset + _WIDTH**2) ** 0.5


_FIRST, _LAST = _warp(math.log(SHORTEST)), _warp(math.log(LONGEST))


def nodes() -> tuple[np.ndarray, np.ndarray]:
    """The log lengths and the scores at which a table is exact."""
    warped = np.linspace(_FIRST, _LAST, ROWS)
    return _CENTRE + _WIDTH * warped / np.sqrt(1 - warped**2), np.linspace(-REACH, REACH, COLUMNS)


@functools.cache
def load(name: str) -> np.ndarray:
    """Spline coefficients of shape (*terms in the parameters, ROWS + 2, COLUMNS + 2)."""
    with resources.files(__package__).joinpath(f"{name}.npz").open("rb") as file, np.load(file) as stored:
        counts = stored["differences"].astype(np.int64)
        for axis in stored["axes"]:
            counts = np.cumsum(counts, axis)
        return (counts * stored["unit"]).astype(np.float32)


def _cell(position: Array, count: int) -> tuple[Array, Array]:
    """The cell that holds a position, and the place within it."""
    cell = jnp.clip(jnp.floor(lax.stop_gradient(position)), 0, count - 2)
    return cell.astype(jnp.int32), position - cell


def _blend(values: list[Array], x: Array) -> Array:
    """The cubic B-spline on four coefficients. Differences come first, for accuracy in float32."""
    before, here, after, last = values
    left, right = before - here, after - here
    cubic = (last - here - left) * (1 / 6) - right / 2
    return here + ((left + right) * (1 / 6) + x * ((right - left) / 2 + x * ((left + right) / 2 + x * cubic)))


def lookup(table: Array, log_length: Array, score: Array) -> Array:
    """Interpolate. Under ``SHORTEST`` a table has reached its limit; over ``LONGEST`` the result is NaN."""
    warped = _warp(jnp.maximum(log_length, math.log(SHORTEST)))
    warped = jnp.where(log_length <= math.log(LONGEST), warped, jnp.nan)
    row, down = _cell((warped - _FIRST) * ((ROWS - 1) / (_LAST - _FIRST)), ROWS)
    column, across = _cell((score + REACH) * ((COLUMNS - 1) / (2 * REACH)), COLUMNS)
    corner, flat = row * (COLUMNS + 2) + column, table.ravel()

    def entry(offset: int) -> Array:
        return flat.at[corner + offset].get(mode="promise_in_bounds", wrap_negative_indices=False)

    return _blend([_blend([entry(i * (COLUMNS + 2) + j) for j in range(4)], across) for i in range(4)], down)
