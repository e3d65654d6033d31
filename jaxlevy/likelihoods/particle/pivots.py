"""This module redraws two of a period's sticks given its report.

Given its length and its clock, a stick's increment is Gaussian. The *pivots* are the widest stick that
rose and the widest that fell. That choice depends on signs and widths alone, so given everything else the
pivots are Gaussians cut off at zero, and the report is linear in them. They are redrawn near their
conditional law, inside their cuts, and weighted by target over proposal. No weight is ever zero.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxlevy.model.noise import Whitener
from jaxlevy.model.sticks import Breaking, rows_of
from jaxlevy.variates.basic import to_uniform, words

_LOG_2PI = math.log(2 * math.pi)
_LOGISTIC_SCALE = 0.58  # the logistic law that is closest to a standard normal, as a proposal
_RAYLEIGH_FROM = 0.8  # above this cut, the Rayleigh tail is closer
NO_CUT = -40.0  #: a cut so low that a standard normal is always above it


class Pieces(NamedTuple):
    """A period's Gaussian increments, of shape (pieces, particles)."""

    mean: Array
    scale: Array
    value: Array


class Pivot(NamedTuple):
    """A stick whose size is offset + scale z, for a standard normal z above ``cut``. All 0 if absent."""

    offset: Array
    scale: Array
    cut: Array
    size: Array  #: as first drawn
    row: Array  #: which piece it is


def find_pivots(pieces: Pieces, breaking: Breaking) -> tuple[Pivot, Pivot]:
    """Return the widest piece that rose, and the widest that fell."""
    # Positive floats order as their bits do. With the row in the low bits, one max finds both at once.
    row_bits = 2 ** len(pieces.value).bit_length() - 1
    bits = lax.bitcast_convert_type(jnp.maximum(pieces.scale, 1e-30).astype(jnp.float32), jnp.int32)
    rank = lax.bitcast_convert_type((bits & ~row_bits) | rows_of(bits), jnp.float32)
    rank = jnp.where(breaking.rises(pieces.value), rank, -rank)

    def pivot(best: Array, sign: int) -> Pivot:
        row = lax.bitcast_convert_type(best, jnp.int32) & row_bits
        present = best > 0
        mean, scale, value = (jnp.take_along_axis(x, row[None], 0, mode="clip")[0] for x in pieces)
        uncut = ~present | (row == 0) if breaking.most_points else ~present
        cut = jnp.where(uncut, NO_CUT, jnp.maximum(-sign * mean / scale, NO_CUT))
        return Pivot(sign * mean * present, scale * present, cut, sign * value * present, row)

    return pivot(rank.max(0), 1), pivot(-rank.min(0), -1)


def _draw_above(u: Array, cut: Array) -> tuple[Array, Array]:
    """Turn a uniform into about a standard normal above ``cut``, and return it with its exact log density."""
    far = cut > _RAYLEIGH_FROM
    log_u = jnp.log(u)
    rayleigh = jnp.sqrt(cut * cut - 2 * log_u)
    odds = jnp.exp(jnp.minimum(cut, _RAYLEIGH_FROM) / _LOGISTIC_SCALE)
    spread = 1 - u + odds
    logistic = _LOGISTIC_SCALE * (jnp.log(spread) - log_u)
    factor = jnp.where(far, rayleigh, spread / ((1 + odds) * _LOGISTIC_SCALE))
    return jnp.where(far, rayleigh, logistic), log_u + jnp.log(factor)


def _redraw(u: Array, pivot: Pivot, mean: Array, precision: Array) -> tuple[Array, Array]:
    """Draw a pivot's z near N(mean, 1 / precision), and return it with the log of its prior over its proposal."""
    root = jnp.sqrt(precision)
    cut = (pivot.cut - mean) * root
    draw, log_proposal = _draw_above(u, cut)
    z = jnp.maximum(mean + draw / root, pivot.cut)
    log_prior = -(z * z + _LOG_2PI) / 2 - jnp.log(root * lax.erfc(pivot.cut * math.sqrt(0.5)) / 2)
    return z, jnp.where(pivot.scale > 0, log_prior - log_proposal, 0.0)


def redraw_pivots(
    key: Array, up: Pivot, down: Pivot, white: Whitener, residual: tuple[Array, Array]
) -> tuple[Array, Array, Array]:
    """Draw the pivots' new sizes, with their log weight, given the report less what all else explains.

    Whitened, the residual is d = p z_up + q z_down + unit noise. The update is written with cross products
    so that nothing cancels in float32 when the noise is far smaller than a stick.
    """
    d = white(residual[0] - up.offset + down.offset, residual[1] - up.offset)
    p = white(up.scale, up.scale)
    q = white(-down.scale, 0.0)
    area = white.end * white.high * up.scale * down.scale
    down_precision = 1 + _dot(q, q)
    determinant = down_precision + _dot(p, p) + area**2
    up_mean = (_dot(p, d) + area * (d[0] * q[1] - d[1] * q[0])) / determinant
    first, second = map(to_uniform, words(key, area.shape))
    z_up, up_weight = _redraw(first, up, up_mean, determinant / down_precision)
    down_mean = _dot(q, (d[0] - p[0] * z_up, d[1] - p[1] * z_up)) / down_precision
    z_down, down_weight = _redraw(second, down, down_mean, down_precision)
    return up.offset + up.scale * z_up, down.offset + down.scale * z_down, up_weight + down_weight


def _dot(a: tuple[Array, Array], b: tuple[Array, Array]) -> Array:
    return a[0] * b[0] + a[1] * b[1]
