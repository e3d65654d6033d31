"""The surrogate's fit, and the multiple-try move that it steers."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxlevy as jl
from jaxlevy.likelihoods.base import Evaluation, Likelihood
from jaxlevy.mcmc import kernel, surrogate
from jaxlevy.mcmc.surrogate import BentQuadratic, Surrogate, fit_surrogate
from jaxlevy.mcmc.warm_up import first_tuning, with_fewer_walks
from tests.references import assert_law, assert_mean

COUNT = 40_000
#: A standard normal prior, and a likelihood N(1; drift, 1/3), give this posterior and evidence.
POSTERIOR = stats.norm(0.75, 0.5)
LOG_EVIDENCE = stats.norm(0, (4 / 3) ** 0.5).logpdf(1.0)


class OneReading(Likelihood):
    def __call__(self, keys, parts, series):
        return Evaluation(
            jax.scipy.stats.norm.logpdf(jnp.ones(1), parts.process.drift, 3**-0.5), lambda: None
        )


@jax.jit
def one_step(tuning, positions):
    model = jl.Model(jl.BrownianMotion(dist.Normal(0.0, 1.0), 1.0), jl.GaussianNoise(np.eye(2)))
    posterior = kernel.Posterior(model, OneReading(), jl.Observations([0.0]).likelihood_series())

    def step(key, position):
        state = kernel.evaluate(posterior, position, kernel.fresh_keys(key, 1))[0]
        taken = kernel.step(posterior, tuning, key, state, latent=False)
        return taken.state.position[0], taken.info

    return jax.vmap(step)(jax.random.split(jax.random.key(0), COUNT), positions[:, None])


def quadratic(centre, precision, level):
    fit = BentQuadratic.flat(1)
    fit.rows[0, :2] = precision**0.5 * np.array([1.0, -centre])
    fit.slopes[1] = level
    return Surrogate.none(1)._replace(first=fit, second=fit, power=1.0)


RIGHT = quadratic(1.0, 3.0, stats.norm(0, 3**-0.5).logpdf(0) - LOG_EVIDENCE)
POOR_PROPOSAL = first_tuning(np.array([-1.0]), np.array([[1.5]]))


@pytest.mark.parametrize("guide", [RIGHT, quadratic(-0.5, 8.0, 9.0), Surrogate.none(1), None])
def test_a_step_keeps_the_posterior_and_gives_the_evidence_whatever_the_surrogate(guide):
    tuning = POOR_PROPOSAL._replace(surrogate=guide, moves=np.array([0.2, 0.8, 0, 0]), memory=0.75)
    before = POSTERIOR.rvs(COUNT, random_state=1)
    after, info = one_step(tuning, before)
    assert info.accepted.mean() > 0.05
    assert_law(after, POSTERIOR.cdf)
    assert_mean(after - before, 0.0)
    assert_mean(np.exp(info.proposal_log_weight[kernel.is_independent(info.move)] - LOG_EVIDENCE), 1.0)


def test_a_right_surrogate_mends_a_poor_proposal():
    before = POSTERIOR.rvs(COUNT, random_state=1)
    plain, steered = (
        one_step(x, before)[1] for x in (POOR_PROPOSAL, POOR_PROPOSAL._replace(surrogate=RIGHT))
    )
    assert plain.accepted.mean() < 0.3
    assert steered.accepted.mean() > 0.8


def test_the_fit_follows_a_bent_ridge_through_noise_where_a_quadratic_cannot():
    def log_density(x):
        return -(x[:, 0] ** 2 + (x[:, 1] - np.abs(x[:, 0]) ** 1.5) ** 2 / 0.25 + x[:, 2] ** 2) / 2

    def draw(count, spread):
        z = spread * random.standard_normal((count, 3))
        return np.c_[z[:, 0], np.abs(z[:, 0]) ** 1.5 + 0.5 * z[:, 1], z[:, 2]]

    random = np.random.default_rng(0)
    points, fresh = draw(800, 1.5), draw(2000, 1.0)
    values = log_density(points) + random.normal(0, 0.3, 800)
    fitted = fit_surrogate(points, values, values, np.cov(fresh.T))
    assert np.sqrt(np.mean((fitted(fresh, np) - log_density(fresh)) ** 2)) < 0.3

    def terms(x):
        affine = np.c_[x, np.ones(len(x))]
        return (affine[:, :, None] * affine[:, None]).reshape(len(x), -1)

    best = terms(fresh) @ np.linalg.lstsq(terms(fresh), log_density(fresh))[0]
    assert np.std(best - log_density(fresh)) > 0.5


@given(st.integers(0, 2**32), st.integers(1, 5))
def test_the_jacobian_is_that_of_differences(seed, size):
    random = np.random.default_rng(seed)
    blank = BentQuadratic.flat(size)
    names = ("slopes", "rows", "hinges")
    at, towards = ({k: random.normal(0, 0.3, getattr(blank, k).shape) for k in names} for _ in range(2))
    z = random.standard_normal((6, size))
    ends = [
        blank._replace(**{k: at[k] + h * towards[k] for k in names}).layers(z, np)[0] for h in (1e-5, -1e-5)
    ]
    jacobian = surrogate.values_and_jacobian(blank._replace(**at), z)[1]
    slope = jacobian @ np.concatenate([towards[k].ravel() for k in names])
    np.testing.assert_allclose(slope, (ends[0] - ends[1]) / 2e-5, rtol=1e-4, atol=1e-4)


def test_walks_give_way_only_to_a_fitted_surrogate():
    tuning = POOR_PROPOSAL._replace(moves=np.array([0.1, 0.2, 0.3, 0.4]))
    np.testing.assert_array_equal(with_fewer_walks(tuning).moves, tuning.moves)
    np.testing.assert_allclose(
        with_fewer_walks(tuning._replace(surrogate=RIGHT)).moves, [0.025, 0.3, 0.075, 0.6]
    )
