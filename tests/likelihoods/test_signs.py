"""Guided signs and clocks: they must change the weights' variance, and not their mean."""

import jax
import jax.numpy as jnp
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxlevy as jl
from jaxlevy.likelihoods.particle.guided import draw_gaussians
from jaxlevy.likelihoods.particle.signs import Room
from tests.references import assert_mean

COUNT = 20_000


@jax.jit
def drawn(drift, rise, fall):
    room = Room(jnp.full(COUNT, 1 / rise), 1 / fall, jnp.zeros(COUNT), range(1, 3))
    pieces, log_weights = draw_gaussians(
        jax.random.key(0), jl.BrownianMotion(drift, 1.0), jnp.ones((4, COUNT)), 1.0, room
    )
    return pieces.value, jnp.exp(log_weights)


@given(st.floats(-2, 2), st.floats(0.01, 5), st.floats(0.01, 5))
def test_weighted_draws_have_the_law_of_blind_ones(drift, rise, fall):
    values, weights = map(np.asarray, drawn(drift, rise, fall))
    assert_mean(weights, 1.0, slack=1e-6)
    assert_mean((weights * values).T, drift)
    assert_mean((weights * (values - drift) ** 2).T, 1.0)


def test_with_no_room_to_fall_the_guided_rows_rise():
    shares = np.mean(drawn(0.0, 5.0, 1e-4)[0] > 0, axis=1)
    np.testing.assert_allclose(shares, [0.5, 0.9, 0.9, 0.5], atol=4.5 * 0.5 / COUNT**0.5)


def test_a_crash_that_no_blind_clock_would_reach_has_its_exact_density():
    process = jl.NormalInverseGaussian(0.0, 0.01, 1.0)
    exact = stats.norminvgauss.logpdf(-0.4, 1.0, 0.0, scale=0.01)
    assert exact < -40

    def estimate(key):
        noise = jl.GaussianNoise(1e-10 * np.eye(2))
        return jl.particle_filter(key, process, noise, jl.Observations([-0.4])).log_likelihood

    ratios = np.exp(jax.vmap(estimate)(jax.random.split(jax.random.key(0), 200)) - exact)
    assert_mean(ratios, 1.0)
    assert ratios.std() < 1
