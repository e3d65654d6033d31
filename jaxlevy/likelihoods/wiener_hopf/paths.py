"""Draws of the true prices, by sampling backwards through what the forward filter left.

Each step draws a distance, the fall and then the rise, so a high is never under its two ends. It
chooses among nodes that are slid at random, so draws do not pile up on a lattice.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.data.observations import Observations
from jaxlevy.likelihoods.wiener_hopf import forward, lattice
from jaxlevy.likelihoods.wiener_hopf.axes import Axis, given, price_axes, select
from jaxlevy.likelihoods.wiener_hopf.factors import Factors, Moves, factors, moves
from jaxlevy.likelihoods.wiener_hopf.grid import Grid
from jaxlevy.likelihoods.wiener_hopf.laws import masses, mixed_masses
from jaxlevy.likelihoods.wiener_hopf.series import Filtered, Series, following, prepare
from jaxlevy.likelihoods.wiener_hopf.stencils import CUBIC, combine, locate
from jaxlevy.model.noise import Noise
from jaxlevy.model.processes.base import Process
from jaxlevy.variates import basic


class Densities(NamedTuple):
    """One density a period: exp(-tilt x) times a function known at the nodes of an axis."""

    axes: Axis
    values: Array  #: (periods, nodes, components)
    tilt: Array

    def __call__(self, n: Array, x: Array) -> tuple[Array, Array]:
        """The function at x, and the log of the factor."""
        size = self.values.shape[1]
        position = self.axes.at(n).position(x, size)
        values = combine(self.values[n], *locate(jnp.clip(position, 0, size - 1), CUBIC, size))
        return jnp.where((jnp.abs(2 * position - size + 1) < size)[:, None], values, 0.0), -self.tilt[n] * x


class Sampler(NamedTuple):
    """The backward kernels. ``ends`` is relative to each period's own anchor, ``highs`` to the one before."""

    series: Series
    factors: Factors
    moves: Moves | None
    ends: Densities
    highs: Densities
    grid: Grid

    @property
    def size(self) -> int:
        """The number of values that a draw chooses from. A missing price's nodes are far apart, so it needs more."""
        return self.grid.nodes * (2 if self.grid.gaps and not self.grid.uniform else 1)

    def through_high(self, n: Array, x: Array, uniform: Array) -> tuple[Array, Array]:
        """The true high and the previous true end, given the true end of a period with a reported high."""
        (rise, fall), size, own = self.factors.laws(n), self.size, self.highs.axes.at(n)
        axis = given(self.series, self.grid, n, 1, x, own)
        b = select(self.series.observed[n, 0], axis, own).moved(-x).positive().nodes(size, uniform[2])
        falls, (at_high, log_tilt) = masses(fall, b, sharp=False), self.highs(n, x + b)
        k = _choose(
            uniform[0], jnp.sum(falls * at_high, axis=1), self.series.log_noise(n, x, x + b) + log_tilt
        )
        y = x + b[k]
        a = self.ends.axes.at(n - 1).mirrored().moved(y).positive().nodes(2 * size, uniform[3])
        before, log_tilt = self.ends(n - 1, y - a)
        rises = mixed_masses(rise, a, self.factors.weigh(n, falls[k]))
        return y, y - a[_choose(uniform[1], rises * before[:, 0], log_tilt)]

    def around_high(self, n: Array, x: Array, uniform: Array) -> tuple[Array, Array]:
        """The same for a period without one."""
        assert self.moves is not None
        nodes = self.ends.axes.at(n - 1).nodes(2 * self.size, uniform[2])
        steps = self.moves.masses(n, x - nodes[::-1], sharp=False)[::-1]
        before, log_tilt = self.ends(n - 1, nodes)
        start = jnp.where(n > 0, nodes[_choose(uniform[0], steps * before[:, 0], log_tilt)], 0.0)
        return jnp.maximum(start, x) + self._overshoot(n, x - start, uniform[1::2]), start

    def _overshoot(self, n: Array, move: Array, uniform: Array) -> Array:
        """Draw min(A, B) given A - B."""
        (rise, fall), scale = self.factors.laws(n), self.series.scale
        width = scale * jnp.sqrt(self.series.duration[n] / self.series.duration.mean())
        zero = jnp.zeros(())
        c = Axis(zero, width / 20, zero, width, zero, 40 * width).nodes(2 * self.size, uniform[1])
        longer = c + jnp.maximum(jnp.abs(move), 1e-4 * scale)
        short = jnp.where(move > 0, masses(fall, c, sharp=False), masses(rise, c, sharp=False))
        long = jnp.where(move > 0, rise.density(longer), fall.density(longer))
        return c[_choose(uniform[0], jnp.sum(short * self.factors.weigh(n, long), axis=1), jnp.zeros_like(c))]

    def step(self, x: Array, row: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        n, uniform = row
        x = x + self.series.shift[n]
        if self.grid.highs and self.grid.gaps:
            y, start = jax.lax.cond(
                self.series.observed[n, 1], self.through_high, self.around_high, n, x, uniform
            )
        else:
            y, start = (self.through_high if self.grid.highs else self.around_high)(n, x, uniform)
        return start, (x, jnp.where(n > 0, y, jnp.maximum(y, 0.0)))

    def draw(self, last: Array, uniforms: Array) -> Array:
        """One path of true (end, high) up to period ``last``, from uniforms of shape (periods + 1, 4)."""
        nodes = self.ends.axes.at(last).nodes(4 * self.grid.nodes, uniforms[-1, 2])
        values, log_tilt = self.ends(last, nodes)
        x = nodes[_choose(uniforms[-1, 0], values[:, 0] * jnp.asarray(jnp.gradient(nodes)), log_tilt)]

        def step(later: Array, row: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
            return self.step(jnp.where(row[0] >= last, x, later), row)

        rows = jnp.arange(len(self.series.shift)), uniforms[:-1]
        return jnp.stack(jax.lax.scan(step, x, rows, reverse=True)[1], axis=1)


def filter_then_sample(
    process: Process, noise: Noise, data: Observations, grid: Grid
) -> tuple[Array, Callable[[Array], Array]]:
    """The increments, and a function from a key to one draw of the errors that shares their forward pass.

    Errors are reported minus true, with shape (periods, 2). Where a value is missing, the period's previous
    anchor stands for the report.
    """
    series, valid = prepare(noise, data), process.valid() & noise.valid()
    filtered = forward.run(process, series, grid)
    laws = factors(process, series, grid), moves(process, series, grid) if grid.gaps else None

    def sample(key: Array) -> Array:
        sampler = Sampler(series, *laws, *_densities(filtered, series, grid), grid)
        path = sampler.draw(jnp.sum(data._real) - 1, basic.uniform(key, (len(data) + 1, 4)))
        return jnp.where(valid, series.sign * (series.reported - path), jnp.nan)

    return jnp.where(valid, filtered.increments, jnp.nan), sample


def _densities(filtered: Filtered, series: Series, grid: Grid) -> tuple[Densities, Densities]:
    ends, highs = lattice.axes(series, grid) if grid.uniform else price_axes(series, grid)
    push = series.push[:, 0] * grid.uniform
    return (
        Densities(
            ends.moved(-series.shift), _per_length(filtered.ends[..., None], ends), -following(push, 0.0)
        ),
        Densities(highs, _per_length(filtered.highs, highs), -push),
    )


def _per_length(mass: Array, axes: Axis) -> Array:
    """Densities from masses. Richardson's weights alternate from node to node: a filter removes that."""
    size = mass.shape[1]
    padded = jnp.pad(mass, ((0, 0), (2, 2), (0, 0)))
    smooth = sum(w * padded[:, k : k + size] for k, w in enumerate(np.array([-1, 4, 10, 4, -1]) / 16))
    return smooth / jnp.asarray(jnp.gradient(axes.nodes(size), axis=1))[..., None]


def _choose(uniform: Array, weights: Array, log_factors: Array) -> Array:
    """An index with probability proportional to weights times exp(log_factors)."""
    logs = jnp.log(jnp.maximum(weights, 1e-300)) + log_factors
    cumulative = jnp.cumsum(jnp.exp(logs - jnp.max(logs)))
    return jnp.sum(cumulative[:-1] < uniform * cumulative[-1])
