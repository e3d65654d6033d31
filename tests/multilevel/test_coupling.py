"""The coupled sampler: each margin has its level's law, and the levels are as close as they should be."""

import math

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import jaxlevy as jl

COUNT, COARSE, FINE = 100_000, 1, 4
DRIFT, SIGMA, HORIZON = 0.4, 0.7, 2.0
COUPLINGS = pytest.mark.parametrize("coupling", ["shared", "paper"])


def draw(coupling, drift=DRIFT, sigma=SIGMA, horizon=HORIZON, seed=0):
    process = jl.BrownianMotion(drift, sigma)
    drawn = jl.sample_coupled(
        jax.random.key(seed), process, COARSE, FINE, (COUNT,), coupling, horizon=horizon
    )
    return jax.tree.map(lambda x: np.asarray(x, float), drawn)


def assert_mean(values, expected):
    assert abs(values.mean() - expected) < 4 * stats.sem(values)


def over_pieces(function, sticks):
    """The mean sum of a function of the pieces' lengths. Stick k's share is exp(-Gamma(k))."""
    return sum(
        integrate.quad(lambda x, k=k: function(HORIZON * math.exp(-x)) * stats.gamma.pdf(x, k), 0, 60)[0]
        for k in [*range(1, sticks + 1), sticks]
    )


def chance_of_rise(t):
    return stats.norm.cdf(DRIFT * math.sqrt(t) / SIGMA)


def mean_rise(t):
    return DRIFT * t * chance_of_rise(t) + SIGMA * math.sqrt(t) * stats.norm.pdf(DRIFT * math.sqrt(t) / SIGMA)


@COUPLINGS
def test_each_margin_has_its_levels_law(coupling):
    for level, sticks in zip(draw(coupling), (COARSE, FINE), strict=True):
        assert stats.kstest(level.end, stats.norm(DRIFT * HORIZON, SIGMA * HORIZON**0.5).cdf).pvalue > 1e-4
        assert_mean(level.maximum, over_pieces(mean_rise, sticks))
        assert_mean(level.time, over_pieces(lambda t: t * chance_of_rise(t), sticks))
        assert_mean(level.maximum == 0, never_rises(sticks))


def never_rises(sticks):
    """The chance that every piece falls, by recursion on the length that is left."""
    shares, lengths = (np.arange(400) + 0.5) / 400, HORIZON * np.linspace(0, 1, 401) ** 2
    chance = stats.norm.cdf(-DRIFT * np.sqrt(lengths) / SIGMA)
    first = stats.norm.cdf(-DRIFT * np.sqrt(np.outer(lengths, 1 - shares)) / SIGMA)
    for _ in range(sticks):
        chance = np.mean(first * np.interp(np.outer(lengths, shares), lengths, chance), axis=1)
    return chance[-1]


def test_the_papers_ends_differ_by_two_independent_last_increments():
    coarse, fine = draw("paper")
    assert_mean((fine.end - coarse.end) ** 2, 2 * SIGMA**2 * HORIZON / 2**COARSE)


@given(st.floats(-5, 5), st.floats(1e-4, 10), st.floats(1e-3, 100), st.integers(0, 2**31 - 1))
def test_shared_levels_have_one_end_and_ordered_maxima(drift, sigma, horizon, seed):
    coarse, fine = draw("shared", drift, sigma, horizon, seed)
    rounding = 1e-6 * (abs(drift) * horizon + sigma * math.sqrt(horizon))
    assert np.array_equal(coarse.end, fine.end)
    assert np.all(fine.maximum >= coarse.maximum - rounding)
    assert np.all(coarse.maximum >= np.maximum(coarse.end, 0) - rounding)
    assert all(np.all((level.time >= 0) & (level.time <= np.float32(horizon))) for level in (coarse, fine))


def test_it_is_a_pure_function_that_gives_nan_out_of_range():
    def maxima(sigma):
        drawn = jl.sample_coupled(jax.random.key(0), jl.VarianceGamma(0.0, sigma, 1.5, 2.0), 60, 100, (50,))
        return drawn.coarse.maximum, drawn.fine.maximum

    values = np.array(jax.jit(jax.vmap(maxima))(np.array([0.5, -0.5])))
    assert np.isfinite(values[:, 0]).all() and np.isnan(values[:, 1]).all()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"coarse": 5, "fine": 5}, "Levels must increase"),
        ({"coarse": 10, "fine": 5}, "Levels must increase"),
        ({"coarse": 0}, "coarse must be a whole number"),
        ({"fine": 7.5}, "fine must be a whole number"),
        ({"coupling": "same"}, "'shared', 'paper'"),
        ({"horizon": 0.0}, "horizon must be positive"),
    ],
)
def test_bad_arguments_are_named(given, message):
    with pytest.raises(ValueError, match=message):
        jl.sample_coupled(jax.random.key(0), jl.BrownianMotion(0.0, 1.0), **given)
