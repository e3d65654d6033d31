"""The one definition of a period against closed forms, and the stick-breaking filter on the optional parts."""

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

import jaxlevy as jl
from jaxlevy.data.stale import is_stale
from jaxlevy.model.gap import LoadedGap
from jaxlevy.model.period import Dynamics, State
from tests.references import assert_law, assert_mean

TINY = jl.GaussianNoise(1e-14 * np.eye(2))
BROWNIAN = jl.BrownianMotion(0.0, 0.02)


@pytest.mark.parametrize(
    ("smoothing", "weights"),
    [
        ((0.6, 2 / 3, 0.0), ([0.5, 0.3, 0.2], [1])),
        ((0.5, 0.5, 0.5), ([0.5], [1, -0.5])),
        ((-0.3, 0.5, 0.5), ([1], [1])),
    ],
)
def test_reported_returns_are_the_weighted_true_ones(smoothing, weights):
    data, path, _ = jl.simulate(jl.Model(BROWNIAN, TINY, smoothing=jl.Smoothing(*smoothing)), 100)
    expected = signal.lfilter(*weights, np.diff(path[:, 0]))
    np.testing.assert_allclose(np.diff(data.end)[30:], expected[30:], atol=1e-6)
    assert np.isnan(data.high).all()


def test_a_loaded_gap_goes_with_the_move_and_adds_to_the_forecasts_variance():
    model = jl.Model(BROWNIAN, TINY, gap=LoadedGap(0.01, 2.0, loading=0.3))
    data = jl.simulate(model, 4000).data
    moves = data.end - data.open
    own = data.open - np.r_[0.0, data.end[:-1]] - 0.3 * moves
    assert_mean(own * (moves - BROWNIAN.drift), 0.0)
    variance = (1.3 * BROWNIAN.sigma) ** 2 + 0.01**2
    dynamics = Dynamics.of(
        model.parts._replace(volatility=jl.Volatility(0.9, 0.2, 0.0)), data.likelihood_series(), 5
    )
    period = jax.tree.map(lambda x: x[0], data.likelihood_series().periods)
    state = State(np.zeros(4000), np.zeros(4000))
    mean, deviation = jax.jit(lambda key: dynamics.gaussian_close(key, state, period))(jax.random.key(0))
    assert_mean(np.asarray(deviation**2 + (mean - 1.3 * BROWNIAN.drift) ** 2), variance)
    assert_mean(np.asarray(dynamics.surprise(np.diff(data.end), 1.0)) ** 2, 1.0)


def test_a_gap_has_its_law_and_the_high_begins_at_the_open():
    gap = jl.Gap(scale=0.05, alpha=0.9, mean=0.01, skew=-0.02)
    data = jl.simulate(jl.Model(BROWNIAN, TINY, gap=gap), 4000).data
    beta = gap.skew / gap.scale**2
    delta = gap.scale * gap.alpha
    law = stats.norminvgauss(delta * np.hypot(gap.alpha / gap.scale, beta), delta * beta, gap.mean, delta)
    gaps = data.open - np.r_[0.0, data.end[:-1]]
    for level in (0.02, 0.3, 0.7, 0.98):
        assert_mean(gaps < law.ppf(level), level)
    assert_law(data.high - data.open, stats.halfnorm(scale=0.02).cdf)


def test_volatility_clusters_and_falls_when_the_price_rises():
    volatility = jl.Volatility(persistence=0.6, shock=0.4, leverage=-0.7)
    returns = np.diff(jl.simulate(jl.Model(BROWNIAN, TINY, volatility=volatility), 40_000).data.end) / 0.02
    logs = np.log(returns**2 + 1e-12) + 1.2704  # h, plus an independent term of mean 0
    signs = np.sign(returns)
    # E sign(z) 4 tanh(z / 4) carries the return into the next h, and persistence carries it on.
    first = 0.4 * -0.7 * stats.halfnorm.expect(lambda z: 4 * np.tanh(z / 4))
    assert_mean(signs[:-1] * logs[1:], first)
    assert_mean(signs[:-2] * logs[2:], 0.6 * first)


def likelihoods(process, noise, data, runs=400, **options):
    def one(key):
        return jl.particle_filter(key, process, noise, data, 256, **options).log_likelihood

    return np.asarray(
        jax.jit(lambda keys: jax.lax.map(one, keys))(jax.random.split(jax.random.key(0), runs)), float
    )


def test_the_filter_of_a_smoothed_series_is_unbiased():
    noise = jl.GaussianNoise(0.003**2 * np.eye(2))
    smoothing = jl.Smoothing(0.6, 2 / 3, 0.0)
    end = jl.simulate(jl.Model(BROWNIAN, noise, smoothing=smoothing), 8).data.end.copy()
    end[3] = np.nan
    loadings = np.cumsum([np.roll(np.r_[0.2, 0.3, 0.5, np.zeros(7)], n) for n in range(8)], axis=0)
    seen = np.isfinite(end)
    cov = (0.02**2 * loadings @ loadings.T + 0.003**2 * np.eye(8))[np.ix_(seen, seen)]
    exact = stats.multivariate_normal(cov=cov).logpdf(end[seen])
    assert_mean(np.exp(likelihoods(BROWNIAN, noise, jl.Observations(end), smoothing=smoothing) - exact), 1.0)


@pytest.mark.slow
@pytest.mark.parametrize("gap", [jl.Gap(0.02, 1.0, 0.002, -0.004), LoadedGap(0.01, 1.0, loading=0.6)])
def test_the_guided_filter_agrees_with_the_bootstrap_on_gaps_and_volatility(gap):
    noise = jl.GaussianNoise(0.015**2 * np.array([[1, 0.4], [0.4, 1]]))
    parts = {"gap": gap, "volatility": jl.Volatility(0.8, 0.5, -0.6)}
    data = jl.simulate(jl.Model(BROWNIAN, noise, **parts), 5, extreme="low").data
    holes = {"open": [1, 3], "end": [1], "low": [1]}
    data = data.replaced(
        **{k: np.where(np.isin(range(5), x), np.nan, getattr(data, k)) for k, x in holes.items()}
    )
    guided, blind = (
        likelihoods(BROWNIAN, noise, data, 1500, proposal=p, **parts) for p in ("guided", "bootstrap")
    )
    assert_mean(np.exp(guided - guided.mean()) - np.exp(blind - guided.mean()), 0.0)


@pytest.mark.slow
def test_the_filter_survives_a_high_far_under_the_last_close():
    """Only an error of 5 deviations in the close before explains it, which a filter must see coming."""
    noise = jl.GaussianNoise(0.004**2 * np.array([[1, 0.9], [0.9, 1]]))
    data = jl.Observations([0.01, 0.0, -0.06, -0.05], [0.02, 0.02, -0.04, -0.04])
    with jax.enable_x64(True):
        exact = float(jl.log_likelihood(BROWNIAN, noise, data, tolerance=0.01))
    values = likelihoods(BROWNIAN, noise, data, sticks=25)
    assert values.var() < 0.5
    assert_mean(np.exp(values - exact), 1.0, slack=0.01)


def test_the_best_of_some_points_may_lie_under_the_last_close():
    noise = jl.GaussianNoise(0.0002**2 * np.eye(2))
    data = jl.Observations([0.01, -0.02, -0.01], [0.015, 0.0, -0.005], points=5)
    assert likelihoods(BROWNIAN, noise, data).var() < 0.5


def test_smoothing_refuses_highs_by_name():
    data = jl.simulate(jl.Model(BROWNIAN, TINY), 5).data
    with pytest.raises(ValueError, match=r"Smoothing takes closes alone.*Observations\(data.end"):
        jl.particle_filter(jax.random.key(0), BROWNIAN, TINY, data, smoothing=jl.Smoothing(0.5, 0.5, 0.5))


@given(st.integers(0, 30), st.integers(1, 3))
def test_a_run_of_repeats_is_stale_and_one_repeat_is_not(first, repeats):
    end = 0.01 * np.arange(1, 41)
    end[first + 1 : first + 1 + repeats] = end[first]
    expected = list(range(first + 1, first + 1 + repeats)) if repeats > 1 else []
    assert np.flatnonzero(is_stale(jl.Observations(end))).tolist() == expected
