"""Draws of the state before each period given the earlier reports alone, from which a backtest forecasts."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxlevy.likelihoods.kalman.filter import KalmanPass
from jaxlevy.likelihoods.kalman.paths import draw_nodes, draw_piece, next_log_variance
from jaxlevy.likelihoods.kalman.system import Row, System
from jaxlevy.likelihoods.kalman.update import LEVEL, OLDER, older_given_level
from jaxlevy.model.period import State
from jaxlevy.model.smoothing import Backlog
from jaxlevy.variates.basic import normal, subkeys, uniform


def draw_states(key: Array, system: System, filtered: KalmanPass, count: int) -> State:
    """Draw (periods, count) states from a system with one draw of the parameters.

    Each comes from the period before it, whose pieces have not yet been merged.
    """
    first_key, later_key = subkeys(key)
    keys = jax.random.split(later_key, len(system.rows.report))
    later = lax.map(lambda row: _after_period(system, count, *row), (keys, system.rows, filtered))
    first = _before_series(first_key, system, count)
    return jax.tree.map(lambda head, tail: jnp.concatenate([head[None], tail[:-1]]), first, later)


def _before_series(key: Array, system: System, count: int) -> State:
    normals = normal(key, (3, count))
    backlog = system.lags.backlog_mean + system.lags.backlog_deviation * normals[:2]
    volatility = system.parts.volatility
    log_variance = None if volatility is None else volatility.stationary_deviation * normals[2]
    return system.model_state(jnp.zeros(count), Backlog(*backlog), log_variance)


def _after_period(system: System, count: int, key: Array, row: Row, filtered: KalmanPass) -> State:
    uniform_key, normal_key = subkeys(key)
    uniforms = uniform(uniform_key, (3, count))
    normals = normal(normal_key, (7, count))
    period = system.period(row)
    now = system.lags.now
    before, after, origins = filtered
    scores = jnp.broadcast_to(after.log_weights, (len(after.log_weights), count))
    piece, log_variance = draw_piece(scores, origins, uniforms[0], normals[4])
    prior, given = draw_nodes(system, period, before, piece, log_variance, uniforms[1:], None)

    # Draw with no regard to the report, then move each number by its regression on what the draw missed by.
    level = prior.mean[LEVEL] + jnp.sqrt(prior.cov[LEVEL, LEVEL]) * normals[0]
    move = given.mean + jnp.sqrt(given.variance) * normals[1]
    jump = jnp.sqrt(given.jump) * normals[6]
    missed = row.report - level - jump - now * move - jnp.sqrt(given.error) * normals[2]
    score = missed / (prior.cov[LEVEL, LEVEL] + given.jump + now**2 * given.variance + given.error)
    level += prior.cov[LEVEL, LEVEL] * score
    move += now * given.variance * score
    jump += given.jump * score
    older = jnp.zeros(count)
    if OLDER in prior.mean:
        slope, rest = older_given_level(prior)
        older = prior.mean[OLDER] + slope * (level - prior.mean[LEVEL]) + jnp.sqrt(rest) * normals[3]

    following = None if origins is None else next_log_variance(period, log_variance, move, normals[5])
    return system.model_state(level + now * move + (jump - row.report), Backlog(move, older), following)
