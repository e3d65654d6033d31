import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxlevy as jl
from jaxlevy.model.covariance import RegressionTransform
from jaxlevy.model.distributions import BoundedNormal, FlooredLogNormal, LogitNormal, TwoPieceNormal
from tests.references import assert_law, load

NOISE, DATA = load("nig_noisy", 40)


@given(st.lists(st.floats(-3, 3), min_size=3, max_size=3), st.floats(0, 0.1))
def test_the_covariance_coordinates_invert_and_have_their_jacobian(x, floor):
    with jax.enable_x64(True):
        transform, x = RegressionTransform(floor), jnp.array(x)
        np.testing.assert_allclose(transform.inv(transform(x)), x, atol=1e-6)
        slopes = np.asarray(jax.jacfwd(transform)(x))[np.triu_indices(2)]
        assert transform.log_abs_det_jacobian(x, None) == pytest.approx(
            np.linalg.slogdet(slopes)[1], abs=1e-6
        )


def test_the_prior_density_matches_scipy(float64):
    scale = np.array([[1.0, 0.3], [0.3, 2.0]])
    process = jl.VarianceGamma(dist.Normal(0, 2), dist.Uniform(0.4, 0.45), dist.Gamma(2, 3), 2.0)
    model = jl.Model(process, jl.GaussianNoise(dist.InverseWishart(4, scale)))
    values = {"drift": 0.3, "sigma": 0.41, "alpha": 1.2, "cov": np.array([[0.5, 0.4], [0.4, 0.6]])}
    exact = stats.norm(0, 2).logpdf(0.3) - np.log(0.05) + stats.gamma(2, scale=1 / 3).logpdf(1.2)
    exact += stats.invwishart(4, scale).logpdf(values["cov"])
    position = model.unconstrain(values)
    assert list(model.priors) == list(values)
    assert model.log_prior(position, jacobian=False) == pytest.approx(exact)
    stretch = np.log(0.01 * 0.04 / 0.05) + np.log(1.2) + np.log(4 * 0.5**2 * 0.28)
    assert model.log_prior(position) == pytest.approx(exact + stretch)


@pytest.mark.parametrize("process", ["brownian", "vg", "nig", "cgmy"])
def test_default_priors_follow_a_change_of_units(process, float64):
    """The prior predictive law of a period's move, by its characteristic function, in other units."""
    other = jl.Observations(0.01 * DATA.end, 0.01 * DATA.high, durations=np.full(40, 1 / 52))
    models = [jl.default_model(data, process) for data in (DATA, other)]
    (first, noise), (second, small) = (model.at(model.sample_prior(jax.random.key(0))) for model in models)
    u = jnp.array([0.5, 2.0, 7.0])
    np.testing.assert_allclose(first.exponent(u), second.exponent(100 * u) / 52, rtol=1e-6)
    np.testing.assert_allclose(noise.cov, small.cov * 1e4, rtol=1e-6)


def test_a_shared_name_gets_a_prefix():
    class Wide(jl.Noise):
        sigma: float

    model = jl.Model(jl.BrownianMotion(0, dist.HalfNormal(1)), Wide(dist.HalfNormal(2)))
    assert list(model.priors) == ["sigma", "noise_sigma"]
    assert [float(part.sigma) for part in model.at({"sigma": 1, "noise_sigma": 2})] == [1, 2]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jl.Model(jl.BrownianMotion(dist.Poisson(1), 1), NOISE), "discrete"),
        (lambda: jl.Model(jl.BrownianMotion(0, dist.Uniform(-2, -1)), NOISE), "outside its range"),
        (
            lambda: jl.Model(jl.BrownianMotion(0, 1), jl.GaussianNoise(dist.LKJCholesky(2))),
            "positive definite",
        ),
        (lambda: jl.Model(NOISE, NOISE), "process must be"),
        (lambda: jl.fit(jl.Model(jl.BrownianMotion(dist.Normal(np.zeros(3)), 1), NOISE), DATA), "one number"),
        (lambda: jl.default_model(DATA, "stable"), "must be one of"),
        (lambda: jl.default_model(jl.Observations(np.zeros(9))), "moves differ"),
        (lambda: jl.default_model(jl.Observations([0.1, 0.3])), "at least 3"),
        (
            lambda: jl.particle_filter(jax.random.key(0), jl.default_model(DATA).process, NOISE, DATA),
            "Priors belong",
        ),
    ],
)
def test_bad_models(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_a_model_flattens_in_an_order_that_no_hash_seed_decides():
    """Checkpoints and the compilation cache both rest on it."""
    priors = dist.Normal(1.0, 2.0), dist.Gamma(3.0, 4.0), dist.LogNormal(5.0, 6.0), dist.Beta(8.0, 7.0)
    model = jl.Model(jl.VarianceGamma(*priors), NOISE)
    values = [float(leaf) for leaf in jax.tree.leaves(model) if np.ndim(leaf) == 0]
    assert [x for x in dict.fromkeys(values) if x] == [1, 2, 3, 4, 5, 6, 7, 8]
    assert jax.tree.map(lambda x: x, model).priors["sigma"].rate == 4


@pytest.mark.parametrize(
    ("ours", "law"),
    [
        (FlooredLogNormal(0.3, -1.0, 0.7), stats.lognorm(0.7, 0.3, np.exp(-1.0))),
        (TwoPieceNormal(0.8, 0.8), stats.truncnorm(-1.25, 1.25, scale=0.8)),
        (LogitNormal(1.7, 0.5), stats.johnsonsb(-3.4, 2.0)),
    ],
)
def test_our_own_priors_match_scipy(ours, law):
    points = law.ppf([0.01, 0.4, 0.99])
    np.testing.assert_allclose(ours.log_prob(points), law.logpdf(points), atol=1e-4)
    assert_law(ours.sample(jax.random.key(0), (4000,)), law.cdf)


def test_each_side_of_a_two_piece_prior_has_half_of_its_mass():
    ours = TwoPieceNormal(0.1, 0.5)
    left, right = stats.truncnorm(-10, 0, scale=0.1), stats.truncnorm(0, 2, scale=0.5)
    points = np.array([-0.2, -0.01, 0.01, 0.9])
    np.testing.assert_allclose(
        np.exp(ours.log_prob(points)), (left.pdf(points) + right.pdf(points)) / 2, rtol=1e-4
    )
    assert_law(ours.sample(jax.random.key(0), (4000,)), lambda x: (left.cdf(x) + right.cdf(x)) / 2)


def test_the_bounded_normal_is_scipys_truncated_one():
    law = BoundedNormal(0.33, 0.25, -0.3, 0.8)
    exact = stats.truncnorm(-0.63 / 0.25, 0.47 / 0.25, 0.33, 0.25)
    values = np.linspace(-0.29, 0.79, 7)
    np.testing.assert_allclose(law.log_prob(values), exact.logpdf(values), atol=1e-5)
    assert_law(law.sample(jax.random.key(0), (5000,)), exact.cdf)
