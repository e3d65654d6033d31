"""This module loops over the periods of a series, and spends no time on its padding."""

import functools
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int, PyTree

Carry = TypeVar("Carry")


def over_periods(
    step: Callable[[Carry, PyTree], tuple[Carry, PyTree]],
    first: Carry,
    rows: PyTree,
    count: Int[Array, ""] | None,
    reverse: bool = False,
) -> tuple[Carry, PyTree]:
    """Run ``lax.scan`` over the first ``count`` rows, and leave zeros in the outputs of the others.

    Series of any length up to that of the rows then share one program, and padding costs no time. Such a loop has
    no gradient. A count of None takes every row, and has one.
    """
    if count is None:
        return lax.scan(step, first, rows, reverse=reverse)
    traced_once = jax.jit(step)
    length = len(jax.tree.leaves(rows)[0])
    first = jax.tree.map(lambda x: jnp.asarray(x, x.dtype), first)
    shapes = jax.eval_shape(traced_once, first, jax.tree.map(lambda x: x[0], rows))[1]

    def body(number: Array, carry: tuple[Carry, PyTree]) -> tuple[Carry, PyTree]:
        index = count - 1 - number if reverse else number
        row = jax.tree.map(
            lambda x: lax.dynamic_index_in_dim(x, index, 0, False, allow_negative_indices=False), rows
        )
        state, output = traced_once(carry[0], row)
        write = functools.partial(
            lax.dynamic_update_index_in_dim, index=index, axis=0, allow_negative_indices=False
        )
        return state, jax.tree.map(write, carry[1], output)

    outputs = jax.tree.map(lambda x: jnp.zeros((length, *x.shape), x.dtype), shapes)
    return lax.fori_loop(jnp.zeros_like(count), count, body, (first, outputs))
