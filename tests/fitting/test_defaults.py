"""``fit`` as a new user calls it. Every two of method, kind of data, noise and precision meet in some case."""

import warnings

import jax
import numpy as np
import pytest

import jaxlevy as jl
from jaxlevy.results import diagnostics
from tests import brownian_posterior, exact_brownian

pytestmark = pytest.mark.slow

PERIODS = 12
SIGMA = 0.02
TRUTH = jl.Model(
    jl.NormalInverseGaussian(0.001, SIGMA, 1.5), jl.GaussianNoise(jl.Covariance(0.003, 0.003, 0.5))
)


def series(kind):
    data = jl.simulate(TRUTH, PERIODS, points=5 if kind == "points" else None).data
    missing = {"no highs": True, "one missing high": np.arange(PERIODS) == 4, "points": False}[kind]
    return jl.Observations(data.end, np.where(missing, np.nan, data.high), points=data.points)


@pytest.mark.parametrize(
    ("method", "kind", "noise", "float_type"),
    [
        ("pmmh", "no highs", "gaussian", "float32"),
        ("pmmh", "one missing high", "student", "float32"),
        ("pmmh", "points", "gaussian", "float64"),
        ("wiener-hopf", "no highs", "student", "float64"),
        ("wiener-hopf", "one missing high", "gaussian", "float64"),
        ("wiener-hopf", "points", "student", "float32"),
    ],
)
def test_the_defaults_give_a_sound_fit(method, kind, noise, float_type):
    data = series(kind)
    with (
        jax.enable_x64(float_type == "float64"),
        warnings.catch_warnings(action="error", category=jl.FitWarning),
    ):
        result = jl.fit(jl.default_model(data, noise=noise), data, method)
        assert jax.numpy.zeros(()).dtype == float_type
    assert result.attrs["precision"] == (float_type if method == "pmmh" else "float64")
    sigma = diagnostics.table(result).loc["sigma"]
    assert abs(sigma["mean"] - SIGMA) < 4 * sigma["sd"] < 2 * SIGMA
    assert np.isfinite(result.attrs["log_evidence"])
    assert np.all(result.latent["high"] >= result.latent["end"] - 1e-6)


def test_a_float32_program_that_holds_the_data_does_not_disturb_a_float64_one():
    model, data = brownian_posterior.problem()
    process = jl.BrownianMotion(1.0, 0.5)
    exact = exact_brownian.log_likelihood(1.0, 0.5, model.noise.cov, data)
    kept = jax.jit(lambda key: jl.particle_filter(key, process, model.noise, data).log_likelihood)
    before = kept(jax.random.key(0))
    assert before.dtype == "float32"
    assert jl.fit(model, data, method="wiener-hopf").attrs["precision"] == "float64"
    with jax.enable_x64(True):
        assert jl.log_likelihood(process, model.noise, data) == pytest.approx(exact, abs=0.01)
    assert kept(jax.random.key(0)) == before
