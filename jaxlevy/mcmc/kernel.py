"""The one Metropolis-Hastings kernel: the paper's Algorithms 3 and 6, for any unbiased likelihood estimate."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxlevy import arguments
from jaxlevy.data.observations import Observations
from jaxlevy.mcmc.proposals import Tuning, log_independent, propose
from jaxlevy.model.model import Model
from jaxlevy.model.noise import Noise
from jaxlevy.model.processes.base import Process
from jaxlevy.variates.basic import as_key, subkeys, uniform, words

#: A walk is a Gaussian step; an independent move is a draw from a law fitted to the posterior. A correlated
#: move of either kind keeps most periods' random numbers, so that the two likelihoods' errors partly cancel.
MOVES = ("random_walk", "independent", "correlated", "correlated_independent")
_REFRESHED = 0.15
_SCREEN_LIMIT = 6.0  # on the screen's log ratio, so that a poor screen slows a chain but cannot trap it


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


class Estimate(NamedTuple):
    increments: Array  #: each period's log-likelihood
    extras: Any  #: kept with the state: a path, the filter's health, multilevel weights

    def completed(self) -> Any:
        """The extras. A likelihood may give a function instead, which runs only for accepted proposals."""
        return self.extras() if callable(self.extras) else self.extras

    def worst_period(self) -> Array:
        return jnp.argmin(jnp.where(jnp.isfinite(self.increments), self.increments, -jnp.inf)).astype(
            jnp.int32
        )


class Likelihood(Protocol):
    """An estimate whose exponential is unbiased, given one key a period. It is hashable: a static argument."""

    def __call__(self, keys: Array, process: Process, noise: Noise, data: Observations) -> Estimate: ...


class State(NamedTuple):
    position: Array  #: the parameters, unconstrained
    parameters: dict[str, Array]
    log_prior: Array
    log_likelihood: Array
    log_screen: Array
    keys: Array  #: the random numbers behind log_likelihood, as raw words
    extras: Any


class Info(NamedTuple):
    move: Array  #: an index into MOVES
    accepted: Array
    acceptance_rate: Array
    invalid: Array  #: the proposal was out of range, or its likelihood zero or NaN
    proposal: Array
    proposal_log_density: Array  #: of the posterior, unnormalised. -inf if invalid or screened out
    proposal_log_weight: Array  #: the same less the independent proposal's log density
    worst_period: Array  #: where the proposal's likelihood was least, or -1 if it was not computed

    @classmethod
    def blank(cls, position: Array) -> "Info":
        no, zero = jnp.zeros((), bool), jnp.zeros(())
        return cls(jnp.int32(0), no, zero, no, position, zero, zero, jnp.int32(-1))

    def screened_out(self) -> Array:
        return (self.worst_period < 0) & ~self.invalid


@dataclasses.dataclass(frozen=True)
class Kernel:
    """With a ``screen``, a cheap deterministic likelihood first turns poor proposals away.

    That is delayed acceptance (Christen and Fox): the second stage undoes the screen, so the target is the same.
    """

    likelihood: Likelihood
    screen: Likelihood | None = None

    def blank(self, model: Model, data: Observations, position: Array) -> State:
        """A state of zero likelihood, which gives way to the first valid proposal."""
        keys, values = jnp.zeros((len(data), 2), jnp.uint32), model._constrain(position)
        shapes = jax.eval_shape(lambda: self.likelihood(as_key(keys), *model.at(values), data).completed())
        extras = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), shapes)
        never = jnp.full((), -jnp.inf, float)
        return State(position, values, jnp.zeros(()), never, never, keys, extras)

    def init(self, model: Model, data: Observations, key: Array, position: Array) -> State:
        state = self._place(model, data, position, _fresh(key, len(data)))
        estimate = self._estimate(model, data, state)
        return _or_never(
            state._replace(log_likelihood=estimate.increments.sum(), extras=estimate.completed())
        )

    def step(
        self, model: Model, data: Observations, tuning: Tuning, key: Array, state: State
    ) -> tuple[State, Info]:
        move_key, position_key, fresh_key, block_key = subkeys(key, 4)
        choice, first_test, second_test = uniform(move_key, (3,))
        move = jnp.sum(choice * jnp.sum(tuning.moves) > jnp.cumsum(tuning.moves)[:-1], dtype=jnp.int32)
        independent, correlated = is_independent(move), is_correlated(move)
        way = model._straightening
        position = propose(position_key, tuning, way, state.position, independent)
        refresh = ~correlated | (uniform(block_key, (len(data), 1)) < _REFRESHED)
        new = self._place(model, data, position, jnp.where(refresh, _fresh(fresh_key, len(data)), state.keys))

        log_proposal = log_independent(tuning, way, position)
        known = new.log_prior - state.log_prior
        known += jnp.where(independent, log_independent(tuning, way, state.position) - log_proposal, 0.0)
        screened = known + new.log_screen - state.log_screen
        screened = jnp.where(jnp.isfinite(screened), jnp.clip(screened, -_SCREEN_LIMIT, _SCREEN_LIMIT), 0.0)
        screened = screened if self.screen else jnp.zeros(())
        in_range = jnp.isfinite(new.log_prior)
        passed = in_range & (jnp.log(first_test) < screened)

        def judge(estimate: Estimate) -> tuple[State, Array, Array]:
            total = estimate.increments.sum()
            ratio = jnp.where(jnp.isfinite(total), known + total - state.log_likelihood - screened, -jnp.inf)
            extras = lax.cond(jnp.log(second_test) < ratio, estimate.completed, lambda: state.extras)
            return new._replace(log_likelihood=total, extras=extras), ratio, estimate.worst_period()

        skipped = new._replace(extras=state.extras), new.log_likelihood, jnp.int32(-1)
        new, ratio, worst = lax.cond(passed, lambda: judge(self._estimate(model, data, new)), lambda: skipped)
        usable, accepted = jnp.isfinite(new.log_likelihood), jnp.log(second_test) < ratio
        density = jnp.where(usable, new.log_prior + new.log_likelihood, -jnp.inf)
        invalid = ~in_range | (passed & ~usable)
        rate = jnp.exp(jnp.minimum(ratio, 0.0))
        info = Info(move, accepted, rate, invalid, position, density, density - log_proposal, worst)
        return jax.tree.map(lambda a, b: jnp.where(accepted, a, b), new, state), info

    def _place(self, model: Model, data: Observations, position: Array, keys: Array) -> State:
        """A state with all but its likelihood. Parameters out of their range have no prior mass."""
        values, never = model._constrain(position), jnp.full((), -jnp.inf, float)
        process, noise = model.at(values)
        log_prior = jnp.where(process.valid() & noise.valid(), model._log_prior(position), never)
        log_screen = (
            self.screen(as_key(keys), process, noise, data).increments.sum() if self.screen else never
        )
        return State(position, values, log_prior, never, log_screen, keys, None)

    def _estimate(self, model: Model, data: Observations, state: State) -> Estimate:
        return self.likelihood(as_key(state.keys), *model.at(state.parameters), data)


def _or_never(state: State) -> State:
    usable = jnp.isfinite(state.log_prior + state.log_likelihood)
    return state._replace(
        log_prior=jnp.where(usable, state.log_prior, 0.0),
        log_likelihood=jnp.where(usable, state.log_likelihood, -jnp.inf),
    )


def _fresh(key: Array, periods: int) -> Array:
    return jnp.stack(words(key, (periods,)), axis=-1)
