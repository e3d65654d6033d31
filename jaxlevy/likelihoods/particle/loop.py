"""This module holds the one particle-filter loop, of the paper's Algorithms 2 and 5, for any proposal and weights."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, Key, PyTree

from jaxlevy.likelihoods.particle.resampling import Scheme, ancestors
from jaxlevy.likelihoods.scanning import over_periods
from jaxlevy.variates.basic import as_key, subkeys, uniform, words

#: (key, particles, one period's row) -> (moved particles, log incremental weights). Particles are any pytree of
#: arrays whose first axis runs over them.
Proposal = Callable[..., tuple[PyTree, Array]]
#: (key, particles, normalised log weights) -> what to keep of a period
Recorder = Callable[[Array, PyTree, Array], PyTree]


class FilterRun(NamedTuple):
    increments: Float[Array, " periods"]
    ess: Float[Array, " periods"]
    particles: PyTree  #: after the last period
    log_weights: Float[Array, " particles"]  #: their normalised log weights
    parents: Int[Array, "periods particles"]
    records: PyTree  #: what the recorder gave in each period


def run_filter(
    keys: Key[Array, " periods"],
    propose: Proposal,
    initial: PyTree,
    rows: PyTree,
    scheme: Scheme,
    threshold: float,
    record: Recorder,
    periods: Int[Array, ""] | None = None,
) -> FilterRun:
    """Filter with one key a period, and resample when the effective share of particles is under ``threshold``.

    If ``periods`` is given, only that many are filtered, as in ``over_periods``.
    """
    count = len(jax.tree.leaves(initial)[0])
    everyone = jnp.arange(count, dtype=jnp.int32)

    def resample(key: Array, log_weights: Array) -> tuple[Array, Array]:
        parents = ancestors(key, jnp.exp(lax.stop_gradient(log_weights)), scheme)
        # The value is uniform, but the derivative survives: the score estimate of Ścibior and Wood (2021).
        inherited = log_weights[parents]
        return parents, inherited - lax.stop_gradient(inherited) - math.log(count)

    def step(carry: tuple[PyTree, Array, Array], inputs: tuple[Array, PyTree]) -> tuple[PyTree, PyTree]:
        particles, log_weights, ess = carry
        key, row = inputs
        resample_key, propose_key, record_key = subkeys(key, 3)
        parents, log_weights = lax.cond(
            ess < threshold * count, resample, lambda _, kept: (everyone, kept), resample_key, log_weights
        )
        particles, gains = propose(propose_key, jax.tree.map(lambda x: x[parents], particles), row)
        increment, log_weights, ess = _normalise(log_weights + gains)
        kept = record(record_key, particles, log_weights)
        return (particles, log_weights, ess), (increment, ess, parents, kept)

    start = (initial, jnp.full(count, -math.log(count), float), jnp.asarray(jnp.inf, float))
    (particles, log_weights, _), (increments, ess, parents, records) = over_periods(
        step, start, (keys, rows), periods
    )
    return FilterRun(increments, ess, particles, log_weights, parents, records)


def repeated(propose: Proposal) -> Proposal:
    """Return a proposal whose rows are (a row of ``propose``, a number of tries).

    Each particle keeps one of its tries, chosen by weight, and takes their mean weight. That is unbiased, and
    puts the work into the few periods that are hard.
    """

    def move(key: Array, before: PyTree, row: tuple[PyTree, Array]) -> tuple[PyTree, Array]:
        inner, tries = row

        def attempt(index: Array, kept: tuple[PyTree, Array]) -> tuple[PyTree, Array]:
            propose_key, choice_key = subkeys(as_key(jnp.stack(words(key, ())) + index.astype(jnp.uint32)))
            particles, log_weights = propose(propose_key, before, inner)
            total = jnp.logaddexp(kept[1], log_weights)
            stays = jnp.log(uniform(choice_key, total.shape)) < kept[1] - total
            return jax.tree.map(lambda old, new: jnp.where(stays, old, new), kept[0], particles), total

        nothing = jnp.full(len(jax.tree.leaves(before)[0]), -jnp.inf, float)
        particles, total = lax.fori_loop(0, tries, attempt, (before, nothing))
        return particles, total - jnp.log(tries.astype(total.dtype))

    return move


def _normalise(log_weights: Array) -> tuple[Array, Array, Array]:
    """Return the log total, the normalised log weights and their effective number.

    If every weight is zero the total says so, and the filter goes on evenly, to report later periods too.
    """
    top = lax.stop_gradient(jnp.max(log_weights))
    alive = jnp.isfinite(top)
    shifted = jnp.where(alive, log_weights - top, 0.0)
    weights = jnp.exp(shifted)
    total = weights.sum()
    ess = jnp.where(alive, total**2 / jnp.sum(weights**2), 0.0)
    return top + jnp.log(total), shifted - jnp.log(total), ess


def lineage(keys: Key[Array, " periods"], run: FilterRun) -> tuple[Int[Array, ""], Int[Array, " periods"]]:
    """Choose a final particle by weight, and return its first ancestor and its ancestor in each period."""
    # The key changes if any period's does, so that a correlated move picks a new path.
    pooled = jnp.stack(jax.vmap(lambda key: words(key, ()))(keys), axis=-1).sum(axis=0, dtype=jnp.uint32)
    gumbels = -jnp.log(-jnp.log(uniform(as_key(pooled), run.log_weights.shape)))
    last = jnp.argmax(run.log_weights + gumbels).astype(jnp.int32)
    return lax.scan(lambda index, parents: (parents[index], index), last, run.parents, reverse=True)


def along(history: PyTree, line: Int[Array, " periods"]) -> PyTree:
    """Return one particle of each period, from arrays of shape (periods, particles)."""
    return jax.tree.map(lambda x: x[jnp.arange(len(line)), line], history)
