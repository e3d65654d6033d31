"""The log density against closed forms, on known and on traced data. docs/jax.md runs it under NUTS."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import jaxlevy as jl
from jaxlevy.data.stale import is_stale, series_without_stale
from tests import brownian_posterior, exact_brownian

MODEL, BARS = brownian_posterior.problem()
CLOSES = jl.Observations(BARS.end)
VALUES = {"drift": 0.9, "sigma": 0.55}


def stack(*series):
    return jax.tree.map(lambda *leaves: jnp.stack(leaves), *series)


def normal_log_likelihood(data, drift, sigma):
    seen = np.isfinite(data.end)
    t = np.cumsum(data.durations)[seen]
    cov = sigma**2 * np.minimum.outer(t, t) + 0.3**2 * np.eye(len(t))
    return stats.multivariate_normal(drift * t, cov).logpdf(data.end[seen])


def log_prior(drift, sigma):
    """In the unconstrained space."""
    drift_law, log_sigma_law = (
        stats.norm(*x) for x in (brownian_posterior.DRIFT, brownian_posterior.LOG_SIGMA)
    )
    return drift_law.logpdf(drift) + log_sigma_law.logpdf(np.log(sigma))


def test_it_is_the_prior_times_the_likelihood_for_each_series_of_a_stack():
    holed = jl.Observations(np.where(np.arange(12) == 4, np.nan, BARS.end), durations=np.resize([1, 1.5], 12))

    def both(data):
        with_jacobian, without = (jl.log_density(MODEL, data, jacobian=x) for x in (True, False))
        position = without.position(VALUES)
        return with_jacobian(position), without(position)

    found = np.transpose(jax.jit(jax.vmap(both))(stack(CLOSES, holed)))
    for data, values in zip((CLOSES, holed), found, strict=True):
        exact = log_prior(**VALUES) + normal_log_likelihood(data, **VALUES)
        np.testing.assert_allclose(values, [exact, exact - np.log(VALUES["sigma"])], atol=1e-3)


def test_positions_and_parameters_undo_each_other():
    density = jl.log_density(jl.default_model(CLOSES, "brownian"), CLOSES)
    values = VALUES | {"cov": np.array([[0.04, 0.01], [0.01, 0.09]])}
    position = density.position(values)
    assert position.shape == (density.dimension,) == (5,)
    for name, value in density.parameters(jnp.tile(position, (2, 3, 1))).items():
        np.testing.assert_allclose(
            value, np.broadcast_to(values[name], (2, 3, *np.shape(values[name]))), 1e-5
        )
    with pytest.raises(ValueError, match="support of its prior"):
        density.position(values | {"cov": np.array([[0.04, 0.1], [0.1, 0.09]])})
    with pytest.raises(ValueError, match=r"shape \(5,\)"):
        density(position[:4])


def test_a_parameter_outside_its_range_has_no_density():
    density = jl.log_density(jl.Model(jl.BrownianMotion(1.0, dist.Normal(0.5, 1)), MODEL.noise), CLOSES)
    values = jax.jit(jax.vmap(type(density).__call__, (None, 0)))(
        density, jnp.array([[0.5], [-0.5], [np.nan]])
    )
    exact = stats.norm.logpdf(0) + normal_log_likelihood(CLOSES, 1.0, 0.5)
    np.testing.assert_allclose(values, [exact, -np.inf, np.nan], atol=1e-3)


def test_what_it_cannot_do_is_refused_at_once():
    with pytest.raises(RuntimeError, match="jax_enable_x64"):
        jl.log_density(MODEL, BARS)
    with pytest.raises(ValueError, match="no deterministic likelihood"):
        jl.log_density(jl.Model(jl.CGMY(0.0, dist.HalfNormal(), 4, 4, 0.5), MODEL.noise, gap=jl.Gap()), BARS)


def test_traced_closes_are_stale_by_the_same_rule():
    random = np.random.default_rng(0)
    moves = random.normal(0, 0.02, (40, 30)) * (random.random((40, 30)) > np.linspace(0, 0.3, 40)[:, None])
    series = [jl.Observations(np.where(random.random(30) < 0.15, np.nan, x)) for x in moves.cumsum(axis=1)]
    found = jax.jit(
        jax.vmap(lambda data: series_without_stale(data.likelihood_series()).periods.observed[:, 0])
    )(stack(*series))
    np.testing.assert_array_equal(found, [np.isfinite(data.end) & ~is_stale(data) for data in series])
    assert 0 < sum(is_stale(data).any() for data in series) < 40


@pytest.mark.slow
def test_a_smoothed_model_has_one_density_for_known_and_for_traced_data():
    end = 0.02 * np.random.default_rng(0).standard_normal(24).cumsum()
    end[5:8] = end[4]
    parts = {
        "volatility": jl.Volatility(0.8, 0.3, 0.0),
        "smoothing": jl.Smoothing(dist.Uniform(0, 0.9), 0.5, 0.3),
    }
    model = jl.Model(jl.BrownianMotion(0.0, 0.03), jl.GaussianNoise(0.002**2 * np.eye(2)), **parts)
    fresh = jl.Observations(np.where(np.isin(np.arange(24), [5, 6, 7]), np.nan, end))
    options = {"level": 0, "tolerance": math.inf}
    expected = jl.log_likelihood(data=fresh, **model.parts_at({"smoothing_first": 0.45}), **options) + np.log(
        0.25
    )
    found = jax.jit(lambda data: jl.log_density(model, data, **options)(jnp.zeros(1)))(jl.Observations(end))
    assert found == pytest.approx(float(expected), abs=1e-3)


@pytest.mark.slow
@pytest.mark.usefixtures("float64")
def test_closes_and_highs_have_the_exact_density_and_gradient():
    def exact(position):
        drift, sigma = position[0], np.exp(position[1])
        return log_prior(drift, sigma) + exact_brownian.log_likelihood(drift, sigma, MODEL.noise.cov, BARS)

    density = jl.log_density(MODEL, BARS, level=0, tolerance=math.inf)
    position = np.asarray(density.position(VALUES))
    value, gradient = jax.value_and_grad(density)(position)
    assert value == pytest.approx(exact(position), abs=0.01)
    slopes = [(exact(position + step) - exact(position - step)) / 0.02 for step in 0.01 * np.eye(2)]
    np.testing.assert_allclose(gradient, slopes, atol=0.05)
