"""Intervals for the process, against classical ones and against their coverage."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

import jaxlevy as jl
from jaxlevy.analysis.performance import comparison
from tests.made import brownian, monthly

DRAWS = 4000


def test_three_years_get_the_intervals_of_a_regression():
    random = np.random.default_rng(0)
    market = random.uniform(-0.07, 0.07, 36)
    returns = 0.004 + 0.5 * market + random.normal(0, 0.03, 36)
    fit = brownian(monthly(returns, market))
    path, table = jl.performance(fit), jl.performance(fit, expected=True)
    assert table.index.equals(path.index) and table["reported"].equals(path["reported"])
    # A 5% quantile of 4000 draws has an error of 0.034 standard deviations.
    error = 4.5 * 0.034 * 12 * stats.sem(returns)
    classical = 12 * np.array(stats.ttest_1samp(returns, 0).confidence_interval(0.9))
    np.testing.assert_allclose(table.loc["return", ["lower", "upper"]], classical, atol=error)
    ols = sm.OLS(returns, sm.add_constant(market)).fit(cov_type="HC2", use_t=True)
    for name, scale, limits, deviation in zip(
        ("alpha", "beta"), (12, 1), ols.conf_int(0.1), ols.bse, strict=True
    ):
        found = table.loc[name, ["lower", "upper"]] / scale
        np.testing.assert_allclose(found, limits, atol=4.5 * 0.034 * deviation)
    chance = stats.t.cdf(ols.tvalues[0], 34)
    assert table.attrs["probability_positive"]["alpha"] == pytest.approx(chance, abs=4.5 * 0.5 / DRAWS**0.5)
    half = (table.loc["sharpe", "upper"] - table.loc["sharpe", "lower"]) / 2
    assert half == pytest.approx(1.645 / np.sqrt(3), rel=0.12)


def test_the_intervals_cover_with_heavy_tails():
    random = np.random.default_rng(1)
    volatility = np.sqrt(12 * (0.02**2 + (0.5 * 0.04) ** 2))
    truth = {"return": 0.072, "sharpe": 0.072 / volatility, "alpha": 0.036, "beta": 0.5}
    covered = []
    for _ in range(200):
        market, own = random.standard_t(6, (2, 36)) * np.sqrt(4 / 6)
        market = 0.006 + 0.04 * market
        data = monthly(0.003 + 0.5 * market + 0.02 * own, market)
        table = comparison(data, np.r_[data.start, data.end][None], {}, 0.9, 0.0, expected=True)
        covered.append([table.loc[name, "lower"] < x < table.loc[name, "upper"] for name, x in truth.items()])
    for count in np.sum(covered, axis=0):
        assert stats.binomtest(count, 200, 0.9).pvalue > 1e-3
