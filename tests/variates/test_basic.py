import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from jaxlevy.variates import basic, gamma
from tests.references import assert_law, assert_mean

KEY = jax.random.key(0)


@given(st.integers(0, 2**31 - 1))
def test_the_bits_are_those_of_jax_itself(seed):
    first, second = basic.words(jax.random.key(seed), (3, 5))
    np.testing.assert_array_equal(first ^ second, jax.random.bits(jax.random.key(seed), (3, 5), jnp.uint32))


def test_any_kind_of_key_serves():
    np.testing.assert_array_equal(basic.normal(jax.random.PRNGKey(0), (4,)), basic.normal(KEY, (4,)))
    assert_law(basic.normal(jax.random.key(0, impl="rbg"), (5000,)), stats.norm.cdf)


def test_normal_quantiles_have_their_stated_error(precision):
    words = np.unique(np.geomspace(1, 2**31, 4000).astype(np.int64) - 1).astype(np.uint32)
    exact = special.ndtri((words + 0.5) / 2**32)
    np.testing.assert_allclose(basic.to_normal(jnp.asarray(words)), exact, atol=3e-5)
    np.testing.assert_allclose(basic.to_normal(jnp.asarray(words + np.uint32(2**31))), -exact, atol=3e-5)


def test_uniforms_avoid_both_ends(precision):
    u = basic.to_uniform(jnp.array([0, 2**31 - 1, 2**31, 2**32 - 1], jnp.uint32))
    assert np.all((u > 0) & (u < 1))


def test_gamma_quantiles_have_their_stated_error(precision):
    z, shape = np.meshgrid(np.linspace(-6.3, 6.3, 211), np.geomspace(1, 1e5, 90))
    tail = special.ndtr(-np.abs(z))
    exact = np.log(np.where(z < 0, special.gammaincinv(shape, tail), special.gammainccinv(shape, tail)))
    error = np.abs(jax.jit(gamma.log_quantile)(shape, z) - exact)
    assert error[np.abs(z) < 4].max() < 1.2e-4
    assert error.max() < 2e-3


@pytest.mark.parametrize("shape", [1e-4, 0.03, 0.7, 1.5, 40.0, 3000.0])
def test_gamma_law(shape):
    draws = jax.jit(gamma.log_gamma)(KEY, jnp.full(100_000, shape))
    assert_law(draws, stats.loggamma(shape).cdf)
    assert_mean(draws, special.digamma(shape))


@pytest.mark.parametrize(("level", "rate"), [(1e-9, 2.0), (0.05, 0.1), (1.5, 2.0), (40.0, 30.0)])
def test_inverse_gaussian_law(level, rate):
    draws = jax.jit(basic.inverse_gaussian)(KEY, jnp.full(100_000, level), rate)
    assert_law(draws, stats.invgauss(1 / (level * rate), scale=level**2).cdf)
