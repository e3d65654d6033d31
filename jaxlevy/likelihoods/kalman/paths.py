"""Draws of what is latent, from the filter's mixtures.

A path comes from Rao-Blackwellised backward simulation (Lindsten, Bunch, Särkkä, Schön and Godsill, 2016). Going
backwards, each period's error component, h and clock are drawn with probability proportional to

    filter's weight × p(next h | h, return) × p(later reports | the piece's Gaussian, what is already drawn).

The last factor is carried in square-root information form: the later reports say of the state x what the
observations z = A x + N(0, I) would. Given all those draws the model is Gaussian, and a pass forwards draws the
true returns exactly. That pass leaves out what the next h says about a return through leverage.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxlevy.data.series import Series
from jaxlevy.likelihoods.base import Path
from jaxlevy.likelihoods.kalman.filter import GaussianMixture, KalmanPass, offsets
from jaxlevy.likelihoods.kalman.system import KalmanPeriod, System, leverage_effect, true_return
from jaxlevy.likelihoods.kalman.update import RETURN, TINY, Gaussian, at_nodes, conditioned
from jaxlevy.loops import scan
from jaxlevy.model.period import Truth
from jaxlevy.model.smoothing import Backlog
from jaxlevy.variates.basic import normal, subkeys, uniform

#: Rows (A, z) of the observations that stand for the later reports.
Information = Float[Array, "state state+1"]


class Drawn(NamedTuple):
    """What the backward pass leaves for the forward one."""

    log_variance: Float[Array, "*periods"]
    mean: Float[Array, "*periods"]  #: of the true return, before any report
    variance: Float[Array, "*periods"]
    error: Float[Array, "*periods"]  #: the error's variance
    later: Float[Array, "*periods state state+1"]  #: the information on the state after the period


def draw_path(key: Array, system: System, filtered: KalmanPass, series: Series, nodes: int) -> Path:
    """A draw of the true prices, h and the backlog.

    The extreme is that of a Brownian bridge between the period's true ends, with the period's variance. That is
    exact only for Brownian motion.
    """
    choice_key, normal_key, bridge_key = subkeys(key, 3)
    normals = normal(normal_key, (3, max(len(series), 3)))
    first, drawn = _backwards(choice_key, system, filtered, nodes, normals[0, : len(series)])
    earlier = _earlier_backlog(system, first, normals[2, :2])
    shown, backlog = _forwards(system, drawn, earlier, normals[1, : len(series)])
    has_volatility = system.parts.volatility is not None
    states = system.model_state(shown, backlog, drawn.log_variance if has_volatility else None)
    move = backlog.latest
    reach = jnp.sqrt(move**2 - 2 * drawn.variance * jnp.log(uniform(bridge_key, move.shape)))
    truth = Truth(states.end, states.end + (series.sign * reach - move) / 2, log_variance=states.log_variance)
    step, last, last_move = jax.tree.map(lambda x: x[series.last], (system.steps, states, move))
    if last.log_variance is not None:
        last = last._replace(
            log_variance=next_log_variance(step, last.log_variance, last_move, normals[2, 2])
        )
    smoothing = system.parts.smoothing
    if smoothing is None:
        return Path(truth, last)
    truth = truth._replace(unreported=smoothing._unreported(backlog))
    return Path(truth, last, smoothing._unreported(Backlog(*earlier)))


def next_log_variance(step: KalmanPeriod, log_variance: Array, move: Array, innovation: Array) -> Array:
    """A draw of the next period's h, given this period's h and true return."""
    assert step.transition is not None
    pull, doubt = leverage_effect(step, log_variance, move, 0.0)
    return (
        step.transition.kept * log_variance + pull + jnp.sqrt(step.transition.variance + doubt) * innovation
    )


def blurred(
    after: GaussianMixture, nodes: int
) -> tuple[Float[Array, "components cells"], Float[Array, "components cells"]]:
    """The mean and variance of h within each piece, so that its draws do not lie on a grid.

    Each node spreads over its cell, and the nodes are drawn together so that h keeps its mean and variance.
    """
    shape = after.log_weights.shape
    weights = jax.nn.softmax(after.log_weights.reshape(shape[0], -1, nodes))
    grid = after.log_variance.reshape(-1, nodes)
    centre = jnp.sum(weights * grid, axis=-1, keepdims=True)
    variance = jnp.sum(weights * (grid - centre) ** 2, axis=-1, keepdims=True)
    scores = offsets(nodes)
    share = float(scores[1] - scores[0]) ** 2 / 3
    means = centre + (1 - share) ** 0.5 * (grid - centre)
    return means.reshape(shape), jnp.broadcast_to(share * variance, means.shape).reshape(shape)


def gumbel(key: Array, shape: tuple[int, ...]) -> Array:
    return -jnp.log(-jnp.log(uniform(key, shape)))


def _backwards(
    key: Array, system: System, filtered: KalmanPass, nodes: int, jitters: Float[Array, " periods"]
) -> tuple[Information, Drawn]:
    piece_key, clock_key = subkeys(key)
    steps = system.steps
    piece_scores = gumbel(piece_key, filtered.after.log_weights.shape)
    clock_scores = gumbel(clock_key, steps.log_weights.shape)
    followed = jnp.arange(len(jitters)) < len(jitters) - 1

    def period(carry: tuple[Information, Array], row: tuple) -> tuple[tuple[Information, Array], Drawn]:
        later, following = carry
        step, before, after, scores, clock_score, jitter, has_next = row
        pieces = after.gaussian
        scores += after.log_weights + _log_evidence(later, pieces)
        candidates = jnp.zeros_like(scores)
        if step.transition is not None:
            pull, doubt = leverage_effect(
                step, before.log_variance, pieces.mean[RETURN], pieces.cov[RETURN, RETURN]
            )
            centres, spreads = blurred(after, nodes)
            kept = step.transition.kept
            distance = following - kept * centres - pull
            total = step.transition.variance + doubt + kept**2 * spreads + TINY
            scores -= has_next * (distance**2 / total + jnp.log(total)) / 2
            gain = has_next * kept * spreads / total
            candidates = centres + gain * distance + jnp.sqrt(spreads * jnp.abs(1 - gain * kept)) * jitter
        component, cell = jnp.divmod(_best(scores.ravel()), scores.shape[1])
        log_variance = candidates[component, cell]
        error = step.error_variances[component]
        node: Array | int = 0
        if len(clock_score) > 1:
            prior = jax.tree.map(lambda x: x[..., cell], before.gaussian)
            innovation = at_nodes(system, step, prior, log_variance, error)
            given = conditioned(system, step, prior, error, innovation)
            node = _best(clock_score + innovation.log_density + _log_evidence(later, given))
        mean, variance = true_return(step, log_variance, step.means[node], step.variances[node])
        drawn = Drawn(log_variance, mean, variance, error, later)
        return (_one_period_earlier(system, step.report, drawn), log_variance), drawn

    rows = (steps, filtered.before, filtered.after, piece_scores, clock_scores, jitters, followed)
    nothing = jnp.zeros((system.size, system.size + 1))
    (first, _), drawn = scan(period, (nothing, jnp.zeros(())), rows, reverse=True)
    return first, drawn


def _best(scores: Float[Array, " choices"]) -> Array:
    """The index of the largest. With ``argmax``, XLA would compute the scores one at a time."""
    return jnp.max(jnp.where(scores == jnp.max(scores), jnp.arange(len(scores)), 0))


def _log_evidence(later: Information, state: Gaussian) -> Array:
    """The log density of the later reports if the state has this law, up to a constant."""
    size = len(later)

    def residual(row: int) -> Array:
        return later[row, size] - sum(later[row, i] * state.mean[i] for i in range(size))

    def covariance(row: int, other: int) -> Array:
        pairs = [(i, j) for i in range(size) for j in range(size)]
        return jnp.asarray(
            sum(later[row, i] * later[other, j] * state.cov[min(i, j), max(i, j)] for i, j in pairs)
        )

    first = 1 + jnp.maximum(covariance(0, 0), 0.0)
    if size == 1:
        return -(residual(0) ** 2 / first + jnp.log(first)) / 2
    slope = covariance(0, 1) / first
    second = 1 + jnp.maximum(covariance(1, 1) - slope * covariance(0, 1), 0.0)
    squares = residual(0) ** 2 / first + (residual(1) - slope * residual(0)) ** 2 / second
    return -(squares + jnp.log(first * second)) / 2


def _given_report(system: System, report: Array, drawn: Drawn) -> tuple[Array, Array, Array]:
    """Given its own report, the true return is N(intercept - gain level, variance)."""
    total = system.now**2 * drawn.variance + drawn.error
    gain = system.now * drawn.variance / total
    left = drawn.error / total
    return left * drawn.mean + gain * report, gain, left * drawn.variance


def _one_period_earlier(system: System, report: Array, drawn: Drawn) -> Information:
    """The information on the state before the period, from its report and the later ones."""
    size = system.size
    later = drawn.later
    intercept, gain, variance = _given_report(system, report, drawn)
    level = jnp.eye(size + 1)[0]
    target = jnp.eye(size + 1)[size]
    matrix = jnp.pad(system.matrix, ((0, 0), (0, 1)))
    by_return = [sum(row[i] * system.loading[i] for i in range(size)) for row in later]
    rows = [
        sum(row[i] * matrix[i] for i in range(size))
        + (row[size] + row[0] * report - slope * intercept) * target
        - slope * gain * level
        for row, slope in zip(later, by_return, strict=True)
    ]
    if size == 2:  # so that the return's remaining randomness is all in the first row
        rows = list(_rotated(rows[0], rows[1], by_return[0], by_return[1]))
    rows[0] *= lax.rsqrt(1 + variance * sum(slope**2 for slope in by_return))
    own = level + (report - system.now * drawn.mean) * target
    own *= lax.rsqrt(system.now**2 * drawn.variance + drawn.error)
    top, spare = _rotated(own, rows[0], own[0], rows[0][0])
    if size == 1:
        return top[None]
    top, bottom = _rotated(top, rows[1], top[0], rows[1][0])
    return jnp.stack([top, _rotated(bottom, spare, bottom[1], spare[1])[0]])


def _rotated(first: Array, second: Array, along: Array | float, across: Array | float) -> tuple[Array, Array]:
    """Two rows after the Givens rotation that takes (along, across) to (length, 0)."""
    along = jnp.where(along**2 + across**2 > TINY**2, along, 1.0)
    scale = lax.rsqrt(along**2 + across**2)
    return scale * (along * first + across * second), scale * (along * second - across * first)


def _earlier_backlog(system: System, first: Information, normals: Float[Array, "2"]) -> Float[Array, "2"]:
    """A draw of latest and older before the series."""
    if system.size == 1:
        return jnp.zeros(2)
    design = jnp.sum(first[:, :2, None] * system.from_backlog, axis=1)
    residuals = first[:, 2] - jnp.sum(design * system.backlog_mean, axis=1)
    seen = jnp.column_stack([design * system.backlog_deviation, residuals])
    top, bottom = jnp.eye(2, 3)  # the prior of the standardised backlog, as two more observations
    for row in seen:
        top, row = _rotated(top, row, top[0], row[0])
        bottom, _ = _rotated(bottom, row, bottom[1], row[1])
    older = (bottom[2] + normals[1]) / bottom[1]
    latest = (top[2] + normals[0] - top[1] * older) / top[0]
    return system.backlog_mean + system.backlog_deviation * jnp.stack([latest, older])


def _forwards(
    system: System, drawn: Drawn, earlier: Float[Array, "2"], normals: Float[Array, " periods"]
) -> tuple[Float[Array, " periods"], Backlog]:
    """The shown closes, each less its own anchor, and the backlog after each period."""
    size = system.size
    report = system.steps.report
    intercept, gain, variance = _given_report(system, report, drawn)
    design = drawn.later[..., :size]
    by_return = jnp.sum(design * system.loading, axis=-1)
    divisor = 1 + variance * jnp.sum(by_return**2, axis=-1)
    pulls = by_return * (variance / divisor)[:, None]
    targets = drawn.later[..., size] + design[..., 0] * report[:, None]
    # Each return is a constant, which holds its randomness, plus a multiple of the state before it.
    constants = (
        intercept / divisor + jnp.sum(pulls * targets, axis=-1) + jnp.sqrt(variance / divisor) * normals
    )
    level = jnp.eye(size)[0]
    slopes = -jnp.sum(jnp.sum(pulls[..., None] * design, axis=1)[..., None] * system.matrix, axis=1)
    slopes -= (gain / divisor)[:, None] * level

    def period(state: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        constant, slope, shift = row
        move = constant + jnp.sum(slope * state)
        return jnp.sum(system.matrix * state, axis=1) + (system.loading * move - shift * level), state

    start = jnp.sum(system.from_backlog * earlier, axis=1)
    states = scan(period, start, (constants, slopes, report))[1]
    moves = constants + jnp.sum(slopes * states, axis=1)
    return states[:, 0] + (system.now * moves - report), Backlog(moves, states[:, -1])
