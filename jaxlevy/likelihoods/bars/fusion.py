"""Help for XLA's CPU compiler with a loop over small arrays. None of it changes a value."""

import functools
from typing import TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

Tree = TypeVar("Tree")
_MOST_UNROLLED = 40


def stored(tree: Tree) -> Tree:
    """The same floats, computed once.

    XLA copies cheap operations into each kernel that uses their result, until the kernels are too large to
    vectorise, and it drops an ``optimization_barrier`` first. It does not copy a division, so divide by 1.
    """
    return jax.tree.map(lambda x: x / jnp.where(jnp.isnan(x), 2, 1).astype(x.dtype), tree)


def column_sum(rows: Array) -> Array:
    """The sum over the first axis. XLA vectorises it only if it is written out."""
    return functools.reduce(jnp.add, rows) if len(rows) <= _MOST_UNROLLED else jnp.sum(rows, axis=0)


def column_max(rows: Array) -> Array:
    return functools.reduce(jnp.maximum, rows) if len(rows) <= _MOST_UNROLLED else jnp.max(rows, axis=0)
