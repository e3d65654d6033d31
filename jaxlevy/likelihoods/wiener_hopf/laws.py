"""Laws held as tables, and quadrature weights that integrate smooth functions against them.

A law may have an atom at zero and an unbounded density, so it is held through K(x) = E min(X, x), whose
second differences are exact masses. Every law has a last axis of components, evaluated together.
"""

from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.likelihoods.wiener_hopf import mellin
from jaxlevy.likelihoods.wiener_hopf.stencils import CUBIC, QUINTIC_SPLINE, combine, locate, scatter


class Law(Protocol):
    """Measures on x >= 0."""

    @property
    def total(self) -> Array:
        """The mass of each."""

    def capped_mean(self, x: Array) -> Array:
        """K(x) plus a constant, for x >= 0."""

    def density(self, x: Array) -> Array:
        """The density, for x > 0."""


class Table(NamedTuple):
    """A stack of tabulated laws, and the choice of one of them."""

    splines: Array  #: (laws, knots, components): K less its last value, which keeps far tails exact
    densities: Array
    origin: Array  #: (laws, components): that function at zero
    total: Array
    scale: Array
    step: float
    which: Any = 0

    def capped_mean(self, x: Array) -> Array:
        first, weights, share = self._spline(x)
        value = combine(_rows(self.splines), first + self._offset, weights)
        return value + (1 - share)[..., None] * self.origin[self.which]

    def density(self, x: Array) -> Array:
        first, weights = self._locate(x, CUBIC)
        return combine(_rows(self.densities), first + self._offset, weights)

    def mixed(self, mixtures: Array) -> "Table":
        """A stack of laws of one component, one for each row of coefficients. It has no densities.

        The first axis of any argument to its methods runs over the stack.
        """
        splines = (mixtures @ self.splines[self.which].T)[..., None]
        origin, total = (mixtures @ self.origin[self.which])[:, None], (mixtures @ self.total)[:, None, None]
        return Table(
            splines, splines[:, :0], origin, total, self.scale, self.step, np.arange(len(mixtures))[:, None]
        )

    def convolved(self, mass: Array, starts: Array, nodes: Array) -> Array:
        """As ``masses``, for the law moved to each of ``starts`` and weighted by ``mass``.

        The sum over the starts is taken on the spline's weights, before the table is touched.
        """
        x, knots = jnp.maximum(nodes[:, None] - starts, 0.0), self.splines.shape[1]
        first, weights, share = self._spline(x)
        summed = scatter(len(x) * knots, first + knots * np.arange(len(x))[:, None], weights * mass[:, None])
        capped = summed.reshape(-1, knots) @ self.splines[self.which]
        # Subtract a straight line from K where nodes lie under the start, so that it is exactly zero there.
        under = share[0] < 1
        capped += ((1 - share - under) @ mass)[:, None] * self.origin[self.which]
        capped -= ((x * under) @ mass)[:, None] * self.total
        return _weights(capped, nodes - nodes[0], self.total, False, True)

    @property
    def _offset(self) -> Any:
        return self.which * self.splines.shape[1]

    def _spline(self, x: Array) -> tuple[Array, Array, Array]:
        """Under the table's range K is linear: a share of its first value, and the rest of ``origin``."""
        share = jnp.minimum(x / (self.scale * jnp.exp(mellin.SHORTEST + 4 * self.step)), 1.0)
        first, weights = self._locate(x, QUINTIC_SPLINE)
        return first, weights * share[..., None], share

    def _locate(self, x: Array, stencil: np.ndarray) -> tuple[Array, Array]:
        knots = self.splines.shape[1]
        position = (jnp.log(jnp.maximum(x / self.scale, 1e-30)) - mellin.SHORTEST) / self.step
        return locate(jnp.clip(position, 4, knots - 5), stencil, knots)


def tabulate(coefficients: Array, total: Array, scale: Array, step: float) -> Table:
    """A table from the spline coefficients (laws, knots, components) of K, in units of ``scale``."""
    last, knots = coefficients[:, -1], coefficients.shape[1]
    splines = coefficients - last[:, None]
    slope = np.array([-1, -10, 0, 10, 1]) / (24 * step)
    curvature = np.array([1, 2, -6, 2, 1]) / (6 * step**2)
    padded = jnp.pad(splines, ((0, 0), (2, 2), (0, 0)))
    bend = sum(weight * padded[:, k : k + knots] for k, weight in enumerate(slope - curvature))
    squares = np.exp(2 * (mellin.SHORTEST + step * np.arange(knots)))[:, None]
    return Table(splines * scale, bend / squares / scale, -last * scale, total, scale, step)


class Exponential(NamedTuple):
    """Exponential laws with complex rates, as real parts followed by imaginary parts."""

    rates: Array  #: (laws, components / 2)
    total: Array
    which: Any = 0

    def capped_mean(self, x: Array) -> Array:
        rate = self.rates[self.which]
        return as_real(-jnp.exp(-rate * x[..., None]) * (1 / rate))

    def density(self, x: Array) -> Array:
        rate = self.rates[self.which]
        return as_real(rate * jnp.exp(-rate * x[..., None]))


def as_real(values: Array) -> Array:
    return jnp.concatenate([values.real, values.imag], axis=-1)


def masses(law: Law, nodes: Array, sharp: bool = True) -> Array:
    """Weights (..., nodes, components) such that Σ weight f(node) ≈ E f(X), for nodes that increase.

    They are exact for f linear between the nodes, and positive. If ``sharp``, Richardson's extrapolation
    from every second node gives fourth order instead. f must vanish at an outer node that is above zero.
    """
    capped = law.capped_mean(jnp.maximum(nodes, 0.0))
    return _weights(capped, nodes, law.total, nodes[..., :1, None] <= 0, sharp)


def mixed_masses(law: Law, nodes: Array, mixture: Array) -> Array:
    """``masses(law, nodes, sharp=False) @ mixture``, with the components summed first."""
    capped = law.capped_mean(jnp.maximum(nodes, 0.0)) @ mixture
    return _weights(capped[:, None], nodes, (law.total @ mixture)[None], nodes[:1, None] <= 0, False)[:, 0]


def two_sided_masses(sides: Table, nodes: Array, sharp: bool = True) -> Array:
    """The same for one law on the whole line, whose two sides are the components of ``sides``."""
    both = sides.capped_mean(jnp.abs(nodes)) - sides.origin[sides.which]
    capped = jnp.where(nodes > 0, both[..., 0], both[..., 1])
    return _weights(capped[..., None], nodes, jnp.ones(1), False, sharp)[..., 0]


def _weights(capped: Array, nodes: Array, total: Array, whole: Array | bool, sharp: bool) -> Array:
    def hats(stride: int) -> Array:
        x = nodes[..., ::stride, None]
        below = jnp.diff(jnp.minimum(x, 0.0), axis=-2) * total
        survival = (jnp.diff(capped[..., ::stride, :], axis=-2) + below) / jnp.diff(x, axis=-2)
        first = jnp.where(whole, total, survival[..., :1, :])
        return -jnp.diff(jnp.concatenate([first, survival, survival[..., -1:, :]], axis=-2), axis=-2)

    if not sharp:
        return hats(1)
    even = (np.arange(nodes.shape[-1]) % 2 == 0)[:, None]
    return (4 * hats(1) - even * jnp.repeat(hats(2), 2, axis=-2)[..., :-1, :]) / 3


def _rows(table: Array) -> Array:
    return table.reshape(-1, table.shape[-1])
