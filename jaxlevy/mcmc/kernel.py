"""This module holds the Metropolis-Hastings kernel: the paper's Algorithms 3 and 6, for any likelihood.

A proposal x' with random numbers u' is accepted with probability

    min(1, prior(x') L(x', u') q(x | x') / (prior(x) L(x, u) q(x' | x))).

If L is unbiased, the chain's x follows the exact posterior (Andrieu, Doucet and Holenstein, 2010). A correlated
move draws u' afresh in a few periods only, so the two estimates' errors partly cancel (Tran and others, 2016).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PyTree, UInt32

from jaxlevy.data.series import Series
from jaxlevy.likelihoods.base import Evaluation, Likelihood
from jaxlevy.mcmc.proposals import Tuning, is_correlated, is_independent, log_independent, propose
from jaxlevy.model.model import Model
from jaxlevy.variates.basic import as_key, subkeys, uniform, words

#: The share of periods that get new random numbers in a correlated move.
_REFRESHED = 0.15


class Posterior(NamedTuple):
    """The law that a chain samples."""

    model: Model
    likelihood: Likelihood
    series: Series


class ChainState(NamedTuple):
    """All that a chain carries from one step to the next."""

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
    latent: PyTree  #: what the likelihood draws, usually a ``Path``; None if that was not asked for


class Info(NamedTuple):
    """What became of a step's proposal."""

    move: Int[Array, "*batch"]  #: an index into MOVES
    accepted: Bool[Array, "*batch"]
    acceptance_rate: Float[Array, "*batch"]
    invalid: Bool[Array, "*batch"]  #: the proposal was out of range, or its likelihood zero or NaN
    proposal: Float[Array, "*batch dimension"]
    proposal_log_density: Float[Array, "*batch"]  #: of the posterior, unnormalised. -inf if invalid
    proposal_log_weight: Float[Array, "*batch"]  #: the same less the independent proposal's log density


class Step(NamedTuple):
    """The outcome of one step."""

    state: ChainState
    info: Info | None  #: None if a position was only evaluated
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
    """Take one step of one chain.

    Args:
        posterior: The chain's target.
        tuning: Its proposals.
        key: The step's random key.
        state: Where the chain is.
        latent: Whether to draw the latent path of a proposal that is accepted.
        given: A position that replaces the proposal unless it is NaN. So one program also evaluates and places chains.

    Returns:
        The next state, and all that is known of the proposal.
    """
    move_key, position_key, fresh_key, block_key = subkeys(key, 4)
    choice, test = uniform(move_key, (2,))
    move = jnp.sum(choice * jnp.sum(tuning.moves) > jnp.cumsum(tuning.moves)[:-1], dtype=jnp.int32)
    straightening = posterior.model.straightening
    position = propose(position_key, tuning, straightening, state.position, is_independent(move))
    if given is not None:
        position = jnp.where(jnp.isnan(given), position, given)
    both = jnp.stack([state.position, position])
    log_proposal = jax.vmap(lambda x: log_independent(tuning, straightening, x))(both)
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
    """Evaluate a position with random numbers from this key, and no more. It compiles faster than a step."""
    state, evaluation = evaluate(posterior, position, fresh_keys(key, len(posterior.series)))
    draw = Draw(position, {}, state.log_prior, state.log_likelihood, None, None)
    return Step(state, None, draw, evaluation.increments)


def evaluate(
    posterior: Posterior, position: Float[Array, " dimension"], keys: UInt32[Array, "periods 2"]
) -> tuple[ChainState, Evaluation]:
    """Return a chain's state at this position and these random numbers, and the likelihood's whole evaluation."""
    model, likelihood, series = posterior
    parts = model.fixed_at(model.constrain(position))
    log_prior = jnp.where(parts.valid(), model.log_prior(position), -jnp.inf)
    evaluation = likelihood(as_key(keys), parts, series)
    return ChainState(position, log_prior, evaluation.increments.sum(), keys), evaluation


def fresh_keys(key: Array, periods: int) -> UInt32[Array, "periods 2"]:
    """Return the raw words of one key for each period."""
    return jnp.stack(words(key, (periods,)), axis=-1)


def _latent_if(accepted: Bool[Array, ""], evaluation: Evaluation) -> PyTree:
    draw = jax.jit(evaluation.draw)  # so that it is traced once
    return lax.cond(accepted, draw, lambda: zeros_like(jax.eval_shape(draw)))


def zeros_like(shapes: PyTree, *leading: int) -> PyTree:
    """Return zeros of these shapes and types, each with the leading axes added."""
    return jax.tree.map(lambda x: jnp.zeros((*leading, *x.shape), x.dtype), shapes)
