"""This module draws a Lévy process's end and extremum by stick-breaking, which is the paper's Algorithm 1.

The interval is broken at a uniform point, then the rest of it, and so on. With independent increments x_k over the
pieces' lengths l_k,

    end = Σ x_k,        maximum = Σ max(x_k, 0),        time of the maximum = Σ l_k [x_k > 0].

Stopping after m sticks leaves an error that falls geometrically (González Cázares, Mijatović and Uribe Bravo, 2022).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxlevy import arguments
from jaxlevy.compiling import compiled
from jaxlevy.model.parameters import Parameter, as_floats, is_built_in, is_known, is_prior
from jaxlevy.model.processes.base import Process
from jaxlevy.variates.basic import Shape, subkeys, uniform

#: Lengths are held above this, so that no sampler meets a zero. Such a stick moves nothing.
SHORTEST = 1e-30
#: A period of 100,000 points needs more sticks than this less than once in 1e15 periods.
_MOST_DISCRETE_STICKS = 60


class Maximum(NamedTuple):
    end: Array
    maximum: Array
    time: Array  #: when the maximum is reached


class Minimum(NamedTuple):
    end: Array
    minimum: Array
    time: Array  #: when the minimum is reached


class Breaking(NamedTuple):
    """How a period is cut: into ``sticks`` and a remainder or, if ``most_points`` is not 0, at its points.

    The maximum over the points 1..k is the first step plus the maximum of a walk of k - 1 steps. That walk
    has an exact stick-breaking form with whole-number lengths (Spitzer), so no truncation error is left.
    The first step is row 0, the *lead*, and counts towards the maximum whatever its sign.
    """

    sticks: int
    most_points: int = 0

    def lengths(self, key: Array, shape: Shape, horizon: Array, points: Array | None = None) -> Array:
        """Draw the lengths of the pieces along a new first axis. They add up to ``horizon``."""
        if points is None:
            shares = _shares(uniform(key, (self.sticks + 1, *shape)))
        else:
            rows = min(self.most_points, _MOST_DISCRETE_STICKS)
            shares = _whole_shares(uniform(key, (rows, *shape)), points) / points
        return jnp.maximum(horizon * shares, SHORTEST)

    def rises(self, increments: Array) -> Array:
        """Return which pieces come before the maximum."""
        return (increments > 0) | (rows_of(increments) == 0) if self.most_points else increments > 0

    def maximum(self, lengths: Array, increments: Array) -> Maximum:
        rises = self.rises(increments)
        return Maximum(increments.sum(0), (increments * rises).sum(0), (lengths * rises).sum(0))


def rows_of(pieces: Array) -> Array:
    return lax.broadcasted_iota(jnp.int32, pieces.shape, 0)


def _shares(kept: Array) -> Array:
    # On a CPU this loop over rows is several times faster than jnp.cumprod.
    def snap(left: Array, keep: Array) -> tuple[Array, Array]:
        return left * keep, left * (1 - keep)

    kept = jnp.where(rows_of(kept) == len(kept) - 1, 0.0, kept)
    return lax.scan(snap, jnp.ones_like(kept[0]), kept)[1]


def _whole_shares(kept: Array, points: Array) -> Array:
    def snap(left: Array, row: tuple[Array, Array]) -> tuple[Array, Array]:
        rest = jnp.where(row[1] == 0, left - 1, jnp.floor(left * row[0]))
        return rest, left - rest

    return lax.scan(snap, jnp.full_like(kept[0], points), (kept, jnp.arange(len(kept))))[1]


def draw_pieces(
    key: Array,
    process: Process,
    breaking: Breaking,
    shape: Shape,
    horizon: Array,
    points: Array | None = None,
) -> tuple[Array, Array]:
    """Draw the pieces' lengths, and the process's increments over them."""
    length_key, increment_key = subkeys(key)
    lengths = breaking.lengths(length_key, shape, horizon, points)
    increments = process.increment(increment_key, lengths)
    if jnp.shape(increments) != lengths.shape:
        raise ValueError(
            f"{type(process).__name__}.increment(key, t) must return one draw for each entry of t."
        )
    return lengths, increments


def sample_maximum(
    key: Array,
    process: Process,
    sticks: int = 30,
    shape: Shape = (),
    horizon: ArrayLike = 1.0,
    *,
    points: int | None = None,
) -> Maximum:
    """Draw the end of a process started at 0, its maximum, and the time of that maximum.

    This is Algorithm 1 of Jasra, Maama and Mijatović. ``jax.grad`` through it is unbiased for the mean of a
    Lipschitz function of the end and the maximum. For a function that jumps, such as a barrier's indicator, it is
    biased and may have the wrong sign: smooth the jump first.

    Args:
        key: A JAX random key.
        process: The process. Traced parameters that are out of range give NaN.
        sticks: The paper's m. The end is exact for any number; the maximum's error falls geometrically.
        shape: The shape of each field of the result.
        horizon: The length of the interval: a number, or an array that broadcasts to ``shape``.
        points: Take the maximum over this many equally spaced times, the last at ``horizon`` and none at
            0. That law is drawn exactly, and ``sticks`` is not used.

    Returns:
        The arrays ``end``, ``maximum`` and ``time``.

    Example:
        >>> import jax
        >>> import jaxlevy as jl
        >>> drawn = jl.sample_maximum(jax.random.key(0), jl.BrownianMotion(0.0, 1.0), 20, (10_000,))
        >>> round(float(drawn.maximum.mean()), 1)  # sqrt(2 / pi)
        0.8
    """
    return _extremum(key, 1.0, **checked(process, sticks, shape, horizon, points))


def sample_minimum(
    key: Array,
    process: Process,
    sticks: int = 30,
    shape: Shape = (),
    horizon: ArrayLike = 1.0,
    *,
    points: int | None = None,
) -> Minimum:
    """Draw the end of a process started at 0, its minimum, and the time of that minimum.

    This is ``sample_maximum`` for the reflected process.

    Args:
        key: A JAX random key.
        process: The process.
        sticks: The paper's m.
        shape: The shape of each field of the result.
        horizon: The length of the interval.
        points: Take the minimum over this many equally spaced times.

    Returns:
        The arrays ``end``, ``minimum`` and ``time``.

    Example:
        >>> import jax
        >>> import jaxlevy as jl
        >>> drawn = jl.sample_minimum(jax.random.key(0), jl.BrownianMotion(0.0, 1.0), 20, (10_000,))
        >>> round(float(drawn.minimum.mean()), 1)
        -0.8
    """
    return Minimum(*_extremum(key, -1.0, **checked(process, sticks, shape, horizon, points)))


def checked(process: Process, sticks: int, shape: Shape, horizon: ArrayLike, points: int | None) -> dict:
    """Check a sampler's arguments, and return them in the form that its compiled part takes."""
    check_process(process)
    length = horizon if isinstance(horizon, Array) else np.asarray(horizon, float)
    if is_known(length) and not np.all(np.isfinite(np.asarray(length)) & (np.asarray(length) > 0)):
        raise ValueError(f"horizon must be positive and finite, but it is {horizon}.")
    most_points = 0 if points is None else arguments.count("points", points)
    return {
        "process": as_floats(process),
        "horizon": as_floats(length),
        "breaking": Breaking(arguments.count("sticks", sticks), most_points),
        "shape": np.broadcast_shapes(shape, np.shape(length)),
    }


def check_process(process: Process) -> None:
    arguments.instance("process", process, Process, "a process, such as jaxlevy.BrownianMotion(0.0, 1.0)")
    if any(_shape(leaf) for leaf in jax.tree.leaves(process, is_prior)) and is_built_in(type(process)):
        raise ValueError("Each parameter of the process must be one number. For many values, use jax.vmap.")


def _shape(parameter: Parameter) -> Shape:
    return parameter.shape() if is_prior(parameter) else np.shape(parameter)


@compiled("breaking", "shape")
def _extremum(
    key: Array, sign: float, process: Process, horizon: Array, breaking: Breaking, shape: Shape
) -> Maximum:
    points = jnp.asarray(breaking.most_points) if breaking.most_points else None
    lengths, increments = draw_pieces(key, process.prepared_for_draws(), breaking, shape, horizon, points)
    end, maximum, time = breaking.maximum(lengths, sign * increments)
    valid = process.valid() & (horizon > 0) & ~jnp.isnan(end)
    return Maximum(
        *(jnp.where(valid, x, jnp.nan) for x in (sign * end, sign * maximum, jnp.minimum(time, horizon)))
    )
