"""The fast filter, for Gaussian noise and a complete series: equally spaced nodes, Toeplitz products.

The state is a set of masses on nodes for the true end. A period convolves them with the rise, and then
sums over the fall on a lattice of its own, which resolves (high error - end error) however small it is.
Where the high's error is the larger, the convolution runs on wider nodes than the state's, by interpolation.

After a gap down the integrand falls off steeply from A = 0. So the noise density is multiplied by
exp(push · (A, B)), which flattens it, and the law of (A, B) is divided by the same. That changes nothing
but the accuracy, which becomes that of an ordinary period.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.special import ndtr

from jaxlevy.likelihoods.wiener_hopf.axes import Axis
from jaxlevy.likelihoods.wiener_hopf.factors import Factors, Moves
from jaxlevy.likelihoods.wiener_hopf.grid import Grid
from jaxlevy.likelihoods.wiener_hopf.laws import Law, masses
from jaxlevy.likelihoods.wiener_hopf.series import Filtered, Series, following, normalise, previous
from jaxlevy.likelihoods.wiener_hopf.stencils import lagrange, locate, pieces

# Near zero a law is singular. There it is integrated on finer nodes and interpolated onto the lattice.
# Further out the trapezoidal rule serves. A smooth step shares the law between the two.
_POINTS = 6
_FINE = 11.0 * np.linspace(0.0, 1.0, 65)[:-2] ** 2
_FIRST, _NEAR = 1 - _POINTS // 2, 16


def _far_share(steps: np.ndarray) -> np.ndarray:
    return ndtr((steps - 5.0) / 1.1) * (steps > 0)


def _restriction() -> np.ndarray:
    matrix = np.zeros((_NEAR + 1, len(_FINE)))
    for k, weight in enumerate((np.vander(_FINE % 1, _POINTS, increasing=True) @ lagrange(_POINTS)).T):
        matrix[_FINE.astype(int) + k, np.arange(len(_FINE))] = weight * (1 - _far_share(_FINE))
    return matrix


class Windows(NamedTuple):
    """Where the nodes lie. Rises and highs are ``spacing`` apart."""

    spacing: Array
    end_spacing: Array
    fall_spacing: Array
    ends: Array  #: (periods, nodes)
    high: Array  #: (periods,): the lowest node for the high
    rise: Array  #: the shortest rise, in steps
    fall: Array  #: the shortest fall, in steps


def windows(series: Series, grid: Grid) -> Windows:
    cov, half, (end, high) = series.cov, grid.nodes // 2, series.centre.T
    spacing = jnp.sqrt(jnp.maximum(cov[0, 0], cov[1, 1] * grid.highs)) * grid.reach / half
    fall_spacing = jnp.sqrt(cov[0, 0] + cov[1, 1] - 2 * cov[0, 1]) * grid.reach / half
    before = previous(end - series.shift, 0.0)
    rise = jnp.round((high - before) / spacing)
    fall = jnp.maximum(jnp.round((high - end) / fall_spacing) - half, _FIRST)
    end_spacing = jnp.sqrt(cov[0, 0]) * grid.reach / half
    ends, lowest = end[:, None] + end_spacing * np.arange(-half, half + 1), before + (rise - half) * spacing
    return Windows(spacing, end_spacing, fall_spacing, ends, lowest, rise - 2 * half, fall)


def axes(series: Series, grid: Grid) -> tuple[Axis, Axis]:
    """The nodes for the ends and for the highs, as axes so wide that they are evenly spaced."""
    where = windows(series, grid)

    def even(low: Array, spacing: Array) -> Axis:
        length = jnp.full_like(low, (grid.nodes - 1) * spacing)
        return Axis(low, 1e3 * length, low, 1e3 * length, low, low + length)

    return even(where.ends[:, 0], where.end_spacing), even(where.high, where.spacing)


def run(series: Series, factors: Factors, grid: Grid) -> Filtered:
    size, where = grid.nodes, windows(series, grid)
    next_push = following(series.push[:, 0], 0.0)
    near_rise = _fine_masses(factors, 0, where.spacing, grid)
    near_fall = _fine_masses(factors, 1, where.fall_spacing, grid)
    excess, ratio = _log_excess(series, where), where.end_spacing / where.spacing
    narrowing = _narrowing(size, ratio)

    def step(state: Array, n: Array) -> tuple[Array, tuple[Array, Array, Array]]:
        (rise, fall), (up, down), slot = factors.laws(n), series.push[n], factors.slot[n]
        rises = _weights(rise, near_rise[slot], where.spacing, where.rise[n], 2 * size - 1, up)
        falls = _weights(fall, near_fall[slot], where.fall_spacing, where.fall[n], size, down)
        highs = factors.weigh(n, _toeplitz(state @ narrowing) @ rises)
        b, x = (where.fall[n] + np.arange(size)) * where.fall_spacing, where.ends[n]
        offsets = (x[size // 2] + b - where.high[n]) / where.spacing - size // 2
        joint = _shifted(falls @ highs.T, offsets) @ (ratio * narrowing.T)
        y = x + b[:, None]
        tilt = up * y + down * b[:, None] - next_push[n] * (x - series.shift[n])
        log_noise = series.log_noise(n, x, y) + tilt - excess[n]
        peak = jax.lax.stop_gradient(jnp.max(log_noise))
        state, log_total = normalise(jnp.sum(joint * jnp.exp(log_noise - peak), axis=0), grid)
        return state, (log_total + peak, state, highs)

    start = jnp.zeros(size).at[size // 2].set(1.0)
    totals, ends, highs = jax.lax.scan(step, start, jnp.arange(len(series.shift)))[1]
    untilt = _log_untilted(ends, where.ends - series.shift[:, None], next_push, series)
    return Filtered(totals + untilt - previous(untilt, 0.0), ends, highs)


def _narrowing(size: int, ratio: Array) -> Array:
    """The matrix that interpolates onto nodes ``ratio`` times as far apart, with the same middle."""
    first, weights = locate(size // 2 + ratio * (np.arange(size) - size // 2), lagrange(_POINTS), size)
    used = (first[:, None] + np.arange(_POINTS))[..., None] == np.arange(size)
    return jnp.sum(weights[..., None] * used, axis=1)


def _log_excess(series: Series, where: Windows) -> Array:
    """How far the noise density's sum over the falls is from its integral, for each period and each end.

    It is 0 where the nodes resolve the noise. Where they do not, as when the two errors are nearly
    proportional, a node on the density's peak would count without bound. Taken out, it leaves a law on the nodes.
    """
    cov, (end, high) = series.noise.matrix, series.reported.T[..., None]
    slope, error = cov[0, 1] / cov[0, 0], end - where.ends
    fall, rest = high - slope * error - where.ends, jnp.sqrt(cov[1, 1] - slope * cov[0, 1])
    return _log_comb(fall / where.fall_spacing, rest / where.fall_spacing)


def _log_comb(mean: Array, scale: Array) -> Array:
    """The log of a normal density's sum over the whole numbers."""
    offset, narrow = jnp.abs(mean - jnp.round(mean)), jnp.minimum(scale, 0.45)
    others = sum(jnp.exp(-k * (k - 2 * offset) / (2 * narrow**2)) for k in (-2, -1, 1, 2))
    direct = jnp.log((1 + others) / (narrow * np.sqrt(2 * np.pi))) - (offset / narrow) ** 2 / 2
    wave = 2 * jnp.exp(-2 * (np.pi * jnp.maximum(scale, 0.45)) ** 2) * jnp.cos(2 * np.pi * offset)
    return jnp.where(scale < 0.45, direct, jnp.log(1 + wave))


def run_ends(series: Series, moves: Moves, grid: Grid) -> Filtered:
    """The filter for a series with no highs: one convolution a period."""
    size, where, periods = grid.nodes, windows(series, grid), jnp.arange(len(series.shift))
    steps = series.shift[:, None] + where.spacing * np.arange(-size, size + 1)
    kernels = jax.vmap(moves.lattice_masses)(periods, steps)[:, 1:-1]
    log_noise = jax.vmap(series.log_noise)(periods, where.ends, jnp.zeros_like(where.ends))

    def step(state: Array, row: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        state, log_total = normalise(_toeplitz(state) @ row[0] * row[1], grid)
        return state, (log_total, state)

    start = jnp.zeros(size).at[size // 2].set(1.0)
    totals, ends = jax.lax.scan(step, start, (kernels, jnp.exp(log_noise)))[1]
    return Filtered(totals, ends, jnp.zeros((*ends.shape, 0)))


def _fine_masses(factors: Factors, side: int, spacing: Array, grid: Grid) -> Array:
    law = (factors.rise, factors.fall)[side]
    return jax.vmap(lambda slot: masses(law._replace(which=slot), spacing * _FINE))(jnp.arange(grid.slots))


def _weights(law: Law, fine: Array, spacing: Array, first: Array, count: int, push: Array) -> Array:
    """Weights for the law times exp(-push x), at ``count`` lattice points from ``first`` on."""
    steps = first + np.arange(count)
    row = jnp.clip(steps - _FIRST, -1, _NEAR).astype(jnp.int32)
    near = (_restriction() * jnp.exp(-push * spacing * _FINE)) @ fine
    x = jnp.maximum(steps, 1) * spacing
    share = jnp.asarray(_far_share(np.arange(_NEAR + 1.0) + _FIRST))[jnp.maximum(row, 0)]
    return near[row] + (share * spacing * jnp.exp(-push * x))[:, None] * law.density(x)


def _toeplitz(state: Array) -> Array:
    """The matrix whose product with 2 size - 1 weights is their convolution with the state."""
    size = len(state)
    return jnp.tile(jnp.pad(state[::-1], (0, size)), size)[:-size].reshape(size, 2 * size - 1)


def _shifted(rows: Array, offsets: Array) -> Array:
    """Each row interpolated at 0, 1, 2, ... plus its own offset, and zero beyond its ends."""
    size = rows.shape[1]
    margin = size + _POINTS
    first, weights = locate(jnp.clip(offsets + margin, 2, 2 * margin - 3), lagrange(_POINTS), 2 * margin + 1)
    padded = jnp.pad(rows, ((0, 0), (margin, margin)))
    cut = pieces(padded.ravel(), first + padded.shape[1] * np.arange(len(rows)), size + _POINTS - 1)
    terms = [weights[:, k, None] * cut[:, k : k + size] for k in range(_POINTS)]
    return sum(terms[1:], terms[0])


def _log_untilted(ends: Array, x: Array, push: Array, series: Series) -> Array:
    """The log of each state's total without the next period's tilt. It cancels in the likelihood.

    Ahead of a very wide gap that mass lies beyond the nodes, and a Gaussian of the same moments stands in.
    """
    mean = jnp.sum(ends * x, axis=1)
    centred = x - mean[:, None]
    wide = push * jnp.sqrt(series.cov[0, 0]) > 3.5
    direct = jnp.sum(ends * jnp.exp(jnp.clip(push[:, None] * centred, -60, 60)), axis=1)
    gaussian = push**2 * jnp.clip(jnp.sum(ends * centred**2, axis=1), 0, series.cov[0, 0]) / 2
    value = push * mean + jnp.where(wide, gaussian, jnp.log(jnp.maximum(direct, 1e-3)))
    return jnp.where(push > 0, value, 0.0)
