"""This module resamples particles. A scheme places n points on (0, 1), and counts those under each given level."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from jaxlevy.variates.basic import uniform

Scheme = Callable[[Array, Array], Array]


def systematic(key: Array, levels: Array) -> Array:
    return _under(levels * len(levels), lambda _: uniform(key, ()))


def stratified(key: Array, levels: Array) -> Array:
    offsets = uniform(key, levels.shape)
    return _under(levels * len(levels), lambda stratum: offsets.at[stratum].get(mode="clip"))


def multinomial(key: Array, levels: Array) -> Array:
    times = jnp.cumsum(-jnp.log(uniform(key, (len(levels) + 1,))))
    return jnp.searchsorted(times[:-1], levels * times[-1])


def _under(scaled: Array, offset: Callable[[Array], Array]) -> Array:
    stratum = scaled.astype(jnp.int32)
    return stratum + (offset(stratum) < scaled - stratum)


SCHEMES: dict[str, Scheme] = {scheme.__name__: scheme for scheme in (systematic, stratified, multinomial)}


def ancestors(key: Array, weights: Array, scheme: Scheme) -> Array:
    """Draw indices in increasing order, each of which appears n weight / sum(weights) times on average.

    A particle marks where its copies begin only if its weight is positive, and each mark is carried
    forward. So a weight of zero is never picked, however the cumulative sum rounds.
    """
    count = len(weights)
    kind = jnp.float32 if count <= 2**24 else jnp.int32  # a CPU's running maximum is faster in floats
    totals = jnp.cumsum(weights)
    first = scheme(key, jnp.pad(totals[:-1], (1, 0)) / totals[-1])
    marks = jnp.where(weights > 0, jnp.arange(count, dtype=kind), 0)
    return lax.cummax(jnp.zeros(count, kind).at[first].max(marks, mode="drop")).astype(jnp.int32)
