"""This module holds the fast filter, for Gaussian noise and a complete series: equal spacings, Toeplitz products.

It is a point-mass filter (Kitagawa 1987, JASA 82) for the true end x. With y the true high and g the
density of the report, a period is

    h_j(y) = w_j ∫ p(x') p_j⁺(y - x') dx',      p(x) ∝ Re Σ_j ∫ h_j(x + b) p_j⁻(b) g(x, x + b) db.

The fall b has a lattice of its own, which resolves (high error - end error) however small it is. Where the
high's error is the larger, the convolution runs on wider nodes than the state's, by interpolation.

After a gap down the integrand falls off steeply from A = 0. So the noise density is multiplied by
exp(tilt · (A, B)), which flattens it, and the law of (A, B) is divided by the same. That exponential tilt
changes nothing but the accuracy, which becomes that of an ordinary period.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from scipy.special import ndtr

from jaxlevy.likelihoods.wiener_hopf.axes import EvenAxis
from jaxlevy.likelihoods.wiener_hopf.factors import Factors, MoveLaws
from jaxlevy.likelihoods.wiener_hopf.grid import Grid
from jaxlevy.likelihoods.wiener_hopf.laws import Law, TwoSidedTable, scaled_masses
from jaxlevy.likelihoods.wiener_hopf.ridge import Ridge
from jaxlevy.likelihoods.wiener_hopf.series import Filtered, GridSeries, following, normalise, previous
from jaxlevy.likelihoods.wiener_hopf.stencils import lagrange, locate, pieces

_WIDTH = 6  # of the interpolation stencil
_LOWEST_STEP = 1 - _WIDTH // 2  # interpolation gives a law on x >= 0 weights from this step on
_FAR = 14  # from this step on, the trapezoidal rule has all of a law
_RESOLVED = 0.9  # the narrowest Gaussian that nodes resolve, in spacings
_MOST_UNROLLED = 64  # the most nodes for which a convolution is written out


class NearRule(NamedTuple):
    """The quadrature near zero, where a law is singular. Distances are in steps of the lattice.

    There the law is integrated on finer nodes and interpolated onto the lattice. Further out the
    trapezoidal rule serves. A smooth partition of unity shares the law between the two.
    """

    nodes: Float[np.ndarray, " fine"]
    lowest: int  #: the step of the first row. The first and last rows also serve all steps beyond them
    restriction: Float[np.ndarray, "rows fine"]  #: from masses on the fine nodes to weights on the lattice
    far_share: Float[np.ndarray, " rows"]  #: the trapezoidal rule's share


def _near_rule(law: Law) -> NearRule:
    def far_share(steps: np.ndarray) -> np.ndarray:
        return ndtr((steps - 5.0) / 1.1) * (steps > 0)

    nodes = 11.0 * np.linspace(0.0, 1.0, 65)[:-2] ** 2
    steps = np.arange(_LOWEST_STEP - 1, _FAR + 1)
    shares = far_share(steps)
    if isinstance(law, TwoSidedTable):
        nodes = np.concatenate([-nodes[:0:-1], nodes])
        steps = np.arange(-_FAR, _FAR + 1)
        shares = far_share(np.abs(steps))
    stencils = np.vander(nodes % 1, _WIDTH, increasing=True) @ lagrange(_WIDTH)
    first_row = np.floor(nodes).astype(int) + _LOWEST_STEP - steps[0]
    restriction = np.zeros((len(steps), len(nodes)))
    for k, weight in enumerate(stencils.T):
        restriction[first_row + k, np.arange(len(nodes))] = weight * (1 - far_share(np.abs(nodes)))
    return NearRule(nodes, int(steps[0]), restriction, shares)


class Windows(NamedTuple):
    """Where the nodes lie. Rises and highs are ``spacing`` apart."""

    spacing: Float[Array, ""]
    end_spacing: Float[Array, ""]
    fall_spacing: Float[Array, ""]
    ends: Float[Array, "periods nodes"]
    high: Float[Array, " periods"]  #: the lowest node for the high
    rise: Float[Array, " periods"]  #: the shortest rise, in steps
    fall: Float[Array, " periods"]  #: the shortest fall, in steps


def windows(series: GridSeries, grid: Grid) -> Windows:
    cov = series.cov
    half = grid.nodes // 2
    end, high = series.centre.T
    spacing = jnp.sqrt(jnp.maximum(cov[0, 0], cov[1, 1] * grid.highs)) * grid.reach / half
    end_spacing = jnp.sqrt(cov[0, 0]) * grid.reach / half
    fall_spacing = jnp.sqrt(cov[0, 0] + cov[1, 1] - 2 * cov[0, 1]) * grid.reach / half
    previous_end = previous(end - series.shift, 0.0)
    rise = jnp.round((high - previous_end) / spacing)
    return Windows(
        spacing=spacing,
        end_spacing=end_spacing,
        fall_spacing=fall_spacing,
        ends=end[:, None] + end_spacing * np.arange(-half, half + 1),
        high=previous_end + (rise - half) * spacing,
        rise=rise - 2 * half,
        fall=jnp.maximum(jnp.round((high - end) / fall_spacing) - half, _LOWEST_STEP),
    )


def axes(series: GridSeries, grid: Grid) -> tuple[EvenAxis, EvenAxis]:
    """Return the nodes for the ends and for the highs."""
    where = windows(series, grid)
    highs = EvenAxis(where.high, where.high + (grid.nodes - 1) * where.spacing)
    return EvenAxis(where.ends[:, 0], where.ends[:, -1]), highs


def run(series: GridSeries, factors: Factors, grid: Grid) -> Filtered:
    """Filter a series that has every end and every high."""
    size = grid.nodes
    where = windows(series, grid)
    next_tilt = following(series.tilt[:, 0], 0.0)
    near_rise = _fine_masses(factors.rise, where.spacing, grid)
    near_fall = _fine_masses(factors.fall, where.fall_spacing, grid)
    ratio = where.end_spacing / where.spacing
    narrowing = _narrowing(size, ratio)
    ridge = Ridge.of(series.noise.matrix, _RESOLVED * where.fall_spacing)

    def step(state: Array, n: Array) -> tuple[Array, tuple[Array, Array, Array]]:
        rise, fall = factors.laws(n)
        rise_tilt, fall_tilt = series.tilt[n]
        slot = factors.slot[n]
        rises = _weights(rise, near_rise[slot], where.spacing, where.rise[n], 2 * size - 1, rise_tilt)
        falls = _weights(fall, near_fall[slot], where.fall_spacing, where.fall[n], size, fall_tilt)
        highs = factors.weigh(n, _toeplitz(state @ narrowing) @ rises)
        x = where.ends[n]
        b = (where.fall[n] + np.arange(size)) * where.fall_spacing
        offsets = (x[size // 2] + b - where.high[n]) / where.spacing - size // 2
        transposed = jax.lax.optimization_barrier(highs.T)  # XLA's product is slow if it must transpose
        joint = _shifted(falls @ transposed, offsets) @ (ratio * narrowing.T)
        log_noise, factor = ridge.density(series, n, x, b)
        log_noise -= next_tilt[n] * (x - series.shift[n])
        peak = jax.lax.stop_gradient(jnp.max(log_noise))
        state, log_total = normalise(jnp.sum(joint * factor * jnp.exp(log_noise - peak), axis=0), grid)
        return state, (log_total + peak, state, highs)

    # A gradient runs each step again, which costs no more than storing its many arrays and compiles to less.
    step_again = jax.checkpoint(step, prevent_cse=False)
    totals, ends, highs = jax.lax.scan(step_again, _known_start(size), jnp.arange(len(series.shift)))[1]
    if series.points is not None:  # the rise is unconstrained, so no state is tilted
        return Filtered(totals, ends, highs)
    untilted = _log_untilted(ends, where.ends - series.shift[:, None], next_tilt, series)
    return Filtered(totals, ends, highs, untilted - previous(untilted, 0.0))


def run_ends(series: GridSeries, moves: MoveLaws, grid: Grid) -> Filtered:
    """Filter a series with no highs: p(x) ∝ g(x) ∫ p(x') p_move(x - x') dx', by one convolution a period."""
    size = grid.nodes
    where = windows(series, grid)
    periods = jnp.arange(len(series.shift))
    steps = series.shift[:, None] + where.spacing * np.arange(-size, size + 1)
    kernels = jax.vmap(moves.lattice_masses)(periods, steps)[:, 1:-1]
    log_noise = jax.vmap(series.log_noise)(periods, where.ends, jnp.zeros_like(where.ends))

    def step(state: Array, row: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        kernel, noise = row
        state, log_total = normalise(_convolve(state, kernel) * noise, grid)
        return state, (log_total, state)

    totals, ends = jax.lax.scan(step, _known_start(size), (kernels, jnp.exp(log_noise)))[1]
    return Filtered(totals, ends, jnp.zeros((*ends.shape, 0)))


def _known_start(size: int) -> Float[Array, " nodes"]:
    return jnp.asarray(np.arange(size) == size // 2, float)


def _narrowing(size: int, ratio: Float[Array, ""]) -> Float[Array, "nodes nodes"]:
    """Return the matrix that interpolates onto nodes ``ratio`` times as far apart, with the same middle."""
    first, weights = locate(size // 2 + ratio * (np.arange(size) - size // 2), lagrange(_WIDTH), size)
    used = (first[:, None] + np.arange(_WIDTH))[..., None] == np.arange(size)
    return jnp.sum(weights[..., None] * used, axis=1)


def _fine_masses(law: Law, spacing: Float[Array, ""], grid: Grid) -> Float[Array, "slots fine components"]:
    nodes = _near_rule(law).nodes
    return jax.vmap(lambda slot: scaled_masses(law._replace(which=slot), nodes, spacing))(
        jnp.arange(grid.slots)
    )


def _weights(
    law: Law,
    fine_masses: Float[Array, "fine components"],
    spacing: Float[Array, ""],
    first: Float[Array, ""],
    count: int,
    tilt: Float[Array, ""],
) -> Float[Array, "count components"]:
    """Return weights for the law times exp(-tilt x), at ``count`` lattice points from step ``first`` on."""
    rule = _near_rule(law)
    steps = first + np.arange(count)
    row = (jnp.clip(steps, rule.lowest, _FAR) - rule.lowest).astype(jnp.int32)
    near = (rule.restriction * jnp.exp(-tilt * spacing * rule.nodes)) @ fine_masses
    share = jnp.asarray(rule.far_share)[row]
    x = jnp.where(share > 0, steps, 1) * spacing
    return near[row] + (share * spacing * jnp.exp(-tilt * x))[:, None] * law.density(x)


def _toeplitz(state: Float[Array, " nodes"]) -> Float[Array, "nodes 2*nodes-1"]:
    """Return the matrix whose product with 2 size - 1 weights is their convolution with the state."""
    size = len(state)
    return pieces(jnp.pad(state[::-1], size - 1), jnp.arange(size - 1, -1, -1), 2 * size - 1)


@jax.custom_jvp
def _convolve(state: Float[Array, " nodes"], kernel: Float[Array, " 2*nodes-1"]) -> Float[Array, " nodes"]:
    """Return ``_toeplitz(state) @ kernel``. For few nodes a sum of shifted kernels is several times faster."""
    size = len(state)
    if size > _MOST_UNROLLED:
        return _toeplitz(state) @ kernel
    terms = [state[i] * kernel[size - 1 - i : 2 * size - 1 - i] for i in range(size)]
    return sum(terms[1:], terms[0])


_convolve.defjvps(
    lambda tangent, value, state, kernel: _toeplitz(tangent) @ kernel,
    lambda tangent, value, state, kernel: _toeplitz(state) @ tangent,
)


def _shifted(rows: Float[Array, "rows nodes"], offsets: Float[Array, " rows"]) -> Float[Array, "rows nodes"]:
    """Return each row interpolated at 0, 1, 2, ... plus its own offset, and zero beyond its ends."""
    size = rows.shape[1]
    margin = size + _WIDTH
    first, weights = locate(jnp.clip(offsets + margin, 2, 2 * margin - 3), lagrange(_WIDTH), 2 * margin + 1)
    padded = jnp.pad(rows, ((0, 0), (margin, margin)))
    cut = pieces(padded.ravel(), first + padded.shape[1] * np.arange(len(rows)), size + _WIDTH - 1)
    terms = [weights[:, k, None] * cut[:, k : k + size] for k in range(_WIDTH)]
    return sum(terms[1:], terms[0])


def _log_untilted(
    ends: Float[Array, "periods nodes"],
    x: Float[Array, "periods nodes"],
    tilt: Float[Array, " periods"],
    series: GridSeries,
) -> Float[Array, " periods"]:
    """Return the log of each state's total without the next period's tilt. It cancels in the likelihood.

    Ahead of a very wide gap that mass lies beyond the nodes, and a Gaussian of the same moments stands in.
    """
    mean = jnp.sum(ends * x, axis=1)
    centred = x - mean[:, None]
    wide = tilt * jnp.sqrt(series.cov[0, 0]) > 3.5
    direct = jnp.sum(ends * jnp.exp(jnp.clip(tilt[:, None] * centred, -60, 60)), axis=1)
    gaussian = tilt**2 * jnp.clip(jnp.sum(ends * centred**2, axis=1), 0, series.cov[0, 0]) / 2
    value = tilt * mean + jnp.where(wide, gaussian, jnp.log(jnp.maximum(direct, 1e-3)))
    return jnp.where(tilt > 0, value, 0.0)
