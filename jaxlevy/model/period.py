"""This module defines one period of the model: it takes a state to the next state and a report.

    open    = last close + exp(h / 2) G                      G is the gap, which may load on X_t
    close   = open + exp(h / 2) X_t + alpha t + beta b       X is the Lévy process, b the benchmark's return
    extreme = open + exp(h / 2) max of X over [0, t]
    report  = (open, close - unreported, extreme) + errors   unreported is what smoothing holds back

A part that the model lacks drops out, and with none this is the paper's model. Simulation,
forecasts, predictive checks and the particle filter all go through ``Dynamics``.
"""

from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxlevy.data.series import Periods, Series
from jaxlevy.model.exposure import market_return
from jaxlevy.model.long_lags import MOST_LAG, Pending
from jaxlevy.model.noise import can_sample
from jaxlevy.model.parts import Parts
from jaxlevy.model.processes.base import Subordinated
from jaxlevy.model.smoothing import Backlog
from jaxlevy.model.sticks import Breaking, draw_pieces
from jaxlevy.model.trades import TradeNoise, draw_errors
from jaxlevy.variates.basic import Shape, normal, subkeys

#: This many periods before a smoothed series fill its backlog. They have log variance h = 0.
EARLIER_PERIODS = MOST_LAG


class State(NamedTuple):
    """All that the future depends on, between two periods."""

    end: Float[Array, "*batch"]  #: the true log close
    log_variance: Float[Array, "*batch"] | None = None  #: h of the period that comes next
    backlog: Backlog | Pending | None = None


class Move(NamedTuple):
    """A period's randomness, before volatility scales it. All but ``gap`` are relative to the open."""

    gap: Float[ArrayLike, "*#batch"]
    end: Float[Array, "*batch"]
    extreme: Float[Array, "*batch"]
    opposite: Float[Array, "*batch"] | None = None  #: the other extreme: joint with ``end`` alone


class Shocks(NamedTuple):
    """All of a period's randomness. None of it depends on the state."""

    move: Move
    steady: Float[ArrayLike, "*#batch"]  #: alpha t + beta b
    innovation: Float[Array, "*batch"]  #: the standard normal that moves the next h
    errors: Float[Array, "*batch 2"]
    open_error: Float[Array, "*batch"]
    jump: Float[Array, "*batch"] | None = None  #: the rare jump, which volatility and smoothing leave alone
    bounded: Bool[Array, "*batch"] | None = None  #: whether the reported open and close bound the extreme


class Truth(NamedTuple):
    """A period's true log prices, and what else a path records. A field is None if its part is absent."""

    end: Float[Array, "*batch"]
    extreme: Float[Array, "*batch"]
    open: Float[Array, "*batch"] | None = None
    log_variance: Float[Array, "*batch"] | None = None
    unreported: Float[Array, "*batch"] | None = None

    @property
    def shown(self) -> Float[Array, "*batch 2"]:
        """The end and the extreme that a report with no error would give."""
        end = self.end if self.unreported is None else self.end - self.unreported
        return jnp.stack([end, self.extreme], axis=-1)

    def less(self, shift: ArrayLike) -> "Truth":
        """Return the same prices, relative to an anchor that is this much higher."""
        opening = None if self.open is None else self.open - shift
        return self._replace(end=self.end - shift, extreme=self.extreme - shift, open=opening)


class Outcome(NamedTuple):
    """What a period produced. Reports are NaN if the noise law cannot be drawn from."""

    truth: Truth
    opposite: Float[Array, "*batch"]  #: the true extreme on the other side: joint with the close alone
    reported: Float[Array, "*batch 2"]  #: the end and the extreme
    reported_open: Float[Array, "*batch"] | None


class Dynamics(NamedTuple):
    """A model, ready to be stepped. Build it once, outside any loop, with ``of``."""

    parts: Parts
    breaking: Breaking
    sign: float  #: -1 for lows
    moments: tuple[Array, Array] | None  #: the process's mean and variance over a unit of time, for leverage
    benchmark: Float[Array, " periods ..."] | None  #: the known returns, from which unknown ones are drawn
    usual_duration: Float[Array, ""]  #: the length of a period before the series

    @classmethod
    def of(cls, parts: Parts, series: Series, sticks: int) -> "Dynamics":
        return cls(
            parts=parts._replace(process=parts.process.prepared_for_draws()),
            breaking=Breaking(sticks, series.most_points),
            sign=series.sign,
            moments=None if parts.volatility is None else parts.process.unit_moments(),
            benchmark=None if parts.exposure is None else series.known_benchmark,
            usual_duration=series.usual_duration,
        )

    def initial(self, key: Array, shape: Shape) -> State:
        """Draw states before the first period, such that a report with no error would show the log price 0."""
        variance_key, backlog_key = subkeys(key)
        state = State(jnp.zeros(shape))
        if self.parts.volatility is not None:
            state = state._replace(
                log_variance=self.parts.volatility.stationary_deviation * normal(variance_key, shape)
            )
        if self.parts.smoothing is not None:
            backlog = self._earlier_backlog(backlog_key, shape)
            state = state._replace(end=self.parts.smoothing.unreported_return(backlog), backlog=backlog)
        return state

    def step(self, key: Array, state: State, period: Periods) -> tuple[State, Outcome]:
        """Draw one period. Of ``period`` it reads the duration, the points and the benchmark."""
        return self.apply(state, self.draw(key, state.end.shape, period), period.duration)

    def draw(self, key: Array, shape: Shape, period: Periods) -> Shocks:
        """Draw all of a period's randomness, which does not depend on the state."""
        move_key, noise_key = jax.random.split(key)
        steady_key, innovation_key, open_key, jump_key = subkeys(key, 4)
        shocks = Shocks(
            move=self.draw_move(move_key, shape, period),
            steady=self.draw_steady(steady_key, shape, period.duration, period.benchmark),
            innovation=normal(innovation_key, shape),
            errors=self._errors(noise_key, shape),
            open_error=self._errors(open_key, shape)[..., 0],
            jump=None if self.parts.jumps is None else self.parts.jumps.sample(jump_key, shape),
        )
        if not isinstance(noise := self.parts.noise, TradeNoise):
            return shocks
        errors, bounded = draw_errors(noise_key, noise, shape)
        return shocks._replace(errors=self.sign * errors[..., :2], open_error=errors[..., 2], bounded=bounded)

    def apply(self, state: State, shocks: Shocks, duration: ArrayLike) -> tuple[State, Outcome]:
        """Return the next state and the period's outcome, given its randomness."""
        if shocks.jump is not None:
            state = state._replace(end=state.end + shocks.jump)
        after, truth = self.advance(state, shocks.move, shocks.steady, shocks.innovation, duration)
        assert shocks.move.opposite is not None
        opposite = state.end + self.scale(state) * (shocks.move.gap + shocks.move.opposite)
        if self.parts.exposure is not None:
            opposite += self.sign * jnp.minimum(self.sign * jnp.asarray(shocks.steady), 0.0)
        reported_open = None if truth.open is None else truth.open + shocks.open_error
        reported = truth.shown + shocks.errors
        if shocks.bounded is not None:
            top = jnp.max(self.sign * reported, axis=-1)
            top = top if reported_open is None else jnp.maximum(top, self.sign * reported_open)
            reported = reported.at[..., 1].set(jnp.where(shocks.bounded, self.sign * top, reported[..., 1]))
        return after, Outcome(truth, opposite, reported, reported_open)

    def draw_move(self, key: Array, shape: Shape, period: Periods) -> Move:
        """Draw the gap, and the Lévy path's end and extremes by stick-breaking."""
        process = self.parts.process
        lengths, increments = draw_pieces(key, process, self.breaking, shape, period.duration, period.points)
        total, rise, _ = self.breaking.maximum(lengths, self.sign * increments)
        lead = increments[0] if self.breaking.most_points else 0.0
        return Move(
            gap=self._draw_gap(subkeys(key, 3)[2], self.sign * total),
            end=self.sign * total,
            extreme=self.sign * rise,
            opposite=self.sign * (total - rise) + lead,
        )

    def draw_steady(
        self, key: Array, shape: Shape, duration: ArrayLike, benchmark: ArrayLike | None
    ) -> ArrayLike:
        """Draw alpha t + beta b, the return that volatility does not scale. It is random if b is unknown."""
        exposure = self.parts.exposure
        if exposure is None:
            return jnp.zeros(shape)
        if self.benchmark is None:
            return jnp.broadcast_to(exposure.alpha * duration, shape)
        return exposure.alpha * duration + market_return(key, exposure.beta, self.benchmark, benchmark, shape)

    def scale(self, state: State) -> ArrayLike:
        """Return exp(h / 2), the factor by which volatility scales the next period's move."""
        return 1.0 if state.log_variance is None else jnp.exp(state.log_variance / 2)

    def share_shown(self, state: State) -> ArrayLike:
        """Return the share of the process's next move that the period's own report shows."""
        return 1.0 if self.parts.smoothing is None else self.parts.smoothing.share_shown_next(state.backlog)

    def truth(self, state: State, move: Move, steady: ArrayLike) -> tuple[Truth, Backlog | Pending | None]:
        """Return the prices that follow from a move, and the new backlog."""
        scale = self.scale(state)
        opening = state.end + scale * move.gap
        truth = Truth(
            end=opening + scale * move.end + steady,
            extreme=opening + scale * move.extreme,
            open=None if self.parts.gap is None else opening,
            log_variance=state.log_variance,
        )
        if self.parts.exposure is not None:  # no such extreme is reported; this keeps it beyond both ends
            truth = truth._replace(extreme=truth.extreme + self.sign * jnp.maximum(self.sign * steady, 0.0))
        if self.parts.smoothing is None or state.backlog is None:
            return truth, None
        backlog = self.parts.smoothing.backlog_after(state.backlog, truth.end - state.end, steady)
        return truth._replace(unreported=self.parts.smoothing.unreported_return(backlog)), backlog

    def advance(
        self, state: State, move: Move, steady: ArrayLike, innovation: Array, duration: ArrayLike
    ) -> tuple[State, Truth]:
        """Return the next state, and the true prices."""
        truth, backlog = self.truth(state, move, steady)
        if self.parts.volatility is None or state.log_variance is None:
            return State(truth.end, None, backlog), truth
        surprise = self.surprise(move.gap + move.end, duration)
        mean, deviation = self.parts.volatility.log_variance_transition(
            state.log_variance, surprise, duration
        )
        return State(truth.end, mean + deviation * innovation, backlog), truth

    def gaussian_close(self, key: Array, state: State, period: Periods) -> tuple[Array, Array]:
        """Draw the clocks and the error, and return the reported close's mean and standard deviation given them.

        The process must be on a clock.
        """
        clock_key, gap_key, steady_key, noise_key, jump_key = subkeys(key, 5)
        shape = state.end.shape
        if self.parts.jumps is not None:
            state = state._replace(end=state.end + self.parts.jumps.sample(jump_key, shape))
        process = cast(Subordinated, self.parts.process)
        lengths = jnp.broadcast_to(period.duration, shape)
        mean, deviation = process.normal_given_clock(lengths, process.clock(clock_key, lengths))
        if self.parts.gap is not None:
            gap = self.parts.gap.unit_process
            gap_mean, gap_deviation = gap.normal_given_clock(
                jnp.ones(shape), gap.clock(gap_key, jnp.ones(shape))
            )
            mean = self.parts.move_weight * mean + gap_mean
            deviation = jnp.hypot(self.parts.move_weight * deviation, gap_deviation)
        steady = self.draw_steady(steady_key, shape, period.duration, period.benchmark)
        shown = self.truth(state, Move(0.0, mean, mean), steady)[0].shown + self._errors(noise_key, shape)
        return shown[..., 0], deviation * self.share_shown(state) * self.scale(state)

    def surprise(self, unscaled_return: ArrayLike, duration: ArrayLike) -> Array:
        """Return a period's return before scaling, gap included, in standard deviations from its mean."""
        assert self.moments is not None
        mean = self.moments[0] * duration
        variance = self.moments[1] * duration
        if self.parts.gap is not None:
            gap_mean, gap_variance = self.parts.gap.unit_process.unit_moments()
            mean = self.parts.move_weight * mean + gap_mean
            variance = self.parts.move_weight**2 * variance + gap_variance
        return (unscaled_return - mean) * jax.lax.rsqrt(variance)

    def _draw_gap(self, key: Array, move: Array) -> ArrayLike:
        gap = self.parts.gap
        if gap is None:
            return jnp.zeros(move.shape)
        return gap.unit_process.increment(key, jnp.ones(move.shape)) + gap.move_loading * move

    def _errors(self, key: Array, shape: Shape) -> Array:
        noise = self.parts.noise
        return noise.sample(key, shape) if can_sample(noise) else jnp.full((*shape, 2), jnp.nan)

    def _earlier_backlog(self, key: Array, shape: Shape) -> Backlog | Pending:
        assert self.parts.smoothing is not None
        process_key, gap_key, steady_key = subkeys(key, 3)
        durations = jnp.full((EARLIER_PERIODS, *shape), self.usual_duration)
        returns = self.parts.process.increment(process_key, durations)
        returns += self._draw_gap(gap_key, returns)
        steady = jnp.asarray(self.draw_steady(steady_key, durations.shape, self.usual_duration, None))
        return self.parts.smoothing.backlog_of(returns + steady, steady)
