"""The public coupled kernel against the exact Brownian posterior, and what both pure functions refuse."""

import jax
import numpy as np
import pytest
from scipy import special

import jaxlevy as jl
from jaxlevy.multilevel.estimator import Quantity, term
from tests import brownian_posterior

MODEL, DATA = brownian_posterior.problem()
KEY = jax.random.key(0)


@pytest.mark.slow
def test_the_fine_side_of_a_coupled_chain_has_the_exact_posterior_means():
    centre = {"drift": 1.0, "sigma": 0.4}
    options = {
        "coarse": 1,
        "fine": 20,
        "centre": centre,
        "moves": "independent",
        "particles": 64,
        "path": True,
    }
    init, step = jl.coupled_kernel(MODEL, DATA, [0.2, 0.4], **options)

    def chain(key):
        keys = jax.random.split(key, 1001)
        return jax.lax.scan(lambda state, key: (step(key, state)[0], state), init(keys[0], centre), keys[1:])[
            1
        ]

    states = jax.tree.map(lambda x: np.asarray(x)[:, 50:], jax.jit(jax.vmap(chain))(jax.random.split(KEY, 4)))
    weighted = {
        "sigma": (states.parameters["sigma"], states.fine.log_weight),
        "last_end": (states.fine.path[..., -1, 0], states.fine.path_log_weight),
    }
    for name, (values, log_weights) in weighted.items():
        mean, variance = term(Quantity(values[..., None], log_weights[..., None]))
        error = np.sqrt(variance / values.size)
        assert abs(mean - brownian_posterior.means()[name]) < 4.5 * error
        assert error < 0.1 * np.sqrt(brownian_posterior.variances()[name])
    # One stick misses much of each high, so the coarse side has less evidence or more, but not the same.
    assert not np.allclose(special.softmax(states.fine.log_weight), special.softmax(states.coarse.log_weight))


def test_what_has_no_levels_is_refused():
    process, noise = MODEL.at({"drift": 1.0, "sigma": 0.5})
    with pytest.raises(ValueError, match="Levels must increase"):
        jl.delta_particle_filter(KEY, process, noise, DATA, 10, 5)
    with pytest.raises(ValueError, match="no levels to correct"):
        jl.delta_particle_filter(KEY, process, noise, jl.Observations(DATA.end, DATA.high, points=5))
    with pytest.raises(ValueError, match="paper's model alone"):
        jl.coupled_kernel(jl.Model(MODEL.process, noise, volatility=jl.Volatility()), DATA, 0.1)


def test_the_guided_delta_filter_refuses_a_gradient():
    def value(sigma):
        return jl.delta_particle_filter(KEY, jl.BrownianMotion(1.0, sigma), MODEL.noise, DATA).log_likelihood

    with pytest.raises(TypeError, match="cannot be differentiated"):
        jax.grad(value)(0.5)
