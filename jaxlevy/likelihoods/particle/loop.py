"""The one particle-filter loop (the paper's Algorithms 2 and 5). Proposals and weights are handed to it."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxlevy.data.observations import Periods
from jaxlevy.likelihoods.particle.resampling import Scheme, ancestors
from jaxlevy.variates.basic import as_key, subkeys, uniform, words

#: A pytree of arrays whose first axis runs over the particles.
Particles = Any
#: (key, particles, one period) -> (moved particles, log incremental weights)
Proposal = Callable[[Array, Particles, Periods], tuple[Particles, Array]]


class Run(NamedTuple):
    increments: Array
    ess: Array
    particles: Particles  #: after the last period
    log_weights: Array  #: theirs, normalised
    path: Particles | None  #: the ancestry of one final particle, periods first


def run_filter(
    keys: Array,
    propose: Proposal,
    initial: Particles,
    periods: Periods,
    scheme: Scheme,
    threshold: float,
    path: bool,
) -> Run:
    """Filter with one key a period, resampling when the effective share of particles is under ``threshold``."""
    count = len(jax.tree.leaves(initial)[0])
    everyone = jnp.arange(count, dtype=jnp.int32)

    def resample(key: Array, log_weights: Array) -> tuple[Array, Array]:
        parents = ancestors(key, jnp.exp(lax.stop_gradient(log_weights)), scheme)
        # The value is uniform, but the derivative survives: the score estimate of Ścibior and Wood.
        inherited = log_weights[parents]
        return parents, inherited - lax.stop_gradient(inherited) - math.log(count)

    def step(carry: tuple[Particles, Array, Array], inputs: tuple[Array, Periods]) -> tuple[Any, Any]:
        (particles, log_weights, ess), (key, period) = carry, inputs
        resample_key, propose_key = subkeys(key)
        parents, log_weights = lax.cond(
            ess < threshold * count, resample, lambda _, kept: (everyone, kept), resample_key, log_weights
        )
        particles, gains = propose(propose_key, jax.tree.map(lambda x: x[parents], particles), period)
        increment, log_weights, ess = _normalise(log_weights + gains)
        return (particles, log_weights, ess), (increment, ess, (particles, parents) if path else None)

    start = (initial, jnp.full(count, -math.log(count), float), jnp.asarray(jnp.inf, float))
    (particles, log_weights, _), (increments, ess, history) = lax.scan(step, start, (keys, periods))
    lineage = _trace_back(_pooled(keys), log_weights, *history) if path else None
    return Run(increments, ess, particles, log_weights, lineage)


def _normalise(log_weights: Array) -> tuple[Array, Array, Array]:
    """The log total, the normalised log weights and their effective number.

    If every weight is zero the total says so, and the filter goes on evenly, to report later periods too.
    """
    top = lax.stop_gradient(jnp.max(log_weights))
    alive = jnp.isfinite(top)
    shifted = jnp.where(alive, log_weights - top, 0.0)
    weights = jnp.exp(shifted)
    total = weights.sum()
    return (
        top + jnp.log(total),
        shifted - jnp.log(total),
        jnp.where(alive, total**2 / jnp.sum(weights**2), 0.0),
    )


def _pooled(keys: Array) -> Array:
    """A key that changes if any period's does, so that a correlated move picks a new path."""
    return as_key(
        jnp.stack(jax.vmap(lambda key: words(key, ()))(keys), axis=-1).sum(axis=0, dtype=jnp.uint32)
    )


def _trace_back(key: Array, log_weights: Array, particles: Particles, parents: Array) -> Particles:
    last = jnp.argmax(log_weights - jnp.log(-jnp.log(uniform(key, log_weights.shape)))).astype(jnp.int32)
    _, line = lax.scan(lambda index, row: (row[index], index), last, parents, reverse=True)
    return jax.tree.map(lambda x: x[jnp.arange(len(line)), line], particles)
