"""The pilot population and the proposals that follow from it, on densities that cost nothing."""

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import special, stats

import jaxlevy as jl
from jaxlevy.mcmc import mixture, pilot, shaping, start
from jaxlevy.mcmc.proposals import Mixture
from jaxlevy.mcmc.start import StartLaw
from jaxlevy.model.covariance import Straightening

PLAIN = Straightening(None)
CENTRE, SPREAD = np.array([0.0, -1.0, 0.7, -2.0]), np.array([1.0, 0.6, 0.6, 1.5])
PRIOR = StartLaw(CENTRE, SPREAD, CENTRE, SPREAD)
SEEDS = pytest.mark.parametrize("seed", range(3))


def log_normal_prior(x):
    return stats.norm.logpdf(x, CENTRE, SPREAD).sum(axis=1)


def located(log_density, log_prior, law, seed, way=PLAIN, noise=0.0):
    random = np.random.default_rng(seed)

    def noisy(x):
        return log_density(x) + noise * random.standard_normal(len(x))

    found = pilot.run(noisy, law, way, random)
    return found, *shaping.shaped(found, noisy, log_prior, way, 400, noise**2, random)


def weighted_draws(log_density, tuning, way=PLAIN):
    points = mixture.draw(tuning, way, 40_000, np.random.default_rng(99))
    return points, special.softmax(log_density(points) - mixture.log_density(tuning, way, points))


def efficiency(*given):
    weights = weighted_draws(*given)[1]
    return mixture.effective_size(weights) / len(weights)


@SEEDS
def test_a_mixture_covers_a_horseshoe_that_one_student_law_cannot(seed):
    def log_horseshoe(x):
        """The data fix how far the two errors lie apart."""
        apart = np.hypot((x[:, 2] - 1) * np.exp(x[:, 1]), np.exp(x[:, 3]))
        return log_normal_prior(x) + stats.norm.logpdf(np.log(apart), -1.2, 0.1)

    way = Straightening(1)
    found, tuning, _ = located(log_horseshoe, log_normal_prior, PRIOR, seed, way)
    assert len(found.points) < 1500
    assert efficiency(log_horseshoe, tuning._replace(mixture=Mixture.none(4)), way) < 0.25
    assert efficiency(log_horseshoe, tuning, way) > 0.5


@SEEDS
@pytest.mark.parametrize(("noise", "least"), [(0.0, 0.7), (2.0, 0.4)])
def test_a_narrow_gaussian_is_found_far_from_the_guess(noise, least, seed):
    root = np.tril(np.random.default_rng(0).normal(size=(4, 4))) * 0.01 + 0.03 * np.eye(4)
    target = stats.multivariate_normal(CENTRE + SPREAD * np.array([1, -2, 3, 5]), root @ root.T)
    _, tuning, draws = located(target.logpdf, log_normal_prior, PRIOR, seed, noise=noise)
    assert efficiency(target.logpdf, tuning) > least
    if not noise:
        z = np.linalg.solve(root, (draws - target.mean).T)
        np.testing.assert_allclose(z.mean(axis=1), 0.0, atol=0.1)
        np.testing.assert_allclose(z.std(axis=1), 1.0, atol=0.1)


@SEEDS
def test_the_log_of_a_scale_that_may_be_zero_is_covered(seed):
    """The scale has the paper's Gamma(0.1) prior and is measured as 2 ± 1. The data suggest the peak alone."""

    def log_prior(x):
        return 0.1 * x[:, 0] - (x[:, 1:] ** 2).sum(axis=1) / 2

    def log_density(x):
        return log_prior(x) - (np.exp(np.minimum(x[:, 0], 50)) - 2) ** 2 / 2

    model = jl.Model(jl.BrownianMotion(0.0, dist.Gamma(0.1, 1.0)), jl.GaussianNoise(np.eye(2)))
    data = jl.Observations(np.resize([2.0, 0.0], 12))
    guess = start.first_guess(model, data, start.prior_draws(model, 0))
    assert guess.spread < 0.3
    law = StartLaw(*(np.r_[x, [other] * 3] for x, other in zip(guess, (0, 1, 0, 1), strict=True)))
    tuning = located(log_density, log_prior, law, seed)[1]
    grid = np.linspace(-200, 4, 20_000)
    plateau = special.softmax(log_density(np.c_[grid, np.zeros((len(grid), 3))]))[grid < -1].sum()
    points, weights = weighted_draws(log_density, tuning)
    assert plateau > 0.4
    assert weights[points[:, 0] < -1].sum() == pytest.approx(plateau, abs=0.02)
    assert efficiency(log_density, tuning) > 0.3


@SEEDS
def test_both_of_two_modes_are_covered(seed):
    def log_density(x):
        return log_normal_prior(x) + stats.norm.logpdf(np.abs(x[:, 0]), 1.0, 0.1)

    tuning = located(log_density, log_normal_prior, PRIOR, seed)[1]
    points, weights = weighted_draws(log_density, tuning)
    assert weights[points[:, 0] < 0].sum() == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize(
    "log_density",
    [
        lambda x: log_normal_prior(x) + 1e3 * np.random.default_rng(len(x)).standard_normal(len(x)) * x[:, 0],
        lambda x: np.where(x[:, 0] > 3, log_normal_prior(x), -np.inf),
        lambda x: np.where((np.arange(len(x)) == 0) & (len(x) == 128), 0.0, -np.inf),
    ],
    ids=["hopeless noise", "a small valid region", "one valid point"],
)
def test_a_hostile_density_still_gives_proper_proposals(log_density):
    _, tuning, draws = located(log_density, log_normal_prior, PRIOR, 0)
    assert np.isfinite(mixture.log_density(tuning, PLAIN, draws)).all()


def test_a_density_that_is_zero_everywhere_has_no_start():
    with pytest.raises(pilot.NoStartError):
        located(lambda x: np.full(len(x), -np.inf), log_normal_prior, PRIOR, 0)
