"""Predictive groups, one-step ranks, and the table of checks."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import jaxlevy as jl
from jaxlevy.analysis import replicates, truncation
from jaxlevy.model.misprints import MisprintNoise
from jaxlevy.results import compat
from jaxlevy.results.draws import Draws
from tests import exact_brownian
from tests.made import COV, DRIFT, SIGMA, brownian, brownian_series, without


def test_predictive_groups_follow_their_own_draws():
    data = without(brownian_series(3, side="low", durations=[1, 2, 3])[0], [1], [0])
    fit = brownian(data, shape=(2, 1000), prior={"sigma": np.full(2000, 5 * SIGMA)}, paths=None)
    groups = compat.groups(jl.with_predictive(fit))
    for name, sigma in (("posterior_predictive", SIGMA), ("prior_predictive", 5 * SIGMA)):
        law = stats.norm(4 + 6 * DRIFT, np.sqrt(6 * sigma**2 + COV[0, 0]))
        assert stats.kstest(groups[name]["end"].sel(time=3).values.ravel(), law.cdf).pvalue > 1e-4
        assert groups[name].isnull().all(("chain", "draw")).equals(groups["observed_data"].isnull())
        assert (groups[name]["low"] - groups[name]["end"]).mean() < -sigma


def test_priors_that_give_no_series_are_reported():
    data = brownian_series(3)[0]
    with pytest.warns(UserWarning, match="1 of 3 prior draws"):
        jl.with_predictive(brownian(data, prior={"sigma": np.array([0.1, -0.1, 0.2])}))
    with pytest.warns(UserWarning, match="no prior_predictive"):
        jl.with_predictive(brownian(data))


def test_one_step_ranks_match_the_exact_filter():
    cov = 30 * COV
    data = without(brownian_series(10, cov=cov, durations=np.linspace(0.5, 2, 10))[0], [3], [6])
    found = jl.one_step(brownian(data, noise=jl.GaussianNoise(cov), particles=1024))
    grid, belief, exact = np.array([data.start]), np.ones(1), []
    steps = zip(
        data.end, data.high, data.durations, exact_brownian.kernels(DRIFT, SIGMA, cov, data), strict=True
    )
    for end, high, t, (next_grid, kernel) in steps:
        move, rise = stats.norm(DRIFT * t, SIGMA * np.sqrt(t)), np.linspace(0, 0.4, 2001)
        masses = np.diff(move.cdf(rise) - np.exp(2 * DRIFT * rise / SIGMA**2) * move.cdf(-rise))
        ends = stats.norm.cdf(end, grid + DRIFT * t, np.sqrt(SIGMA**2 * t + cov[0, 0]))
        highs = stats.norm.cdf(high, grid[:, None] + rise[1:] - 1e-4, np.sqrt(cov[1, 1])) @ masses
        exact.append([belief @ ends, belief @ highs])
        grid, belief = next_grid, belief @ kernel / np.sum(belief @ kernel)
    error = 0.5 / np.sqrt(32 * 1024 * found["effective_share"].min())
    np.testing.assert_allclose(found[["end", "high"]], exact, atol=4 * error)


def failures(data, **options):
    table = jl.check(brownian(data, **options))
    assert ((table["advice"] == "") == table["passed"]).all()
    return set(table.index[~table["passed"]])


def test_a_true_model_seldom_fails():
    series = (brownian_series(40, seed, side="low", durations=np.tile([0.5, 2], 20))[0] for seed in range(12))
    assert sum(len(failures(data)) for data in series) <= stats.binom.isf(1e-3, 12 * 5, 0.014)


def test_each_fault_fails_its_check():
    data = brownian_series(200)[0]
    changes = np.diff(data.end, prepend=data.start)

    def ends(changes):
        return jl.Observations(np.cumsum(changes))

    assert "autocorrelation" in failures(ends(np.convolve(changes, [0.7, 0.7], "same")))
    assert "volatility clustering" in failures(ends(changes * np.repeat([0.2, 1.4], 100)))
    assert "largest move" in failures(ends(changes + 0.2 * (np.arange(200) == 50)))
    assert "volatility" in failures(ends(1.5 * changes))
    assert failures(jl.Observations(data.end, data.high + 0.01, data.start)) == {"reach of the extreme"}


def test_a_series_too_short_to_check():
    assert jl.check(brownian(brownian_series(3)[0])).empty


@pytest.mark.parametrize("sticks", [1, 4])
def test_the_shortfall_of_the_maximum_has_its_exact_mean(sticks):
    def density(s, k):
        return (-math.log(s)) ** (k - 1) / math.factorial(k - 1)

    def positive_part(s):
        z = DRIFT * math.sqrt(s) / SIGMA
        return SIGMA * math.sqrt(s) * (z * stats.norm.cdf(z) + stats.norm.pdf(z))

    def lost(s):
        return positive_part(s) * (1 / s - density(s, sticks) - sum(density(s, k + 1) for k in range(sticks)))

    draws, random = Draws.of(brownian(brownian_series(3)[0])), np.random.default_rng(0)
    words = replicates.key_words(random, len(draws))
    increments = truncation.draw_stick_increments(words, draws.parts(), np.ones(256))[0]
    values = truncation.stick_shortfalls(np.asarray(increments, float))[..., 1 + sticks]
    assert abs(values.mean() - integrate.quad(lost, 0, 1)[0]) < 4 * stats.sem(values, axis=None)


def test_small_noise_needs_more_sticks_and_the_advice_is_enough():
    data, fine = brownian_series(20)[0], jl.GaussianNoise(COV / 1e4)
    assert "sticks" in failures(data, sticks=2)
    assert "sticks" not in failures(data, sticks=15)
    advice = jl.check(brownian(data, sticks=10, noise=fine)).loc["sticks", "advice"]
    assert "sticks" not in failures(data, noise=fine, sticks=int(advice.split("=")[1].split()[0]))


@pytest.mark.parametrize("misprinted", [True, False])
def test_misprints_neither_fail_a_check_nor_excuse_a_real_jump(misprinted):
    data, truth = brownian_series(300, cov=1e-8 * np.eye(2))
    jump = 20 * SIGMA * (np.arange(300) == 150 if misprinted else np.arange(300) >= 150)
    data = jl.Observations(data.end + jump, start=data.start)
    paths = truth if misprinted else truth + jump[:, None]
    noise = MisprintNoise(1e-4, 0.001, 3 * SIGMA)
    assert jl.check(brownian(data, noise=noise, paths=paths)).loc["largest move", "passed"] == misprinted
