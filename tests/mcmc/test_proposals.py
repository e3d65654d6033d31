"""The mixture proposal: its draws, its density, and its fit to a bent posterior."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from jaxlevy.mcmc import proposals, warm_up
from jaxlevy.mcmc.proposals import Mixture, Tuning
from jaxlevy.mcmc.search import search
from jaxlevy.mcmc.shaping import Pool
from jaxlevy.model.covariance import Straightening
from tests.references import assert_mean

WAY = Straightening(1)
CENTRE, SPREAD = np.array([0.0, -1.0, 0.7, -2.0]), np.array([1.0, 0.6, 0.6, 1.5])
WHOLE = Tuning(CENTRE, np.diag(SPREAD), 1.0, np.array([0.0, 1.0, 0.0, 0.0]), Mixture.none(4))


@jax.jit
def draw(law, seed):
    def one(key):
        point = proposals.propose(key, law, WAY, law.centre, True)
        return point, proposals.log_independent(law, WAY, point)

    return jax.vmap(one)(jax.random.split(jax.random.key(seed), 40_000))


def log_horseshoe(x):
    """A normal prior, and data that fix how far the two errors lie apart."""
    apart = np.hypot((x[:, 2] - 1) * np.exp(x[:, 1]), np.exp(x[:, 3]))
    return stats.norm.logpdf(x, CENTRE, SPREAD).sum(axis=1) + stats.norm.logpdf(np.log(apart), -1.2, 0.1)


@given(st.lists(st.floats(-6, 6), min_size=4, max_size=4))
def test_straightening_has_its_inverse_and_its_jacobian(values):
    with jax.enable_x64(True):
        x = jax.numpy.array(values)
        y, log_jacobian = WAY.forward(x)
        np.testing.assert_allclose(WAY.back(y), x, atol=1e-9)
        stretch = np.linalg.slogdet(jax.jacfwd(lambda x: WAY.forward(x)[0])(x))[1]
        assert log_jacobian == pytest.approx(stretch, abs=1e-6)


def test_draws_follow_the_density_that_the_kernel_uses(precision):
    mixture = Mixture.none(4)
    mixture.weights[:2], mixture.centres[:2] = (0.5, 0.3), [[1, -1, 1, -1], [-1, -0.5, -1.5, -1.5]]
    mixture.roots[:2] *= 0.7
    mixture.roots[1, 3, 2] = 0.4
    law = WHOLE._replace(mixture=mixture)
    points, log_density = (np.asarray(x, float) for x in draw(law, 0))
    np.testing.assert_allclose(log_density, Pool(WAY).log_density(law, points), atol=2e-3, rtol=1e-3)
    weights = np.exp(stats.norm.logpdf(points, CENTRE, SPREAD).sum(axis=1) - log_density)
    assert_mean(weights, 1.0)
    assert_mean(weights[:, None] * points, CENTRE)


def test_a_mixture_covers_a_horseshoe_that_one_student_law_cannot():
    def efficiency(law):
        points, log_density = (np.asarray(x, float) for x in draw(law, 99))
        weights = np.exp(log_horseshoe(points) - log_density)
        return weights.mean() ** 2 / np.mean(weights**2)

    pool, law = Pool(WAY), WHOLE
    for seed, power in enumerate(warm_up.POWERS):
        points = np.asarray(draw(law, seed)[0][:400], float)
        pool.add(law, points, log_horseshoe(points))
        law = pool.fitted(law, power)
    assert efficiency(law._replace(mixture=Mixture.none(4))) < 0.25
    assert efficiency(law) > 0.5


def warped():
    mixture = Mixture.none(4)
    mixture.weights[:2], mixture.centres[:2] = (0.5, 0.3), [[1, -1, 1, -1], [-1, -0.5, -1.5, -1.5]]
    mixture.warping.drivers[:], mixture.warping.knees[:] = [[1, 0, 0, 0], [0, 0, -1, 0]], (0.4, -0.3)
    mixture.warping.bends[:] = [[0, 0.3, -0.2, 0], [0.4, 0, 0, 0.1]]
    return WHOLE._replace(
        mixture=mixture._replace(warping=mixture.warping._replace(skew=np.array([0.4, -0.2, 0, 0.3])))
    )


@given(st.lists(st.floats(-6, 6), min_size=4, max_size=4))
def test_warping_has_its_inverse_and_its_jacobian(values):
    with jax.enable_x64(True):
        warping, x = warped().mixture.warping, jax.numpy.array(values)
        y, log_slopes = warping.forward(x)
        np.testing.assert_allclose(warping.back(y), x, atol=1e-9)
        stretch = np.linalg.slogdet(jax.jacfwd(lambda x: warping.forward(x)[0])(x))[1]
        assert log_slopes.sum() == pytest.approx(stretch, abs=1e-6)


def test_an_autoregressive_step_keeps_the_independent_proposals_law(float64):
    law = warped()._replace(memory=0.75)
    before, log_density = draw(law, 0)
    step = jax.jit(jax.vmap(lambda key, x, law: proposals.propose(key, law, WAY, x, False), (0, 0, None)))
    after = step(jax.random.split(jax.random.key(1), len(before)), before, law)
    assert stats.spearmanr(before[:, 0], after[:, 0]).statistic > 0.5
    assert_mean(np.tanh(after - CENTRE) - np.tanh(before - CENTRE), 0.0)
    assert_mean(Pool(WAY).log_density(law, np.asarray(after)) - log_density, 0.0)


def test_the_search_finds_a_narrow_gaussian_far_from_its_guess():
    random = np.random.default_rng(0)
    root = np.tril(random.normal(size=(6, 6))) * 0.01 + 0.03 * np.eye(6)
    target = stats.multivariate_normal(np.arange(6.0), root @ root.T)
    centre, found = search(target.logpdf, np.zeros(6), np.eye(6), random)
    assert np.linalg.norm(np.linalg.solve(root, centre - target.mean)) < 0.1
    np.testing.assert_allclose(np.linalg.svd(np.linalg.solve(root, found))[1], 1.0, atol=0.1)
