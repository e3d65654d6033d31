"""Local interpolation on equally spaced knots."""

import functools
import operator
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array


def lagrange(fraction: Any, points: int) -> list[Any]:
    """The weights of the knots 1 - points/2, ..., points/2 for a position between knots 0 and 1."""
    knots = range(1 - points // 2, points // 2 + 1)
    return [
        functools.reduce(operator.mul, [fraction - other for other in knots if other != knot])
        * (1 / float(np.prod([knot - other for other in knots if other != knot])))
        for knot in knots
    ]


def quintic_spline(fraction: Array) -> list[Array]:
    """The same for the six quintic B-splines that cover the position."""

    def half(t: Array) -> list[Array]:
        middle = 26 + t * (50 + t * (20 + t * (-20 + t * (-20 + 10 * t))))
        return [middle, 1 + t * (5 + t * (10 + t * (10 + t * (5 - 5 * t)))), t**5]

    return [weight / 120 for weight in half(1 - fraction)[::-1] + half(fraction)]


def split(position: Array) -> tuple[Array, Array]:
    """The knot at or below a position, and the fraction of a step that remains."""
    knot = jnp.floor(position)
    return knot.astype(jnp.int32), position - knot


def combine(table: Array, knot: Array, weights: Sequence[Array]) -> Array:
    """The weighted sum of the rows of ``table`` around each knot."""
    first = knot + 1 - len(weights) // 2
    terms = (w[..., None] * jnp.take(table, first + k, axis=0, mode="clip") for k, w in enumerate(weights))
    return functools.reduce(operator.add, terms)
