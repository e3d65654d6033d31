"""This module says where the walkers of a population propose to go.

A Student law is fitted to the population. A walker draws from it afresh, or takes an autoregressive step that leaves
it invariant (Kamatani, 2018), or adds a multiple of the difference of two stored points (ter Braak and Vrugt, 2008).
That last move finds its own scale within a narrow mode, and crosses from one mode to another.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxlevy.mcmc.proposals import DEGREES, log_student_constant
from jaxlevy.variates.basic import normal, subkeys, uniform

INDEPENDENT_SHARE = 0.2
_DIFFERENCE_SHARE = 0.08
#: This share of the moves are steps of this part of the usual size. They free a walker where the Student law is thin.
_SHORT_SHARE = 0.3
_SHORT_STEP = 0.55
#: The Student law is this much wider than the population. A walker loses more where it is thin than where it is thick.
_WIDENING = 1.12
#: A difference is taken whole with this probability. Otherwise its multiple is log-uniform, down to _LEAST_MULTIPLE.
_WHOLE_SHARE = 0.4
_LEAST_MULTIPLE = 0.05


class Moves(NamedTuple):
    """The proposals of a population."""

    centre: Float[Array, " dimension"]
    root: Float[Array, "dimension dimension"]  #: the lower Cholesky factor of the walkers' covariance
    step_size: Float[
        Array, ""
    ]  #: the share of the Student law's spread that an autoregressive step draws afresh


class Proposal(NamedTuple):
    """A new position for each walker."""

    position: Float[Array, "walkers dimension"]
    independent: Bool[Array, " walkers"]
    symmetric: Bool[Array, " walkers"]  #: the others are reversible with respect to the Student law
    tunes: Bool[Array, " walkers"]  #: it is an autoregressive step of the usual size
    log_student: Float[
        Array, " walkers"
    ]  #: that law's log density at the new position, unless it is symmetric
    log_student_before: Float[Array, " walkers"]


def propose(
    key: Array,
    moves: Moves,
    position: Float[Array, "walkers dimension"],
    stored: Float[Array, "steps walkers dimension"],
) -> Proposal:
    """Draw a kind of move for each walker, and its new position."""
    count, size = position.shape
    uniform_key, normal_key = subkeys(key)
    kind, multiple, *partners = uniform(uniform_key, (4, count))
    noise, squared = jnp.split(normal(normal_key, (2 * size + DEGREES, count)), [size])
    independent = kind < INDEPENDENT_SHARE
    symmetric = kind > 1 - _DIFFERENCE_SHARE

    root = _WIDENING * moves.root
    old = solve_triangular(root, (position - moves.centre).T, lower=True)
    distance = jnp.sum(old**2, axis=0)
    given = (DEGREES + distance) / jnp.sum(squared**2, axis=0)
    scale = jnp.sqrt(jnp.where(independent, DEGREES / jnp.sum(squared[:DEGREES] ** 2, axis=0), given))
    short = ~independent & (kind < INDEPENDENT_SHARE + _SHORT_SHARE)
    step = jnp.where(independent, 1.0, moves.step_size * jnp.where(short, _SHORT_STEP, 1.0))
    new = jnp.sqrt(1 - step**2) * old + step * scale * noise
    drawn = moves.centre + jnp.matmul(new.T, root.T, precision="highest")

    points = stored.reshape(-1, size)
    first, second = (points[(partner * len(points)).astype(jnp.int32)] for partner in partners)
    factor = _LEAST_MULTIPLE ** jnp.maximum((multiple - _WHOLE_SHARE) / (1 - _WHOLE_SHARE), 0.0)
    crossed = position + factor[:, None] * (first - second)

    constant = log_student_constant(size) - jnp.sum(jnp.log(jnp.diagonal(root)))
    after, before = constant - (DEGREES + size) / 2 * jnp.log1p(
        jnp.stack([jnp.sum(new**2, axis=0), distance]) / DEGREES
    )
    tunes = ~(independent | short | symmetric)
    return Proposal(
        jnp.where(symmetric[:, None], crossed, drawn), independent, symmetric, tunes, after, before
    )


def fitted(
    moves: Moves, points: Float[Array, "points dimension"], weights: Array, kept: ArrayLike, added: ArrayLike
) -> Moves:
    """Fit the Student law to weighted points.

    Args:
        moves: The proposals so far.
        points, weights: The sample. Its weights add up to 1.
        kept: The share of the new law's moments that comes from the old law.
        added: The multiple of the old covariance that is added besides.
    """
    centre = jnp.sum(weights[:, None] * points, axis=0)
    centre += kept * (moves.centre - centre)
    apart = jnp.concatenate(
        [jnp.sqrt((1 - kept) * weights)[:, None] * (points - centre), jnp.sqrt(kept + added) * moves.root.T]
    )
    return _with_moments(moves, centre, apart)


def pooled(moves: Moves) -> Moves:
    """Give populations, which lie along the first axis, one Student law with the moments of all of theirs."""
    centre = jnp.mean(moves.centre, axis=0)
    apart = jnp.concatenate([moves.centre - centre, *moves.root.swapaxes(1, 2)]) / len(moves.centre) ** 0.5
    shared = _with_moments(moves, centre, apart)
    return shared._replace(centre=jnp.broadcast_to(centre, moves.centre.shape))


def _with_moments(moves: Moves, centre: Array, apart: Float[Array, "rows dimension"]) -> Moves:
    """Return the proposals whose covariance is the sum of the rows' outer products, unless that is singular."""
    cov = jnp.matmul(apart.T, apart, precision="highest")
    margin = 100 * jnp.finfo(cov.dtype).eps
    root = jnp.linalg.cholesky(cov * (1 + margin * jnp.eye(len(cov))), symmetrize_input=False)
    return moves._replace(centre=centre, root=jnp.where(jnp.isfinite(root).all(), root, moves.root))
