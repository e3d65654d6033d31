"""What happens at the edge of ``jit`` and ``vmap``."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxlevy as jl
from tests import brownian_posterior

MODEL, DATA = brownian_posterior.problem()
KEY = jax.random.key(0)


@pytest.mark.parametrize(
    ("call", "instead"),
    [
        (lambda data: jl.fit(MODEL, data), "jaxlevy.sample"),
        (lambda data: jl.analyze(data), "jaxlevy.sample"),
        (lambda data: jl.fit_many({"one": data, 2: data}), "jaxlevy.sample"),
        (lambda data: jl.optimize(MODEL, data), "jaxlevy.log_density"),
        (lambda data: jl.fit_multilevel(MODEL, data), "jaxlevy.coupled_kernel"),
        (lambda data: jl.default_model(data), "jaxlevy.Model"),
    ],
)
def test_an_impure_function_names_the_pure_one(call, instead):
    with pytest.raises(TypeError, match=f"not a pure function.*{instead}"):
        jax.jit(call)(DATA)
    with pytest.raises(TypeError, match=f"not a pure function.*{instead}"):
        jax.vmap(call)(jax.tree.map(lambda x: np.stack([x, x]), DATA))


def test_known_arguments_inside_jit_are_refused_unless_the_result_is_a_constant():
    with pytest.raises(TypeError, match=r"jaxlevy\.fit is not a pure function"):
        jax.jit(lambda: jl.fit(MODEL, DATA))()
    centre = jax.jit(lambda: jl.default_model(DATA).priors["drift"].loc)()
    assert centre == pytest.approx(float(jl.default_model(DATA).priors["drift"].loc))
    with pytest.raises(TypeError, match="data must be"):  # JAX cannot look into a dict whose keys do not sort
        jl.default_model({1: 0, "a": 0})


def test_a_known_start_outside_the_prior_is_refused_also_inside_jit():
    init = jl.pmmh_kernel(MODEL, DATA, 0.1).init
    for sigma in (-1.0, 0.0, np.nan):
        with pytest.raises(ValueError, match=r"sigma is .* support of its prior"):
            jax.jit(lambda key, sigma=sigma: init(key, {"drift": 1.0, "sigma": sigma}))(KEY)
    with pytest.raises(ValueError, match="lacks drift"):
        init(KEY, {"sigma": 0.5})
    with pytest.raises(ValueError, match="shape"):
        init(KEY, {"drift": 1.0, "sigma": [0.5, 0.6]})
    with pytest.raises(ValueError, match="In centre, sigma"):
        jl.pmmh_kernel(MODEL, DATA, 0.1, centre={"drift": 1.0, "sigma": -1.0})


def test_a_traced_start_outside_the_prior_warns_and_recovers():
    init, step = jl.pmmh_kernel(MODEL, DATA, 0.1, particles=16, sticks=2, proposal="bootstrap")

    @jax.jit
    @jax.vmap
    def after_a_step(sigma):
        return step(KEY, init(KEY, {"drift": 1.0, "sigma": sigma}))[0]

    with pytest.warns(RuntimeWarning, match="outside the support"):
        state = after_a_step(jnp.array([0.5, -1.0]))
        jax.effects_barrier()
    assert np.isfinite(state.log_likelihood).all() and (state.parameters["sigma"] > 0).all()


@pytest.mark.slow
def test_a_name_that_is_first_looked_up_inside_jit_is_traced_once():
    program = """
import jax
import jaxlevy as jl

@jax.jit
def function(x):
    print("traced", jl.log_likelihood.__name__, jl.log_density.__name__)
    return x

function(1.0)
function(2.0)
"""
    assert subprocess.check_output([sys.executable, "-c", program], text=True).count("traced") == 1
