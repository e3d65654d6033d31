"""This module holds laws as tables, and finds the weights that integrate smooth functions against them.

A law may have an atom at zero and an unbounded density, so it is held through its capped mean
K(x) = E min(X, x). The slope of K is P(X > x), so its second divided differences are the expectations of
the hat functions on any nodes (product integration). Every law has a last axis of components, which are
signed measures that are evaluated together.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex, Float, Int

from jaxlevy.likelihoods.wiener_hopf import mellin
from jaxlevy.likelihoods.wiener_hopf.stencils import CUBIC, QUINTIC_SPLINE, combine, locate, scatter

Indices = int | np.ndarray | Array


class LawTable(NamedTuple):
    """A stack of tabulated laws on x >= 0, and the choice of one of them."""

    splines: Float[Array, "laws knots components"]  #: K less its last value, which keeps far tails exact
    densities: Float[Array, "laws _ components"]  #: at the knots
    origin: Float[Array, "laws components"]  #: the splines' value at zero
    total: Float[Array, "... components"]  #: the mass of each component
    scale: Float[Array, ""]  #: the unit of distance
    step: float  #: between the knots, in log distance
    which: Indices = 0  #: an index into the stack, or indices that broadcast against x

    def capped_mean(self, x: Float[Array, "*batch"]) -> Float[Array, "*batch components"]:
        """Return K(max(x, 0)) plus a constant."""
        first, weights, share = self._spline(jnp.maximum(x, 0.0))
        value = combine(_rows(self.splines), first + self._offset, weights)
        return value + (1 - share)[..., None] * self.origin[self.which]

    def density(self, x: Float[Array, "*batch"]) -> Float[Array, "*batch components"]:
        """Return the density, for x > 0."""
        first, weights = self._locate(x, CUBIC)
        return combine(_rows(self.densities), first + self._offset, weights)

    def mixed(self, mixtures: Float[Array, "rows components"]) -> "LawTable":
        """Return a stack of laws of one component, one for each row of coefficients. It has no densities.

        The first axis of any argument to its methods runs over the stack.
        """
        splines = (mixtures @ self.splines[self.which].T)[..., None]
        return self._replace(
            splines=splines,
            densities=splines[:, :0],
            origin=(mixtures @ self.origin[self.which])[:, None],
            total=(mixtures @ self.total)[:, None, None],
            which=np.arange(len(mixtures))[:, None],
        )

    def convolved(
        self, mass: Float[Array, " starts"], starts: Float[Array, " starts"], nodes: Float[Array, " nodes"]
    ) -> Float[Array, "nodes components"]:
        """Return ``masses`` for the mixture of this law moved to each of ``starts``, with weights ``mass``.

        The sum over the starts is taken on the spline's weights, before the table is touched.
        """
        x = jnp.maximum(nodes[:, None] - starts, 0.0)
        knots = self.splines.shape[1]
        first, weights, share = self._spline(x)
        summed = scatter(len(x) * knots, first + knots * np.arange(len(x))[:, None], weights * mass[:, None])
        capped = summed.reshape(-1, knots) @ self.splines[self.which]
        # Subtract a straight line from K where nodes lie under the start, so that it is exactly zero there.
        under = share[0] < 1
        capped += ((1 - share - under) @ mass)[:, None] * self.origin[self.which]
        capped -= ((x * under) @ mass)[:, None] * self.total
        return _weights(capped, nodes - nodes[0], self.total, False, True)

    @property
    def _offset(self) -> Indices:
        return self.which * self.splines.shape[1]

    def _spline(self, x: Array) -> tuple[Array, Array, Array]:
        """Return the first knots, the weights, and x as a share of the table's start, under which K is linear."""
        share = jnp.minimum(x / (self.scale * jnp.exp(mellin.SHORTEST + 4 * self.step)), 1.0)
        first, weights = self._locate(x, QUINTIC_SPLINE)
        return first, weights * share[..., None], share

    def _locate(self, x: Array, stencil: np.ndarray) -> tuple[Array, Array]:
        knots = self.splines.shape[1]
        position = (jnp.log(jnp.maximum(x / self.scale, 1e-30)) - mellin.SHORTEST) / self.step
        return locate(jnp.clip(position, 4, knots - 5), stencil, knots)


def tabulate(
    coefficients: Float[Array, "laws knots components"],
    total: Float[Array, ""] | Float[Array, " components"],
    scale: Float[Array, ""] | float,
    step: float,
) -> LawTable:
    """Return a table from the spline coefficients of K, in units of ``scale``. The density is -K''."""
    last = coefficients[:, -1]
    knots = coefficients.shape[1]
    splines = coefficients - last[:, None]
    slope = np.array([-1, -10, 0, 10, 1]) / (24 * step)
    curvature = np.array([1, 2, -6, 2, 1]) / (6 * step**2)
    padded = jnp.pad(splines, ((0, 0), (2, 2), (0, 0)))
    # With s = log x, -x² K''(x) is dK/ds - d²K/ds².
    scaled_density = sum(weight * padded[:, k : k + knots] for k, weight in enumerate(slope - curvature))
    squares = np.exp(2 * (mellin.SHORTEST + step * np.arange(knots)))[:, None]
    unit = jnp.asarray(scale)
    return LawTable(splines * unit, scaled_density / squares / unit, -last * unit, total, unit, step)


class TwoSidedTable(NamedTuple):
    """A stack of tabulated laws on the whole line, and the choice of one of them."""

    sides: LawTable  #: law i's positive part is at 2 i, and its negative part, mirrored, at 2 i + 1
    which: Indices = 0

    @property
    def total(self) -> Float[Array, " components"]:
        return self.sides.total

    def capped_mean(self, x: Float[Array, "*batch"]) -> Float[Array, "*batch components"]:
        """Return K(x) - min(x, 0) total, plus a constant, as a one-sided law does."""
        side = self._side(x < 0)
        return side.capped_mean(jnp.abs(x)) - side.origin[side.which]

    def density(self, x: Float[Array, "*batch"]) -> Float[Array, "*batch components"]:
        return self._side(x < 0).density(jnp.abs(x))

    def convolved(
        self, mass: Float[Array, " starts"], starts: Float[Array, " starts"], nodes: Float[Array, " nodes"]
    ) -> Float[Array, "nodes components"]:
        """Return what ``LawTable.convolved`` does.

        Each side puts the mass that it lacks at zero, where the two cancel.
        """
        positive = self._side(False)
        negative = self._side(True)._replace(total=jnp.zeros_like(self.total))
        return positive.convolved(mass, starts, nodes) + negative.convolved(mass, -starts, -nodes[::-1])[::-1]

    def _side(self, negative: Array | bool) -> LawTable:
        return self.sides._replace(which=2 * self.which + negative)


def tabulate_two_sided(
    even: Float[Array, "laws knots components"],
    odd: Float[Array, "laws knots components"],
    total: Float[Array, " components"],
    scale: Float[Array, ""],
    step: float,
) -> TwoSidedTable:
    """Return a table from the spline coefficients of E min(|X|, x) and E sign(X) min(|X|, x)."""
    sides = jnp.stack([even + odd, even - odd], axis=1) / 2
    return TwoSidedTable(tabulate(sides.reshape(-1, *even.shape[1:]), total, scale, step))


class ExponentialLaws(NamedTuple):
    """Exponential laws with complex rates. The components are real parts followed by imaginary parts."""

    rates: Complex[Array, "laws terms"]
    total: Float[Array, " components"]
    which: Indices = 0

    def capped_mean(self, x: Float[Array, "*batch"]) -> Float[Array, "*batch components"]:
        rate = self.rates[self.which]
        return as_real(-jnp.exp(-rate * jnp.maximum(x, 0.0)[..., None]) * (1 / rate))

    def density(self, x: Float[Array, "*batch"]) -> Float[Array, "*batch components"]:
        rate = self.rates[self.which]
        return as_real(rate * jnp.exp(-rate * x[..., None]))


Law = LawTable | TwoSidedTable | ExponentialLaws


def as_real(values: Complex[Array, "*batch terms"]) -> Float[Array, "*batch 2*terms"]:
    return jnp.concatenate([values.real, values.imag], axis=-1)


def masses(
    law: Law, nodes: Float[Array, "*batch nodes"], sharp: bool = True
) -> Float[Array, "*batch nodes components"]:
    """Return weights such that Σ weight f(node) ≈ E f(X), for nodes that increase.

    They are exact for f linear between the nodes, and positive. If ``sharp``, Richardson's extrapolation
    from every second node gives fourth order instead. f must vanish at an outer node with mass beyond it.
    """
    return _weights(law.capped_mean(nodes), nodes, law.total, _covers_start(law, nodes), sharp)


def scaled_masses(
    law: Law, nodes: Float[np.ndarray, " nodes"], unit: Float[Array, ""]
) -> Float[Array, "nodes components"]:
    """Return ``masses(law, unit * nodes)`` by one product with a constant matrix, so its gradient is one more.

    The matrix acts on the mean of P(X > x) between each two nodes. There is an odd number of nodes.
    """
    widths = np.diff(nodes)
    below = np.diff(np.minimum(nodes, 0.0)) / widths
    survival = (
        jnp.diff(law.capped_mean(unit * nodes), axis=0) / (unit * widths[:, None])
        + below[:, None] * law.total
    )
    fine = np.eye(len(widths))
    coarse = (fine * widths).reshape(-1, 2, len(widths)).sum(axis=1) / np.diff(nodes[::2])[:, None]
    covers_start = not isinstance(law, TwoSidedTable) and nodes[0] <= 0

    def hats(rows: np.ndarray) -> np.ndarray:
        return -np.diff(np.concatenate([rows[:1] * (not covers_start), rows, rows[-1:]]), axis=0)

    matrix = 4 * hats(fine) / 3
    matrix[::2] -= hats(coarse) / 3
    return matrix @ survival + (covers_start * (np.arange(len(nodes)) == 0))[:, None] * law.total


def mixed_masses(
    law: Law, nodes: Float[Array, " nodes"], mixture: Float[Array, " components"]
) -> Float[Array, " nodes"]:
    """Return ``masses(law, nodes, sharp=False) @ mixture``, with the components summed first."""
    capped = law.capped_mean(nodes) @ mixture
    total = law.total @ mixture
    return _weights(capped[:, None], nodes, total[None], _covers_start(law, nodes), False)[:, 0]


class Survival(NamedTuple):
    """The mean of P(X > x) between each two nodes, for a law on x >= 0 and nodes from 0 on.

    Its differences are ``masses(law, nodes, sharp=False)``. These methods never join them into one array,
    which XLA would not vectorise.
    """

    first: Float[Array, " components"]  #: before the first node
    between: Float[Array, "nodes-1 components"]

    @classmethod
    def of(cls, law: Law, nodes: Float[Array, " nodes"]) -> "Survival":
        between = jnp.diff(law.capped_mean(nodes), axis=0) / jnp.diff(nodes)[:, None]
        return cls(jnp.where(nodes[0] <= 0, law.total, between[0]), between)

    def paired(self, rows: Float[Array, "nodes components"]) -> Float[Array, " nodes"]:
        """Return the dot product of each node's masses with its row."""
        before = jnp.append(self.first @ rows[0], jnp.sum(self.between * rows[1:], axis=1))
        after = jnp.append(jnp.sum(self.between * rows[:-1], axis=1), before[-1])
        return before - after

    def masses_at(self, node: Int[Array, ""]) -> Float[Array, " components"]:
        before = jnp.where(node > 0, self.between[jnp.maximum(node - 1, 0)], self.first)
        return before - self.between[jnp.minimum(node, len(self.between) - 1)]


def _covers_start(law: Law, nodes: Array) -> Array | bool:
    """Return whether no mass lies under the first node."""
    return False if isinstance(law, TwoSidedTable) else nodes[..., :1, None] <= 0


def _weights(capped: Array, nodes: Array, total: Array, covers_start: Array | bool, sharp: bool) -> Array:
    def hats(stride: int) -> Array:
        x = nodes[..., ::stride, None]
        below = jnp.diff(jnp.minimum(x, 0.0), axis=-2) * total
        survival = (jnp.diff(capped[..., ::stride, :], axis=-2) + below) / jnp.diff(x, axis=-2)
        first = jnp.where(covers_start, total, survival[..., :1, :])
        return -jnp.diff(jnp.concatenate([first, survival, survival[..., -1:, :]], axis=-2), axis=-2)

    if not sharp:
        return hats(1)
    even = (np.arange(nodes.shape[-1]) % 2 == 0)[:, None]
    return (4 * hats(1) - even * jnp.repeat(hats(2), 2, axis=-2)[..., :-1, :]) / 3


def _rows(table: Array) -> Array:
    return table.reshape(-1, table.shape[-1])
