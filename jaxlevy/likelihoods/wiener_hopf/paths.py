"""Draws of the true prices, by forward filtering and backward sampling (Carter and Kohn 1994, Biometrika 81).

With p the filtered density of a true end, h_j that of the true high, and g the density of the report, a
step back from the end x draws the fall b and then the rise a:

    b ~ Re Σ_j h_j(x + b) p_j⁻(b) g(x, x + b),      a ~ p(x + b - a) Re Σ_j w_j p_j⁺(a) p_j⁻(b).

It draws distances, so a high is never under its own end, nor, without ``points``, under the previous one.
It chooses among nodes that are slid at random, so draws do not pile up on a lattice.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxlevy.data.series import Series
from jaxlevy.likelihoods.wiener_hopf import forward, lattice
from jaxlevy.likelihoods.wiener_hopf.axes import Axis, conditional, price_axes, select
from jaxlevy.likelihoods.wiener_hopf.factors import Factors, MoveLaws, factors_of, move_laws
from jaxlevy.likelihoods.wiener_hopf.grid import Grid
from jaxlevy.likelihoods.wiener_hopf.laws import masses, mixed_masses
from jaxlevy.likelihoods.wiener_hopf.series import Filtered, GridSeries, following, prepare
from jaxlevy.likelihoods.wiener_hopf.stencils import CUBIC, combine, locate
from jaxlevy.model.noise import Noise
from jaxlevy.model.processes.base import Process
from jaxlevy.variates import basic

Scalar = Float[Array, ""]
Index = Int[Array, ""]
#: A period's uniforms. Two choose nodes, and two slide them.
Uniforms = Float[Array, "4"]


class Densities(NamedTuple):
    """One density a period: exp(tilt x) times a function known at the nodes of an axis."""

    axes: Axis
    values: Float[Array, "periods nodes components"]
    tilt: Float[Array, " periods"]

    def __call__(
        self, n: Index, x: Float[Array, " size"]
    ) -> tuple[Float[Array, "size components"], Float[Array, " size"]]:
        """The function at x, and the log of the factor."""
        size = self.values.shape[1]
        position = self.axes.at(n).position(x, size)
        values = combine(self.values[n], *locate(jnp.clip(position, 0, size - 1), CUBIC, size))
        inside = jnp.abs(2 * position - size + 1) < size
        return jnp.where(inside[:, None], values, 0.0), self.tilt[n] * x


class Overshoots(NamedTuple):
    """Nodes for min(A, B) in a period with no reported high. The periods of a slot share them, and their masses."""

    nodes: Float[Array, "slots nodes"]
    of_rise: Float[Array, "slots nodes components"]
    of_fall: Float[Array, "slots nodes components"]

    @classmethod
    def of(cls, series: GridSeries, factors: Factors, slots: int, size: int, slide: Scalar) -> "Overshoots":
        def of_slot(slot: Index) -> "Overshoots":
            longest = jnp.max(series.relative_duration, where=factors.slot == slot, initial=1e-6)
            width = series.scale * jnp.sqrt(longest)
            zero = jnp.zeros(())
            nodes = Axis(zero, width / 20, zero, width, zero, 40 * width).nodes(size, slide)
            laws = (law._replace(which=slot) for law in (factors.rise, factors.fall))
            return cls(nodes, *(masses(law, nodes, sharp=False) for law in laws))

        return jax.vmap(of_slot)(jnp.arange(slots))


class BackwardSampler(NamedTuple):
    """The backward kernels. ``ends`` is relative to each period's own anchor, ``highs`` to the one before."""

    series: GridSeries
    factors: Factors
    moves: MoveLaws | None
    ends: Densities
    highs: Densities
    grid: Grid
    overshoots: Overshoots | None = None

    @property
    def size(self) -> int:
        """The number of values that a draw chooses from. A missing price's nodes are far apart, so it needs more."""
        return self.grid.nodes * (2 if self.grid.gaps and not self.grid.uniform else 1)

    def with_high(self, n: Index, x: Scalar, uniforms: Uniforms) -> tuple[Scalar, Scalar]:
        """The true high and the previous true end, given the true end of a period with a reported high."""
        series = self.series
        rise, fall = self.factors.laws(n)
        high_axis = self.highs.axes.at(n)
        given_end = select(
            series.observed[n, 0], conditional(series, self.grid, n, 1, x, high_axis), high_axis
        )
        fall_axis = given_end.moved(-x).positive()
        if series.points is not None:  # a single point has no fall but zero
            fall_axis = fall_axis._replace(low=jnp.where(series.points[n] == 1, 0.0, fall_axis.low))
        b = fall_axis.nodes(self.size, uniforms[2])
        falls = masses(fall, b, sharp=False)
        at_high, log_tilt = self.highs(n, x + b)
        k = _choose(uniforms[0], jnp.sum(falls * at_high, axis=1), series.log_noise(n, x, x + b) + log_tilt)
        if series.points is not None:
            k = jnp.where(series.points[n] == 1, 0, k)
        y = x + b[k]
        rise_axis = self.ends.axes.at(n - 1).mirrored().moved(y)
        if series.points is None:
            rise_axis = rise_axis.positive()
        a = rise_axis.nodes(2 * self.size, uniforms[3])
        before, log_tilt = self.ends(n - 1, y - a)
        rises = mixed_masses(rise, a, self.factors.weigh(n, falls[k]))
        return y, y - a[_choose(uniforms[1], rises * before[:, 0], log_tilt)]

    def without_high(self, n: Index, x: Scalar, uniforms: Uniforms) -> tuple[Scalar, Scalar]:
        """The same for a period without one."""
        assert self.moves is not None
        nodes = self.ends.axes.at(n - 1).nodes(2 * self.size, uniforms[2])
        steps = self.moves.masses(n, x - nodes[::-1], sharp=False)[::-1]
        before, log_tilt = self.ends(n - 1, nodes)
        start = jnp.where(n > 0, nodes[_choose(uniforms[0], steps * before[:, 0], log_tilt)], 0.0)
        if self.series.points is None:
            return jnp.maximum(start, x) + self._overshoot(n, x - start, uniforms), start
        return x + self._fall_of_walk(n, x - start, uniforms), start

    def _overshoot(self, n: Index, move: Scalar, uniforms: Uniforms) -> Scalar:
        """Draw min(A, B) given A - B, for the maximum of the whole path."""
        rise, fall = self.factors.laws(n)
        assert self.overshoots is not None
        shorter, of_rise, of_fall = (x[self.factors.slot[n]] for x in self.overshoots)
        longer = shorter + jnp.maximum(jnp.abs(move), 1e-4 * self.series.scale)
        mass, density = jax.lax.cond(
            move > 0, lambda: (of_fall, rise.density(longer)), lambda: (of_rise, fall.density(longer))
        )
        return shorter[_choose(uniforms[1], self.factors.joint(n, mass, density))]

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
        return jnp.where(self.series.points[n] == 1, 0.0, b[_choose(uniforms[1], weights)])

    def step(self, n: Index, x: Scalar, uniforms: Uniforms) -> tuple[Scalar, Float[Array, "2"]]:
        """The previous true end, and period n's true (end, high) relative to the previous anchor."""
        x = x + self.series.shift[n]
        if self.grid.highs and self.grid.gaps:
            y, start = jax.lax.cond(
                self.series.observed[n, 1], self.with_high, self.without_high, n, x, uniforms
            )
        else:
            y, start = (self.with_high if self.grid.highs else self.without_high)(n, x, uniforms)
        if self.series.points is None:
            y = jnp.where(n > 0, y, jnp.maximum(y, 0.0))
        return start, jnp.stack([x, y])

    def draw(self, key: Array) -> Float[Array, "periods 2"]:
        """One path of true (end, high), drawn back from the last real period."""
        count = len(self.series.shift)
        uniforms = basic.uniform(key, (count + 1, 4))  # a row does not depend on the number of rows
        last = jnp.sum(self.series.real) - 1
        nodes = self.ends.axes.at(last).nodes(4 * self.grid.nodes, uniforms[0, 2])
        values, log_tilt = self.ends(last, nodes)
        last_end = nodes[_choose(uniforms[0, 0], values[:, 0] * jnp.asarray(jnp.gradient(nodes)), log_tilt)]

        sampler = self
        if self.grid.gaps and self.series.points is None:
            overshoots = Overshoots.of(
                self.series, self.factors, self.grid.slots, 2 * self.size, uniforms[0, 3]
            )
            sampler = self._replace(overshoots=overshoots)

        def step(x: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
            n, period_uniforms = row
            return sampler.step(n, jnp.where(n >= last, last_end, x), period_uniforms)

        return jax.lax.scan(step, last_end, (jnp.arange(count), uniforms[1:]), reverse=True)[1]


def filter_then_sample(
    process: Process, noise: Noise, data: Series, grid: Grid
) -> tuple[Float[Array, " periods"], Callable[[Array], Float[Array, "periods 2"]]]:
    """The increments, and a function from a key to one draw of the errors that shares their forward pass.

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
    """Those of the true ends and of the true highs. Only the lattice filter tilts them."""
    end_axes, high_axes = lattice.axes(series, grid) if grid.uniform else price_axes(series, grid)
    tilt = series.tilt[:, 0] * grid.uniform
    end_values = _per_length(filtered.ends[..., None], end_axes)
    ends = Densities(end_axes.moved(-series.shift), end_values, following(tilt, 0.0))
    highs = Densities(high_axes, _per_length(filtered.highs, high_axes), tilt)
    return ends, highs


def _per_length(
    mass: Float[Array, "periods nodes components"], axes: Axis
) -> Float[Array, "periods nodes components"]:
    """Densities from masses. Richardson's weights alternate from node to node: a low-pass filter removes that."""
    size = mass.shape[1]
    padded = jnp.pad(mass, ((0, 0), (2, 2), (0, 0)))
    smooth = sum(w * padded[:, k : k + size] for k, w in enumerate(np.array([-1, 4, 10, 4, -1]) / 16))
    return smooth / jnp.asarray(jnp.gradient(axes.nodes(size), axis=1))[..., None]


def _choose(
    uniform: Scalar, weights: Float[Array, " size"], log_factors: Float[Array, " size"] | float = 0.0
) -> Index:
    """An index with probability proportional to weights times exp(log_factors)."""
    logs = jnp.log(jnp.maximum(weights, 1e-300)) + log_factors
    cumulative = jnp.cumsum(jnp.exp(logs - jnp.max(logs)))
    return jnp.sum(cumulative[:-1] < uniform * cumulative[-1])
