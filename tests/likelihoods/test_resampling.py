import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxlevy.likelihoods.particle.resampling import SCHEMES, ancestors
from tests.references import assert_mean


@functools.partial(jax.jit, static_argnums=(1, 2))
def many(weights, name, count):
    keys = jax.random.split(jax.random.key(0), count)
    return jax.vmap(lambda key: ancestors(key, weights, SCHEMES[name]))(keys)


@pytest.mark.parametrize("name", SCHEMES)
def test_copies_are_in_proportion_to_weight(name):
    weights = np.array([0, 0.03, 0.5, 0, 0.17, 0.3, 0])
    copies = np.sum(np.asarray(many(3 * weights, name, 40_000))[..., None] == np.arange(7), axis=1)
    assert_mean(copies, 7 * weights)
    if name == "systematic":
        assert np.all(np.abs(copies - 7 * weights) < 1)
    if name == "multinomial":
        assert_mean((copies - 7 * weights) ** 2, 7 * weights * (1 - weights))


@pytest.mark.parametrize("name", SCHEMES)
@given(st.integers(0, 2**32), st.floats(0.001, 1), st.floats(0, 30))
def test_a_weight_of_zero_is_never_picked_in_float32(name, seed, alive, spread):
    rng = np.random.default_rng(seed)
    weights = (np.exp(-spread * rng.random(8192)) * (rng.random(8192) < alive)).astype(np.float32)
    weights[[0, -1, rng.integers(1, 8191)]] = 0, 0, 1
    assert np.all(weights[many(jnp.asarray(weights), name, 8)] > 0)
