"""This module sums and chooses in the forms that XLA runs fast when the draws are the last axis of every array."""

import functools
import itertools
from collections.abc import Callable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

Tree = TypeVar("Tree")

#: This is added to what may be 0 and is divided by. Its square, which a derivative takes, is still a float32.
TINY = 1e-18
#: This log weight stands for a weight of 0. Unlike minus infinity, it can be subtracted from itself.
IMPOSSIBLE = -1e30
#: A sum is vectorised over the draws only if its loop is unrolled, so a long one is taken in runs of at most this.
_LONGEST_RUN = 6
#: A sum over more rows than this is not written out.
_MOST_UNROLLED = 40


def for_each_draw(function: Callable[..., Tree], *batched: object) -> Tree:
    """Map a function of one draw over the first axis of its arguments, and put that axis last in its results."""
    return jax.vmap(function, out_axes=-1)(*batched)


def sums(terms: Tree) -> Tree:
    """Sum every array of a pytree over its first axis.

    XLA does this in one pass, and computes what the terms share once. Separate sums take four times as long.
    """
    leaves, structure = jax.tree.flatten(terms)
    return jax.tree.unflatten(structure, _sums(list(jnp.broadcast_arrays(*leaves))))


@jax.custom_jvp
def _sums(terms: list[Array]) -> list[Array]:
    zeros = [jnp.zeros((), term.dtype) for term in terms]
    while (length := len(terms[0])) > 1:
        run = next((run for run in range(_LONGEST_RUN, 1, -1) if length % run == 0), length)
        terms = [term.reshape(run, length // run, *term.shape[1:]) for term in terms]
        terms = lax.reduce(terms, zeros, functools.partial(jax.tree.map, lax.add), (0,))
    return [term[0] for term in terms]


@_sums.defjvp
def _sums_jvp(primals: tuple[list[Array]], tangents: tuple[list[Array]]) -> tuple[list[Array], list[Array]]:
    return _sums(*primals), [jnp.sum(tangent, axis=0) for tangent in tangents[0]]


@jax.custom_jvp
def ratio(numerator: Array, denominator: Array) -> Array:
    """Divide, with a derivative that does not square the denominator, which may be too small for that."""
    return numerator / denominator


@ratio.defjvp
def _ratio_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    value = ratio(*primals)
    return value, (tangents[0] - value * tangents[1]) / primals[1]


def choose(log_weights: Array, uniforms: Array) -> Array:
    """Choose one row of the first axis by its weight, and return a mask that is true there alone."""
    weights = jnp.exp(log_weights - jnp.max(log_weights, axis=0))
    *cumulative, total = itertools.accumulate(weights)
    passed = sum((partial < uniforms * total for partial in cumulative), jnp.zeros_like(uniforms))
    return jnp.arange(len(weights))[:, None] == passed


def picked(mask: Array, tree: Tree) -> Tree:
    """Return the rows of a pytree's arrays that a mask from ``choose`` marks."""
    return sums(jax.tree.map(lambda x: jnp.where(mask, x, 0.0), tree))


def stored(tree: Tree) -> Tree:
    """Return the same floats, computed once.

    XLA copies cheap operations into each kernel that uses their result, until the kernels are too large to
    vectorise, and it drops an ``optimization_barrier`` first. It does not copy a division, so divide by 1.
    """
    return jax.tree.map(lambda x: x / jnp.where(jnp.isnan(x), 2, 1).astype(x.dtype), tree)


def column_sum(rows: Array) -> Array:
    """Return the sum over the first axis. XLA vectorises it only if it is written out."""
    return functools.reduce(jnp.add, rows) if len(rows) <= _MOST_UNROLLED else jnp.sum(rows, axis=0)


def column_max(rows: Array) -> Array:
    """Return the largest value along the first axis, in the same way."""
    return functools.reduce(jnp.maximum, rows) if len(rows) <= _MOST_UNROLLED else jnp.max(rows, axis=0)
