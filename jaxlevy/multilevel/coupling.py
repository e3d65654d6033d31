"""This module draws one period at two numbers of sticks at once: the paper's Algorithm 4, for any two levels.

The levels have their first ``coarse`` sticks in common. The fine level cuts the rest of the period into a
*tail* of further pieces, and the coarse level keeps it whole. The "paper" coupling draws that last increment
afresh. The "shared" one takes the sum of the tail, which has the same law and gives both levels the same end.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxlevy import arguments
from jaxlevy.compiling import compiled
from jaxlevy.model.processes.base import Process
from jaxlevy.model.sticks import Breaking, Maximum, checked, draw_pieces
from jaxlevy.variates.basic import Shape, subkeys

COUPLINGS = ("shared", "paper")


class Coupled(NamedTuple):
    coarse: Maximum
    fine: Maximum


class Pair(NamedTuple):
    """Two numbers of sticks, and how they are coupled. Static."""

    coarse: int
    fine: int
    coupling: str

    def checked(self) -> "Pair":
        coarse = arguments.count("coarse", self.coarse)
        fine = arguments.count("fine", self.fine)
        if coarse >= fine:
            raise ValueError(
                f"Levels must increase, but coarse is {coarse} and fine is {fine}. Give fine more sticks."
            )
        return Pair(coarse, fine, arguments.choice("coupling", self.coupling, COUPLINGS))

    @property
    def increments(self) -> int:
        """How many increments one draw takes."""
        return self.fine + 1 + (self.coupling == "paper")


def draw_coupled(
    key: Array, process: Process, pair: Pair, shape: Shape, horizon: Array, sign: float = 1.0
) -> Coupled:
    """Draw both levels of ``sign`` times the process."""
    fine_key, last_key = subkeys(key)
    breaking = Breaking(pair.fine)
    split = pair.coarse
    lengths, increments = draw_pieces(fine_key, process, breaking, shape, horizon)
    common = breaking.maximum(lengths[:split], sign * increments[:split])
    tail = breaking.maximum(lengths[split:], sign * increments[split:])
    rest = lengths[split:].sum(0)[None]
    last = tail.end[None] if pair.coupling == "shared" else sign * process.increment(last_key, rest)
    return Coupled(*(jax.tree.map(jnp.add, common, own) for own in (breaking.maximum(rest, last), tail)))


def sample_coupled(
    key: Array,
    process: Process,
    coarse: int = 5,
    fine: int = 10,
    shape: Shape = (),
    coupling: str = "shared",
    *,
    horizon: ArrayLike = 1.0,
) -> Coupled:
    """Draw the end, the maximum and its time at two levels. Each has the law of ``sample_maximum``.

    Args:
        key: A JAX random key.
        process: The process. Traced parameters that are out of range give NaN.
        coarse: The smaller number of sticks.
        fine: The larger number of sticks.
        shape: The shape of each field of the result.
        coupling: "shared" gives both levels the same end. "paper" draws their last increments independently.
        horizon: The length of the interval: a number, or an array that broadcasts to ``shape``.

    Returns:
        ``coarse`` and ``fine``, each as ``sample_maximum`` gives it. This is Algorithm 4 of Jasra, Maama and Mijatović.

    Example:
        >>> import jax
        >>> import jaxlevy as jl
        >>> drawn = jl.sample_coupled(jax.random.key(0), jl.BrownianMotion(0.0, 1.0), 5, 10, (1000,))
        >>> bool((drawn.fine.end == drawn.coarse.end).all())
        True
    """
    pair = Pair(coarse, fine, coupling).checked()
    given = checked(process, pair.fine, shape, horizon, None)
    return _sample_coupled(key, given["process"], given["horizon"], pair, given["shape"])


@compiled("pair", "shape")
def _sample_coupled(key: Array, process: Process, horizon: Array, pair: Pair, shape: Shape) -> Coupled:
    levels = draw_coupled(key, process.prepared_for_draws(), pair, shape, horizon)
    valid = process.valid() & (horizon > 0) & ~jnp.isnan(levels.fine.end)
    levels = Coupled(*(level._replace(time=jnp.minimum(level.time, horizon)) for level in levels))
    return jax.tree.map(lambda x: jnp.where(valid, x, jnp.nan), levels)
