"""The likelihood of a traced series: what is compiled for it, and a grid that the user fixes."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxlevy as jl
from jaxlevy.likelihoods.wiener_hopf.grid import coarsest_grid
from jaxlevy.likelihoods.wiener_hopf.laws import ExponentialLaws, masses, scaled_masses
from jaxlevy.likelihoods.wiener_hopf.trigonometry import complex_log, cos_and_sin
from tests.references import load

pytestmark = [pytest.mark.usefixtures("float64"), pytest.mark.filterwarnings("error:The Wiener-Hopf")]

NOISE, BARS = load("brownian_noisy", 12)
CLOSES = jl.Observations(BARS.end)
HOLED = jl.Observations(np.where(np.arange(12) == 5, np.nan, BARS.end))
UNEVEN = jl.Observations(BARS.end, durations=np.resize([1.0, 2.0], 12))


def stack(*series):
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *series)


def seen_under_vmap(function, argument):
    found = []
    jax.eval_shape(jax.vmap(lambda x: found.append(function(x))), argument)
    return found[0]


def normal_log_density(data, sigma, scale=0.3):
    seen = np.isfinite(data.end)
    t = np.cumsum(data.durations)[seen]
    cov = sigma**2 * np.minimum.outer(t, t) + scale**2 * np.eye(len(t))
    return stats.multivariate_normal(t, cov).logpdf(data.end[seen])


@pytest.mark.parametrize("data", [BARS, CLOSES, HOLED], ids=["bars", "closes", "holed"])
def test_a_stack_of_like_series_gets_the_grid_of_one(data):
    grid = seen_under_vmap(lambda data: coarsest_grid(NOISE, data.likelihood_series()), stack(data, data))
    assert grid == coarsest_grid(NOISE, data.likelihood_series())


def test_a_stack_claims_only_what_holds_for_all_its_series():
    def facts(data):
        series = data.likelihood_series()
        return (*series.no_holes, series.ends_only, series.equal_durations)

    assert seen_under_vmap(facts, stack(CLOSES, HOLED)) == (False, False, True, True)
    assert seen_under_vmap(facts, stack(CLOSES, BARS, UNEVEN)) == (True, False, False, False)
    assert seen_under_vmap(lambda end: facts(jl.Observations(end)), BARS.end[None]) == (
        False,
        False,
        True,
        True,
    )


def test_leaves_that_were_written_over_give_nan():
    pair = jax.tree.map(np.array, stack(CLOSES, CLOSES))
    for old, new in zip(jax.tree.leaves(pair), jax.tree.leaves(HOLED), strict=True):
        old[1] = new  # the marks keep their dtypes
    reported = jax.vmap(lambda data: data.likelihood_series().periods.reported)(pair)
    assert np.isfinite(reported[0]).all() and np.isnan(reported[1]).all()


@pytest.mark.slow
def test_series_built_inside_a_trace_each_get_their_filter_and_its_gradient():
    def value(sigma, end):
        process = jl.BrownianMotion(1.0, sigma)
        return jl.log_likelihood(process, NOISE, jl.Observations(end), level=0, tolerance=math.inf)

    found = jax.jit(jax.vmap(jax.value_and_grad(value), (None, 0)))(0.5, np.stack([CLOSES.end, HOLED.end]))
    for data, value, slope in zip((CLOSES, HOLED), *found, strict=True):
        assert value == pytest.approx(normal_log_density(data, 0.5), abs=0.01)
        difference = normal_log_density(data, 0.501) - normal_log_density(data, 0.499)
        assert slope == pytest.approx(difference / 0.002, abs=0.05)


def test_a_fixed_level_is_checked_and_names_its_cure():
    def value(sigma, scale):
        noise = jl.GaussianNoise(scale**2 * np.eye(2))
        return jl.log_likelihood(jl.BrownianMotion(1.0, sigma), noise, CLOSES, level=1)

    assert value(0.5, 0.3) == pytest.approx(normal_log_density(CLOSES, 0.5), abs=0.01)
    with pytest.warns(RuntimeWarning, match="raise level from 1"):
        value(0.01, 0.01)
    with pytest.raises(ValueError, match="level must be at most 5"):
        jl.log_likelihood(jl.BrownianMotion(1.0, 0.5), NOISE, CLOSES, level=6)


def test_the_stated_derivatives_are_those_of_the_library_functions():
    z = jnp.array([0.3 + 2j, -1 + 0.5j, 4 - 3j])
    for ours, theirs, x in (
        (complex_log, jnp.log, z),
        (cos_and_sin, lambda x: (jnp.cos(x), jnp.sin(x)), 5 * z.real),
    ):
        found = (jax.jit(jax.jvp, static_argnums=0)(function, (x,), (x**2,)) for function in (ours, theirs))
        np.testing.assert_allclose(*found, atol=1e-9)


def test_masses_by_a_constant_matrix_are_the_masses():
    law = ExponentialLaws(jnp.array([[2 + 1j, 0.5 - 3j]]), jnp.array([1.0, 1.0, 0.0, 0.0]))
    nodes = np.linspace(0, 3, 9) ** 2
    found = jax.jit(lambda: (scaled_masses(law, nodes, 0.1), masses(law, 0.1 * nodes)))()
    np.testing.assert_allclose(*found, atol=1e-12)
