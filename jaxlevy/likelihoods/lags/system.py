"""This module writes ``LongLags`` on Brownian motion as a linear system, and runs its Kalman filter for many draws.

After a period, the state x holds the shown close, and what each of the next 24 reports will add to it if the true price
stands still. Their sum is the true close. With the weights G and M, a period does this:

    x' = (x_0 + x_1, x_2, ..., x_24, 0) + G (the process's move) + M (alpha t + beta b)        report = x'_0 + error

The 24 periods before the series are run with no reports, and x_0 is then set to 0. Prices are relative to the latest
report, and the draws of the parameters are the last axis of every array.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxlevy.data.series import Series
from jaxlevy.likelihoods.arrays import for_each_draw
from jaxlevy.likelihoods.scanning import over_periods
from jaxlevy.model.exposure import Exposure, benchmark_moments
from jaxlevy.model.long_lags import CALENDAR, MOST_LAG
from jaxlevy.model.parts import Parts


class Row(NamedTuple):
    """A period's report, and the Gaussian laws of the two parts of its true return."""

    report: Float[Array, "*periods"]  #: less the previous anchor. It is 0 if missing, so it is the shift too
    observed: Bool[Array, "*periods"]
    place: Int[Array, "*periods"]
    own_mean: Float[Array, "*periods draws"]
    own_variance: Float[Array, "*periods draws"]
    steady_mean: Float[Array, "*periods draws"]
    steady_variance: Float[Array, "*periods draws"]  #: 0 unless the benchmark's return is unknown


class Gain(NamedTuple):
    """What the filter leaves of a period. It does not depend on the reports."""

    covariance: Float[Array, "*periods state draws"]  #: of the state with the report
    precision: Float[Array, "*periods draws"]  #: of the report. It is 0 if that is missing


class Covariance(NamedTuple):
    """The state's covariance, in two pieces. A period only shifts the larger one, which XLA then does in one pass."""

    shown: Float[Array, "state draws"]  #: the first row
    pending: Float[Array, "24 24 draws"]  #: the rest


class System(NamedTuple):
    """Many draws of a model on one series. Build it with ``of``."""

    rows: Row
    earlier: Row  #: the periods before the series
    own: Float[Array, "places state draws"]  #: G
    steady: Float[Array, "places state draws"]  #: M
    error_variance: Float[Array, " draws"]
    rows_read: Int[Array, ""] | None  #: how many rows to read, or None for all

    @classmethod
    def of(cls, parts: Parts, series: Series, skips_padding: bool) -> "System":
        """Build the system from parts with the draws along their first axis."""
        periods = jax.tree.map(jnp.asarray, series.periods)
        durations = jnp.append(jnp.full(MOST_LAG, series.usual_duration), periods.duration)

        def one(parts: Any) -> tuple[Any, ...]:
            steady = _steady(parts.exposure, series, durations)
            own = (parts.process.drift * durations, parts.process.sigma**2 * durations)
            weights = [parts.smoothing.weights(np.arange(CALENDAR), kind) for kind in (False, True)]
            return (*own, *steady), weights, parts.noise.matrix[0, 0]

        laws, weights, error_variance = for_each_draw(one, parts)
        every = Row(
            jnp.pad(periods.reported[:, 0], (MOST_LAG, 0)),
            jnp.pad(periods.observed[:, 0], (MOST_LAG, 0)),
            jnp.arange(-MOST_LAG, len(series)) % CALENDAR,
            *laws,
        )
        return cls(
            rows=jax.tree.map(lambda x: x[MOST_LAG:], every),
            earlier=jax.tree.map(lambda x: x[:MOST_LAG], every),
            own=weights[0],
            steady=weights[1],
            error_variance=error_variance,
            rows_read=series.last + 1 if skips_padding else None,
        )

    def moved(self, state: Array, place: Array, own: Array, steady: Array) -> Array:
        """Return the next state, given the two parts of the period's true return."""
        return shifted(state) + self.own[place] * own + self.steady[place] * steady

    def first_state(self, own: Array, steady: Array) -> Array:
        """Return the state before the series, given the two parts of each earlier return."""

        def period(state: Array, row: tuple[Array, Array, Array]) -> tuple[Array, None]:
            return self.moved(state, *row), None

        start = jnp.zeros(jnp.broadcast_shapes(self.own.shape[1:], own.shape[1:]))
        return lax.scan(period, start, (self.earlier.place, own, steady))[0].at[0].set(0.0)

    def first_covariance(self) -> Covariance:
        """Return the covariance of the state before the series, whose shown close is known."""
        shape = self.own.shape[1:]
        nothing = Covariance(jnp.zeros(shape), jnp.zeros((MOST_LAG, MOST_LAG, shape[1])))
        return lax.scan(self.next_covariance, nothing, self.earlier)[0]._replace(shown=nothing.shown)

    def next_covariance(self, cov: Covariance, row: Row) -> tuple[Covariance, Gain]:
        """Take the state's covariance through a period and its report."""
        own, steady = self.own[row.place], self.steady[row.place]
        column = shifted(cov.shown + jnp.concatenate([cov.shown[1:2], cov.pending[0]]))
        column += own * (own[0] * row.own_variance) + steady * (steady[0] * row.steady_variance)
        precision = row.observed / (column[0] + self.error_variance)
        vectors = [
            own,
            own * row.own_variance,
            steady,
            steady * row.steady_variance,
            column,
            -column * precision,
        ]
        # XLA stores what it joins. It would otherwise compute each vector anew for every entry of the matrix.
        joined = jnp.concatenate([vector[1:] for vector in vectors]).reshape(3, 2, MOST_LAG, -1)
        pending = jnp.pad(cov.pending[1:, 1:], [(0, 1), (0, 1), (0, 0)])
        pending += sum(joined[i, 0][:, None] * joined[i, 1] for i in range(3))
        kept = jnp.where(row.observed, self.error_variance * precision, 1.0)
        return Covariance(column * kept, pending), Gain(column, precision)

    def next_mean(
        self, state: Array, row: Row, gain: Gain, own: Array, steady: Array, report: Array
    ) -> tuple[Array, Array]:
        """Take the state's mean through a period and its report. Return also the report less its forecast."""
        state = self.moved(state, row.place, own, steady)
        missed = report - state[0]
        return rebased(state + gain.covariance * (gain.precision * missed), row), missed

    def gains(self, first: Covariance) -> Gain:
        """Return each period's gain, given the covariance before the series."""
        return over_periods(self.next_covariance, first, self.rows, self.rows_read)[1]

    def innovations(
        self, gains: Gain, first: Array, own: Array, steady: Array, reports: Array
    ) -> tuple[Array, Array]:
        """Filter the mean. Return how far each report lay from its forecast, and the state after each period.

        Args:
            gains: What ``gains`` returned.
            first: The mean of the state before the series.
            own, steady: The means of the two parts of each true return.
            reports: Each report less the previous anchor.
        """

        def period(
            state: Array, inputs: tuple[Row, Gain, Array, Array, Array]
        ) -> tuple[Array, tuple[Array, Array]]:
            state, missed = self.next_mean(state, *inputs)
            return state, (missed, state)

        return over_periods(period, first, (self.rows, gains, own, steady, reports), self.rows_read)[1]

    def increments(self) -> Float[Array, "periods draws"]:
        """Return the log density of each report, given the earlier ones."""

        def period(carry: tuple[Array, Covariance], row: Row) -> tuple[tuple[Array, Covariance], Array]:
            cov, gain = self.next_covariance(carry[1], row)
            mean, missed = self.next_mean(carry[0], row, gain, row.own_mean, row.steady_mean, row.report)
            precision = jnp.where(row.observed, gain.precision, 2 * math.pi)
            return (mean, cov), (jnp.log(precision / (2 * math.pi)) - gain.precision * missed**2) / 2

        first = (self.first_state(self.earlier.own_mean, self.earlier.steady_mean), self.first_covariance())
        return over_periods(period, first, self.rows, self.rows_read)[1]


def shifted(state: Array) -> Array:
    """Return the state one period later, if the true price stands still."""
    return jnp.concatenate([state[:1] + state[1:2], state[2:], jnp.zeros_like(state[:1])])


def rebased(state: Array, row: Row) -> Array:
    """Return the state relative to this period's anchor."""
    return state - row.report * (jnp.arange(MOST_LAG + 1) == 0)[:, None]


def _steady(exposure: Exposure | None, series: Series, durations: Array) -> tuple[Array, Array]:
    """Return the mean and variance of alpha t + beta b in each period, those before the series included."""
    benchmark, known = series.periods.benchmark, series.known_benchmark
    if exposure is None or benchmark is None or known is None:
        return (0.0 if exposure is None else exposure.alpha) * durations, jnp.zeros_like(durations)
    filled, unknown, mean, covariance = benchmark_moments(benchmark, known)
    filled = jnp.concatenate([jnp.tile(mean, (MOST_LAG, 1)), filled])
    betas = jnp.broadcast_to(exposure.beta, mean.shape)
    unknown = jnp.pad(unknown, (MOST_LAG, 0), constant_values=True)
    market = sum(beta * column for beta, column in zip(betas, filled.T, strict=True))
    return exposure.alpha * durations + market, jnp.sum(betas[:, None] * covariance * betas) * unknown
