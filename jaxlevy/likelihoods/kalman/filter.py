"""An assumed-density filter for closes, over many draws of the parameters at once.

Before a period it holds one Gaussian for the state and one law of the log variance h under each of two hypotheses:
that the last report was sound, and that it was a misprint. The period splits each by the kind of its report:
usual, a misprint, or a jump. The report weights these pieces, which are then merged into the next two hypotheses
by their means and covariances, as in the interacting multiple models of Blom and Bar-Shalom (1988).
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxlevy.likelihoods.kalman.arrays import IMPOSSIBLE, ratio, sums
from jaxlevy.likelihoods.kalman.system import MISSING_VARIANCE, Period, Row, System, constant
from jaxlevy.likelihoods.kalman.update import (
    LEVEL,
    Gaussian,
    Innovation,
    Terms,
    at_nodes,
    conditioned,
    usual_terms,
)
from jaxlevy.likelihoods.kalman.volatility import MOST_GAUSSIAN_NODES, LogVariance, Sources
from jaxlevy.likelihoods.scanning import over_periods

#: A sum of weights under this has underflowed.
_LEAST_WEIGHT = 1e-32


class Belief(NamedTuple):
    """What the earlier reports say before a period. The arrays have the axes (hypotheses, draws)."""

    log_weights: Float[Array, "hypotheses draws"]
    state: Gaussian
    log_variance: LogVariance | None


class Pieces(NamedTuple):
    """What is known after a report. The arrays have the axes (kinds x hypotheses, draws)."""

    log_weights: Float[Array, "pieces draws"]
    state: Gaussian  #: the next one
    next_log_variance: tuple[Array, Array] | None  #: its mean and variance


class KalmanPass(NamedTuple):
    """The record of a filter. Every array has the periods along its first axis."""

    before: Belief
    after: Pieces
    sources: Sources | None


def increments(system: System, nodes: int) -> Float[Array, "periods draws"]:
    """Return the log density of each report, given the earlier ones."""

    def period(belief: Belief, row: Row) -> tuple[Belief, Array]:
        return _step(system, nodes, belief, row)[:2]

    return over_periods(period, initial(system, nodes), system.rows, system.length)[1]


def run(system: System, nodes: int) -> KalmanPass:
    """Filter the whole series, and keep all that paths need."""

    def period(belief: Belief, row: Row) -> tuple[Belief, KalmanPass]:
        following, _, record = _step(system, nodes, belief, row)
        return following, record

    return over_periods(period, initial(system, nodes), system.rows, system.length)[1]


def initial(system: System, nodes: int) -> Belief:
    """Return the belief before the series. The hypotheses start alike, with equal weights."""
    lags = system.lags
    shape = (max(system.surprises.hypotheses) + 1, system.draws)
    mean = jnp.sum(lags.from_backlog * lags.backlog_mean, axis=1)
    factor = lags.from_backlog * lags.backlog_deviation
    numbers = range(system.size)
    cov = {(i, j): jnp.sum(factor[i] * factor[j], axis=0) for i in numbers for j in numbers[i:]}
    state = jax.tree.map(lambda x: jnp.broadcast_to(x, shape), Gaussian({i: mean[i] for i in numbers}, cov))
    log_weights = jnp.full(shape, -np.log(shape[0]), float)
    if (volatility := system.parts.volatility) is None:
        return Belief(log_weights, state, None)
    return Belief(
        log_weights, state, LogVariance.stationary(jnp.broadcast_to(volatility._spread, shape), nodes)
    )


def _step(system: System, nodes: int, belief: Belief, row: Row) -> tuple[Belief, Array, KalmanPass]:
    period = system.period(row)
    groups = [_usual(system, nodes, period, belief)]
    if system.surprises.lasting:
        groups.append(_rare(system, nodes, period, belief))
    shapes = [(len(pieces.log_weights), *belief.log_weights.shape) for pieces, _ in groups]
    pieces = _joined([pieces for pieces, _ in groups], shapes)
    sources = jax.tree.map(
        lambda *x: jnp.concatenate(x, 1).reshape(nodes, -1, system.draws), *(x for _, x in groups)
    )
    following, log_density = _merged(system, period, pieces, sources, nodes)
    return following, jnp.where(row.observed, log_density, 0.0), KalmanPass(belief, pieces, sources)


def _joined(groups: list[Pieces], shapes: list[tuple[int, ...]]) -> Pieces:
    """Put the groups' pieces along one axis.

    All fields go through one array, which XLA stores. It would otherwise compute them inside the sums that merge
    the pieces, one draw at a time.
    """
    fields = list(zip(*map(jax.tree.leaves, groups), strict=True))
    blocks = [jnp.broadcast_to(x, shape) for field in fields for x, shape in zip(field, shapes, strict=True)]
    whole = jnp.concatenate(blocks).reshape(len(fields), -1, shapes[0][-1])
    return jax.tree.unflatten(jax.tree.structure(groups[0]), list(whole))


def _usual(system: System, nodes: int, period: Period, belief: Belief) -> tuple[Pieces, Sources | None]:
    """Return the pieces with an ordinary error. The widest arrays are (clocks, nodes, kinds, hypotheses, draws)."""
    law = belief.log_variance
    now = system.lags.now
    error = jnp.where(period.observed, system.surprises.variances, MISSING_VARIANCE)[:, None]
    others = belief.state.cov[LEVEL, LEVEL] + error
    excess = period.report - belief.state.mean[LEVEL]
    log_variance = jnp.zeros((1, 1, 1, 1)) if law is None else law.values(nodes)[:, None]
    scale = jnp.exp(log_variance / 2)
    clock_weights, means, variances = (x[:, None, None, None] for x in period.move[:3])
    mean, variance = period.true_return(scale, means, variances)
    exponent, factor, innovation = at_nodes(excess - now * mean, now**2 * variance, others)
    peak = lax.stop_gradient(jnp.max(exponent, axis=(0, 1)))
    masses, by_node = _weighted_sums(clock_weights * factor * jnp.exp(exponent - peak), innovation)

    priors = 1.0 if law is None else law.weights(nodes)[:, None]
    total, innovation = sums(jax.tree.map(lambda x: priors * x, (masses, by_node)))
    total += _LEAST_WEIGHT
    innovation = jax.tree.map(lambda x: ratio(x, total), innovation)
    log_shares = system.surprises.log_shares
    log_shares = jnp.where(period.observed, log_shares, jax.nn.log_softmax(log_shares, axis=0))[:, None]
    log_weights = belief.log_weights + log_shares + peak + jnp.log(total)
    state = conditioned(system.lags, period.report, belief.state, usual_terms(system.lags, error), innovation)
    if period.move.transition is None:
        return Pieces(log_weights, state, None), None

    masses += _LEAST_WEIGHT
    by_node = jax.tree.map(lambda x: ratio(x, masses), by_node)
    return_mean = (excess - others * by_node.score) / now
    return_variance = others * (by_node.share + others * by_node.score_variance) / now**2
    pull, doubt = period.leverage_effect(scale, return_mean, return_variance)
    kept, _, innovation_variance = period.move.transition
    sources = Sources(ratio(priors * masses, total), kept * log_variance + pull, innovation_variance + doubt)
    assert law is not None
    return Pieces(log_weights, state, sources.moments(near=law.mean)), sources


def _rare(system: System, nodes: int, period: Period, belief: Belief) -> tuple[Pieces, Sources | None]:
    """Return the pieces with a misprint or a jump. Beside those, the return enters by its mean and variance."""
    law = belief.log_variance
    lags = system.lags
    surprises = system.surprises
    assert surprises.rare_variances is not None and surprises.rare_log_shares is not None
    scale = 1.0 if law is None else jnp.exp(law.mean / 2 + law.variance / 4)
    mean, variance = period.true_return(scale, period.move.mean, period.move.variance)
    lasting = constant(np.array(surprises.lasting, float), 2)
    by_varying: list[Any] = [lasting, 0.0][: system.size]
    terms = Terms(lags.now * mean, lags.now**2 * variance, by_varying, list(lags.loading / lags.now))
    exponent, factor, innovation = at_nodes(
        period.report - belief.state.mean[LEVEL] - terms.fixed_mean,
        surprises.rare_variances[:, :, None],
        belief.state.cov[LEVEL, LEVEL] + terms.fixed_variance,
    )
    peak = lax.stop_gradient(exponent[-1])  # the last size is the widest
    shares = jnp.exp(surprises.rare_log_shares)[:, :, None]
    total, innovation = _weighted_sums(shares * factor * jnp.exp(exponent - peak), innovation)
    innovation = jax.tree.map(lambda x: ratio(x, total), innovation)
    log_weights = jnp.where(period.observed, belief.log_weights + peak + jnp.log(total), IMPOSSIBLE)
    state = conditioned(lags, period.report, belief.state, terms, innovation)
    if law is None or period.move.transition is None:
        return Pieces(log_weights, state, None), None
    kept, pull, innovation_variance = period.move.transition
    doubt = innovation_variance + pull**2
    moments = (kept * law.mean, kept**2 * law.variance + doubt)
    fields = (law.weights(nodes)[:, None], kept * law.values(nodes)[:, None], doubt)
    sources = Sources(*(jnp.broadcast_to(x, (nodes, *log_weights.shape)) for x in fields))
    return Pieces(log_weights, state, moments), sources


def _weighted_sums(weights: Array, innovation: Innovation) -> tuple[Array, Innovation]:
    return sums((weights, jax.tree.map(lambda x: weights * x, innovation)))


def _merged(
    system: System, period: Period, pieces: Pieces, sources: Sources | None, nodes: int
) -> tuple[Belief, Array]:
    """Return the belief before the next period, and the log of the total weight, by which it has been divided."""
    hypotheses = np.array(system.surprises.hypotheses)
    count = hypotheses.max() + 1
    # With no report, a piece keeps its hypothesis.
    heirs = jnp.where(
        period.observed, np.repeat(hypotheses, count), np.tile(np.arange(count), len(hypotheses))
    )
    belongs = heirs[:, None, None] == np.arange(count)[:, None]
    log_weights = jnp.where(belongs, pieces.log_weights[:, None], 2 * IMPOSSIBLE)
    peak = lax.stop_gradient(jnp.max(log_weights, axis=0))
    weights = jnp.exp(log_weights - peak)

    means = dict(pieces.state.mean)
    cov = dict(pieces.state.cov)
    h = len(means)  # h is merged as one more number of the state
    if pieces.next_log_variance is not None:
        means[h], cov[h, h] = pieces.next_log_variance
    total, centre = sums((weights, {i: weights * mean[:, None] for i, mean in means.items()}))
    centre = {i: mean / total for i, mean in centre.items()}
    weights /= total
    apart = {i: mean[:, None] - centre[i] for i, mean in means.items()}
    cov = sums({(i, j): weights * (value[:, None] + apart[i] * apart[j]) for (i, j), value in cov.items()})

    law = None
    if sources is not None:
        law = LogVariance(centre.pop(h), cov.pop((h, h)), None)
        if nodes > MOST_GAUSSIAN_NODES:
            by_heir = (sources.weights[:, :, None] * weights, *(x[:, :, None] for x in sources[1:]))
            law = law.shaped_by(Sources(*(x.reshape(-1, *x.shape[2:]) for x in by_heir)), nodes)
    log_masses = peak + jnp.log(total)
    log_density = log_masses[0] if count == 1 else jnp.logaddexp(log_masses[0], log_masses[1])
    return Belief(log_masses - log_density, Gaussian(centre, cov), law), log_density
