"""The log density of a path's rise to its maximum and its fall from there, as a table.

The Wiener-Hopf factors give p(rise, fall) = Re Σ_j w_j p_j⁺(rise) p_j⁻(fall). The table's axes are
log(rise / fall) and log max(rise, fall). A change of scale is a shift along the second, so one table serves
every volatility. Near zero the density is a power of each argument, which such a table holds exactly.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxlevy.likelihoods.wiener_hopf import mellin
from jaxlevy.likelihoods.wiener_hopf.factors import factorise
from jaxlevy.likelihoods.wiener_hopf.inversion import euler_rule
from jaxlevy.likelihoods.wiener_hopf.laws import as_real, tabulate
from jaxlevy.model.processes.base import Process

#: The working memory that it takes to build one table.
TABLE_BYTES = 8e6
_FREQUENCIES = 512
_STEP = mellin.step(_FREQUENCIES)
#: The terms of the Euler rule at each level of accuracy.
TERMS = (16, 18, 20, 22, 24)
# Knots of the factors' own tables: the least that is accurate, and the range of the larger argument.
_LEAST_KNOT = 30
_FIRST_KNOT = 70
_SIZES = 140
_RATIOS = 112  # on each side of rise = fall
_LOG_SIZES = mellin.SHORTEST + _STEP * (_FIRST_KNOT + np.arange(_SIZES))
_UNIT_COLUMN = int(np.searchsorted(_LOG_SIZES, 0.0))
_LEAST_DENSITY = 1e-12
_TRUSTED = 30.0  # a density must be this many times its estimated error
_STRIDE = 2  # between the three columns from which a tail is extrapolated


class PathDensity(NamedTuple):
    """One table for each distinct duration."""

    values: Float[Array, "durations ratios sizes"]  #: float32. Rise and fall are in units of ``unit``
    log_unit: Float[Array, " durations"]

    @classmethod
    def of(
        cls, process: Process, sign: float, durations: Float[Array, " durations"], level: ArrayLike
    ) -> "PathDensity":
        """For the process times ``sign``. Each level has other knots, so no two share an error."""
        units = jnp.sqrt(mean_square(process, durations)) * jnp.exp(0.4 * _STEP * level)

        def table(duration: Array, unit: Array) -> Array:
            exponent = duration * process.exponent(sign * mellin.frequencies(_FREQUENCIES) / unit)
            density, error = _invert(jnp.asarray(exponent, complex), level)
            return _sharpen(_with_tails(density.astype(jnp.float32), error.astype(jnp.float32)))

        return cls(jax.vmap(table)(durations, units), jnp.log(units).astype(jnp.float32))

    def log_density(
        self,
        slot: Int[Array, ""],
        log_rise: Float[Array, " particles"],
        log_fall: Float[Array, " particles"],
        log_scale: Float[Array, "nodes 1"] | Float[Array, ""],
    ) -> Float[Array, "*nodes particles"]:
        """For the path times exp(log_scale). The interpolation is bilinear, and goes on past the edges."""
        log_scale = log_scale + self.log_unit[slot]
        row, across = _cell((log_rise - log_fall) / _STEP + _RATIOS, 2 * _RATIOS + 1)
        size = jnp.maximum(log_rise, log_fall) - float(_LOG_SIZES[0])
        column, along = _cell(jnp.maximum(size - log_scale, 0.0) / _STEP, _SIZES)
        corner = (slot * (2 * _RATIOS + 1) + row) * _SIZES + column

        def edge(first: Array) -> Array:
            flat = self.values.reshape(-1)
            low = flat.at[first].get(mode="promise_in_bounds", wrap_negative_indices=False)
            high = flat.at[first + 1].get(mode="promise_in_bounds", wrap_negative_indices=False)
            return low + along * (high - low)

        near = edge(corner)
        slope = edge(corner + _SIZES) - near
        inside = jnp.clip(across, 0.0, 1.0)
        return near + inside * slope + (across - inside) * jnp.clip(slope, -_STEP, _STEP) - 2 * log_scale

    def steepness(self, distance: Float[Array, ""]) -> Float[Array, "2"]:
        """The powers s with which the density falls as rise^-s and as fall^-s, at this distance from zero."""
        near = jnp.minimum(jnp.log(distance).astype(jnp.float32), self.log_unit[0] - 1.5)
        small = near - np.array([0.0, 2.0], np.float32)
        usual = jnp.full(2, self.log_unit[0])
        logs = self.log_density(
            jnp.int32(0), jnp.append(small, usual), jnp.append(usual, small), jnp.float32(0)
        )
        return (logs[1::2] - logs[::2]) / 2


def mean_square(process: Process, durations: Array) -> Array:
    """E X² over these lengths of time."""
    mean, variance = process.unit_moments()
    return variance * durations + (mean * durations) ** 2


def _cell(position: Array, size: int) -> tuple[Array, Array]:
    first = jnp.clip(jnp.floor(position), 0, size - 2)
    return first.astype(jnp.int32), position - first


def _rule(level: ArrayLike) -> tuple[Array, Array, Array]:
    """The rates, their weights at time 1, and the change in those from a rule with one term fewer."""
    levels = [level] if isinstance(level, int) else range(len(TERMS))
    rules = np.zeros((len(levels), 3, TERMS[levels[-1]]), complex)
    for rule, each in zip(rules, levels, strict=True):
        terms = TERMS[each]
        rates, weights = euler_rule(terms, 0.45 * terms)
        shares = weights * rates
        fewer = np.r_[0.5, shares[2:], 0.0]
        rule[0] = rates[0]
        rule[:, :terms] = rates, weights * np.exp(rates), (shares - fewer) * np.exp(rates) / rates
    rates, weights, changes = jnp.asarray(rules)[0 if isinstance(level, int) else level]
    return rates, weights, changes


def _invert(exponent: Array, level: ArrayLike) -> tuple[Array, Array]:
    """The density on the table's grid, and an estimate of its error."""
    rates, weights, changes = _rule(level)
    splines = mellin.capped_mean(1 - factorise(exponent, rates[None, :, None]))[:, 0]
    knots = tabulate(as_real(splines.swapaxes(1, 2)), jnp.ones(()), jnp.ones(()), _STEP).densities
    rise, fall = _extended(knots)
    real, imaginary = jnp.split(rise, 2, axis=-1)
    ratio = np.arange(-_RATIOS, _RATIOS + 1)[:, None]
    larger = _RATIOS + np.arange(_SIZES)
    cells = (larger + np.minimum(ratio, 0)) * len(fall) + larger - np.maximum(ratio, 0)

    def joint(w: Array) -> Array:
        weighted = as_real((jax.lax.complex(real, imaginary) * w).conj())
        return (weighted @ fall.T).reshape(-1)[cells.astype(np.int32)]

    return joint(weights), jnp.abs(joint(changes))


def _extended(knots: Float[Array, "2 knots terms"]) -> Array:
    """The factors at every knot that the table reads. Under the least, they follow their power law."""
    wanted = np.arange(_FIRST_KNOT - _RATIOS, _FIRST_KNOT + _SIZES)
    growth = jnp.log(jnp.abs(knots[:, _LEAST_KNOT, 0] / knots[:, _LEAST_KNOT + 10, 0])) / 10
    steps = np.maximum(_LEAST_KNOT - wanted, 0)
    powers = jnp.exp(jnp.clip(growth, 0.0, 0.98 * _STEP)[:, None] * steps)
    return knots[:, np.maximum(wanted, _LEAST_KNOT)] * powers[..., None]


def _with_tails(density: Array, error: Array) -> Array:
    """The log density. From where the inversion gives only noise, it goes on as c - k size^power."""
    logs = jnp.log(jnp.maximum(density, _LEAST_DENSITY))
    columns = np.arange(_SIZES, dtype=np.int32)
    floor = 1e-7 * density[:, _UNIT_COLUMN, None] * np.exp(-2 * _LOG_SIZES).astype(np.float32)
    noisy = (density < jnp.maximum(_TRUSTED * error, floor)) & (columns > _UNIT_COLUMN)
    last = jnp.min(jnp.where(noisy, columns, _SIZES), axis=1, keepdims=True) - 1
    end, middle, start = (jnp.take_along_axis(logs, last - i * _STRIDE, axis=1) for i in range(3))
    drop = jnp.maximum(middle - end, 3 * _STRIDE * _STEP)
    growth = jnp.clip(drop / jnp.maximum(start - middle, 1e-3), 1.01, float(np.exp(2 * _STRIDE * _STEP)))
    strides = (columns - last).astype(jnp.float32) / _STRIDE
    tail = end - drop * growth * (jnp.exp(strides * jnp.log(growth)) - 1) / (growth - 1)
    return jnp.where(columns > last, tail, logs)


def _sharpen(logs: Array) -> Array:
    """Take off a twelfth of each second difference: linear interpolation is then right on average."""
    along = jnp.pad(jnp.diff(logs, 2, axis=1), ((0, 0), (1, 1)))
    across = jnp.pad(jnp.diff(logs, 2, axis=0), ((1, 1), (0, 0)))
    kink = (np.arange(len(logs)) == _RATIOS)[:, None]  # where the larger argument changes
    across = jnp.where(kink, (across[_RATIOS - 1] + across[_RATIOS + 1]) / 2, across)
    return logs - jnp.clip(along / 12, -0.2, 0.2) - jnp.clip(across / 12, -0.01, 0.01)
