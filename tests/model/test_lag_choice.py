"""The choice between short and long lags, on funds whose weights are known."""

import dataclasses

import numpy as np
import pytest
from scipy import integrate, linalg, signal, stats

import jaxlevy as jl
from jaxlevy.data.factors import with_factors
from jaxlevy.model.lag_evidence import MovingAverage
from tests.made_funds import level, observations

RANDOM = np.random.default_rng(0)
MARKET = RANDOM.normal(0.02, 0.06, (2, 124))
TRUE = [0.8, 0.3] @ MARKET + RANDOM.normal(0, 0.03, 124)


def reported(weights, seasons=(1,)):
    returns = signal.lfilter(np.divide(weights, sum(weights)), 1, TRUE) * np.resize(seasons, 124)
    return returns[24:]


def chosen(returns):
    fund, market = (observations(level(x, "QE")) for x in (returns, MARKET[0, 24:]))
    return jl.choose_model(with_factors(fund, market)).smoothing


@pytest.mark.parametrize("weights", [[1], [0.6, 0.3, 0.1]])
def test_a_liquid_or_briefly_smoothed_fund_keeps_the_short_weights(weights):
    assert type(chosen(reported(weights))) is jl.Smoothing


def test_a_hump_and_yearly_appraisals_get_long_lags():
    hump = chosen(reported((np.arange(20) + 1) * 0.65 ** np.arange(20)))
    assert hump.reach >= 10 and hump.delay.scale > 0
    in_june = chosen(reported([1, 1, 1, 1], seasons=(0.6, 2.2, 0.6, 0.6)))
    assert (in_june.reach, in_june.cycle, in_june.cycle_end) == (4, 4, 2)


def test_a_ragged_hump_gets_weights_of_any_shape():
    weights = np.array([3, 5, 3, 5, 4, 1, 2]) / 23
    prior = chosen(reported(weights))
    centre = dataclasses.replace(prior, extra=np.asarray(prior.extra.loc)).weights(0, xp=np)
    np.testing.assert_allclose(centre[:7], weights, atol=0.05)


def test_a_misprint_keeps_the_model_that_has_misprints():
    returns = reported([1, 1, 1, 1])
    returns[50:52] += [0.5, -0.5]
    assert type(chosen(returns)) is jl.Smoothing


def test_the_evidence_is_the_integral_of_a_gaussian_density():
    returns = np.where(np.arange(12) == 4, np.nan, reported([2, 1])[:12])
    known = np.isfinite(returns)

    def by_quadrature(first):
        weights = np.array([first, 1 - first])
        column = np.r_[weights @ weights, weights.prod(), np.zeros(10)]
        column[:2] += 0.2**2 * column[0] * np.array([2, -1])
        law = stats.multivariate_normal(cov=linalg.toeplitz(column)[known][:, known])
        means, log_sizes = np.meshgrid(np.linspace(-0.6, 0.6, 301), np.linspace(-5, 0, 101))
        densities = law.pdf((returns[known] - means[..., None]) / np.exp(log_sizes)[..., None]) / np.exp(
            11 * log_sizes
        )
        return np.log(integrate.trapezoid(integrate.trapezoid(densities)))

    def found(first):
        weights = np.tile(np.r_[first, 1 - first, np.zeros(23)], (12, 1))
        return MovingAverage(returns, np.zeros((12, 0))).evidence(weights, weights, 0.2).plain

    assert found(0.6) - found(0.9) == pytest.approx(by_quadrature(0.6) - by_quadrature(0.9), abs=1e-3)


@pytest.mark.slow
def test_a_fund_with_two_factors_and_yearly_appraisals_is_seen_through(tmp_path):
    prices = level(reported([1, 1, 1, 1], seasons=(0.6, 0.6, 0.6, 2.2)), "QE")
    factors = {name: level(moves[24:], "QE") for name, moves in zip("ab", MARKET, strict=True)}
    jl.analyze(observations(prices[:-2]), factors).to_netcdf(tmp_path / "posterior.nc")
    fit = jl.load(tmp_path)
    assert (fit.attrs["method"], fit.attrs["format_version"], fit.attrs["converged"]) == ("lags", 4, 1)
    table = jl.performance(fit, interval=0.99)
    truths = {"volatility": 2 * TRUE[24:-2].std(), "beta[a]": 0.8, "beta[b]": 0.3}
    for name, truth in truths.items():
        assert table.loc[name, "reported"] < table.loc[name, "lower"] < truth < table.loc[name, "upper"]
    later = jl.nowcast(fit, interval=0.99).iloc[-1]
    assert later["report_lower"] < prices.iloc[-1] / prices.iloc[-3] < later["report_upper"]
    moved_on = jl.update(fit, observations(prices[:-1]), benchmark=factors)
    assert moved_on.latent["backlog_pending"].shape[2] == 24 and len(jl.nowcast(moved_on)) == 2
    assert moved_on.latent["end"][..., -1].median() - moved_on.latent["unreported"][
        ..., -1
    ].median() == pytest.approx(np.log(prices.iloc[-2]), abs=0.005)
