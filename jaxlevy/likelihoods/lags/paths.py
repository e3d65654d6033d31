"""This module draws the true path under ``LongLags`` exactly, by the smoother of Durbin and Koopman (2002).

A path is drawn with no regard to the reports. Its returns are then moved by their regression on what its own reports
missed the real ones by.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxlevy.data.series import Series
from jaxlevy.likelihoods.base import Path
from jaxlevy.likelihoods.lags.system import Gain, Row, System, rebased
from jaxlevy.likelihoods.scanning import over_periods
from jaxlevy.model.long_lags import CALENDAR, Pending
from jaxlevy.model.period import State, Truth
from jaxlevy.variates.basic import normal, subkeys, uniform


class _Unconditioned(NamedTuple):
    """A path that ignores the reports, and the reports less its errors."""

    first: Float[Array, "state draws"]
    own: Float[Array, "periods draws"]
    steady: Float[Array, "periods draws"]
    reports: Float[Array, "periods draws"]


def draw_paths(key: Array, system: System, series: Series) -> Path:
    """Draw the true prices and the backlog. The draws are the first axis of every array.

    The extreme is that of a Brownian bridge between the period's true ends.
    """
    path_key, extreme_key = subkeys(key)
    first_covariance = system.first_covariance()
    gains = system.gains(first_covariance)
    drawn = _unconditioned(path_key, system, len(system.error_variance))
    score, (own, steady) = _scores(system, gains, system.innovations(gains, *drawn)[0])
    own = drawn.own + system.rows.own_variance * own
    steady = drawn.steady + system.rows.steady_variance * steady
    first = drawn.first.at[1:].add(jnp.sum(first_covariance.pending * score[1:], axis=1))

    def period(
        carry: tuple[Array, Array], inputs: tuple[Row, Array, Array, Array]
    ) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        row, own, steady, real = inputs
        state = rebased(system.moved(carry[0], row.place, own, steady), row)
        return (state, jnp.where(real, state, carry[1])), (state[0], jnp.sum(state, axis=0))

    inputs = (system.rows, own, steady, jnp.asarray(series.real))
    (_, last), (shown, end) = over_periods(period, (first, first), inputs, system.rows_read)
    move = own + steady
    reach = jnp.sqrt(move**2 - 2 * system.rows.own_variance * jnp.log(uniform(extreme_key, move.shape)))
    truth = Truth(end, end + (series.sign * reach - move) / 2, unreported=end - shown)
    return Path(
        jax.tree.map(jnp.transpose, truth), _model_state(last, series.last + 1), jnp.sum(first, axis=0)
    )


def draw_states(key: Array, system: System, count: int) -> State:
    """Draw (periods, count) states before each period, given the earlier reports, from one draw of the parameters."""
    drawn = _unconditioned(key, system, count)
    after = system.innovations(system.gains(system.first_covariance()), *drawn)[1]
    before = jnp.concatenate([drawn.first[None], after[:-1]])
    return jax.vmap(_model_state)(before, system.rows.place)


def _unconditioned(key: Array, system: System, count: int) -> _Unconditioned:
    def returns(key: Array, rows: Row) -> tuple[Array, Array]:
        own, steady = normal(key, (2, len(rows.place), count))
        own = rows.own_mean + jnp.sqrt(rows.own_variance) * own
        return own, rows.steady_mean + jnp.sqrt(rows.steady_variance) * steady

    earlier_key, later_key, error_key = subkeys(key, 3)
    errors = jnp.sqrt(system.error_variance) * normal(error_key, (len(system.rows.place), count))
    first = system.first_state(*returns(earlier_key, system.earlier))
    return _Unconditioned(first, *returns(later_key, system.rows), system.rows.report[:, None] - errors)


def _scores(system: System, gains: Gain, missed: Array) -> tuple[Array, tuple[Array, Array]]:
    """Return the slopes of the later reports' log density: in the first state, and in the two parts of each return."""

    def period(score: Array, inputs: tuple[Row, Gain, Array]) -> tuple[Array, tuple[Array, Array]]:
        row, gain, missed = inputs
        score = score.at[0].add(gain.precision * (missed - jnp.sum(gain.covariance * score, axis=0)))
        own, steady = (jnp.sum(weights[row.place] * score, axis=0) for weights in (system.own, system.steady))
        return jnp.concatenate([score[:1], score[:-1]]), (own, steady)

    nothing = jnp.zeros(system.own.shape[1:])
    return over_periods(period, nothing, (system.rows, gains, missed), system.rows_read, reverse=True)


def _model_state(state: Float[Array, "state draws"], place: Array) -> State:
    places = jnp.full(state.shape[1], place % CALENDAR, state.dtype)
    return State(jnp.sum(state, axis=0), None, Pending(state[1:].T, places))
