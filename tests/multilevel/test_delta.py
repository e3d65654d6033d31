"""The delta filter against plain importance sampling in NumPy, and against the exact Brownian likelihood."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxlevy as jl
from jaxlevy.likelihoods.particle.sampling import ParticleLikelihood
from jaxlevy.model.parameters import as_floats
from jaxlevy.model.parts import Parts
from jaxlevy.multilevel.coupling import Pair
from jaxlevy.multilevel.delta import DeltaLikelihood, moved_tail
from tests import exact_brownian, references

COV, DF = 0.2**2 * np.array([[1, 0.5], [0.5, 1.2]]), 5.0
DRIFT, SIGMA, SKEW, ALPHA = 0.2, 0.8, -0.3, 3.0
#: Lows, with each kind of missing value, and unequal periods.
DATA = jl.Observations(
    [1.3, np.nan, np.nan, 0.9], low=[0.6, 0.7, np.nan, np.nan], start=1.0, durations=[1.0, 0.5, 0.3, 1.5]
)


class Unguidable(jl.Process):
    """The same law, as a user's process with no clock."""

    drift: float

    def increment(self, key, t):
        return jl.VarianceGamma(self.drift, SIGMA, ALPHA, skew=SKEW).increment(key, t)


class BoxNoise(jl.Noise):
    width: float

    def log_density(self, error, observed):
        inside = jnp.where(jnp.abs(error) < self.width / 2, -jnp.log(self.width), -jnp.inf)
        return jnp.where(observed, inside, 0.0).sum(-1)


def student_density(errors, seen):
    return stats.multivariate_t(shape=COV[np.ix_(seen, seen)], df=DF).pdf(errors[:, seen])


def box_density(errors, seen):
    return np.all(np.abs(errors[:, seen]) < 0.5, axis=1)


def run(process, noise, data, pair, single, repeats):
    """The coupled model's log-likelihood, and the weighted paths."""
    likelihood = DeltaLikelihood.between(pair, single, paths=True)

    def one(key):
        found = likelihood(
            jax.random.split(key, len(data)), as_floats(Parts(process, noise)), data.likelihood_series()
        )
        return found.increments.sum(), found.draw()

    keys = jax.random.split(jax.random.key(0), repeats)
    return jax.tree.map(lambda x: np.asarray(x, float), jax.jit(lambda: jax.lax.map(one, keys))())


@functools.cache
def from_the_prior(coupling, density, count=300_000):
    """Draws of the products of (g, g', max) over the periods, and of both levels' first lows."""
    rng = np.random.default_rng(0)
    ends, products, lows = np.full((2, count), DATA.start), np.ones((3, count)), []

    def increment(t):
        clock = rng.gamma(ALPHA * t) / ALPHA
        return DRIFT * t + SKEW * clock + SIGMA * np.sqrt(clock) * rng.standard_normal(t.shape)

    for reported, duration in zip(np.c_[DATA.end, DATA.low], DATA.durations, strict=True):
        left = duration * np.cumprod(np.r_[np.ones((1, count)), rng.random((4, count))], axis=0)
        fine = increment(left - np.r_[left[1:], np.zeros((1, count))])
        coarse = np.array([fine[0], fine[1:].sum(0) if coupling == "shared" else increment(left[1])])
        lows.append(ends + [np.minimum(x, 0).sum(0) for x in (fine, coarse)])
        ends = ends + np.array([fine.sum(0), coarse.sum(0)])
        if (seen := np.isfinite(reported)).any():
            g = [density(reported - np.c_[end, low], seen) for end, low in zip(ends, lows[-1], strict=True)]
            products *= [*g, np.maximum(*g)]
    return products, lows[0]


def assert_same_mean(ours, theirs, precision=0.02):
    error = np.hypot(stats.sem(ours), stats.sem(theirs))
    assert abs(ours.mean() - theirs.mean()) < 4 * error
    assert error < precision * abs(theirs.mean())  # or the comparison would show little


@pytest.mark.parametrize(
    ("proposal", "coupling"), [("guided", "shared"), ("guided", "paper"), ("bootstrap", "paper")]
)
def test_the_weights_give_each_levels_likelihood_and_paths(proposal, coupling):
    process, noise, density = (
        jl.VarianceGamma(DRIFT, SIGMA, ALPHA, skew=SKEW),
        jl.StudentNoise(COV, DF),
        student_density,
    )
    if proposal == "bootstrap":
        process, noise, density = Unguidable(DRIFT), BoxNoise(1.0), box_density
    total, found = run(
        process, noise, DATA, Pair(1, 4, coupling), ParticleLikelihood(64, proposal=proposal), 6000
    )
    products, first_lows = from_the_prior(coupling, density)
    likelihood = np.exp(total)
    assert_same_mean(likelihood, products[2])
    for side in (0, 1):
        assert_same_mean(likelihood * np.exp(found.log_weights[:, side]), products[side])
        ours = likelihood * np.exp(found.path_log_weights[:, side])
        low = found.paths[:, side, 0, 1] + DATA.end[0]
        assert_same_mean(ours, products[side], 0.03)
        assert_same_mean(ours * (DATA.start - low), products[side] * (DATA.start - first_lows[side]), 0.04)


def test_the_guided_filter_is_exact_and_stable_with_small_noise():
    noise, data = references.load("brownian_precise", 20)

    def one(key):
        return jl.delta_particle_filter(key, jl.BrownianMotion(1.0, 0.5), noise, data, 8, 25, 256, path=True)

    found = jax.jit(lambda keys: jax.lax.map(one, keys))(jax.random.split(jax.random.key(0), 400))
    exact = exact_brownian.log_likelihood(1.0, 0.5, noise.cov, data)
    ratios = np.exp(np.asarray(found.log_likelihood + found.fine.log_weight, float) - exact)
    assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios) < 0.3
    assert np.array_equal(found.fine.path[..., 0], found.coarse.path[..., 0])
    shortfall = found.fine.path[..., 1] - found.coarse.path[..., 1]
    assert shortfall.min() > -1e-5 and shortfall.max() > 0.01
    assert np.abs(found.fine.path[..., 0] - data.end).max() < 6 * np.sqrt(noise.cov[0, 0])


def test_the_fine_tail_follows_a_coarse_pivot_as_gaussians_given_their_sum():
    variances, total, count = np.array([[0.6], [0.3], [0.1]]), 2.0, 20_000
    tail = np.sqrt(variances) * np.random.default_rng(0).standard_normal((3, count))
    changes = [(np.full(count, 1), total - tail.sum(0))]
    moved, whole = moved_tail(
        tail, tail.sum(0), variances, np.zeros(count, bool), changes, Pair(1, 3, "shared")
    )
    assert np.allclose(whole, total, atol=1e-5)
    for row, variance in zip(np.asarray(moved), variances[:, 0], strict=True):
        assert (
            stats.kstest(row, stats.norm(total * variance, np.sqrt(variance - variance**2)).cdf).pvalue > 1e-4
        )
