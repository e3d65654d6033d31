"""This module draws the true prices by forward filtering and backward sampling (Carter and Kohn 1994, Biometrika 81).

With p the filtered density of a true end, h_j that of the true high, and g the density of the report, a
step back from the end x draws the fall b and then the rise a:

    b ~ Re Σ_j h_j(x + b) p_j⁻(b) g(x, x + b),      a ~ p(x + b - a) Re Σ_j w_j p_j⁺(a) p_j⁻(b).

It draws distances, so a high is never under its own end, nor, without ``points``, under the previous one.
It chooses among nodes that are slid at random, so draws do not pile up on a lattice.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxlevy.data.series import Series
from jaxlevy.likelihoods.wiener_hopf import forward, lattice
from jaxlevy.likelihoods.wiener_hopf.axes import Axis, EvenAxis, conditional, price_axes, select
from jaxlevy.likelihoods.wiener_hopf.factors import Factors, MoveLaws, factors_of, move_laws
from jaxlevy.likelihoods.wiener_hopf.grid import Grid
from jaxlevy.likelihoods.wiener_hopf.laws import Survival, masses, mixed_masses
from jaxlevy.likelihoods.wiener_hopf.overshoots import draw_overshoots
from jaxlevy.likelihoods.wiener_hopf.series import Filtered, GridSeries, following, prepare
from jaxlevy.likelihoods.wiener_hopf.stencils import CUBIC, choose, combine, locate
from jaxlevy.model.noise import Noise
from jaxlevy.model.processes.base import Process
from jaxlevy.variates import basic

Scalar = Float[Array, ""]
Index = Int[Array, ""]
#: A period's uniforms. Two choose nodes, and two slide them.
Uniforms = Float[Array, "4"]


class Densities(NamedTuple):
    """One density a period: exp(tilt x) times a function known at the nodes of an axis."""

    axes: Axis | EvenAxis
    values: Float[Array, "periods nodes components"]
    tilt: Float[Array, " periods"]

    def __call__(
        self, n: Index, x: Float[Array, " size"]
    ) -> tuple[Float[Array, "size components"], Float[Array, " size"]]:
        """Return period n's function at x, and the log of its factor exp(tilt x)."""
        size = self.values.shape[1]
        position = self.axes.at(n).position(x, size)
        values = combine(self.values[n], *locate(jnp.clip(position, 0, size - 1), CUBIC, size))
        inside = jnp.abs(2 * position - size + 1) < size
        return jnp.where(inside[:, None], values, 0.0), self.tilt[n] * x


class Starts(NamedTuple):
    nodes: Float[Array, "*periods nodes"]  #: decreasing
    densities: Float[Array, "*periods nodes"]  #: filtered, and over the largest


class BackwardSampler(NamedTuple):
    """The backward kernels. ``ends`` is relative to each period's own anchor, ``highs`` to the one before."""

    series: GridSeries
    factors: Factors
    moves: MoveLaws | None
    ends: Densities
    highs: Densities
    grid: Grid

    @property
    def size(self) -> int:
        """The number of values that a draw chooses from. A missing price's nodes are far apart, so it needs more."""
        return self.grid.nodes * (2 if self.grid.gaps and not self.grid.uniform else 1)

    def with_high(self, n: Index, x: Scalar, uniforms: Uniforms) -> tuple[Scalar, Scalar]:
        """Draw the true high and the previous true end, given the true end of a period with a reported high."""
        series = self.series
        rise, fall = self.factors.laws(n)
        fall_axis = self._high_axis(n, x).moved(-x).positive()
        if series.points is not None:  # a single point has no fall but zero
            fall_axis = fall_axis._replace(low=jnp.where(series.points[n] == 1, 0.0, fall_axis.low))
        b = fall_axis.nodes(self.size, uniforms[2])
        falls = Survival.of(fall, b)
        at_high, log_tilt = self.highs(n, x + b)
        k = choose(uniforms[0], falls.paired(at_high), series.log_noise(n, x, x + b) + log_tilt)
        if series.points is not None:
            k = jnp.where(series.points[n] == 1, 0, k)
        y = x + b[k]
        rise_axis = self.ends.axes.at(n - 1).mirrored().moved(y)
        if series.points is None:
            rise_axis = rise_axis.positive()
        a = rise_axis.nodes(2 * self.size, uniforms[3])
        before, log_tilt = self.ends(n - 1, y - a)
        rises = mixed_masses(rise, a, self.factors.weigh(n, falls.masses_at(k)))
        return y, y - a[choose(uniforms[1], rises * before[:, 0], log_tilt)]

    def _high_axis(self, n: Index, x: Scalar) -> Axis | EvenAxis:
        """Return the nodes on which the true high may lie, given the true end."""
        own = self.highs.axes.at(n)
        given_end = conditional(self.series, self.grid, n, 1, x, own)
        if isinstance(own, EvenAxis):
            return EvenAxis(given_end.low, given_end.high)
        return select(self.series.observed[n, 0], given_end, own)

    def starts(self, n: Index, uniforms: Uniforms) -> Starts:
        """Return the nodes for the true end before period n, if it has no high. They do not depend on later draws."""
        nodes = self.ends.axes.at(n - 1).nodes(2 * self.size, uniforms[2])[::-1]
        before, log_tilt = self.ends(n - 1, nodes)
        logs = jnp.log(jnp.maximum(before[:, 0], 1e-300)) + log_tilt
        return Starts(nodes, jnp.exp(logs - jnp.max(logs)))

    def without_high(self, n: Index, x: Scalar, uniforms: Uniforms, starts: Starts) -> tuple[Scalar, Scalar]:
        """Draw the same for a period with no reported high. A maximum of the whole path still lacks its overshoot."""
        assert self.moves is not None
        steps = self.moves.masses(n, x - starts.nodes, sharp=False)
        start = jnp.where(n > 0, starts.nodes[choose(uniforms[0], steps * starts.densities)], 0.0)
        if self.series.points is None:
            return jnp.maximum(start, x), start
        return x + self._fall_of_walk(n, x - start, uniforms), start

    def _fall_of_walk(self, n: Index, move: Scalar, uniforms: Uniforms) -> Scalar:
        """Draw B given A - B, for the best of some points. The nodes are dense near B = 0 and near A = 0."""
        assert self.series.points is not None
        rise, fall = self.factors.laws(n)
        width = self.series.scale * jnp.sqrt(self.series.relative_duration[n])
        zero = jnp.zeros(())
        no_rise = jnp.maximum(-move, 0.0)
        axis = Axis(zero, width / 20, no_rise, width / 20, zero, no_rise + 40 * width)
        b = axis.nodes(4 * self.size, uniforms[3])
        # The density of A may be unbounded, so it is averaged around each node but B's atom at zero.
        density = masses(rise, move + b, sharp=False) / jnp.asarray(jnp.gradient(b))[:, None]
        density = density.at[0].set(rise.density(move))
        weights = self.factors.joint(n, masses(fall, b, sharp=False), density)
        return jnp.where(self.series.points[n] == 1, 0.0, b[choose(uniforms[1], weights)])

    def step(self, n: Index, x: Scalar, uniforms: Uniforms, starts: Starts) -> Float[Array, "3"]:
        """Draw period n's true start, end and high, relative to the previous anchor."""
        x = x + self.series.shift[n]
        with_high = functools.partial(self.with_high, n, x, uniforms)
        without_high = functools.partial(self.without_high, n, x, uniforms, starts)
        if self.grid.highs and self.grid.gaps:
            y, start = jax.lax.cond(self.series.observed[n, 1], with_high, without_high)
        else:
            y, start = with_high() if self.grid.highs else without_high()
        return jnp.stack([start, x, y])

    def draw(self, key: Array) -> Float[Array, "periods 2"]:
        """Draw one path of true (end, high), back from the last real period."""
        series = self.series
        periods = jnp.arange(len(series.shift))
        uniforms = basic.uniform(key, (len(periods) + 1, 4))  # a row does not depend on the number of rows
        last = jnp.sum(series.real) - 1
        nodes = self.ends.axes.at(last).nodes(4 * self.grid.nodes, uniforms[0, 2])
        values, log_tilt = self.ends(last, nodes)
        last_end = nodes[choose(uniforms[0, 0], values[:, 0] * jnp.asarray(jnp.gradient(nodes)), log_tilt)]

        def step(x: Array, row: tuple[Index, Uniforms, Starts]) -> tuple[Array, Array]:
            prices = self.step(row[0], jnp.where(row[0] >= last, last_end, x), *row[1:])
            return prices[0], prices

        rows = periods, uniforms[1:], jax.vmap(self.starts)(periods, uniforms[1:])
        start, end, high = jax.lax.scan(step, last_end, rows, reverse=True)[1].T
        if series.points is None:
            high = high.at[0].max(0.0)
        if series.points is None and self.grid.gaps:
            overshoots = draw_overshoots(
                series, self.factors, self.grid, end - start, 2 * self.size, uniforms[0, 3], uniforms[1:, 1]
            )
            high += jnp.where(series.observed[:, 1], 0.0, overshoots)
        return jnp.stack([end, high], axis=1)


def filter_then_sample(
    process: Process, noise: Noise, data: Series, grid: Grid
) -> tuple[Float[Array, " periods"], Callable[[Array], Float[Array, "periods 2"]]]:
    """Return the increments, and a function from a key to one draw of the errors that shares their forward pass.

    Errors are reported minus true. Where a value is missing, the period's previous anchor stands for the
    report. In a padded period the increment and the errors are 0.
    """
    series = prepare(noise, data, grid)
    valid = process.valid() & noise.valid()
    factors = factors_of(process, series, grid)
    moves = move_laws(process, series, grid) if grid.gaps else None
    filtered = forward.run(series, factors if grid.highs else None, moves, grid)

    def sample(key: Array) -> Float[Array, "periods 2"]:
        ends, highs = _densities(filtered, series, grid)
        path = BackwardSampler(series, factors, moves, ends, highs, grid).draw(key)
        errors = jnp.where(valid, series.sign * (series.reported - path), jnp.nan)
        return jnp.where(series.real[:, None], errors, 0.0)

    return forward.masked_increments(process, series, filtered), sample


def _densities(filtered: Filtered, series: GridSeries, grid: Grid) -> tuple[Densities, Densities]:
    """Return the filtered densities of the true ends and of the true highs. Only the lattice filter tilts them."""
    end_axes, high_axes = lattice.axes(series, grid) if grid.uniform else price_axes(series, grid)
    tilt = series.tilt[:, 0] * grid.uniform
    end_values = _per_length(filtered.ends[..., None], end_axes)
    ends = Densities(end_axes.moved(-series.shift), end_values, following(tilt, 0.0))
    highs = Densities(high_axes, _per_length(filtered.highs, high_axes), tilt)
    return ends, highs


def _per_length(
    mass: Float[Array, "periods nodes components"], axes: Axis | EvenAxis
) -> Float[Array, "periods nodes components"]:
    """Turn masses into densities. Richardson's weights alternate from node to node, so they are smoothed first."""
    size = mass.shape[1]
    padded = jnp.pad(mass, ((0, 0), (2, 2), (0, 0)))
    smooth = sum(w * padded[:, k : k + size] for k, w in enumerate(np.array([-1, 4, 10, 4, -1]) / 16))
    return smooth / jnp.asarray(jnp.gradient(axes.nodes(size), axis=1))[..., None]
