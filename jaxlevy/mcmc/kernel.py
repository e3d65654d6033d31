"""The one Metropolis-Hastings kernel: the paper's Algorithms 3 and 6, for any likelihood.

A proposal x' with random numbers u' is accepted with probability

    min(1, prior(x') L(x', u') q(x | x') / (prior(x) L(x, u) q(x' | x))).

If L is unbiased, the chain's x follows the exact posterior (Andrieu, Doucet and Holenstein, 2010). A correlated
move draws u' afresh in a few periods only, so the two estimates' errors partly cancel (Tran and others, 2016).

An independent move draws several candidates from q, and takes one with probability proportional to a cheap weight w,
which stands for posterior / q. The density of x' is then in effect q(x') w(x') / mean(w of the candidates), and that
of x is the same with x in the place of x'. This multiple-try move is exact for any positive w (Liu, 2001, 5.5).
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import logsumexp
from jaxtyping import Array, Bool, Float, Int, UInt32

from jaxlevy import arguments
from jaxlevy.data.series import Series
from jaxlevy.likelihoods.base import Evaluation, Likelihood
from jaxlevy.mcmc.proposals import Tuning, log_independent, propose
from jaxlevy.model.model import Model
from jaxlevy.variates.basic import as_key, subkeys, uniform, words

#: A walk is a Gaussian step; an independent move is a draw from a law fitted to the posterior.
MOVES = ("random_walk", "independent", "correlated", "correlated_independent")
_REFRESHED = 0.15  # the share of periods that get new random numbers in a correlated move
_CANDIDATES = 64
#: A weight's mean is 1. The floor keeps some proposals where the surrogate is too low, and the cap keeps a place
#: where it is too high from taking them all.
_WEIGHT_FLOOR = 0.15
_WEIGHT_CAP = 500.0


def is_independent(move: Any) -> Any:
    return move % 2 == 1


def is_correlated(move: Any) -> Any:
    return move >= 2


def move_probabilities(moves: str | Mapping[str, float]) -> np.ndarray:
    shares = {moves: 1.0} if isinstance(moves, str) else moves
    for name in shares:
        arguments.choice("A move", name, MOVES)
    weights = np.array([shares.get(name, 0.0) for name in MOVES], float)
    if not (np.all(np.isfinite(weights) & (weights >= 0)) and weights.sum() > 0):
        raise ValueError(f"The shares of the moves must not be negative, nor all zero, but they are {moves}.")
    return weights / weights.sum()


def independent_share(probabilities: np.ndarray) -> float:
    return float(probabilities[is_independent(np.arange(len(MOVES)))].sum())


class Posterior(NamedTuple):
    """The law that a chain samples."""

    model: Model
    likelihood: Likelihood
    series: Series


class ChainState(NamedTuple):
    position: Float[Array, " dimension"]  #: the parameters, unconstrained
    log_prior: Float[Array, ""]
    log_likelihood: Float[Array, ""]  #: -inf gives way to any valid proposal, and +inf to none
    keys: UInt32[Array, "periods 2"]  #: the random numbers behind log_likelihood, as raw words


class Draw(NamedTuple):
    """What a run keeps of an accepted proposal."""

    position: Float[Array, "*batch dimension"]
    parameters: dict[str, Array]
    log_prior: Float[Array, "*batch"]
    log_likelihood: Float[Array, "*batch"]
    least_ess: Float[Array, "*batch"] | None
    latent: Any  #: what the likelihood draws, usually a ``Path``; None if that was not asked for


class Info(NamedTuple):
    move: Int[Array, "*batch"]  #: an index into MOVES
    accepted: Bool[Array, "*batch"]
    acceptance_rate: Float[Array, "*batch"]
    invalid: Bool[Array, "*batch"]  #: the proposal was out of range, or its likelihood zero or NaN
    proposal: Float[Array, "*batch dimension"]
    proposal_log_density: Float[Array, "*batch"]  #: of the posterior, unnormalised. -inf if invalid
    proposal_log_weight: Float[Array, "*batch"]  #: the same less the independent proposal's log density


class Step(NamedTuple):
    state: ChainState
    info: Any  #: an Info, or None if a position was only evaluated
    draw: Draw  #: the proposal. Its latent part is zero unless it was accepted
    increments: Float[Array, " periods"]  #: the proposal's


def step(
    posterior: Posterior,
    tuning: Tuning,
    key: Array,
    state: ChainState,
    latent: bool,
    given: Float[Array, " dimension"] | None = None,
) -> Step:
    """One step of one chain. A ``given`` position that is not NaN replaces the proposal, to evaluate it."""
    move_key, position_key, fresh_key, block_key = subkeys(key, 4)
    choice, test = uniform(move_key, (2,))
    move = jnp.sum(choice * jnp.sum(tuning.moves) > jnp.cumsum(tuning.moves)[:-1], dtype=jnp.int32)
    position, log_proposal = _proposal(
        posterior.model, tuning, position_key, state.position, is_independent(move)
    )
    if given is not None:
        position = jnp.where(jnp.isnan(given), position, given)
    periods = len(posterior.series)
    refresh = ~is_correlated(move) | (uniform(block_key, (periods, 1)) < _REFRESHED)
    keys = jnp.where(refresh, fresh_keys(fresh_key, periods), state.keys)
    proposed, evaluation = evaluate(posterior, position, keys)

    log_density = proposed.log_prior + proposed.log_likelihood
    valid = jnp.isfinite(log_density)
    ratio = (proposed.log_prior - state.log_prior) + (proposed.log_likelihood - state.log_likelihood)
    ratio += jnp.where(is_independent(move) | (tuning.memory > 0), log_proposal[0] - log_proposal[1], 0.0)
    ratio = jnp.where(valid, ratio, -jnp.inf)
    accepted = jnp.log(test) < ratio

    log_density = jnp.where(valid, log_density, -jnp.inf)
    rate = jnp.exp(jnp.minimum(ratio, 0.0))
    return Step(
        state=jax.tree.map(lambda new, old: jnp.where(accepted, new, old), proposed, state),
        info=Info(move, accepted, rate, ~valid, position, log_density, log_density - log_proposal[1]),
        draw=Draw(
            position=position,
            parameters=posterior.model.constrain(position),
            log_prior=proposed.log_prior,
            log_likelihood=proposed.log_likelihood,
            least_ess=evaluation.least_ess,
            latent=_latent_if(accepted, evaluation) if latent else None,
        ),
        increments=evaluation.increments,
    )


def probe(posterior: Posterior, key: Array, position: Float[Array, " dimension"]) -> Step:
    """Evaluate a position, and no more. It compiles faster than a step."""
    state, evaluation = evaluate(posterior, position, fresh_keys(key, len(posterior.series)))
    draw = Draw(position, {}, state.log_prior, state.log_likelihood, None, None)
    return Step(state, None, draw, evaluation.increments)


def _proposal(
    model: Model,
    tuning: Tuning,
    key: Array,
    position: Float[Array, " dimension"],
    independent: Bool[Array, ""],
) -> tuple[Float[Array, " dimension"], Float[Array, "2"]]:
    """A proposal, and the log densities with which an independent move gives the present position and it."""
    straightening = model.straightening
    keys = key[None] if tuning.surrogate is None else as_key(fresh_keys(key, _CANDIDATES))
    candidates = jax.vmap(lambda key: propose(key, tuning, straightening, position, independent))(keys)
    points = jnp.concatenate([position[None], candidates])
    log_q = jax.vmap(lambda x: log_independent(tuning, straightening, x))(points)
    if tuning.surrogate is None:
        return candidates[0], log_q

    log_ratio = tuning.surrogate(straightening.forward(points)[0]) + jax.vmap(model.log_prior)(points) - log_q
    log_ratio = jnp.where(jnp.isfinite(log_ratio), jnp.minimum(log_ratio, math.log(_WEIGHT_CAP)), -jnp.inf)
    log_w = independent * tuning.surrogate.power * jnp.logaddexp(log_ratio, math.log(_WEIGHT_FLOOR))
    gumbels = -jnp.log(-jnp.log(uniform(subkeys(key)[1], (_CANDIDATES,))))
    chosen = 1 + jnp.argmax(log_w[1:] + gumbels)
    pair = jnp.stack([jnp.zeros_like(chosen), chosen])
    others = jnp.arange(len(points)) != pair[::-1, None]
    log_means = logsumexp(jnp.where(others, log_w, -jnp.inf), axis=1) - math.log(_CANDIDATES)
    return points[chosen], (log_q + log_w)[pair] - log_means


def evaluate(
    posterior: Posterior, position: Float[Array, " dimension"], keys: UInt32[Array, "periods 2"]
) -> tuple[ChainState, Evaluation]:
    """Parameters out of their range have no prior mass."""
    model, likelihood, series = posterior
    parts = model.fixed_at(model.constrain(position))
    log_prior = jnp.where(parts.valid(), model.log_prior(position), -jnp.inf)
    evaluation = likelihood(as_key(keys), parts, series)
    return ChainState(position, log_prior, evaluation.increments.sum(), keys), evaluation


def fresh_keys(key: Array, periods: int) -> UInt32[Array, "periods 2"]:
    return jnp.stack(words(key, (periods,)), axis=-1)


def _latent_if(accepted: Bool[Array, ""], evaluation: Evaluation) -> Any:
    draw = jax.jit(evaluation.draw)  # so that it is traced once
    return lax.cond(accepted, draw, lambda: zeros_like(jax.eval_shape(draw)))


def zeros_like(shapes: Any, *leading: int) -> Any:
    return jax.tree.map(lambda x: jnp.zeros((*leading, *x.shape), x.dtype), shapes)
