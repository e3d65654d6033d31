"""The general filter, for missing values and heavy-tailed noise: unequally spaced nodes.

The state is a set of masses on nodes for the true end. They give the right expectation to any function
that the nodes resolve, so the nodes follow the reports, and the law of the process may be as sharp as it
likes.
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.likelihoods.wiener_hopf.axes import Axis, given, price_axes, select
from jaxlevy.likelihoods.wiener_hopf.factors import Factors, Moves
from jaxlevy.likelihoods.wiener_hopf.grid import Grid
from jaxlevy.likelihoods.wiener_hopf.laws import masses
from jaxlevy.likelihoods.wiener_hopf.series import Filtered, Series, normalise, previous
from jaxlevy.likelihoods.wiener_hopf.stencils import CUBIC, locate, scatter

#: The new masses, the log of a factor that they lack, and the masses of the high.
Update = tuple[Array, Array, Array]


def run(series: Series, factors: Factors | None, moves: Moves | None, grid: Grid) -> Filtered:
    """``factors`` serves the periods that have a high, and ``moves`` the others."""
    size, (end_axes, high_axes) = grid.nodes, price_axes(series, grid)
    ends, highs = end_axes.nodes(size), high_axes.nodes(size)
    starts = previous(ends - series.shift[:, None], 0.0)

    def with_high(state: Array, n: Array) -> Update:
        assert factors is not None
        rise, fall = factors.laws(n)
        y = highs[n]
        at_high = factors.weigh(n, rise.convolved(state, starts[n], y))
        reported = given(series, grid, n, 0, y, end_axes.at(n))
        b = select(series.observed[n, 0], reported, end_axes.at(n)).mirrored().moved(y).positive().nodes(size)
        noise, peak = _noise(series, n, y[:, None] - b, y[:, None])
        joint = masses(fall.mixed(at_high), b)[..., 0] * noise
        return _deposit(joint, y[:, None] - b, end_axes.at(n), size), peak, at_high

    def without_high(state: Array, n: Array) -> Update:
        assert moves is not None
        noise, peak = _noise(series, n, ends[n], jnp.zeros(()))
        moved = state @ moves.masses(n, ends[n] - starts[n][:, None])
        return moved * noise, peak, jnp.zeros((size, 2 * grid.terms if grid.highs else 0))

    def step(state: Array, n: Array) -> tuple[Array, Update]:
        if grid.highs and grid.gaps:
            state, peak, at_high = jax.lax.cond(series.observed[n, 1], with_high, without_high, state, n)
        else:
            state, peak, at_high = (with_high if grid.highs else without_high)(state, n)
        state, log_total = normalise(state, grid)
        return state, (log_total + peak, state, at_high)

    start = jnp.full(size, 1 / size)
    return Filtered(*jax.lax.scan(jax.checkpoint(step), start, jnp.arange(len(ends)))[1])


def _noise(series: Series, n: Array, end: Array, high: Array) -> tuple[Array, Array]:
    """The noise density over its largest value, and the log of that value."""
    log_noise = series.log_noise(n, end, high)
    peak = jax.lax.stop_gradient(jnp.max(log_noise))
    return jnp.exp(log_noise - peak), peak


def _deposit(mass: Array, x: Array, axis: Axis, size: int) -> Array:
    """Move masses at the points x onto the nodes: the transpose of cubic interpolation."""
    first, weights = locate(jnp.clip(axis.position(x, size), 0, size - 1), CUBIC, size)
    return scatter(size, first, weights * mass[..., None])
