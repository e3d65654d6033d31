"""This module prepares the series for both filters: it mirrors lows into highs, and finds the places for the nodes.

With Gaussian noise the nodes are centred on the true prices that need the least noise: the errors e that
minimise Σ eᵀ cov⁻¹ e / 2, subject to rise >= 0 and fall >= 0 in every period. That quadratic programme is
solved by coordinate ascent on its dual (Hildreth 1957, Naval Research Logistics Quarterly 4).

Everything that only places nodes is held constant under differentiation. A derivative is then the same
quadrature applied to the derivative of the integrand.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient
from jaxtyping import Bool, Float, Int, Shaped

from jaxlevy.data.series import Series
from jaxlevy.likelihoods.wiener_hopf.grid import Grid
from jaxlevy.likelihoods.wiener_hopf.periods import masked_periods
from jaxlevy.model.noise import GaussianMixtureNoise, GaussianNoise, Noise

_SWEEPS = 24


class GridSeries(NamedTuple):
    """Prices are relative to each period's previous anchor, and multiplied by ``sign``."""

    reported: Float[Array, "periods 2"]
    observed: Bool[Array, "periods 2"]
    shift: Float[Array, " periods"]
    duration: Float[Array, " periods"]
    points: Int[Array, " periods"] | None
    real: Bool[Array, " periods"]  #: false for padding, which reports nothing
    sign: float
    most_points: int
    noise: GaussianMixtureNoise
    cov: Float[Array, "2 2"]
    scale: Float[Array, ""]  #: the size of a typical move
    centre: Float[Array, "periods 2"]  #: the true (end, high) that need the least noise to be consistent
    tilt: Float[Array, "periods 2"]  #: the Lagrange multipliers there of rise >= 0 and fall >= 0

    @property
    def heavy_tailed(self) -> bool:
        """Whether an error may be many times its scale."""
        return not isinstance(self.noise, GaussianNoise)

    @property
    def relative_duration(self) -> Float[Array, " periods"]:
        """Each duration over the mean of the real ones."""
        return self.duration / jnp.mean(self.duration, where=self.real)

    def log_noise(
        self, n: Int[Array, ""], end: Float[Array, "*#batch"], high: Float[Array, "*#batch"]
    ) -> Float[Array, "*batch"]:
        """Return the log density of period n's report, given its true end and high."""
        errors = jnp.broadcast_arrays(self.reported[n, 0] - end, self.reported[n, 1] - high)
        return self.noise.log_density(self.sign * jnp.stack(errors, axis=-1), self.observed[n])


def prepare(noise: Noise, data: Series, grid: Grid) -> GridSeries:
    assert isinstance(noise, GaussianMixtureNoise)
    periods = masked_periods(data)
    cov = stop_gradient(noise.matrix)
    observed = jnp.asarray(periods.observed)
    points = None if periods.points is None else jnp.asarray(periods.points)
    reported = periods.sign * jnp.asarray(periods.reported)
    shift = periods.sign * jnp.asarray(periods.shift)
    centre = stop_gradient(reported)
    scale = jnp.sum(jnp.abs(centre)) / jnp.maximum(jnp.sum(observed), 1) + jnp.sqrt(jnp.trace(cov)) / 4
    tilt = jnp.zeros_like(centre)
    if grid.highs and isinstance(noise, GaussianNoise):
        errors, tilt = _least_errors(centre, observed, points, cov)
        centre = centre - errors
    return GridSeries(
        reported=reported + _anchor_tangent(shift)[:, None],
        observed=observed,
        shift=stop_gradient(shift),
        duration=jnp.asarray(periods.duration),
        points=points,
        real=jnp.asarray(periods.real),
        sign=periods.sign,
        most_points=periods.most_points,
        noise=noise,
        cov=cov,
        scale=scale,
        centre=centre,
        tilt=tilt,
    )


@jax.custom_jvp
def _anchor_tangent(shift: Array) -> Array:
    """Return zero, with the derivative of each previous anchor. So the reports move with the data, and no node does."""
    return jnp.zeros_like(shift)


_anchor_tangent.defjvps(lambda tangent, value, shift: jnp.cumsum(tangent) - tangent)


def _least_errors(
    reported: Float[Array, "periods 2"],
    observed: Bool[Array, "periods 2"],
    points: Int[Array, " periods"] | None,
    cov: Float[Array, "2 2"],
) -> tuple[Float[Array, "periods 2"], Float[Array, "periods 2"]]:
    """Return the smallest errors that make the reports consistent, and the multipliers of the two constraints.

    With ``points`` a high may lie under the previous end, and the high of a single point equals its end.
    """
    has_rise = observed[:, 1] & previous(observed[:, 0], True) & (points is None)
    has_fall = observed.all(axis=1)
    rise_variance = cov[1, 1] + previous(jnp.full(len(reported), cov[0, 0]), 0.0)
    fall_variance = cov[0, 0] + cov[1, 1] - 2 * cov[0, 1]
    least_on_fall = 0.0 if points is None else jnp.where(points == 1, -jnp.inf, 0.0)

    def errors(on_rise: Array, on_fall: Array) -> tuple[Array, Array]:
        on_end = following(on_rise, 0.0) + on_fall
        on_high = -on_rise - on_fall
        return cov[0, 0] * on_end + cov[0, 1] * on_high, cov[0, 1] * on_end + cov[1, 1] * on_high

    def sweep(_: Array | int, multipliers: tuple[Array, Array]) -> tuple[Array, Array]:
        on_rise, on_fall = multipliers
        end, high = errors(on_rise, on_fall)
        rise = reported[:, 1] + previous(end, 0.0) - high
        on_rise = has_rise * jnp.maximum(on_rise - rise / rise_variance, 0.0)
        end, high = errors(on_rise, on_fall)
        fall = reported[:, 1] - reported[:, 0] + end - high
        on_fall = has_fall * jnp.maximum(on_fall - fall / fall_variance, least_on_fall)
        return on_rise, on_fall

    zeros = jnp.zeros(len(reported))
    sweeps = _SWEEPS if points is None else 1  # only the constraints on the rise link the periods
    multipliers = jax.lax.fori_loop(0, sweeps, sweep, (zeros, zeros))
    return jnp.stack(errors(*multipliers), axis=1), jnp.maximum(jnp.stack(multipliers, axis=1), 0.0)


def previous(values: Shaped[Array, "*shape"], first: Array | float | int) -> Shaped[Array, "*shape"]:
    """Return each period's predecessor."""
    return jnp.concatenate([jnp.full_like(values[:1], first), values[:-1]])


def following(values: Shaped[Array, "*shape"], last: Array | float | int) -> Shaped[Array, "*shape"]:
    """Return each period's successor."""
    return jnp.concatenate([values[1:], jnp.full_like(values[:1], last)])


def normalise(masses: Float[Array, " nodes"], grid: Grid) -> tuple[Float[Array, " nodes"], Float[Array, ""]]:
    """Return masses that sum to one, and the log of their sum. Both stay finite if rounding has swamped them.

    The floor differs from grid to grid, so that two grids cannot agree on it.
    """
    floor = 10.0 ** (-100 - 10 * grid.level)
    total = jnp.maximum(jnp.abs(jnp.sum(masses)), 1e-3 * jnp.sum(jnp.abs(masses)))
    lost = ~(total > floor)
    total = jnp.where(lost, floor, total)
    return jnp.where(lost, 1 / len(masses), masses / total), jnp.log(total)


class Filtered(NamedTuple):
    """What a forward pass leaves, one row a period."""

    totals: Float[Array, " periods"]  #: the log of each state's mass before it was normalised
    ends: Float[Array, "periods nodes"]  #: masses of the true end, given the reports so far
    highs: Float[Array, "periods nodes components"]  #: weighted masses of the true high, before its report
    shifts: Float[Array, " periods"] | float = 0.0  #: what makes the totals increments. They sum to 0
