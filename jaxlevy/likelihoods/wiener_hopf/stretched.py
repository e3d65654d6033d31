"""This module holds the general filter, whose unequally spaced nodes allow missing values and heavy-tailed noise.

It is a point-mass filter (Kitagawa 1987, JASA 82) for the true end x. With y the true high and g the
density of the report, a period with a high is

    h_j(y) = w_j ∫ p(x') p_j⁺(y - x') dx',      p(x) ∝ Re Σ_j ∫ h_j(y) p_j⁻(y - x) g(x, y) dy,

and one without is p(x) ∝ g(x) ∫ p(x') p_move(x - x') dx'. The masses give the right expectation to any
function that the nodes resolve. So the nodes follow the reports, and need not resolve the process's law.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxlevy.likelihoods.wiener_hopf.axes import Axis, conditional, price_axes, select
from jaxlevy.likelihoods.wiener_hopf.factors import Factors, MoveLaws
from jaxlevy.likelihoods.wiener_hopf.grid import Grid
from jaxlevy.likelihoods.wiener_hopf.laws import masses
from jaxlevy.likelihoods.wiener_hopf.series import Filtered, GridSeries, normalise, previous
from jaxlevy.likelihoods.wiener_hopf.stencils import CUBIC, locate, scatter

#: The new masses, the log of a factor that they lack, and the masses of the high.
Update = tuple[Float[Array, " nodes"], Float[Array, ""], Float[Array, "nodes components"]]


def run(series: GridSeries, factors: Factors | None, moves: MoveLaws | None, grid: Grid) -> Filtered:
    """Filter the series, with ``factors`` in the periods that have a high, and ``moves`` in the others."""
    size = grid.nodes
    components = 0 if factors is None else len(factors.fall.total)
    end_axes, high_axes = price_axes(series, grid)
    ends = end_axes.nodes(size)
    highs = high_axes.nodes(size)
    starts = previous(ends - series.shift[:, None], 0.0)

    def with_high(state: Float[Array, " nodes"], n: Array) -> Update:
        assert factors is not None
        rise, fall = factors.laws(n)
        y = highs[n]
        at_high = factors.weigh(n, rise.convolved(state, starts[n], y))
        end_axis = end_axes.at(n)
        given_high = select(series.observed[n, 0], conditional(series, grid, n, 0, y, end_axis), end_axis)
        b = given_high.mirrored().moved(y).positive().nodes(size)
        x = y[:, None] - b
        noise, peak = _noise(series, n, x, y[:, None])
        joint = masses(fall.mixed(at_high), b)[..., 0] * noise
        return _deposit(joint, x, end_axis, size), peak, at_high

    def without_high(state: Float[Array, " nodes"], n: Array) -> Update:
        assert moves is not None
        noise, peak = _noise(series, n, ends[n], jnp.zeros(()))
        moved = state @ moves.masses(n, ends[n] - starts[n][:, None])
        return moved * noise, peak, jnp.zeros((size, components))

    def step(state: Array, n: Array) -> tuple[Array, tuple[Array, Array, Array]]:
        if grid.highs and grid.gaps:
            state, peak, at_high = jax.lax.cond(series.observed[n, 1], with_high, without_high, state, n)
        else:
            state, peak, at_high = (with_high if grid.highs else without_high)(state, n)
        state, log_total = normalise(state, grid)
        return state, (log_total + peak, state, at_high)

    start = jnp.full(size, 1 / size, float)
    return Filtered(*jax.lax.scan(jax.checkpoint(step), start, jnp.arange(len(ends)))[1])


def _noise(series: GridSeries, n: Array, end: Array, high: Array) -> tuple[Array, Array]:
    """Return the noise density over its largest value, and the log of that value."""
    log_noise = series.log_noise(n, end, high)
    peak = jax.lax.stop_gradient(jnp.max(log_noise))
    return jnp.exp(log_noise - peak), peak


def _deposit(
    mass: Float[Array, "*batch"], x: Float[Array, "*batch"], axis: Axis, size: int
) -> Float[Array, " nodes"]:
    """Move masses at the points x onto the nodes: the transpose of cubic interpolation."""
    first, weights = locate(jnp.clip(axis.position(x, size), 0, size - 1), CUBIC, size)
    return scatter(size, first, weights * mass[..., None])
