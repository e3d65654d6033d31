"""The mixture proposal: its draws, its density, and the step that it steers."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxlevy as jl
from jaxlevy.likelihoods.base import Evaluable, Evaluation
from jaxlevy.mcmc import kernel, mixture, proposals
from jaxlevy.mcmc.proposals import Mixture, Tuning
from jaxlevy.model.covariance import Straightening
from tests.references import assert_law, assert_mean

WAY = Straightening(1)
CENTRE, SPREAD = np.array([0.0, -1.0, 0.7, -2.0]), np.array([1.0, 0.6, 0.6, 1.5])
WHOLE = Tuning(CENTRE, np.diag(SPREAD), 1.0, np.array([0.0, 1.0, 0.0, 0.0]), Mixture.none(4))


@jax.jit
def draw(law, seed):
    def one(key):
        point = proposals.propose(key, law, WAY, law.centre, True)
        return point, proposals.log_independent(law, WAY, point)

    return jax.vmap(one)(jax.random.split(jax.random.key(seed), 40_000))


def mixed():
    """Return a law with one straightened component and one plain one."""
    parts = Mixture.none(4)
    parts.weights[:2], parts.centres[:2] = (0.5, 0.3), [[1, -1, 1, -1], [-1, -0.5, 1.0, -1.5]]
    parts.roots[:2] *= 0.7
    parts.roots[1, 3, 2] = 0.4
    parts.straight[1] = 0
    return WHOLE._replace(mixture=parts)


@given(st.lists(st.floats(-6, 6), min_size=4, max_size=4))
def test_straightening_has_its_inverse_and_its_jacobian(values):
    with jax.enable_x64(True):
        x = jax.numpy.array(values)
        y, log_jacobian = WAY.forward(x)
        np.testing.assert_allclose(WAY.back(y), x, atol=1e-9)
        stretch = np.linalg.slogdet(jax.jacfwd(lambda x: WAY.forward(x)[0])(x))[1]
        assert log_jacobian == pytest.approx(stretch, abs=1e-6)


def test_draws_follow_the_density_that_the_kernel_uses(precision):
    law = mixed()
    points, log_density = (np.asarray(x, float) for x in draw(law, 0))
    np.testing.assert_allclose(log_density, mixture.log_density(law, WAY, points), atol=2e-3, rtol=1e-3)
    assert_gives_the_gaussian(points, log_density)


def test_the_hosts_draws_follow_it_too():
    points = mixture.draw(mixed(), WAY, 40_000, np.random.default_rng(0))
    assert_gives_the_gaussian(points, mixture.log_density(mixed(), WAY, points))


def assert_gives_the_gaussian(points, log_density):
    weights = np.exp(stats.norm.logpdf(points, CENTRE, SPREAD).sum(axis=1) - log_density)
    assert_mean(weights, 1.0)
    assert_mean(weights[:, None] * points, CENTRE)


def test_an_autoregressive_step_keeps_the_independent_proposals_law(float64):
    law = mixed()._replace(memory=0.75)
    before, log_density = draw(law, 0)
    step = jax.jit(jax.vmap(lambda key, x, law: proposals.propose(key, law, WAY, x, False), (0, 0, None)))
    after = step(jax.random.split(jax.random.key(1), len(before)), before, law)
    assert stats.spearmanr(before[:, 0], after[:, 0]).statistic > 0.5
    assert_mean(np.tanh(after - CENTRE) - np.tanh(before - CENTRE), 0.0)
    assert_mean(mixture.log_density(law, WAY, np.asarray(after)) - log_density, 0.0)


class OneReading(Evaluable):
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

    return jax.vmap(step)(jax.random.split(jax.random.key(0), len(positions)), positions[:, None])


@pytest.mark.parametrize("memory", [0.0, 0.75])
def test_a_step_keeps_the_posterior_and_gives_the_evidence_however_poor_the_proposal(memory):
    """The prior is standard normal, and the likelihood N(1; drift, 1/3)."""
    posterior, log_evidence = stats.norm(0.75, 0.5), stats.norm(0, (4 / 3) ** 0.5).logpdf(1.0)
    tuning = proposals.first_tuning(np.array([-1.0]), np.array([[1.5]]))
    before = posterior.rvs(40_000, random_state=1)
    after, info = one_step(tuning._replace(moves=np.array([0.2, 0.8, 0, 0]), memory=memory), before)
    assert info.accepted.mean() > 0.05
    assert_law(after, posterior.cdf)
    assert_mean(after - before, 0.0)
    assert_mean(np.exp(info.proposal_log_weight[proposals.is_independent(info.move)] - log_evidence), 1.0)
