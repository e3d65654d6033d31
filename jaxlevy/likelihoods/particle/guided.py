"""This module holds the guided proposal, which draws a period and redraws a few of its Gaussians given the report.

Given their lengths and clocks, the sticks' increments and the gap are Gaussian, and so is the noise given its
mixing variable. A reported open guides the ``gaps``. The end and the extreme guide the sticks' ``clocks`` and
``signs``, and redraw two ``pivots``. The weight is the ratio of target to proposal, so the filter stays unbiased.
"""

import math
from typing import NamedTuple, cast

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxlevy.data.series import Periods
from jaxlevy.likelihoods.particle.bootstrap import END_ONLY, Particles, report_log_density
from jaxlevy.likelihoods.particle.clocks import draw_clocks
from jaxlevy.likelihoods.particle.gaps import GuidedGap
from jaxlevy.likelihoods.particle.pivots import NO_CUT, Pieces, Pivot, find_pivots, redraw_pivots
from jaxlevy.likelihoods.particle.signs import Room
from jaxlevy.model.noise import ConditionallyGaussianNoise, Noise, StudentNoise, has_built_in_density
from jaxlevy.model.period import Dynamics, Move, State
from jaxlevy.model.processes.base import Process, Subordinated, is_on_clock
from jaxlevy.model.trades import TradeNoise
from jaxlevy.variates.basic import normal, seed_key, subkeys, to_normal, to_uniform, uniform, words

_GAP_ROW = -1  # the row of a pivot that is the gap


class Steered(NamedTuple):
    move: Move
    log_weights: Float[Array, " particles"]
    changes: list[tuple[Array, Array]]  #: each pivot's row, and how much its increment changed


def cannot_guide(process: Process, noise: Noise) -> str | None:
    if not is_on_clock(process):
        return f"{type(process).__name__} is not drawn as a Brownian motion on a clock"
    if type(noise).sample is Noise.sample:
        return f"{type(noise).__name__} does not define sample(key, shape)"
    return None


def guide_for(noise: Noise) -> ConditionallyGaussianNoise:
    """Return the noise itself if it can steer the proposal, or else a Student law of about its shape."""
    if isinstance(noise, TradeNoise):
        variances = jnp.stack([noise.error**2, noise.scatter**2 * (1 + noise.lift**2)])
        return StudentNoise(jnp.diag(variances), df=3.0 if noise.stray_rate is None else 1.0)
    if isinstance(noise, ConditionallyGaussianNoise) and has_built_in_density(noise):
        return noise
    draws = noise.sample(seed_key(0), (256,))
    typical = jnp.abs(draws).mean(axis=0)
    tamed = draws / jnp.sqrt(1 + jnp.sum((draws / typical) ** 2, axis=-1, keepdims=True) / 16)
    return StudentNoise(jnp.matmul(tamed.T, tamed, precision="highest") / len(draws), df=3.0)


def draw_gaussians(
    key: Array, process: Process, lengths: Array, factor: ArrayLike, room: Room | None = None
) -> tuple[Pieces, ArrayLike]:
    """Draw the increments of ``factor`` times a process on a clock over these lengths, with their log weight.

    A ``room`` guides their clocks and their signs. With none, the weight is 1.
    """
    clock_key, normal_key = subkeys(key)
    process = cast(Subordinated, process)
    travel = None if room is None else room.travel / jnp.abs(factor)
    clocks, log_weights = draw_clocks(clock_key, process, lengths, travel)
    mean, scale = process.normal_given_clock(lengths, clocks)
    mean = mean * factor
    scale = jnp.abs(factor) * scale
    size_word, sign_word = words(normal_key, lengths.shape)
    deviation = scale * to_normal(size_word)
    if room is None or not room.rows:
        return Pieces(mean, scale, mean + deviation), log_weights
    size = jnp.abs(deviation)
    plus = to_uniform(sign_word) < room.chance_of_plus(mean, size)
    pieces = Pieces(mean, scale, mean + jnp.where(plus, size, -size))
    return pieces, log_weights + room.log_weights(pieces)


def guided(
    dynamics: Dynamics,
    guide: ConditionallyGaussianNoise,
    key: Array,
    state: State,
    period: Periods,
    expected_error: ArrayLike = 0.0,
) -> tuple[Particles, Float[Array, " particles"]]:
    """Propose a period and its log weight.

    ``expected_error`` moves it towards the errors that later reports call for.
    """
    length_key, piece_key, steer_key, gap_key, steady_key, innovation_key = subkeys(key, 6)
    shape = state.end.shape
    lengths = dynamics.breaking.lengths(length_key, shape, period.duration, period.points)
    room = Room.of(dynamics, guide, state.end, period, expected_error, len(lengths))
    pieces, piece_weights = draw_gaussians(
        piece_key, dynamics.parts.process, lengths, dynamics.sign * dynamics.scale(state), room
    )
    steady = dynamics.draw_steady(steady_key, shape, period.duration, period.benchmark)
    gap = None if dynamics.parts.gap is None else GuidedGap.of(dynamics, guide, gap_key, state, period)
    steered = steer(
        dynamics, guide, steer_key, pieces, state, period, expected_error, steady, gap and gap.proposed
    )
    move, gap_weights = (steered.move, 0.0) if gap is None else gap.weighed(steered.move, period)
    after, truth = dynamics.advance(state, move, steady, normal(innovation_key, shape), period.duration)
    return Particles(after, truth).less(period.shift), steered.log_weights + gap_weights + piece_weights


def guided_by_end(
    dynamics: Dynamics,
    guide: ConditionallyGaussianNoise,
    key: Array,
    state: State,
    period: Periods,
    expected_error: ArrayLike = 0.0,
) -> tuple[Particles, Float[Array, " particles"]]:
    """Propose a period with no gap and no extreme, by drawing all its sticks given their noisy sum.

    That conditional law is Gaussian, so only the clocks are left to vary the weights. No later report calls for
    an error, and ``expected_error`` is not used.
    """
    length_key, piece_key, noise_key, error_key, steady_key, innovation_key = subkeys(key, 6)
    shape = state.end.shape
    lengths = dynamics.breaking.lengths(length_key, shape, period.duration, period.points)
    room = Room.of(dynamics, guide, state.end, period, 0.0, rows=0)
    pieces, piece_weights = draw_gaussians(piece_key, dynamics.parts.process, lengths, dynamics.sign, room)
    steady = dynamics.draw_steady(steady_key, shape, period.duration, period.benchmark)

    def error_after(values: Array) -> tuple[Move, Array]:
        total, rise, _ = dynamics.breaking.maximum(lengths, values)
        move = Move(0.0, dynamics.sign * total, dynamics.sign * rise)
        return move, period.reported - dynamics.truth(state, move, steady)[0].shown

    loading = dynamics.sign * dynamics.scale(state) * dynamics.share_shown(state)
    white, log_weights = guide.propose_whitener(noise_key, shape, jnp.array(END_ONLY))
    variance = loading**2 * jnp.sum(pieces.scale**2, axis=0) + white.end**-2
    surprise = error_after(pieces.mean)[1][:, 0]
    log_weights -= (surprise**2 / variance + jnp.log(2 * math.pi * variance)) / 2
    # A draw from the prior, moved by the regression on its own simulated report, is a conditional draw.
    missed = error_after(pieces.value)[1][:, 0] - normal(error_key, shape) / white.end
    reported = period.observed[0]
    move, error = error_after(pieces.value + pieces.scale**2 * (reported * loading * missed / variance))
    if guide is not dynamics.parts.noise:
        log_weights += dynamics.parts.noise.log_density(error, period.observed)
        log_weights -= guide.log_density(error, period.observed)
    after, truth = dynamics.advance(state, move, steady, normal(innovation_key, shape), period.duration)
    return Particles(after, truth).less(period.shift), jnp.where(reported, log_weights, 0.0) + piece_weights


def steer(
    dynamics: Dynamics,
    guide: ConditionallyGaussianNoise,
    key: Array,
    pieces: Pieces,
    state: State,
    period: Periods,
    expected_error: ArrayLike = 0.0,
    steady: ArrayLike = 0.0,
    gap: Pieces | None = None,
) -> Steered:
    """Redraw the pivots. ``pieces`` and ``gap`` are scaled by volatility, and mirrored for a series of lows."""
    noise_key, pivot_key, choice_key = subkeys(key, 3)
    total, rise, _ = dynamics.breaking.maximum(pieces.value, pieces.value)
    up, down = find_pivots(pieces, dynamics.breaking)
    if gap is not None:
        up = _sometimes_the_gap(choice_key, up, gap, period)

    def move_with(rose: ArrayLike, fell: ArrayLike) -> Move:
        in_gap = 0.0 if gap is None else jnp.where(up.row == _GAP_ROW, rose - up.size, 0.0)
        in_rise = rose - up.size - in_gap
        unscale = dynamics.sign / jnp.asarray(dynamics.scale(state))
        return Move(
            gap=0.0 if gap is None else unscale * (gap.value + in_gap),
            end=unscale * (total + in_rise - (fell - down.size)),
            extreme=unscale * (rise + in_rise),
        )

    def error_after(move: Move) -> Array:
        return period.reported - dynamics.truth(state, move, steady)[0].shown

    # Under smoothing a report shows only a share of the move. No extreme is reported then.
    shown = jnp.asarray(dynamics.share_shown(state))
    residual = dynamics.sign * (error_after(move_with(0.0, 0.0)) - expected_error) / shown[..., None]
    white, log_weights = guide.propose_whitener(noise_key, total.shape, period.observed)
    rose, fell, pivot_weights = redraw_pivots(
        pivot_key, up, down, white._replace(end=white.end * shown), (residual[:, 0], residual[:, 1])
    )
    reported = period.observed.any()  # if not, the first draw stands
    rose = jnp.where(reported, rose, up.size)
    fell = jnp.where(reported, fell, down.size)
    move = move_with(rose, fell)
    error = error_after(move)
    log_weights += pivot_weights + white.log_density(error, period.observed)
    if guide is not dynamics.parts.noise:
        log_weights += report_log_density(dynamics, error, period) - guide.log_density(error, period.observed)
    changes = [(up.row, rose - up.size), (down.row, down.size - fell)]
    return Steered(move, jnp.where(reported, log_weights, 0.0), changes)


def _sometimes_the_gap(key: Array, up: Pivot, gap: Pieces, period: Periods) -> Pivot:
    """Make the gap the rising pivot of half the particles, if no open is reported. Only it can bring a high down."""
    latent = True if period.open is None else jnp.isnan(period.open)
    chosen = latent & (uniform(key, up.size.shape) < 0.5)
    as_pivot = Pivot(gap.mean, gap.scale, jnp.asarray(NO_CUT), gap.value, jnp.asarray(_GAP_ROW))
    return Pivot(*(jnp.where(chosen, *pair) for pair in zip(as_pivot, up, strict=True)))
