"""An assumed-density filter for closes, over many draws of the parameters at once.

Before a period it holds one Gaussian for the state and the log variance h under each of two hypotheses: that the last
report was sound, and that it was a misprint. The period splits each into pieces: one for each node of h and each
component of the usual error, one for a misprint, and one for a jump. The report weights the pieces, which are then
merged into the next two hypotheses by their means and covariances, as in the interacting multiple models of Blom and
Bar-Shalom (1988).
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxlevy.likelihoods.arrays import IMPOSSIBLE, ratio, sums
from jaxlevy.likelihoods.kalman import volatility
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
from jaxlevy.likelihoods.kalman.update import LOG_VARIANCE as H
from jaxlevy.likelihoods.kalman.volatility import MOST_GAUSSIAN_NODES, Origins
from jaxlevy.likelihoods.scanning import over_periods

Tree = TypeVar("Tree")

#: A sum of weights under this has underflowed.
_LEAST_WEIGHT = 1e-32


class Belief(NamedTuple):
    """What the earlier reports say before a period. The arrays end with the axes (hypotheses, draws)."""

    log_weights: Float[Array, "hypotheses draws"]
    law: Gaussian
    shape: (
        Float[Array, "nodes hypotheses draws"] | None
    )  #: the probabilities of the nodes of h, unless it is Gaussian


class Pieces(NamedTuple):
    """What is known after a report. The usual pieces come first, by node, and the hypothesis runs fastest."""

    log_weights: Float[Array, "*pieces draws"]
    law: Gaussian  #: of the next state and the next h


class KalmanPass(NamedTuple):
    """The record of a filter. Every array has the periods along its first axis."""

    before: Gaussian
    after: Pieces
    origins: Origins | None


def increments(system: System, nodes: int) -> Float[Array, "periods draws"]:
    """Return the log density of each report, given the earlier ones."""

    def period(belief: Belief, row: Row) -> tuple[Belief, Array]:
        return _step(system, nodes, belief, row)[:2]

    return over_periods(period, _initial(system, nodes), system.rows, system.length)[1]


def run(system: System, nodes: int) -> KalmanPass:
    """Filter the whole series, and keep all that paths need."""

    def period(belief: Belief, row: Row) -> tuple[Belief, KalmanPass]:
        following, _, record = _step(system, nodes, belief, row)
        return following, record

    return over_periods(period, _initial(system, nodes), system.rows, system.length)[1]


def _initial(system: System, nodes: int) -> Belief:
    """Return the belief before the series. The hypotheses start alike, with equal weights."""
    lags = system.lags
    size = (max(system.surprises.hypotheses) + 1, system.draws)
    numbers = range(system.size)
    factor = lags.from_backlog * lags.backlog_deviation
    mean: dict[int, Array] = dict(enumerate(jnp.sum(lags.from_backlog * lags.backlog_mean, axis=1)))
    cov: dict[tuple[int, int], Array] = {
        (i, j): jnp.sum(factor[i] * factor[j], axis=0) for i in numbers for j in numbers[i:]
    }
    if system.parts.volatility is not None:
        mean[H] = jnp.zeros(())
        cov |= {(i, H): jnp.zeros(()) for i in numbers} | {
            (H, H): system.parts.volatility.stationary_deviation**2
        }
    law = jax.tree.map(lambda x: jnp.full(size, x, float), Gaussian(mean, cov))
    shape = jnp.full((nodes, *size), volatility.gaussian_weights(nodes, 2), float)
    return Belief(
        jnp.full(size, -np.log(size[0]), float), law, shape if nodes > MOST_GAUSSIAN_NODES else None
    )


def _step(system: System, nodes: int, belief: Belief, row: Row) -> tuple[Belief, Array, KalmanPass]:
    period = system.period(row)
    groups = [_usual(system, nodes, period, belief)]
    if system.surprises.lasting:
        groups.append(_rare(system, period, belief))
    shapes = [pieces.log_weights.shape for pieces, _ in groups]
    pieces = _joined([pieces for pieces, _ in groups], shapes)
    origins = _joined([origins for _, origins in groups], shapes)
    following, log_density = _merged(system, period, pieces, nodes)
    return following, jnp.where(row.observed, log_density, 0.0), KalmanPass(belief.law, pieces, origins)


def _joined(groups: Sequence[Tree], shapes: list[tuple[int, ...]]) -> Tree:
    """Put the groups' pieces along one axis.

    All fields go through one array, which XLA stores. It would otherwise compute them inside the sums that merge
    the pieces, one draw at a time.
    """
    if groups[0] is None:
        return groups[0]
    draws = shapes[0][-1]
    fields = list(zip(*map(jax.tree.leaves, groups), strict=True))
    blocks = [jnp.broadcast_to(x, shape) for field in fields for x, shape in zip(field, shapes, strict=True)]
    whole = jnp.concatenate([block.reshape(-1, *block.shape[-2:]) for block in blocks]).reshape(
        len(fields), -1, draws
    )
    return jax.tree.unflatten(jax.tree.structure(groups[0]), list(whole))


def _usual(system: System, nodes: int, period: Period, belief: Belief) -> tuple[Pieces, Origins | None]:
    """Return the pieces with an ordinary error. The widest arrays are (clocks, nodes, kinds, hypotheses, draws)."""
    now = system.lags.now
    log_variance = jnp.zeros((1, 1, 1, 1))
    if H in belief.law.mean:
        log_variance = belief.law.mean[H] + jnp.sqrt(belief.law.cov[H, H]) * volatility.scores(nodes, 3)
    prior = belief.law.given(log_variance)
    error = jnp.where(period.observed, system.surprises.variances, MISSING_VARIANCE)[:, None]
    others = prior.cov[LEVEL, LEVEL] + error
    excess = period.report - prior.mean[LEVEL]
    scale = jnp.exp(log_variance / 2)
    clock_weights, means, variances = (x[:, None, None, None] for x in period.move[:3])
    mean, variance = period.true_return(scale, means, variances)
    exponent, factor, innovation = at_nodes(excess - now * mean, now**2 * variance, others)
    peak = lax.stop_gradient(jnp.max(exponent, axis=0))
    masses, innovation = _averaged(clock_weights * factor * jnp.exp(exponent - peak), innovation)

    priors = volatility.gaussian_weights(nodes, 3) if belief.shape is None else belief.shape[:, None]
    log_shares = system.surprises.log_shares
    log_shares = jnp.where(period.observed, log_shares, jax.nn.log_softmax(log_shares, axis=0))[:, None]
    log_weights = belief.log_weights + log_shares + jnp.log(priors) + (peak + jnp.log(masses))
    state, with_move = conditioned(
        system.lags, period.report, prior, usual_terms(system.lags, error), innovation
    )
    if period.move.transition is None:
        return Pieces(log_weights, state), None

    return_mean = (excess - others * innovation.score) / now
    return_variance = others * (innovation.share + others * innovation.score_variance) / now**2
    pull, doubt, slope = period.leverage_effect(scale, return_mean, return_variance)
    next_mean = period.move.transition.kept * log_variance + pull
    doubt += period.move.transition.variance
    cov = state.cov | {(i, H): slope / now * value for i, value in with_move.items()} | {(H, H): doubt}
    pieces = Pieces(log_weights, Gaussian(state.mean | {H: next_mean}, cov))
    return pieces, volatility.blurred(log_weights, log_variance, next_mean, doubt)


def _rare(system: System, period: Period, belief: Belief) -> tuple[Pieces, Origins | None]:
    """Return the pieces with a misprint or a jump. Beside those, the return enters by its mean and variance."""
    law = belief.law
    lags = system.lags
    surprises = system.surprises
    assert surprises.rare_variances is not None and surprises.rare_log_shares is not None
    scale = jnp.exp(law.mean[H] / 2 + law.cov[H, H] / 4) if H in law.mean else 1.0
    mean, variance = period.true_return(scale, period.move.mean, period.move.variance)
    by_varying: list[Array | float] = [constant(np.array(surprises.lasting, float), 2), 0.0]
    terms = Terms(
        lags.now * mean, lags.now**2 * variance, by_varying[: system.size], list(lags.loading / lags.now)
    )
    exponent, factor, innovation = at_nodes(
        period.report - law.mean[LEVEL] - terms.fixed_mean,
        surprises.rare_variances[:, :, None],
        law.cov[LEVEL, LEVEL] + terms.fixed_variance,
    )
    peak = lax.stop_gradient(exponent[-1])  # the last size is the widest
    shares = jnp.exp(surprises.rare_log_shares)[:, :, None]
    masses, innovation = _averaged(shares * factor * jnp.exp(exponent - peak), innovation)
    log_weights = jnp.where(period.observed, belief.log_weights + peak + jnp.log(masses), IMPOSSIBLE)
    state = conditioned(lags, period.report, law.state, terms, innovation)[0]
    if period.move.transition is None:
        return Pieces(log_weights, state), None

    kept, pull, innovation_variance = period.move.transition
    origins = Origins(law.mean[H], law.cov[H, H], kept * law.mean[H], kept, innovation_variance + pull**2)
    cov = (
        state.cov
        | {(i, H): jnp.zeros(()) for i in state.mean}
        | {(H, H): kept**2 * origins.variance + origins.doubt}
    )
    return Pieces(log_weights, Gaussian(state.mean | {H: origins.next_mean}, cov)), origins


def _averaged(weights: Array, innovation: Innovation) -> tuple[Array, Innovation]:
    """Return the total of the weights over their first axis, and the innovation's average."""
    total, weighted = sums((weights, jax.tree.map(lambda x: weights * x, innovation)))
    total += _LEAST_WEIGHT
    return total, jax.tree.map(lambda x: ratio(x, total), weighted)


def _merged(system: System, period: Period, pieces: Pieces, nodes: int) -> tuple[Belief, Array]:
    """Return the belief before the next period, and the log of the total weight, by which it has been divided."""
    usual, rare = np.split(system.surprises.hypotheses, [len(system.surprises.variances)])
    kinds = np.r_[np.tile(usual, nodes), rare]
    count = kinds.max() + 1
    # With no report, a piece keeps its hypothesis.
    heirs = jnp.where(period.observed, np.repeat(kinds, count), np.tile(np.arange(count), len(kinds)))
    belongs = heirs[:, None, None] == np.arange(count)[:, None]
    log_weights = jnp.where(belongs, pieces.log_weights[:, None], 2 * IMPOSSIBLE)
    peak = lax.stop_gradient(jnp.max(log_weights, axis=0))
    weights = jnp.exp(log_weights - peak)

    means, covs = jax.tree.map(lambda x: x[:, None], pieces.law)
    total, centre = sums((weights, {i: weights * mean for i, mean in means.items()}))
    centre = {i: mean / total for i, mean in centre.items()}
    weights /= total
    apart = {i: mean - centre[i] for i, mean in means.items()}
    cov = sums({(i, j): weights * (value + apart[i] * apart[j]) for (i, j), value in covs.items()})
    shape = volatility.shape_of(weights, apart[H], covs[H, H], nodes) if nodes > MOST_GAUSSIAN_NODES else None

    log_masses = peak + jnp.log(total)
    log_density = log_masses[0] if count == 1 else jnp.logaddexp(log_masses[0], log_masses[1])
    return Belief(log_masses - log_density, Gaussian(centre, cov), shape), log_density
