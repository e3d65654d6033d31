"""This module runs several populations that find the posterior independently, and says whether they agree on it.

Once all have settled they share one proposal, fitted to all their walkers for a few more rounds. That mixes faster,
and no walker then has much say in the law that moves it. The walkers forget that fit in a few more steps, and later
steps are draws.

The walkers of one population have common ancestors, so they are compared only with those of the others: by the nested
R-hat of Margossian and others (2024), and by the spread of the populations' marginal likelihoods.
"""

import functools
from collections.abc import Callable
from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxlevy.mcmc import population, walkers
from jaxlevy.mcmc.population import Outcomes, Points, Population
from jaxlevy.mcmc.walkers import Proposal

Count = int | Int[Array, ""]

POPULATIONS = 4
#: A population of this size gives a fair covariance of a dozen parameters, and fills a processor's vector lanes.
USUAL_WALKERS = 64
#: Warm-up usually takes 40 to 60 steps. A prior far from the data takes hundreds.
MOST_WARM_UP = 2000
#: The shared proposal adapts for this many rounds.
_SHARED_ROUNDS = 2
#: The populations' means may differ by this many times the variance that independent walkers would give them. With
#: four populations, chance exceeds that once in 2500 times.
_CHANCE = 6.0
#: They may differ by this share of the posterior's variance besides, which is an R-hat of 1.005.
_HARMLESS = 0.01
_NO_LIMIT = 2**31 - 1
_LEAST_ESS = 100
_LEAST_ACCEPTANCE = 0.03
_MOST_EVIDENCE_SPREAD = 1.0


class Ensemble(NamedTuple):
    """The state of the sampler. The populations lie along the first axis."""

    populations: Population
    outcomes: Outcomes  #: of the latest step
    steps: Int[Array, ""]  #: how many it has taken
    age: Int[Array, ""]  #: how many of those came after all populations had settled, or -1 before that
    frozen_at: Int[Array, ""]  #: the age at which the proposals last adapt


class Pending(NamedTuple):
    """A step that waits for the log densities at its proposals."""

    state: Ensemble
    proposal: Proposal  #: (populations, walkers)
    keys: Array  #: one for each population

    @property
    def positions(self) -> Float[Array, "walkers dimension"]:
        """The proposals of all populations, in one row."""
        return self.proposal.position.reshape(-1, self.proposal.position.shape[-1])


class Summary(NamedTuple):
    """What the draws of an ensemble say of themselves."""

    log_evidence: Float[Array, ""]
    log_evidence_error: Float[Array, ""]  #: its standard error, from the spread between the populations
    nested_rhat: Float[Array, ""]  #: the largest of any coordinate
    ess: Float[Array, ""]  #: the least of any coordinate, from the spread of the walkers' means
    temperature: Float[Array, ""]  #: the lowest. It is 1 if every population reached the posterior
    converged: Bool[Array, ""]


def first_count(walkers_each: int, dimension: int) -> int:
    """Return how many draws from the start ``init`` needs."""
    return POPULATIONS * population.steps_of_a_round(dimension) * walkers_each


def init(positions: Array | np.ndarray, xp: ModuleType = jnp) -> Ensemble:
    """Begin with ``first_count`` draws from the start. ``xp`` is NumPy or JAX's NumPy, which makes the arrays."""
    size = positions.shape[-1]
    populations = population.init(
        positions.reshape(POPULATIONS, population.steps_of_a_round(size), -1, size), xp
    )
    zeros = populations.walkers.log_prior
    outcomes = Outcomes(zeros > 0, zeros > 0, zeros, zeros > 0)
    counts = (0, -1, _SHARED_ROUNDS * population.steps_of_a_round(size))
    return Ensemble(populations, outcomes, *(xp.array(count, np.int32) for count in counts))


def burn_in(dimension: int) -> int:
    """Return the age from which steps are draws."""
    return (_SHARED_ROUNDS + 1) * population.steps_of_a_round(dimension)


def adapting_again(state: Ensemble, rounds: int) -> tuple[Ensemble, int]:
    """Let the proposals adapt for more rounds. Return also the age from which steps are then draws."""
    length = state.populations.history.position.shape[1]
    frozen_at = (state.age // length + 1 + rounds) * length
    populations = state.populations._replace(bridge=0 * state.populations.bridge)
    return state._replace(populations=populations, frozen_at=frozen_at), int(frozen_at) + length


def propose(key: Array, state: Ensemble, most_warm_up: Count) -> Pending:
    """Take the first half of a step: begin a new round if one is due, and propose a position for every walker.

    Args:
        key: The run's key. A step's random numbers follow from it and from the step's number.
        state: The ensemble.
        most_warm_up: The number of steps after which the populations go on as if they had settled.
    """
    keys = jax.random.split(jax.random.fold_in(key, state.steps), POPULATIONS)
    length = state.populations.history.position.shape[1]
    begin = jax.vmap(population.begin, (0, 0, None, None))
    populations = begin(keys, state.populations, state.steps, state.age <= state.frozen_at)
    new_round = state.steps % length == 0
    hopeless = populations.tempering_evidence == -jnp.inf
    found = jnp.all(populations.settled | hopeless) | (state.steps >= most_warm_up)
    age = jnp.where((state.age < 0) & new_round & found, 0, state.age)
    shares = new_round & (age >= 0) & (age <= state.frozen_at)
    pooled = walkers.pooled(populations.moves)
    populations = populations._replace(
        moves=jax.tree.map(functools.partial(jnp.where, shares), pooled, populations.moves)
    )

    proposal = jax.vmap(population.propose, (0, 0, None))(keys, populations, state.steps)
    return Pending(state._replace(populations=populations, age=age), proposal, keys)


def decide(pending: Pending, points: Points) -> Ensemble:
    """Take the second half of a step: accept or reject each proposal, given the points at ``pending.positions``."""
    (populations, _, steps, age, frozen_at), proposal, keys = pending
    length = populations.history.position.shape[1]
    points = jax.tree.map(lambda x: x.reshape(POPULATIONS, -1, *x.shape[1:]), points)
    each = jax.vmap(population.decide, (0, 0, None, 0, 0, None, None))
    phase = (age < frozen_at, age >= frozen_at + length)
    populations, outcomes = each(keys, populations, steps, proposal, points, *phase)
    return Ensemble(populations, outcomes, steps + 1, age + (age >= 0), frozen_at)


def advance(
    evaluate: Callable[[Array], Points],
    key: Array,
    state: Ensemble,
    age: Count,
    most_warm_up: Count,
    most_steps: Count = _NO_LIMIT,
) -> Ensemble:
    """Step until the ensemble has this age, or has taken ``most_steps`` in all.

    ``evaluate`` gives the log densities at a row of positions. ``key`` and ``most_warm_up`` are as in ``propose``.
    """

    def step(state: Ensemble) -> Ensemble:
        pending = propose(key, state, most_warm_up)
        return decide(pending, evaluate(pending.positions))

    return lax.while_loop(lambda state: (state.age < age) & (state.steps < most_steps), step, state)


def summarise(state: Ensemble, points: Points, outcomes: Outcomes, xp: ModuleType = jnp) -> Summary:
    """Judge the draws by how well the populations agree and how fast their walkers mix.

    Args:
        state: The ensemble after the last draw.
        points, outcomes: The draws, whose arrays have the axes (populations, walkers, draws) first.
        xp: NumPy or JAX's NumPy, which does the sums.
    """
    values = xp.concatenate([points.position, points.log_likelihood[..., None]], axis=-1)
    _, walkers_each, _, _ = values.shape
    walker_means = xp.mean(values, axis=2)
    between = xp.var(xp.mean(walker_means, axis=1), axis=0, ddof=1)
    among = xp.mean(xp.var(walker_means, axis=1, ddof=1), axis=0)
    within = among + xp.mean(xp.var(values, axis=2), axis=(0, 1))
    # The likelihood may be the same everywhere, which is no fault.
    varies = (within > 0) | (xp.arange(len(within)) < len(within) - 1)
    rhat = xp.sqrt(1 + xp.max(xp.where(varies, between / within, 0.0)))
    ess = POPULATIONS * walkers_each * xp.min(xp.where(varies, within / among, np.inf))
    agree = xp.all(between <= _HARMLESS * within + _CHANCE * among / walkers_each)

    evidences = population.log_evidence(state.populations, xp)
    spread = xp.std(evidences, ddof=1)
    mixes = (ess >= _LEAST_ESS) & (xp.mean(outcomes.acceptance_rate) >= _LEAST_ACCEPTANCE)
    return Summary(
        log_evidence=xp.mean(evidences),
        log_evidence_error=spread / POPULATIONS**0.5,
        nested_rhat=rhat,
        ess=ess,
        temperature=xp.min(state.populations.temperature),
        converged=xp.all(state.populations.settled) & agree & mixes & (spread <= _MOST_EVIDENCE_SPREAD),
    )
