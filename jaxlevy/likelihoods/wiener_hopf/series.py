"""The series as both filters read it: lows mirrored into highs, with the likeliest errors located.

Everything that only places nodes is held constant under differentiation. A derivative is then the same
quadrature applied to the derivative of the integrand.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.lax import stop_gradient

from jaxlevy.data.observations import Observations
from jaxlevy.likelihoods.wiener_hopf.grid import Grid
from jaxlevy.model.noise import GaussianMixtureNoise, GaussianNoise, Noise

_SWEEPS = 24


class Series(NamedTuple):
    """Prices are relative to each period's previous anchor, and multiplied by ``sign``."""

    reported: Array  #: (periods, 2)
    observed: Array
    shift: Array
    duration: Array
    sign: float
    noise: GaussianMixtureNoise
    cov: Array
    scale: Array  #: the size of a typical move
    centre: Array  #: (periods, 2): the true (end, high) that need the least noise to be consistent
    push: Array  #: (periods, 2): the Lagrange multipliers there of A >= 0 and B >= 0

    @property
    def heavy(self) -> bool:
        """Whether an error may be many times its scale."""
        return not isinstance(self.noise, GaussianNoise)

    def log_noise(self, n: Array, end: Array, high: Array) -> Array:
        """The log density of period n's report, given its true end and high."""
        errors = jnp.broadcast_arrays(self.reported[n, 0] - end, self.reported[n, 1] - high)
        return self.noise.log_density(self.sign * jnp.stack(errors, axis=-1), self.observed[n])


def prepare(noise: Noise, data: Observations) -> Series:
    assert isinstance(noise, GaussianMixtureNoise)
    periods, cov = data._periods, stop_gradient(noise.matrix)
    observed, duration = jnp.asarray(periods.observed), jnp.asarray(periods.duration)
    reported, shift = data._sign * jnp.asarray(periods.reported), data._sign * jnp.asarray(periods.shift)
    fixed, anchor = stop_gradient(reported), jnp.cumsum(shift) - shift
    scale = jnp.sum(jnp.abs(fixed)) / jnp.maximum(jnp.sum(observed), 1) + jnp.sqrt(jnp.trace(cov)) / 4
    errors = push = jnp.zeros_like(fixed)
    if isinstance(noise, GaussianNoise):
        errors, push = _least_errors(fixed, observed, cov)
    reported += (anchor - stop_gradient(anchor))[:, None]  # the nodes do not move with the data
    return Series(
        reported,
        observed,
        stop_gradient(shift),
        duration,
        data._sign,
        noise,
        cov,
        scale,
        fixed - errors,
        push,
    )


def _least_errors(reported: Array, observed: Array, cov: Array) -> tuple[Array, Array]:
    """The smallest errors that leave each high above its two ends, by Hildreth's dual ascent."""
    has_rise, has_fall = observed[:, 1] & previous(observed[:, 0], True), observed.all(axis=1)
    rise_variance = cov[1, 1] + previous(jnp.full(len(reported), cov[0, 0]), 0.0)
    fall_variance = cov[0, 0] + cov[1, 1] - 2 * cov[0, 1]

    def errors(up: Array, down: Array) -> tuple[Array, Array]:
        on_end, on_high = following(up, 0.0) + down, -up - down
        return cov[0, 0] * on_end + cov[0, 1] * on_high, cov[0, 1] * on_end + cov[1, 1] * on_high

    def sweep(_: int, push: tuple[Array, Array]) -> tuple[Array, Array]:
        up, down = push
        end, high = errors(up, down)
        up = has_rise * jnp.maximum(up - (reported[:, 1] + previous(end, 0.0) - high) / rise_variance, 0.0)
        end, high = errors(up, down)
        fall = reported[:, 1] - reported[:, 0] + end - high
        return up, has_fall * jnp.maximum(down - fall / fall_variance, 0.0)

    push = jax.lax.fori_loop(0, _SWEEPS, sweep, (jnp.zeros(len(reported)),) * 2)
    return jnp.stack(errors(*push), axis=1), jnp.stack(push, axis=1)


def previous(values: Array, first: Array | float) -> Array:
    """Each period's predecessor."""
    return jnp.concatenate([jnp.full_like(values[:1], first), values[:-1]])


def following(values: Array, last: Array | float) -> Array:
    """Each period's successor."""
    return jnp.concatenate([values[1:], jnp.full_like(values[:1], last)])


def normalise(masses: Array, grid: Grid) -> tuple[Array, Array]:
    """Masses that sum to one, and the log of their sum. Both stay finite if rounding has swamped them.

    The floor differs from grid to grid, so that two grids cannot agree on it.
    """
    floor = 10.0 ** (-100 - 10 * grid.level)
    total = jnp.maximum(jnp.abs(jnp.sum(masses)), 1e-3 * jnp.sum(jnp.abs(masses)))
    lost = ~(total > floor)
    total = jnp.where(lost, floor, total)
    return jnp.where(lost, 1 / len(masses), masses / total), jnp.log(total)


class Filtered(NamedTuple):
    """What a forward pass leaves, one row a period."""

    increments: Array
    ends: Array  #: (periods, nodes): masses of the true end, given the reports so far
    highs: Array  #: (periods, nodes, components): weighted masses of the true high, before its report
