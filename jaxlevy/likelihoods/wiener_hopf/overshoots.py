"""This module draws how far a maximum that is not reported lies above both ends of its period.

With A the rise and B the fall, that is min(A, B) given A - B. Given the moves, the periods are independent, so they
are drawn after the ends, and all at once.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxlevy.likelihoods.wiener_hopf.axes import Axis
from jaxlevy.likelihoods.wiener_hopf.factors import Factors, distinct
from jaxlevy.likelihoods.wiener_hopf.grid import Grid
from jaxlevy.likelihoods.wiener_hopf.laws import masses
from jaxlevy.likelihoods.wiener_hopf.series import GridSeries
from jaxlevy.likelihoods.wiener_hopf.stencils import choose

_MOST_TABLES = 8  # with more distinct durations, each period sums its own factors
_STEP = 0.06
_LOG_LONGER = np.arange(np.log(1e-4), 5.0, _STEP)  # a table's max(A, B), over the size of a typical move


class Shorter(NamedTuple):
    """Nodes for min(A, B), and their masses. The periods of a slot share them."""

    nodes: Float[Array, "*slots nodes"]
    of_rise: Float[Array, "*slots nodes components"]
    of_fall: Float[Array, "*slots nodes components"]


def draw_overshoots(
    series: GridSeries,
    factors: Factors,
    grid: Grid,
    moves: Float[Array, " periods"],
    size: int,
    slide: Float[Array, ""],
    uniforms: Float[Array, " periods"],
) -> Float[Array, " periods"]:
    """Draw each period's overshoot from among ``size`` nodes, which ``slide`` moves."""
    shorter = jax.vmap(lambda slot: _shorter(series, factors, slot, size, slide))(jnp.arange(grid.slots))
    nodes = shorter.nodes[factors.slot]
    longer = nodes + jnp.maximum(jnp.abs(moves), 1e-4 * series.scale)[:, None]
    if grid.durations <= _MOST_TABLES:
        weights = _from_tables(series, factors, shorter, grid.durations, moves > 0, longer)
    else:
        weights = _from_factors(factors, shorter, moves > 0, longer)
    return nodes[jnp.arange(len(moves)), jax.vmap(choose)(uniforms, weights)]


def _shorter(series: GridSeries, factors: Factors, slot: Int[Array, ""], size: int, slide: Array) -> Shorter:
    longest = jnp.max(series.relative_duration, where=factors.slot == slot, initial=1e-6)
    width = series.scale * jnp.sqrt(longest)
    zero = jnp.zeros(())
    nodes = Axis(zero, width / 20, zero, width, zero, 40 * width).nodes(size, slide)
    laws = (law._replace(which=slot) for law in (factors.rise, factors.fall))
    return Shorter(nodes, *(masses(law, nodes, sharp=False) for law in laws))


def _from_factors(
    factors: Factors, shorter: Shorter, rose: Array, longer: Float[Array, "periods nodes"]
) -> Float[Array, "periods nodes"]:
    def of_period(n: Int[Array, ""]) -> Array:
        rise, fall = factors.laws(n)
        slot = factors.slot[n]
        return jax.lax.cond(
            rose[n],
            lambda: factors.joint(n, shorter.of_fall[slot], rise.density(longer[n])),
            lambda: factors.joint(n, shorter.of_rise[slot], fall.density(longer[n])),
        )

    return jax.lax.map(of_period, jnp.arange(len(rose)))


def _from_tables(
    series: GridSeries,
    factors: Factors,
    shorter: Shorter,
    durations: int,
    rose: Array,
    longer: Float[Array, "periods nodes"],
) -> Float[Array, "periods nodes"]:
    """Return the nodes' weights from tables of the log joint law, one for each duration and sign."""

    def table(n: Int[Array, ""]) -> Float[Array, "2 nodes knots"]:
        rise, fall = factors.laws(n)
        knots = series.scale * np.exp(_LOG_LONGER)
        own = jnp.stack([shorter.of_rise[factors.slot[n]], shorter.of_fall[factors.slot[n]]])
        other = jnp.stack([fall.density(knots), rise.density(knots)])
        return jnp.log(jnp.maximum(factors.weigh(n, own) @ other.swapaxes(1, 2), 1e-300))

    first, which = distinct(series.duration[:, None], durations)
    logs = jax.vmap(table)(first).ravel()
    size = longer.shape[1]
    count = len(_LOG_LONGER)
    position = jnp.clip((jnp.log(longer / series.scale) - _LOG_LONGER[0]) / _STEP, 0, count - 1.001)
    knot = jnp.floor(position)
    index = ((2 * which + rose)[:, None] * size + np.arange(size)) * count + knot.astype(jnp.int32)
    under, over = (logs.at[i].get(mode="clip", wrap_negative_indices=False) for i in (index, index + 1))
    return jnp.exp(under + (position - knot) * (over - under))
