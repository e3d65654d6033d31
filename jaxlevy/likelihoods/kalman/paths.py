"""A path of all that is latent for each of many draws, from the filter's pieces.

A path comes from Rao-Blackwellised backward simulation (Lindsten, Bunch, Särkkä, Schön and Godsill, 2016). Going
backwards, each period's piece, h and clock are drawn with probability proportional to

    filter's weight × p(next h | the piece) × p(later reports | the piece's Gaussian, what is already drawn).

Given all those draws the model is Gaussian, and a pass forwards draws the true returns exactly. That pass leaves out
what the next h says about a return through leverage.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxlevy.data.series import Series
from jaxlevy.likelihoods.arrays import choose, picked, sums
from jaxlevy.likelihoods.base import Path
from jaxlevy.likelihoods.kalman import information
from jaxlevy.likelihoods.kalman.filter import KalmanPass
from jaxlevy.likelihoods.kalman.information import GivenNodes, Information
from jaxlevy.likelihoods.kalman.system import MISSING_VARIANCE, Period, Row, System, constant
from jaxlevy.likelihoods.kalman.update import LEVEL, Gaussian, at_nodes, conditioned, usual_terms
from jaxlevy.likelihoods.kalman.volatility import Origins
from jaxlevy.likelihoods.scanning import over_periods
from jaxlevy.model.period import Truth
from jaxlevy.model.smoothing import Backlog
from jaxlevy.variates.basic import normal, subkeys, uniform

#: Going backwards, these are known: the information in the later reports, the next h, and 1 if there is a next h.
_Later = tuple[Information, Array, Array]


class _Drawn(NamedTuple):
    """What the backward pass leaves for the forward one."""

    log_variance: Float[Array, "*periods draws"]
    given: GivenNodes
    later: Information  #: on the state after the period
    on_jump: Float[Array, "*periods state+1 draws"]  #: the row that tells of the level just after the jump


def draw_paths(key: Array, system: System, filtered: KalmanPass, series: Series) -> Path:
    """Draw the true prices, h and the backlog. The draws are the last axis of every array.

    The extreme is that of a Brownian bridge between the period's true ends, with the period's variance. That is
    exact only for Brownian motion.
    """
    uniform_key, normal_key, edge_key = subkeys(key, 3)
    uniforms = uniform(uniform_key, (len(series), 4, system.draws))
    normals = normal(normal_key, (len(series), 3, system.draws))
    edges = normal(edge_key, (3, system.draws))
    first, drawn = _backwards(system, filtered, uniforms[:, :3], normals[:, 0])
    earlier = information.earlier_backlog(system.lags, first, edges[:2])
    shown, backlog, jumps = _forwards(system, drawn, earlier, normals[:, 1:])
    has_volatility = system.parts.volatility is not None
    states = system.model_state(shown, backlog, drawn.log_variance if has_volatility else None)
    move = backlog.latest + jumps
    reach = jnp.sqrt(move**2 - 2 * drawn.given.variance * jnp.log(uniforms[:, 3]))
    truth = Truth(states.end, states.end + (series.sign * reach - move) / 2, log_variance=states.log_variance)
    row, last, last_move = jax.tree.map(lambda x: x[series.last], (system.rows, states, backlog.latest))
    if last.log_variance is not None:
        following = next_log_variance(system.period(row), last.log_variance, last_move, edges[2])
        last = last._replace(log_variance=following)
    smoothing = system.parts.smoothing
    if smoothing is None:
        return Path(truth, last)
    truth = truth._replace(unreported=smoothing.unreported_return(backlog))
    return Path(truth, last, smoothing.unreported_return(Backlog(*earlier)))


def next_log_variance(period: Period, log_variance: Array, move: Array, innovation: Array) -> Array:
    """Draw the next period's h, given this period's h and true return."""
    assert period.move.transition is not None
    kept, _, variance = period.move.transition
    pull, doubt, _ = period.leverage_effect(jnp.exp(log_variance / 2), move, 0.0)
    return kept * log_variance + pull + jnp.sqrt(variance + doubt) * innovation


def draw_piece(
    scores: Float[Array, "pieces draws"],
    origins: Origins | None,
    uniforms: Float[Array, " draws"],
    normals: Float[Array, " draws"],
    following: ArrayLike = 0.0,
    has_next: ArrayLike = 0.0,
) -> tuple[Bool[Array, "pieces draws"], Float[Array, " draws"]]:
    """Draw a piece by its score, and h within it. If ``has_next`` is 1, they are drawn given the ``following`` h."""
    if origins is None:
        return choose(scores, uniforms), jnp.zeros_like(normals)
    distances = following - origins.next_mean
    variances = origins.doubt + origins.slope**2 * origins.variance
    piece = choose(scores - has_next * (distances**2 / variances + jnp.log(variances)) / 2, uniforms)
    gains = has_next * origins.slope * origins.variance / variances
    mean, variance = picked(
        piece, (origins.mean + gains * distances, origins.variance * (1 - gains * origins.slope))
    )
    return piece, mean + jnp.sqrt(jnp.abs(variance)) * normals


def draw_nodes(
    system: System,
    period: Period,
    before: Gaussian,
    piece: Bool[Array, "pieces draws"],
    log_variance: Float[Array, " draws"],
    uniforms: Float[Array, "2 draws"],
    later: Information | None,
) -> tuple[Gaussian, GivenNodes]:
    """Draw the size of a rare term and the clock, within a piece. Return also the piece's law of the earlier state."""
    lags = system.lags
    surprises = system.surprises
    by_kind = piece.reshape(-1, len(before.mean[LEVEL]), piece.shape[-1])
    prior = picked(by_kind.any(axis=0), before).given(log_variance)
    usual, rare = jnp.split(by_kind.any(axis=1), [len(by_kind) - len(surprises.lasting)])
    usual = usual.reshape(-1, len(surprises.variances), piece.shape[-1]).any(axis=0)
    error = picked(usual, surprises.variances) + rare.any(axis=0) * surprises.variances[-1]
    jump = jnp.zeros_like(error)
    scale = jnp.exp(log_variance / 2)
    excess = period.report - prior.mean[LEVEL]
    if surprises.rare_variances is not None and surprises.rare_log_shares is not None:
        laws = (surprises.rare_variances.swapaxes(0, 1), surprises.rare_log_shares.swapaxes(0, 1))
        sizes, log_shares = picked(rare[:, None], laws)
        mean, variance = period.true_return(scale, period.move.mean, period.move.variance)
        others = prior.cov[LEVEL, LEVEL] + lags.now**2 * variance
        exponent, factor, _ = at_nodes(excess - lags.now * mean, sizes, others)
        size = picked(choose(log_shares + exponent + jnp.log(factor), uniforms[0]), sizes)
        lasts = picked(rare, constant(np.array(surprises.lasting, float), 1))
        error += (1 - lasts) * size
        jump = lasts * size
    error = jnp.where(period.observed, error, MISSING_VARIANCE)

    jumped = prior._replace(cov=prior.cov | {(LEVEL, LEVEL): prior.cov[LEVEL, LEVEL] + jump})
    means, variances = period.true_return(scale, period.move.means, period.move.variances)
    others = jumped.cov[LEVEL, LEVEL] + error
    exponent, factor, innovation = at_nodes(excess - lags.now * means, lags.now**2 * variances, others)
    scores = exponent + jnp.log(factor * period.move.weights)
    if later is not None:
        state = conditioned(lags, period.report, jumped, usual_terms(lags, error), innovation)[0]
        scores += information.log_evidence(later, state)
    mean, variance = picked(choose(scores, uniforms[1]), (means, variances))
    return prior, GivenNodes(mean, variance, error, jump)


def _backwards(
    system: System,
    filtered: KalmanPass,
    uniforms: Float[Array, "periods 3 draws"],
    normals: Float[Array, "periods draws"],
) -> tuple[Information, _Drawn]:
    """Draw each period's piece, h and clock, from the last to the first. Return also what all say of the start."""

    def period(carry: _Later, inputs: tuple[Row, KalmanPass, Array, Array]) -> tuple[_Later, _Drawn]:
        later, following, has_next = carry
        row, (before, after, origins), chances, score = inputs
        scores = after.log_weights + information.log_evidence(later, after.law)
        piece, log_variance = draw_piece(scores, origins, chances[0], score, following, has_next)
        given = draw_nodes(system, system.period(row), before, piece, log_variance, chances[1:], later)[1]
        jumped = information.with_report(system.lags, row.report, given, later)
        earlier = information.before_jump(jumped, given.jump)
        return (earlier, log_variance, jnp.ones(())), _Drawn(log_variance, given, later, jumped[0])

    nothing = (
        jnp.zeros((system.size, system.size + 1, system.draws)),
        jnp.zeros(system.draws),
        jnp.zeros(()),
    )
    rows = (system.rows, filtered, uniforms, normals)
    (first, _, _), drawn = over_periods(period, nothing, rows, system.length, reverse=True)
    return first, drawn


def _forwards(
    system: System, drawn: _Drawn, earlier: Float[Array, "2 draws"], normals: Float[Array, "periods 2 draws"]
) -> tuple[Float[Array, "periods draws"], Backlog, Float[Array, "periods draws"]]:
    """Return the shown closes, each less its own anchor, the backlog after each period, and the jumps."""
    lags = system.lags
    size = system.size
    level = jnp.eye(size)[LEVEL, :, None]

    def residuals(rows: Array, state: Array) -> Array:
        return rows[..., size, :] - sum(rows[..., i, :] * state[i] for i in range(size))

    def period(
        state: Array, inputs: tuple[Array, _Drawn, Array]
    ) -> tuple[Array, tuple[Array, Backlog, Array]]:
        report, (_, given, later, on_jump), scores = inputs
        variance = given.jump / (1 + given.jump * on_jump[LEVEL] ** 2)
        jump = variance * on_jump[LEVEL] * residuals(on_jump, state) + jnp.sqrt(variance) * scores[0]
        state += level * jump

        intercept, gain, variance = information.given_report(lags, report, given)
        still = sum(lags.matrix[:, i] * state[i] for i in range(size)) - report * level
        by_return = sum(later[:, i] * lags.loading[i] for i in range(size))
        precision, pull = sums((by_return**2, by_return * residuals(later, still)))
        divisor = 1 + variance * precision
        move = (intercept - gain * state[LEVEL] + variance * pull) / divisor
        move += jnp.sqrt(variance / divisor) * scores[1]
        shown = state[LEVEL] + (lags.now * move - report)
        return still + lags.loading * move, (shown, Backlog(move, state[-1]), jump)

    start = jnp.sum(lags.from_backlog * earlier, axis=1)
    return over_periods(period, start, (system.rows.report, drawn, normals), system.length)[1]
