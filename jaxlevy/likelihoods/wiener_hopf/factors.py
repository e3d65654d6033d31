"""From a characteristic exponent to the law of one period.

At an exponential time of rate q, the rise A to the maximum and the fall B from it are independent: they
are the Wiener-Hopf factors of q / (q + exponent). Inverting the Laplace transform in time with Abate and
Whitt's Euler rule gives p(A, B) = Re Σ_j w_j p_j⁺(A) p_j⁻(B), over a few complex rates q_j.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.likelihoods.wiener_hopf import mellin
from jaxlevy.likelihoods.wiener_hopf.grid import Grid
from jaxlevy.likelihoods.wiener_hopf.laws import Exponential, Table, as_real, tabulate, two_sided_masses
from jaxlevy.likelihoods.wiener_hopf.series import Series
from jaxlevy.model.processes.base import Process
from jaxlevy.model.processes.subordinated import BrownianMotion
from jaxlevy.variates.basic import polynomial

_ARCTANGENT = (-1.0) ** np.arange(10) / (2 * np.arange(10) + 1)


class Factors(NamedTuple):
    """The joint law of (A, B) in every period."""

    rise: Table | Exponential
    fall: Table | Exponential
    slot: Array  #: (periods,): which of the stacked laws each period uses
    weights: Array  #: (periods, terms): the w_j

    def laws(self, n: Array) -> tuple[Any, Any]:
        return self.rise._replace(which=self.slot[n]), self.fall._replace(which=self.slot[n])

    def weigh(self, n: Array, factor: Array) -> Array:
        """Apply the w_j to one factor, so that its dot product with the other is the joint law."""
        w = self.weights[n]
        real, imaginary = jnp.split(factor, 2, axis=-1)
        return jnp.concatenate([w.real * real - w.imag * imaginary, -w.imag * real - w.real * imaginary], -1)


class Moves(NamedTuple):
    """The law of A - B in every period, tabulated on each side of its peak."""

    sides: Table
    slot: Array
    peak: Array  #: (periods,)
    normal: tuple[Array, Array] | None  #: the means and standard deviations, for Brownian motion

    def masses(self, n: Array, nodes: Array, sharp: bool = True) -> Array:
        return two_sided_masses(self.sides._replace(which=self.slot[n]), nodes - self.peak[n], sharp)

    def lattice_masses(self, n: Array, nodes: Array) -> Array:
        """For equally spaced nodes. A normal law that they resolve needs no table: its tails stay exact."""
        if self.normal is None:
            return self.masses(n, nodes)
        spacing, (mean, deviation) = nodes[1] - nodes[0], self.normal
        exact = spacing * jax.scipy.stats.norm.pdf(nodes, mean[n], deviation[n])
        return jnp.where(deviation[n] > spacing, exact, self.masses(n, nodes))


def factors(process: Process, series: Series, grid: Grid) -> Factors:
    horizons, slot = _group(series.duration, grid.slots)
    exact = grid.uniform and type(process) is BrownianMotion
    # Damping cuts aliasing and amplifies rounding. No two grids share a value, or they would share an error.
    damping = min(0.45 * grid.terms, 17 + 1.5 * grid.level if exact else 10 + 0.6 * grid.level)
    rates, weights = _euler_rule(grid.terms, damping)
    weights = weights * jnp.exp(rates * (series.duration / horizons[slot])[:, None])
    total, q = as_real(jnp.ones(grid.terms, complex)), rates / horizons[:, None]
    if isinstance(process, BrownianMotion) and exact:
        rise, fall = _brownian_rates(series.sign * process.drift, process.sigma, q)
        return Factors(Exponential(rise, total), Exponential(fall, total), slot, weights)
    splines = mellin.capped_mean(1 - _factorise(_exponent(process, series, grid), q[..., None]))
    up, down = (
        tabulate(as_real(side.swapaxes(1, 2)), total, series.scale, mellin.step(grid.frequencies))
        for side in splines
    )
    return Factors(up, down, slot, weights)


def moves(process: Process, series: Series, grid: Grid) -> Moves:
    t, slot = jnp.unique(series.duration, return_inverse=True, size=grid.durations, fill_value=1.0)
    u, exponent = mellin.frequencies(grid.frequencies) / series.scale, _exponent(process, series, grid)
    speed = jax.lax.stop_gradient(_peak_speed(exponent, u, series))
    transform = jnp.exp(-t[:, None] * (exponent + 1j * speed * u))
    even, odd = mellin.capped_mean(1 - transform.real).real, mellin.capped_mean(transform.imag, odd=True).real
    splines = jnp.stack([even + odd, even - odd], axis=-1) / 2
    sides = tabulate(splines, jnp.ones(2), series.scale, mellin.step(grid.frequencies))
    normal = None
    if type(process) is BrownianMotion:
        normal = series.sign * process.drift * series.duration, process.sigma * jnp.sqrt(series.duration)
    return Moves(sides, slot, speed * series.duration, normal)


def _exponent(process: Process, series: Series, grid: Grid) -> Array:
    u = series.sign * mellin.frequencies(grid.frequencies) / series.scale
    return jnp.asarray(process.exponent(u), complex)


def _peak_speed(exponent: Array, u: Array, series: Series) -> Array:
    """The drift that stills the phase of the transform at the highest frequency that matters."""
    beyond = (exponent.real * jnp.min(series.duration) > 8) | (u * series.scale > 1e4)
    return (-exponent.imag / u)[jnp.argmax(beyond)]


def _factorise(exponent: Array, q: Array) -> Array:
    """E cos uA and E cos uB, stacked, at exponential times of rates q."""
    both = 1 + jnp.stack([exponent, exponent.conj()])[:, None, None] * (1 / q)
    plus, minus = -_log(both)
    sine, cosine = mellin.conjugates((plus + minus) / 2, (plus - minus) / 2j)
    log_rise = jnp.stack([plus + cosine + 1j * sine, minus + cosine - 1j * sine]) / 2
    # Neither factor can exceed |q| / Re q. Where the frequencies do not resolve the exponent, as under a
    # drift of many volatilities, the transforms ring, and the exponential of that would swamp the law.
    # The cut is at twice the bound, so that it never touches a factor that is right.
    most = jnp.log(2 * jnp.abs(q) / q.real)
    size = jnp.clip(log_rise.real, jnp.stack([plus.real, minus.real]) - most, most)
    rise = jnp.exp(jax.lax.complex(size, log_rise.imag))
    fall = 1 / (both * rise)
    return jnp.stack([rise[0] + rise[1], fall[0] + fall[1]]) / 2


def _log(z: Array) -> Array:
    """The complex log off the negative axis. XLA's arctangent is not vectorised."""
    size = jnp.sqrt(z.real**2 + z.imag**2)
    tangent = z.imag / (size + z.real)
    for _ in range(3):  # from half the angle to a sixteenth
        tangent = tangent / (1 + jnp.sqrt(1 + tangent**2))
    return jax.lax.complex(jnp.log(size), 16 * tangent * polynomial(_ARCTANGENT, tangent**2))


def _brownian_rates(drift: Array, sigma: Array, q: Array) -> tuple[Array, Array]:
    """Brownian factors are exponential. Without a table, they stay exact far into the tails."""
    root = jnp.sqrt(drift**2 + 2 * q * sigma**2)
    return (root - drift) / sigma**2, (root + drift) / sigma**2


def _euler_rule(terms: int, damping: float) -> tuple[np.ndarray, np.ndarray]:
    """Rates q and weights w with f(t) ≈ Re Σ w exp(q t) E f(an exponential time of rate q), for t near 1."""
    order = min(terms * 5 // 8, 30)
    tail = np.cumsum([math.comb(order, k) / 2**order for k in range(order)])[::-1]
    rates = damping + 1j * np.pi * np.arange(terms)
    return rates, np.concatenate([[0.5], np.ones(terms - order - 1), tail]) / rates


def _group(durations: Array, slots: int) -> tuple[Array, Array]:
    """The middles of at most ``slots`` groups of similar durations, and the group of each duration."""
    if slots == 1:
        return (durations.min() + durations.max())[None] / 2, jnp.zeros(len(durations), jnp.int32)
    durations = jax.lax.stop_gradient(durations)
    ordered = jnp.sort(durations)
    few = jnp.sum(jnp.diff(ordered) > 0) < slots
    ratio = jnp.where(few, 1.0, (ordered[-1] / ordered[0]) ** (1 / slots)) * (1 + 1e-12)

    def take(low: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        inside = ordered <= low * ratio
        high = jnp.max(jnp.where(inside, ordered, low))
        return jnp.min(jnp.where(inside, ordered[-1], ordered)), ((low + high) / 2, high)

    middles, highs = jax.lax.scan(take, ordered[0], length=slots)[1]
    return middles, jnp.sum(durations[:, None] > highs[:-1], axis=1, dtype=jnp.int32)
