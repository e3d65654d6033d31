"""This module says where a single chain proposes to go.

A walk is a Gaussian step. An independent move is a draw from a mixture of Student laws. One of those covers the whole
posterior in the unconstrained space. The others each cover a part of it, either in that space or in coordinates in
which the noise covariance's horseshoe is straight (see ``Straightening``). Straightening helps in its arms, but
makes a funnel where the error of the close is small.

An autoregressive step may take a walk's place. It picks one of the laws given the position, and goes from the
position's score z to m z + sqrt(1 - m²) s N(0, 1), with the law's scale s drawn given z. That is reversible with
respect to the mixture (Kamatani, 2018), so it is accepted by the ratio of an independent move. But it stays near enough
to leave a place that the mixture seldom reaches.
"""

import math
from collections.abc import Mapping
from types import ModuleType
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import logsumexp
from jaxtyping import Array, ArrayLike, Float

from jaxlevy import arguments
from jaxlevy.model.covariance import Straightening
from jaxlevy.variates.basic import normal, subkeys, uniform

#: A correlated move keeps most of the likelihood's random numbers. The order is that of ``Tuning.moves``.
MOVES = ("random_walk", "independent", "correlated", "correlated_independent")
#: The degrees of freedom of each Student law.
DEGREES = 8
MOST_COMPONENTS = 8

#: A field that holds NumPy values while it is fitted, and traced ones inside a step.
Numbers: TypeAlias = Any
Codes = TypeVar("Codes", np.ndarray, Array)


class Mixture(NamedTuple):
    """The Student laws that each cover a part of the posterior."""

    weights: Numbers  #: (components,). What they lack of 1 goes to the whole law
    centres: Numbers  #: (components, dimension)
    roots: Numbers  #: (components, dimension, dimension): the lower Cholesky factors of their scale matrices
    straight: Numbers  #: (components,): 1 for one in straightened coordinates, and otherwise 0

    @classmethod
    def none(cls, dimension: int) -> "Mixture":
        """Return components of no weight. They keep the shapes fixed, so that a kernel is compiled once."""
        roots = np.tile(np.eye(dimension), (MOST_COMPONENTS, 1, 1))
        zeros = np.zeros(MOST_COMPONENTS)
        return cls(zeros, np.zeros((MOST_COMPONENTS, dimension)), roots, zeros + 1)


class Tuning(NamedTuple):
    """All that decides a chain's proposals."""

    centre: Numbers  #: the posterior's mean in the unconstrained space, roughly
    root: Numbers  #: the lower Cholesky factor of its covariance, roughly
    step: Numbers  #: a walk adds step * root @ normal
    moves: Numbers  #: the probability of each of ``MOVES``
    mixture: Mixture
    memory: Numbers = 0.0  #: if positive, autoregressive steps with this m take the place of walks


def first_tuning(centre: np.ndarray, root: np.ndarray) -> Tuning:
    """Return independent moves from one Student law with this centre and Cholesky factor."""
    size = len(centre)
    return Tuning(centre, root, usual_step(size), move_probabilities("independent"), Mixture.none(size))


def usual_step(dimension: int) -> float:
    """Return the best length of a walk for a Gaussian target (Roberts, Gelman and Gilks, 1997)."""
    return 2.38 / math.sqrt(dimension)


def move_probabilities(moves: str | Mapping[str, float]) -> np.ndarray:
    """Return the probability of each of ``MOVES``, from a user's one name or shares by name."""
    shares = {moves: 1.0} if isinstance(moves, str) else moves
    for name in shares:
        arguments.choice("A move", name, MOVES)
    weights = np.array([shares.get(name, 0.0) for name in MOVES], float)
    if not (np.all(np.isfinite(weights) & (weights >= 0)) and weights.sum() > 0):
        raise ValueError(f"The shares of the moves must not be negative, nor all zero, but they are {moves}.")
    return weights / weights.sum()


def is_independent(move: Codes) -> Codes:
    """Say of each index into ``MOVES`` whether its proposal ignores the chain's position."""
    return move % 2 == 1


def is_correlated(move: Codes) -> Codes:
    """Say of each index into ``MOVES`` whether it keeps most of the likelihood's random numbers."""
    return move >= 2


def independent_share(probabilities: np.ndarray) -> float:
    """Return the probability of an independent move of either kind."""
    return float(probabilities[is_independent(np.arange(len(MOVES)))].sum())


def propose(
    key: Array,
    tuning: Tuning,
    straightening: Straightening,
    position: Float[Array, " dimension"],
    independent: ArrayLike,
) -> Float[Array, " dimension"]:
    """Draw a chain's next proposal.

    Args:
        key: A JAX random key.
        tuning: The proposals.
        straightening: The coordinates of the mixture's components.
        position: Where the chain is.
        independent: Whether to draw from the mixture. If not, the move is a walk or an autoregressive step.

    Returns:
        An unconstrained position.
    """
    normal_key, scale_key, choice_key = subkeys(key, 3)
    size = len(position)
    noise = normal(normal_key, (size,))
    weights, centres, roots, straight = all_laws(tuning, jnp)
    scores, log_joint = _scores(tuning, straightening, position)
    log_shares = jnp.where(independent, jnp.log(weights), log_joint)
    law = jnp.argmax(log_shares - jnp.log(-jnp.log(uniform(choice_key, weights.shape))))
    squares = normal(scale_key, (DEGREES + size,)) ** 2
    given = (DEGREES + jnp.sum(scores[law] ** 2)) / squares.sum()
    scale = jnp.sqrt(jnp.where(independent, DEGREES / squares[:DEGREES].sum(), given))
    kept = jnp.where(independent, 0.0, tuning.memory * scores[law])
    z = kept + jnp.where(independent, 1.0, jnp.sqrt(1 - tuning.memory**2)) * scale * noise
    drawn = centres[law] + jnp.sum(roots[law] * z, axis=-1)
    drawn = jnp.where(straight[law] > 0, straightening.back(drawn), drawn)
    walked = position + tuning.step * jnp.sum(tuning.root * noise, axis=-1)
    return jnp.where(independent | (tuning.memory > 0), drawn, walked)


def log_independent(
    tuning: Tuning, straightening: Straightening, position: Float[Array, " dimension"]
) -> Float[Array, ""]:
    """Return the log density of the whole mixture at an unconstrained position."""
    return logsumexp(_scores(tuning, straightening, position)[1])


def all_laws(tuning: Tuning, xp: ModuleType) -> Mixture:
    """Return the mixture with the whole law as its first component. ``xp`` is NumPy or ``jax.numpy``."""
    whole = (1 - xp.sum(tuning.mixture.weights), tuning.centre, tuning.root, 0.0)
    pairs = zip(whole, tuning.mixture, strict=True)
    return Mixture(*(xp.concatenate([xp.asarray(first)[None], rest]) for first, rest in pairs))


def _scores(
    tuning: Tuning, straightening: Straightening, position: Float[Array, " dimension"]
) -> tuple[Float[Array, "laws dimension"], Float[Array, " laws"]]:
    """Return the position in each law's own units, and the log of that law's weight times its density."""
    weights, centres, roots, straight = all_laws(tuning, jnp)
    straightened, log_jacobian = straightening.forward(position)
    offsets = jnp.where(straight[:, None] > 0, straightened, position) - centres
    scores = solve_triangular(roots, offsets[..., None], lower=True)[..., 0]
    size = len(position)
    log_kernels = -(DEGREES + size) / 2 * jnp.log1p(jnp.sum(scores**2, axis=1) / DEGREES)
    log_volumes = jnp.sum(jnp.log(jnp.diagonal(roots, axis1=1, axis2=2)), axis=1)
    log_densities = log_student_constant(size) - log_volumes + log_kernels
    return scores, jnp.log(weights) + log_densities + jnp.where(straight > 0, log_jacobian, 0.0)


def log_student_constant(size: int) -> float:
    """Return the log density at 0 of the standard Student law in this many dimensions."""
    gammas = math.lgamma((DEGREES + size) / 2) - math.lgamma(DEGREES / 2)
    return gammas - size / 2 * math.log(DEGREES * math.pi)
