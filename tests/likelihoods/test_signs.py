"""Guided signs: they must change the weights' variance, and not their mean."""

import jax
import jax.numpy as jnp
import numpy as np
from hypothesis import given
from hypothesis import strategies as st

import jaxlevy as jl
from jaxlevy.likelihoods.particle.guided import draw_gaussians
from jaxlevy.likelihoods.particle.signs import Room
from tests.references import assert_mean

COUNT = 20_000


@jax.jit
def drawn(drift, rise, fall):
    room = Room(jnp.full(COUNT, 1 / rise), 1 / fall, range(1, 3))
    pieces = draw_gaussians(jax.random.key(0), jl.BrownianMotion(drift, 1.0), jnp.ones((4, COUNT)), 1.0, room)
    return pieces.value, jnp.exp(room.log_weights(pieces))


@given(st.floats(-2, 2), st.floats(0.01, 5), st.floats(0.01, 5))
def test_weighted_draws_have_the_law_of_blind_ones(drift, rise, fall):
    values, weights = map(np.asarray, drawn(drift, rise, fall))
    assert_mean(weights, 1.0, slack=1e-6)
    assert_mean((weights * values).T, drift)
    assert_mean((weights * (values - drift) ** 2).T, 1.0)


def test_with_no_room_to_fall_the_guided_rows_rise():
    shares = np.mean(drawn(0.0, 5.0, 1e-4)[0] > 0, axis=1)
    np.testing.assert_allclose(shares, [0.5, 0.9, 0.9, 0.5], atol=4.5 * 0.5 / COUNT**0.5)
