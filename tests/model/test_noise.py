import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxlevy as jl
from tests.references import assert_law

COV = np.array([[0.04, 0.05], [0.05, 0.09]])


@given(st.floats(1e-4, 3), st.floats(0.3, 3), st.floats(-0.997, 0.997), st.floats(1, 50))
def test_densities_match_scipy_whatever_is_missing(scale, ratio, correlation, df):
    with jax.enable_x64(True):
        scales = jl.Covariance(scale, scale * ratio, correlation)
        cov, errors = np.asarray(scales.matrix), scale * np.random.default_rng(0).normal(size=(5, 2))
        for observed in ([True, True], [True, False], [False, True]):
            part, seen = cov[np.ix_(observed, observed)], errors[:, observed]
            for noise, law in (
                (jl.GaussianNoise(scales), stats.multivariate_normal(cov=part)),
                (jl.StudentNoise(cov, df), stats.multivariate_t(shape=part, df=df)),
            ):
                np.testing.assert_allclose(
                    noise.log_density(errors, jnp.array(observed)), law.logpdf(seen), atol=1e-7
                )
                np.testing.assert_array_equal(noise.log_density(errors, jnp.zeros(2, bool)), 0)


@pytest.mark.parametrize(
    ("noise", "law"), [(jl.GaussianNoise(COV), stats.norm), (jl.StudentNoise(COV, 3), stats.t(3))]
)
def test_samples_have_the_law_in_every_direction(noise, law):
    errors = np.asarray(noise.sample(jax.random.key(0), (50_000,)))
    for direction in np.array([[1, 0], [0, 1], [1, -0.6]]):
        assert_law(errors @ direction / np.sqrt(direction @ COV @ direction), law.cdf)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jl.GaussianNoise([[1, 2], [2, 1]]), "positive definite"),
        (lambda: jl.GaussianNoise([[1, 1], [1, 1]]), "positive definite"),
        (lambda: jl.GaussianNoise(-np.eye(2)), "positive definite"),
        (lambda: jl.GaussianNoise([[np.nan, 0], [0, 1]]), "positive definite"),
        (lambda: jl.GaussianNoise([[1, 0.5], [0, 1]]), "symmetric"),
        (lambda: jl.GaussianNoise(0.1), "2 x 2"),
        (lambda: jl.GaussianNoise(dist.HalfNormal(1.0)), "2 x 2"),
        (lambda: jl.Covariance(1, 1, 1), "correlation must lie strictly between -1 and 1"),
        (lambda: jl.StudentNoise(COV, 0), "df"),
        (lambda: jl.BrownianMotion(0, -0.5), "sigma must be positive"),
        (lambda: jl.VarianceGamma(np.inf, 1, 1), "drift must be finite"),
        (lambda: jl.NormalInverseGaussian(0, 1, 1, 0), "beta must be positive"),
    ],
)
def test_bad_parameters(build, message):
    with pytest.raises(ValueError, match=message):
        build()
