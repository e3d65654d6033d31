"""An assumed-density filter for opens, highs and closes, over many draws of the parameters at once.

Like the filter for closes, it holds one Gaussian for the last true close and the log variance h under each of two
hypotheses: that the last reported close was sound, and that it was a misprint. A period splits them into pieces, one
for each node of h and each reading of its reports. The pieces are weighted, and merged again by their moments.

Prices are multiplied by the series' sign, so that the extreme is a high. A reading's arrays end with the axes
(nodes of h, draws).
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxlevy.data.series import Series
from jaxlevy.likelihoods.arrays import IMPOSSIBLE, TINY, for_each_draw, stored, sums
from jaxlevy.likelihoods.bars.reports import Reports, distinct
from jaxlevy.likelihoods.bars.scope import MOST_DURATIONS
from jaxlevy.likelihoods.kalman import volatility
from jaxlevy.likelihoods.kalman.quadrature import clock_nodes
from jaxlevy.likelihoods.scanning import over_periods
from jaxlevy.likelihoods.traded.path_law import PathLaw
from jaxlevy.likelihoods.traded.period import Errors, GapMixture, closed, opened
from jaxlevy.likelihoods.traded.readings import Readings, table
from jaxlevy.model.misprints import MisprintNoise
from jaxlevy.model.noise import GaussianNoise
from jaxlevy.model.parts import Parts
from jaxlevy.model.period import Dynamics
from jaxlevy.model.trades import TradeNoise
from jaxlevy.model.volatility import LARGEST_SURPRISE


class Nodes(NamedTuple):
    """How many nodes each quadrature has."""

    volatility: int
    clocks: int  #: of the gap
    near: int  #: of the smaller of the rise and the fall
    far: int


class Belief(NamedTuple):
    """The law of the last true close, less its anchor, and of the next h. The axes end with (hypotheses, draws)."""

    log_weights: Array
    close: Array
    h: Array
    close_variance: Array
    h_variance: Array
    covariance: Array


class _Transition(NamedTuple):
    """The next h is kept h + pull bent(intercept + slope r) plus noise, where r is the return before scaling."""

    kept: Array
    pull: Array
    variance: Array
    intercept: Array
    slope: Array


class _Misprints(NamedTuple):
    log_sound: Array  #: the log of the chance that a price is sound
    log_shares: Float[Array, "sizes draws"]
    variances: Float[Array, "sizes draws"]


class _Trades(NamedTuple):
    unbounded: Array  #: the chance that a sound high is not held up by the open and the close
    stray_rate: Array | None
    stray_variance: Array


class _Constants(NamedTuple):
    """What the filter needs of a draw of the parameters. The first two fields have an axis for the durations."""

    path: PathLaw
    transition: _Transition | None
    gap: GapMixture
    errors: Errors
    misprints: _Misprints | None
    trades: _Trades | None


class _Row(NamedTuple):
    prices: Float[Array, "*periods 3"]
    reported: Bool[Array, "*periods"]
    shift: Float[Array, "*periods"]
    slot: Int[Array, "*periods"]  #: which of the distinct durations it has
    readings: Float[Array, "*periods readings fields"]
    possible: Int[Array, "*periods"]  #: how many of them are


def run(
    parts: Parts, series: Series, nodes: Nodes, split_gap: bool, screened: bool, skips: bool
) -> tuple[Float[Array, "periods draws"], Belief]:
    """Return the log density of each period's reports given the earlier ones, and the belief before each period.

    Args:
        parts: The model, with the draws along the first axis of its leaves.
        series: The reports.
        nodes: The sizes of the quadratures.
        split_gap: Whether some opens may be missing.
        screened: Whether to try a misprint only where a move is unusual, which saves over half of the time.
        skips: Whether to save the time of the padding and of impossible readings, at the price of the gradient.
    """
    reports = Reports.of(series, parts.gap is not None)
    durations = distinct(reports.duration, MOST_DURATIONS)
    slots = jnp.argmax(reports.duration[:, None] == durations, axis=1)
    constants = stored(for_each_draw(lambda one: _constants(one, series, durations, nodes.clocks), parts))
    misprints = constants.misprints is not None
    trades = constants.trades
    strays = trades is not None and trades.stray_rate is not None
    readings = table(reports, misprints, split_gap, trades is not None, strays, screened)
    possible = jnp.sum(readings[..., 0], axis=1).astype(jnp.int32)
    rows = _Row(reports.prices, reports.seen.any(axis=1), reports.shift, slots, readings, possible)

    draws = constants.errors.close.shape[-1]

    def period(belief: Belief, row: _Row) -> tuple[Belief, tuple[Array, Belief]]:
        def read(_: None, fields: Array) -> tuple[None, Belief]:
            reading = Readings.unpacked(fields)
            return None, _pieces(
                constants, nodes, jax.tree.map(lambda x: x[reading.parent], belief), row, reading
            )

        pieces = over_periods(read, None, row.readings, row.possible if skips else None)[1]
        after, log_density = _merged(pieces, Readings.unpacked(row.readings.T), 1 + misprints)
        return after, (jnp.where(row.reported, log_density, 0.0), belief)

    zeros = jnp.zeros((1 + misprints, draws))
    spread = 0.0 if parts.volatility is None else parts.volatility.stationary_deviation
    first = Belief(zeros.at[1:].set(IMPOSSIBLE), zeros, zeros, zeros, zeros + spread**2, zeros)
    increments, beliefs = over_periods(period, first, rows, series.last + 1 if skips else None)[1]
    # A traced series cannot be refused for having too many distinct durations.
    return jnp.where((reports.duration == durations[slots])[:, None], increments, jnp.nan), beliefs


def _constants(parts: Parts, series: Series, durations: Array, clocks: int) -> _Constants:
    sign = series.sign
    zero = jnp.zeros(())
    gap = GapMixture(zero[None], zero[None], zero[None], zero)
    if parts.gap is not None:
        values, log_weights = (x[0] for x in clock_nodes(parts.gap.unit_process, jnp.ones(1), clocks))
        means = sign * (parts.gap.mean + parts.gap.skew * values)
        gap = GapMixture(means, parts.gap.scale**2 * values, log_weights, zero + parts.gap.move_loading)

    def transition(duration: Array) -> _Transition | None:
        if parts.volatility is None:
            return None
        kept, deviation = parts.volatility.log_variance_transition(1.0, 0.0, duration)
        leverage = parts.volatility.leverage
        dynamics = Dynamics.of(parts, series, 1)
        intercept, slope = jax.jvp(lambda x: dynamics.surprise(sign * x, duration), (zero,), (zero + 1,))
        return _Transition(
            kept, deviation * leverage / jnp.sqrt(1 - leverage**2), deviation**2, intercept, slope
        )

    path = jax.vmap(lambda duration: PathLaw.of(parts.process, sign, duration))(durations)
    constants = (path, jax.vmap(transition)(durations), gap)
    noise = parts.noise
    if isinstance(noise, GaussianNoise):
        (end, cross), (_, high) = noise.matrix
        return _Constants(*constants, Errors(end, high, end, cross, zero), None, None)
    assert isinstance(noise, MisprintNoise)
    shares, deviations = noise.gaussian_components()
    misprints = _Misprints(jnp.log(shares[0]), jnp.log(shares[1:]), deviations[1:] ** 2)
    end = noise.error**2
    if isinstance(noise, TradeNoise):
        errors = Errors(end, noise.scatter**2, end, zero, noise.lift * noise.scatter)
        return _Constants(
            *constants, errors, misprints, _Trades(noise.unbounded, noise.stray_rate, noise.stray_size**2)
        )
    return _Constants(*constants, Errors(end, end, end, zero, zero), misprints, None)


def _pieces(constants: _Constants, nodes: Nodes, belief: Belief, row: _Row, reading: Readings) -> Belief:
    """Return the belief after the period for each node of h, under one reading and its parent hypothesis."""
    path, transition = jax.tree.map(lambda x: x[row.slot], constants[:2])
    h = belief.h[None]
    start = belief.close
    start_variance = belief.close_variance
    log_weights = belief.log_weights
    if transition is not None:
        deviation = jnp.sqrt(belief.h_variance + TINY)
        scores = volatility.scores(nodes.volatility, 1)
        h += deviation * scores
        start += belief.covariance / deviation * scores
        start_variance = jnp.maximum(start_variance - (belief.covariance / deviation) ** 2, 0.0)
        log_weights += jnp.log(volatility.gaussian_weights(nodes.volatility, 1))

    unit = path.unit * jnp.exp(h / 2)
    inverse = 1 / unit
    prices = row.prices[:, None, None] * inverse
    errors = constants.errors
    if (trades := constants.trades) is not None:
        errors = errors._replace(
            open=errors.open + reading.open_strays * trades.stray_variance,
            high=errors.high + reading.high_strays * trades.stray_variance,
        )
    errors = Errors(*(x * inverse**2 for x in errors))._replace(lift=errors.lift * inverse)
    means, variances, log_shares = (x[:, None] for x in constants.gap[:3])
    gap = GapMixture(means / path.unit, variances / path.unit**2, log_shares, constants.gap.loading)
    opening = stored(opened(prices, reading, errors, gap, start * inverse, start_variance * inverse**2))
    ending = closed(prices, reading, errors, path, opening, nodes[2:], trades is not None)

    densities = sum(
        jnp.asarray(x, float) for x in (reading.has_open, reading.has_high & ~reading.tied, reading.has_close)
    )
    log_weights += opening.log_density + ending.log_density - densities * (jnp.log(path.unit) + h / 2)
    log_weights += _log_chance(constants, reading, path.unit)
    log_weights = jnp.maximum(log_weights, IMPOSSIBLE)
    close = unit * ending.mean - row.shift
    variance = unit**2 * ending.variance
    zeros = jnp.zeros_like(close)
    if transition is None:
        return Belief(log_weights, close, zeros, variance, zeros, zeros)

    surprise = transition.intercept + transition.slope * path.unit * (ending.mean - opening.start)
    bent = jnp.tanh(surprise / LARGEST_SURPRISE)
    slope = transition.pull * (1 - bent**2) * transition.slope * path.unit
    return Belief(
        log_weights=log_weights,
        close=close,
        h=transition.kept * h + transition.pull * LARGEST_SURPRISE * bent,
        close_variance=variance,
        h_variance=transition.variance + slope**2 * ending.variance,
        covariance=slope * unit * ending.variance,
    )


def _log_chance(constants: _Constants, reading: Readings, unit: Array) -> Array:
    """Return the log of each reading's prior chance, times the density of its misprints."""
    if constants.misprints is None:
        return jnp.zeros(())
    log_sound, log_shares, variances = constants.misprints
    variances += unit**2
    exponents = -(reading.misprint_size**2) / (2 * variances)
    terms = stored(jnp.exp(log_shares + exponents - exponents[-1]) / jnp.sqrt(2 * math.pi * variances))
    sound = sum(jnp.asarray(x, float) for x in (reading.has_open, reading.has_high, reading.has_close))
    total = sound * log_sound + reading.misprints * (jnp.log(sum(terms)) + exponents[-1])
    if (trades := constants.trades) is not None:
        total += reading.tied * jnp.log1p(-trades.unbounded) + reading.under * jnp.log(trades.unbounded)
    if trades is not None and trades.stray_rate is not None:
        for seen, strays in (
            (reading.has_open, reading.open_strays),
            (reading.has_high, reading.high_strays),
        ):
            total += seen * jnp.log(jnp.where(strays, trades.stray_rate, 1 - trades.stray_rate))
    return stored(total)


def _merged(pieces: Belief, readings: Readings, hypotheses: int) -> tuple[Belief, Array]:
    """Return the belief before the next period, and the log of the total weight, by which it has been divided."""
    pieces = Belief(*(x[:, :, None] for x in pieces))
    belongs = readings.doubts_close[:, None, None, None] == np.arange(hypotheses, dtype=bool)[:, None]
    log_weights = stored(
        jnp.where(belongs & readings.possible[:, None, None, None], pieces.log_weights, IMPOSSIBLE)
    )
    peak = lax.stop_gradient(jnp.max(log_weights, axis=(0, 1)))
    weights = jnp.exp(log_weights - peak)
    total, close, h = sums(sums((weights, weights * pieces.close, weights * pieces.h)))
    close /= total
    h /= total
    apart = (pieces.close - close, pieces.h - h)
    moments = (
        pieces.close_variance + apart[0] ** 2,
        pieces.h_variance + apart[1] ** 2,
        pieces.covariance + apart[0] * apart[1],
    )
    totals = sums(sums([weights * moment for moment in moments]))
    log_masses = peak + jnp.log(total)
    log_density = log_masses[0] if hypotheses == 1 else jnp.logaddexp(log_masses[0], log_masses[1])
    return Belief(log_masses - log_density, close, h, *(moment / total for moment in totals)), log_density
