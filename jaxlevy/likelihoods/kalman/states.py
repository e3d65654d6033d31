"""Draws of the state before each period given the earlier reports alone, from which a backtest forecasts."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxlevy.likelihoods.kalman.filter import GaussianMixture, KalmanPass
from jaxlevy.likelihoods.kalman.paths import blurred, gumbel, next_log_variance
from jaxlevy.likelihoods.kalman.system import KalmanPeriod, System, true_return
from jaxlevy.likelihoods.kalman.update import LEVEL, OLDER, at_nodes, older_given_level
from jaxlevy.model.period import State
from jaxlevy.model.smoothing import Backlog
from jaxlevy.variates.basic import normal, subkeys, uniform


def draw_states(key: Array, system: System, filtered: KalmanPass, nodes: int, count: int) -> State:
    """(periods, count). Each comes from the period before it, whose pieces have not yet been merged."""
    first_key, later_key = subkeys(key)
    keys = jax.random.split(later_key, len(filtered.increments))
    rows = (keys, system.steps, filtered.before, filtered.after)
    later = lax.map(lambda row: _after_period(system, nodes, count, *row), rows)
    first = _before_series(first_key, system, count)
    return jax.tree.map(lambda head, tail: jnp.concatenate([head[None], tail[:-1]]), first, later)


def _before_series(key: Array, system: System, count: int) -> State:
    normals = normal(key, (3, count))
    backlog = system.backlog_mean[:, None] + system.backlog_deviation[:, None] * normals[:2]
    volatility = system.parts.volatility
    log_variance = None if volatility is None else volatility._spread * normals[2]
    return system.model_state(jnp.zeros(count), Backlog(*backlog), log_variance)


def _after_period(
    system: System,
    nodes: int,
    count: int,
    key: Array,
    step: KalmanPeriod,
    before: GaussianMixture,
    after: GaussianMixture,
) -> State:
    piece_key, clock_key, normal_key = subkeys(key, 3)
    normals = normal(normal_key, (6, count))
    cumulative = jnp.cumsum(jax.nn.softmax(after.log_weights.ravel()))
    piece = jnp.searchsorted(cumulative, uniform(piece_key, (count,)) * cumulative[-1])
    component, cell = jnp.divmod(piece, len(before.log_weights))
    error = step.error_variances[component]
    prior = jax.tree.map(lambda x: x[..., cell], before.gaussian)
    log_variance = before.log_variance[cell]
    log_densities = at_nodes(system, step, prior, log_variance, error).log_density
    node = jnp.argmax(log_densities + gumbel(clock_key, log_densities.shape), axis=0)
    mean, variance = true_return(step, log_variance, step.means[node], step.variances[node])

    # Draw with no regard to the report, then move each number by its regression on what the draw missed by.
    level = prior.mean[LEVEL] + jnp.sqrt(prior.cov[LEVEL, LEVEL]) * normals[0]
    move = mean + jnp.sqrt(variance) * normals[1]
    missed = step.report - level - system.now * move - jnp.sqrt(error) * normals[2]
    score = missed / (prior.cov[LEVEL, LEVEL] + system.now**2 * variance + error)
    level += prior.cov[LEVEL, LEVEL] * score
    move += system.now * variance * score
    older = jnp.zeros(count)
    if OLDER in prior.mean:
        slope, rest = older_given_level(prior)
        older = prior.mean[OLDER] + slope * (level - prior.mean[LEVEL]) + jnp.sqrt(rest) * normals[3]

    following = None
    if step.transition is not None:
        centres, spreads = blurred(after, nodes)
        jittered = centres[component, cell] + jnp.sqrt(spreads[component, cell]) * normals[4]
        following = next_log_variance(step, jittered, move, normals[5])
    return system.model_state(level + (system.now * move - step.report), Backlog(move, older), following)
