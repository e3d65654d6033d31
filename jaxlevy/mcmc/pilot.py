"""This module runs one small population, which finds the posterior for single chains whose likelihood is costly.

It is the sampler of ``population`` with two changes. Its walkers begin as draws from a law that the data inform (see
``start``), and not from the prior. And it is stepped from the host, which evaluates the posterior by whatever program
it has compiled already. Six parameters then take about a thousand evaluations.

The likelihood may be an unbiased estimate. A walker then keeps the estimate at its position, as a pseudo-marginal
chain does. If the estimates are so noisy that the walkers stop moving, the population stops at the temperature that
it has reached, where it is wider than the posterior.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxlevy.compiling import compiled, in_precision
from jaxlevy.mcmc import population
from jaxlevy.mcmc.population import Points, Population
from jaxlevy.mcmc.start import StartLaw
from jaxlevy.mcmc.walkers import Proposal
from jaxlevy.model.covariance import Straightening
from jaxlevy.variates.basic import as_key

#: It maps unconstrained positions, one a row, to the posterior's unnormalised log density, or to -inf.
LogDensity = Callable[[np.ndarray], np.ndarray]

_LEAST_WALKERS = 32
_WALKERS_A_PARAMETER = 5
#: Under ten rounds are usual. A prior far from the data takes several times as many.
_MOST_ROUNDS = 100
#: The walkers have stalled if a round accepts under this share of its proposals. Without noise it accepts a third.
_STALLED = 0.06
#: While no first walker is valid, the start is widened by each of these factors in turn.
_WIDENINGS = (1.0, 2.5, 6.0, 15.0)


class NoStartError(ValueError):
    """No point had a finite density."""


class Pilot(NamedTuple):
    """What a pilot population found. Positions are unconstrained, one a row."""

    walkers: np.ndarray  #: every walker's position after each step of the last round
    spread: (
        np.ndarray
    )  #: as many draws of a Gaussian fitted to those, which differ even if the walkers stalled
    points: np.ndarray  #: every position that was evaluated, in order
    log_densities: np.ndarray  #: the posterior's at those


def run(
    log_density: LogDensity, start: StartLaw, straightening: Straightening, random: np.random.Generator
) -> Pilot:
    """Temper a population from the start to the posterior, until its walkers have settled or stalled.

    Args:
        log_density: The posterior's.
        start: The law of the first walkers.
        straightening: The coordinates in which the walkers move.
        random: It decides the first walkers and every move.

    Returns:
        The last walkers, and all that was evaluated.

    Raises:
        NoStartError: If no first walker has a finite density, even from a much wider start.
    """
    size = len(start.centre)
    shape = (population.steps_of_a_round(size), max(_LEAST_WALKERS, _WALKERS_A_PARAMETER * size))
    length, count = shape
    for law in map(start.widened, _WIDENINGS):
        first = law.draw(length * count, random)
        if np.isfinite(first_values := log_density(first)).any():
            break
    else:
        raise NoStartError
    evaluated = [(first, first_values)]
    straight = in_precision(straightening.forward(first, np)[0])
    state = population.init(straight.reshape(*shape, size), np)
    # Each fit keeps a little of the last covariance, so this one serves even if few first walkers are valid.
    state = state._replace(moves=state.moves._replace(root=jax.device_put(np.diag(straight.std(axis=0)))))
    words = jax.device_put(random.integers(2**32, size=2, dtype=np.uint32))
    rates: list[float] = []
    for number in range(_MOST_ROUNDS * length):
        state, proposal = jax.device_get(_propose(words, state, number))
        stalled = number > length and number % length == 0 and np.mean(rates[-length:]) < _STALLED
        if state.settled or stalled:
            break
        positions = straightening.back(proposal.position.astype(float), np)
        if number < length:
            values = first_values.reshape(shape)[number]
        else:
            evaluated.append((positions, values := log_density(positions)))
        # The posterior's density stands for the likelihood, which leaves the change of coordinates as the prior.
        volume = -straightening.forward(positions, np)[1]
        points = in_precision(Points(proposal.position, law.log_density(positions) + volume, volume, values))
        state, rate = jax.device_get(_decide(words, state, number, proposal, points))
        rates.append(rate)
    walkers = state.history.position.reshape(-1, size).astype(float)
    spread = state.moves.centre + random.standard_normal(walkers.shape) @ state.moves.root.T
    found = (np.asarray(straightening.back(x, np)) for x in (walkers, spread))
    return Pilot(*found, *map(np.concatenate, zip(*evaluated, strict=True)))


@compiled(tiny=True)
def _propose(words: Array, state: Population, number: ArrayLike) -> tuple[Population, Proposal]:
    number = jnp.asarray(number)
    key = jax.random.fold_in(as_key(words), number)
    state = population.begin(key, state, number, adapts=jnp.bool(True))
    return state, population.propose(key, state, number)


@compiled(tiny=True)
def _decide(
    words: Array, state: Population, number: ArrayLike, proposal: Proposal, points: Points
) -> tuple[Population, Array]:
    number = jnp.asarray(number)
    key = jax.random.fold_in(as_key(words), number)
    adapts = jnp.bool(True)
    state, outcomes = population.decide(key, state, number, proposal, points, adapts, counts=~adapts)
    return state, outcomes.acceptance_rate.mean()
