"""This module turns an exponent ψ into the joint law of a period's rise A to its maximum and its fall B from it.

That law is a short sum of products, p(A, B) = Re Σ_j w_j p_j⁺(A) p_j⁻(B), of complex measures.

The whole path. At an exponential time of rate q, A and B are independent, and their transforms are the
Wiener-Hopf factors of q / (q + ψ(u)) (Kyprianou, Fluctuations of Lévy Processes with Applications,
chapter 6). The Laplace transform in time is inverted by Euler summation over a few complex rates q_j
(Abate and Whitt 1995, ORSA Journal on Computing 7).

The best of k points. With φ(u) = exp(-ψ(u) duration / k) the transform of one step, A is a first step plus
the maximum of a random walk of n = k - 1 more, so it may be negative. After a geometric number of steps
the walk's rise and fall are independent, with the factors of (1 - z) / (1 - z φ(u)) (Spitzer 1956,
Transactions of the AMS 82). Their product over 1 - z generates the laws for each n, and Cauchy's integral
on a circle extracts the coefficient of zⁿ (Abate and Whitt 1992, Operations Research Letters 12).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex, Float, Int

from jaxlevy.likelihoods.wiener_hopf import mellin
from jaxlevy.likelihoods.wiener_hopf.grid import Grid
from jaxlevy.likelihoods.wiener_hopf.inversion import cauchy_rule, damping_for, euler_rule
from jaxlevy.likelihoods.wiener_hopf.laws import (
    ExponentialLaws,
    Law,
    LawTable,
    TwoSidedTable,
    as_real,
    masses,
    tabulate,
    tabulate_two_sided,
)
from jaxlevy.likelihoods.wiener_hopf.series import GridSeries
from jaxlevy.likelihoods.wiener_hopf.trigonometry import complex_log, cos_and_sin
from jaxlevy.model.processes.base import Process
from jaxlevy.model.processes.subordinated import BrownianMotion

_MOST_SLOTS_AT_ONCE = 8  # more than this are factorised in a loop, which skips the unused ones


class Factors(NamedTuple):
    """The joint law of (A, B) in every period."""

    rise: Law
    fall: LawTable | ExponentialLaws
    slot: Int[Array, " periods"]  #: which of the stacked laws each period uses
    weights: Complex[Array, "periods terms"]  #: the w_j

    def laws(self, n: Int[Array, ""]) -> tuple[Any, Any]:
        """Return the laws of period n's rise and fall."""
        return self.rise._replace(which=self.slot[n]), self.fall._replace(which=self.slot[n])

    def weigh(
        self, n: Int[Array, ""], factor: Float[Array, "*batch components"]
    ) -> Float[Array, "*batch components"]:
        """Apply the w_j to one factor, so that its dot product with the other is the joint law."""
        w = self.weights[n]
        real, imaginary = jnp.split(factor.reshape(*factor.shape[:-1], 2, -1), 2, axis=-2)
        weighed = jnp.stack([w.real, -w.imag]) * real - jnp.stack([w.imag, w.real]) * imaginary
        return weighed.reshape(factor.shape)

    def joint(
        self,
        n: Int[Array, ""],
        one: Float[Array, "nodes components"],
        other: Float[Array, "nodes components"],
    ) -> Float[Array, " nodes"]:
        """Return the dot product of one factor with the other weighed, in a form that XLA vectorises."""
        w = self.weights[n]
        a, b = jnp.split(one, 2, axis=-1)
        c, d = jnp.split(other, 2, axis=-1)
        return (a * c - b * d) @ w.real - (a * d + b * c) @ w.imag


class MoveLaws(NamedTuple):
    """The law of the move A - B in every period, tabulated on each side of its peak."""

    table: TwoSidedTable
    slot: Int[Array, " periods"]
    peak: Float[Array, " periods"]
    #: The means and standard deviations, for Brownian motion.
    normal: tuple[Float[Array, " periods"], Float[Array, " periods"]] | None

    def masses(
        self, n: Int[Array, ""], nodes: Float[Array, "*batch nodes"], sharp: bool = True
    ) -> Float[Array, "*batch nodes"]:
        return masses(self.table._replace(which=self.slot[n]), nodes - self.peak[n], sharp)[..., 0]

    def lattice_masses(self, n: Int[Array, ""], nodes: Float[Array, " nodes"]) -> Float[Array, " nodes"]:
        """Return the masses on equally spaced nodes.

        A normal law that they resolve needs no table, and keeps its tails.
        """
        if self.normal is None:
            return self.masses(n, nodes)
        spacing = nodes[1] - nodes[0]
        mean, deviation = self.normal
        exact = spacing * jax.scipy.stats.norm.pdf(nodes, mean[n], deviation[n])
        return jnp.where(deviation[n] > spacing, exact, self.masses(n, nodes))


def factors_of(process: Process, series: GridSeries, grid: Grid) -> Factors:
    if series.points is None:
        return _path_factors(process, series, grid)
    return _walk_factors(process, series, grid)


def _path_factors(process: Process, series: GridSeries, grid: Grid) -> Factors:
    """Return the joint law for the maximum of the whole path."""
    horizons, slot = _group(series.duration, grid.slots)
    closed_form = grid.uniform and type(process) is BrownianMotion
    rates, weights = euler_rule(grid.terms, damping_for(grid, closed_form))
    period_weights = weights * jnp.exp(rates * (series.duration / horizons[slot])[:, None])
    total = as_real(jnp.ones(grid.terms, complex))
    q = rates / horizons[:, None]
    if isinstance(process, BrownianMotion) and closed_form:
        rise, fall = _brownian_rates(series.sign * process.drift, process.sigma, q)
        return Factors(ExponentialLaws(rise, total), ExponentialLaws(fall, total), slot, period_weights)
    cosines = factorise(_exponent(process, series, grid), q[..., None])
    rise, fall = _as_components(mellin.capped_mean(1 - cosines))
    step = mellin.step(grid.frequencies)
    rise_table = tabulate(rise, total, series.scale, step)
    fall_table = tabulate(fall, total, series.scale, step)
    return Factors(rise_table, fall_table, slot, period_weights)


def _walk_factors(process: Process, series: GridSeries, grid: Grid) -> Factors:
    """Return the joint law for the best of each period's points."""
    assert series.points is not None
    first, slot = distinct(jnp.stack([series.duration, series.points], axis=1), grid.slots)
    points = series.points[first]
    step_length = series.duration[first] / points
    z, weights = cauchy_rule(points - 1, series.most_points, grid)
    exponent = _exponent(process, series, grid)

    def if_used(row: tuple[Array, Array, Array]) -> tuple[Array, ...]:
        used, *inputs = row
        compute = jax.checkpoint(_walk_splines)
        shapes = jax.eval_shape(compute, exponent, *inputs)
        return jax.lax.cond(used, compute, lambda *_: jax.tree.map(jnp.zeros_like, shapes), exponent, *inputs)

    if grid.slots <= _MOST_SLOTS_AT_ONCE:
        even, odd, fall = jax.vmap(_walk_splines, (None, 0, 0))(exponent, step_length, z)
    else:
        even, odd, fall = jax.lax.map(if_used, (jnp.arange(grid.slots) <= slot.max(), step_length, z))
    total = as_real(jnp.ones(z.shape[1], complex))
    step = mellin.step(grid.frequencies)
    rise_table = tabulate_two_sided(even, odd, total, series.scale, step)
    fall_table = tabulate(fall, total, series.scale, step)
    return Factors(rise_table, fall_table, slot, weights[slot])


def _walk_splines(
    exponent: Complex[Array, " frequencies"], step_length: Float[Array, ""], z: Complex[Array, " terms"]
) -> tuple[Float[Array, "knots components"], ...]:
    """Return the capped means of the rise (its even and odd parts) and of the fall, for each z."""
    step_less_one = jnp.expm1(-step_length * exponent)
    step_less_one = jnp.stack([step_less_one, step_less_one.conj()])[:, None]
    z = z[:, None]
    bound = jnp.abs(1 - z) / (1 - jnp.abs(z))
    rise, fall = _split(1 - step_less_one * (z / (1 - z)), bound)
    rise = rise * (1 + step_less_one)  # the first step counts whatever its sign
    cosines = jnp.stack([rise[0] + rise[1], fall[0] + fall[1]]) / 2
    even, fall = _as_components(mellin.capped_mean(1 - cosines))
    odd = _as_components(mellin.capped_mean((rise[0] - rise[1]) / 2j, odd=True))
    return even, odd, fall


def move_laws(process: Process, series: GridSeries, grid: Grid) -> MoveLaws:
    """Return the law of each period's move, by Fourier inversion of exp(-duration ψ(u))."""
    first, slot = distinct(series.duration[:, None], grid.durations)
    u = jnp.asarray(mellin.frequencies(grid.frequencies)) / series.scale
    exponent = _exponent(process, series, grid)
    speed = jax.lax.stop_gradient(_peak_speed(exponent, u, series))
    transform = jnp.exp(-series.duration[first, None] * (exponent + 1j * speed * u))
    even = mellin.capped_mean(1 - transform.real).real[..., None]
    odd = mellin.capped_mean(transform.imag, odd=True).real[..., None]
    table = tabulate_two_sided(even, odd, jnp.ones(1), series.scale, mellin.step(grid.frequencies))
    normal = None
    if type(process) is BrownianMotion:
        mean = series.sign * process.drift * series.duration
        normal = (mean, process.sigma * jnp.sqrt(series.duration))
    return MoveLaws(table, slot, speed * series.duration, normal)


def _exponent(process: Process, series: GridSeries, grid: Grid) -> Complex[Array, " frequencies"]:
    u = series.sign * mellin.frequencies(grid.frequencies) / series.scale
    return jnp.asarray(process.exponent(u), complex)


def _peak_speed(exponent: Array, u: Array, series: GridSeries) -> Array:
    """Return where the density of a move peaks, per unit of time: -Im ψ(u) / u, at the u where the transform dies out.

    Centred there, the transform does not oscillate at high frequencies, which are far apart.
    """
    negligible = (exponent.real * jnp.min(series.duration) > 8) | (u * series.scale > 1e4)
    return (-exponent.imag / u)[jnp.argmax(negligible)]


def factorise(
    exponent: Complex[Array, " frequencies"], q: Complex[Array | np.ndarray, "..."]
) -> Complex[Array, "2 laws terms frequencies"]:
    """Return E cos uA and E cos uB, stacked, at exponential times whose rates q broadcast to (laws, terms, 1)."""
    reciprocal = 1 + jnp.stack([exponent, exponent.conj()])[:, None, None] * (1 / q)
    rise, fall = _split(reciprocal, jnp.abs(q) / q.real)
    return jnp.stack([rise[0] + rise[1], fall[0] + fall[1]]) / 2


def _split(
    reciprocal: Complex[Array, "2 *batch frequencies"], bound: Array
) -> tuple[Complex[Array, "2 *batch frequencies"], Complex[Array, "2 *batch frequencies"]]:
    """Return the two Wiener-Hopf factors of 1 / ``reciprocal``. The first axis runs over u and -u.

    The log of the product is ∫(exp(iux) - 1) m(dx), and Hilbert transforms give the part over x > 0.
    ``bound`` is what neither factor's modulus can exceed.
    """
    plus, minus = -complex_log(reciprocal)
    sine, cosine = mellin.conjugates((plus + minus) / 2, (plus - minus) / 2j)
    log_rise = jnp.stack([plus + cosine + 1j * sine, minus + cosine - 1j * sine]) / 2
    # Where the frequencies do not resolve the exponent, as under a drift of many volatilities, the
    # transforms ring, and the exponential of that would swamp the law. The cut is at twice the bound, so
    # that it never touches a factor that is right.
    most = jnp.log(2 * bound)
    log_modulus = jnp.clip(log_rise.real, jnp.stack([plus.real, minus.real]) - most, most)
    cos, sin = cos_and_sin(log_rise.imag)
    modulus = jnp.exp(log_modulus)
    real = reciprocal.real * cos - reciprocal.imag * sin
    imaginary = reciprocal.real * sin + reciprocal.imag * cos
    inverse = 1 / (modulus * (reciprocal.real**2 + reciprocal.imag**2))
    rise = jax.lax.complex(modulus * cos, modulus * sin)
    return rise, jax.lax.complex(inverse * real, -inverse * imaginary)


def _as_components(splines: Complex[Array, "*batch terms knots"]) -> Float[Array, "*batch knots 2*terms"]:
    return as_real(splines.swapaxes(-1, -2))


def _brownian_rates(drift: Array | float, sigma: Array | float, q: Array) -> tuple[Array, Array]:
    """Return the rates of Brownian motion's factors, which are exponential laws, and so exact far into the tails."""
    root = jnp.sqrt(drift**2 + 2 * q * sigma**2)
    return (root - drift) / sigma**2, (root + drift) / sigma**2


def distinct(
    rows: Float[Array, "periods columns"], count: int
) -> tuple[Int[Array, " count"], Int[Array, " periods"]]:
    """Return the first period with each of at most ``count`` distinct rows, and each period's place among those."""
    if count == 1:
        return jnp.zeros(1, jnp.int32), jnp.zeros(len(rows), jnp.int32)

    def assign(slot: Array, number: Array) -> tuple[Array, Array]:
        first = jnp.argmax(slot < 0)
        same = jnp.all(rows == rows[first], axis=1)
        return jnp.where(same & (slot < 0), number, slot), first

    unassigned = jnp.full(len(rows), -1, jnp.int32)
    slot, first = jax.lax.scan(assign, unassigned, jnp.arange(count, dtype=jnp.int32))
    return first, slot


def _group(
    durations: Float[Array, " periods"], slots: int
) -> tuple[Float[Array, " slots"], Int[Array, " periods"]]:
    """Return the middles of at most ``slots`` groups of similar durations, and the group of each duration."""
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
