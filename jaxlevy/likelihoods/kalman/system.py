"""The model of ``model.period`` as a linear system, given the clock and the log variance h, for many draws.

Between two periods the future depends on two numbers, or on the first alone if there is no smoothing:

    level = shown close - anchor + w_1 latest + w_2 older     the next report, if the true price stood still
    older = latest + decay older                              the next period's ``Backlog.older``

With the true return r and the rare jump j, a period does this:

    report = level + j + w_0 r + error
    level' = level + j + w_2 older + (w_0 + w_1) r - shift
    older' = decay older + r

The draws of the parameters are the last axis of every array, so each operation is one vector loop.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxlevy.data.series import Series
from jaxlevy.likelihoods.arrays import for_each_draw
from jaxlevy.likelihoods.kalman.quadrature import Nodes, Surprises, clock_nodes, surprises_of
from jaxlevy.model.exposure import benchmark_moments
from jaxlevy.model.parts import Parts
from jaxlevy.model.period import EARLIER_PERIODS, State
from jaxlevy.model.processes.base import SMALLEST_CLOCK, Subordinated
from jaxlevy.model.smoothing import Backlog
from jaxlevy.model.volatility import LARGEST_SURPRISE

#: A missing close is a report whose error has this variance, so that it needs no branch of its own.
MISSING_VARIANCE = 1e8


class Row(NamedTuple):
    """What the series says of a period."""

    report: Float[Array, "*periods"]  #: less the previous anchor. It is 0 if missing, so it is the shift too
    observed: Bool[Array, "*periods"]
    duration: Float[Array, "*periods"]
    benchmark: (
        Float[Array, "*periods factors"] | None
    )  #: the benchmark's return, or the mean of the known ones
    benchmark_variance: Float[Array, "*periods factors factors"] | None  #: 0 if that return is known


class Transition(NamedTuple):
    """The next h is kept h + pull (bent surprise) + N(0, variance)."""

    kept: Float[Array, " draws"]
    pull: Float[Array, " draws"]
    variance: Float[Array, " draws"]


class MoveLaw(NamedTuple):
    """The law of the Lévy move over a period, before volatility scales it."""

    weights: Float[Array, "clocks draws"]
    means: Float[Array, "clocks draws"]  #: given the clock
    variances: Float[Array, "clocks draws"]
    mean: Float[Array, " draws"]  #: over all clocks
    variance: Float[Array, " draws"]
    transition: Transition | None


class Period(NamedTuple):
    """All that one period needs and that does not depend on the state."""

    report: Float[Array, ""]
    observed: Bool[Array, ""]
    move: MoveLaw
    steady_mean: Float[ArrayLike, "#draws"]  #: of alpha t + beta b
    steady_variance: Float[ArrayLike, "#draws"]  #: 0 unless the benchmark's return is unknown

    def true_return(self, scale: ArrayLike, mean: Array, variance: Array) -> tuple[Array, Array]:
        """Return its mean and variance, given exp(h / 2) and the moments of the move before scaling."""
        return scale * mean + self.steady_mean, scale**2 * variance + self.steady_variance

    def leverage_effect(self, scale: Array, mean: Array, variance: ArrayLike) -> tuple[Array, Array, Array]:
        """Return the mean and variance of what leverage adds to the next h, and its slope on the true return.

        The arguments are exp(h / 2) and that return's moments. The first two results are exact if the return and its
        steady part are known.
        """
        assert self.move.transition is not None
        expected, total = self.true_return(scale, self.move.mean, self.move.variance)
        slope = scale * jnp.sqrt(self.move.variance) / total
        doubt = self.steady_variance / total + slope**2 * variance
        bent = jnp.tanh(slope * (mean - expected) / LARGEST_SURPRISE)
        # The divisor is the first-order loss of variance in the bend.
        pull = self.move.transition.pull
        gain = pull * (1 - bent**2) * lax.rsqrt(1 + 2 * doubt / LARGEST_SURPRISE**2)
        return pull * LARGEST_SURPRISE * bent, gain**2 * doubt, gain * slope


class Lags(NamedTuple):
    """How the state follows from the one before, and from the true return."""

    now: Float[Array, " draws"]  #: w_0
    matrix: Float[Array, "state state draws"]  #: the next state's dependence on this one
    loading: Float[Array, "state draws"]  #: its dependence on the true return
    from_backlog: Float[
        Array, "state 2 draws"
    ]  #: its dependence on latest and older, for a given shown close
    backlog_mean: Float[Array, "2 draws"]  #: of latest and older before the series, which are independent
    backlog_deviation: Float[Array, "2 draws"]


class System(NamedTuple):
    """Many draws of a model on one series. Build it with ``of``."""

    parts: Parts  #: with the draws along the first axis of every leaf
    rows: Row
    length: Int[Array, ""] | None  #: how many rows to read, or None for all
    lags: Lags
    surprises: Surprises
    moments: tuple[Array, Array]  #: the mean and variance of the move over a unit of time
    clocks: int
    common_move: MoveLaw | None  #: the law of every period, if they are known to be equally long

    @classmethod
    def of(
        cls, parts: Parts, series: Series, clocks: int, student_nodes: int, skips_padding: bool
    ) -> "System":
        """Build the system.

        Args:
            parts: The model, with the draws along the first axis of every leaf.
            series: The closes.
            clocks: The number of the clock's nodes.
            student_nodes: The number of Gaussian components that stand for Student noise.
            skips_padding: Whether the loops stop at the last real period. They then have no gradient.
        """
        parts = parts._replace(process=jax.vmap(lambda process: process.prepared_for_draws())(parts.process))
        moments = jax.vmap(lambda process: process.unit_moments())(parts.process)
        periods = jax.tree.map(jnp.asarray, series.periods)
        rows = Row(periods.reported[:, 0], periods.observed[:, 0], periods.duration, None, None)
        earlier = rows._replace(duration=series.usual_duration)
        if parts.exposure is not None and (known := series.known_benchmark) is not None:
            filled, unknown, mean, covariance = benchmark_moments(periods.benchmark, known)
            rows = rows._replace(benchmark=filled, benchmark_variance=unknown[:, None, None] * covariance)
            earlier = earlier._replace(benchmark=mean, benchmark_variance=covariance)
        self = cls(
            parts=parts,
            rows=rows,
            length=series.last + 1 if skips_padding else None,
            lags=for_each_draw(lambda parts, moments: _lags(parts, moments, earlier), parts, moments),
            surprises=surprises_of(parts, student_nodes),
            moments=moments,
            clocks=clocks,
            common_move=None,
        )
        return self._replace(common_move=self._move(rows.duration[0])) if series.equal_durations else self

    @property
    def size(self) -> int:
        """How many numbers the state has."""
        return len(self.lags.loading)

    @property
    def draws(self) -> int:
        """How many draws of the parameters it holds."""
        return len(self.lags.now)

    def period(self, row: Row) -> Period:
        """Return the laws of one period."""
        move = self.common_move or self._move(row.duration)
        return Period(row.report, row.observed, move, *_steady(self.parts, row))

    def model_state(self, shown: Array, backlog: Backlog, log_variance: Array | None) -> State:
        """Return the ``State`` with this shown close."""
        if self.parts.smoothing is None:
            return State(shown, log_variance)
        return State(shown + self.parts.smoothing.unreported_return(backlog), log_variance, backlog)

    def _move(self, duration: Array) -> MoveLaw:
        return for_each_draw(
            lambda parts, moments: _move_law(parts, moments, duration, self.clocks), self.parts, self.moments
        )


def _move_law(parts: Parts, moments: tuple[Array, Array], duration: Array, clocks: int) -> MoveLaw:
    process = parts.process
    assert isinstance(process, Subordinated)
    nodes = Nodes(*(field[0] for field in clock_nodes(process, duration[None], clocks)))
    transition = None
    if (volatility := parts.volatility) is not None:
        kept, deviation = volatility.log_variance_transition(1.0, 0.0, duration)
        pull = jax.jvp(
            lambda surprise: volatility.log_variance_transition(0.0, surprise, duration)[0], (0.0,), (1.0,)
        )[1]
        transition = Transition(kept, pull, deviation**2)
    return MoveLaw(
        weights=jnp.exp(nodes.log_weights),
        means=process.normal_given_clock(duration, nodes.values)[0],
        variances=process.sigma**2 * jnp.maximum(nodes.values, SMALLEST_CLOCK),
        mean=moments[0] * duration,
        variance=moments[1] * duration,
        transition=transition,
    )


def _steady(parts: Parts, row: Row) -> tuple[ArrayLike, ArrayLike]:
    """Return the mean and variance of alpha t + beta b."""
    exposure = parts.exposure
    if exposure is None:
        return 0.0, 0.0
    if row.benchmark is None:
        return exposure.alpha * row.duration, 0.0
    assert row.benchmark_variance is not None
    factors = range(len(row.benchmark))
    has_columns = jnp.ndim(exposure.beta) > jnp.ndim(exposure.alpha)
    betas = [exposure.beta[..., i] if has_columns else exposure.beta for i in factors]
    mean = exposure.alpha * row.duration + sum(betas[i] * row.benchmark[i] for i in factors)
    return mean, sum(
        betas[i] * sum(betas[j] * row.benchmark_variance[i, j] for j in factors) for i in factors
    )


def _lags(parts: Parts, moments: tuple[Array, Array], earlier: Row) -> Lags:
    """Return the lags. The backlog has the moments that ``Dynamics.initial`` gives it from periods like ``earlier``."""
    smoothing = parts.smoothing
    if smoothing is None:
        return Lags(*(jnp.ones(shape) for shape in ((), (1, 1), 1)), *map(jnp.zeros, ((1, 2), 2, 2)))
    now, first, second = smoothing.first_weights
    steady_mean, steady_variance = _steady(parts, earlier)
    lags = EARLIER_PERIODS - 1
    weight, square = (
        (1 - ratio**lags) / (1 - ratio) for ratio in (smoothing.clipped_decay, smoothing.clipped_decay**2)
    )
    means = (moments[0] * earlier.duration + steady_mean) * jnp.array([1.0, weight])
    variances = (moments[1] * earlier.duration + steady_variance) * jnp.array([1.0, square])
    return Lags(
        now=now,
        matrix=jnp.array([[1.0, second], [0.0, smoothing.clipped_decay]]),
        loading=jnp.array([now + first, 1.0]),
        from_backlog=jnp.array([[first, second], [1.0, smoothing.clipped_decay]]),
        backlog_mean=means,
        backlog_deviation=jnp.sqrt(variances),
    )


def constant(values: np.ndarray, axes: int) -> Array:
    """Return known numbers along a first axis, with this many axes of length 1 after it."""
    return jnp.array(values.tolist()).reshape(-1, *[1] * axes)
