"""Several benchmarks and a series of risk-free rates, against statsmodels and sums by hand."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import jaxlevy as jl
from jaxlevy.data.factors import loaded, with_factors
from jaxlevy.data.rates import mean_rate, period_rates
from jaxlevy.results import layout
from tests.made import brownian
from tests.made_funds import level, observations

MOVES = np.random.default_rng(0).normal(0.004, 0.03, (60, 9))
MARKETS = {name: observations(level(moves)) for name, moves in zip("abcdefghi", MOVES.T, strict=True)}
FUND = observations(level(MOVES[:, :3] @ [0.8, -0.3, 0.5]))


def test_betas_and_shares_are_those_of_least_squares_on_excess_returns(tmp_path):
    data = with_factors(FUND, loaded({"a": MARKETS["a"], "long short": MARKETS["b"]}, excess=["long short"]))
    brownian(data, paths=np.c_[data.end, data.end]).to_netcdf(tmp_path / "posterior.nc")
    fit = jl.load(tmp_path)
    assert layout.data_of(fit).factors == ("a", "long short")
    yearly = pd.Series(np.linspace(0.0, 0.12, 61), level(MOVES[:, 0]).index)
    rates = np.log1p(yearly.to_numpy()[:-1]) / 12  # a month earns the rate at its start
    excess = np.diff(data.end, prepend=data.start) - rates
    line = sm.OLS(excess, sm.add_constant(np.c_[MOVES[:, 0] - rates, MOVES[:, 1]])).fit()
    table = jl.performance(fit, risk_free=yearly)["reported"]
    np.testing.assert_allclose(table[["alpha", "beta[a]", "beta[long short]"]], line.params * [12, 1, 1])
    assert table.filter(like="variance_share").sum() == pytest.approx(line.rsquared)
    assert table["sharpe"] == pytest.approx(12 * excess.mean() / table["volatility"])
    assert mean_rate(yearly, data) == pytest.approx(np.expm1(12 * rates.mean()))


def test_a_short_record_with_five_factors_gets_wide_intervals_and_less_noise():
    random = np.random.default_rng(1)
    truth = np.array([0.5, 0.2, 0.0, 0.0, 0.0])
    tables = []
    for _ in range(60):
        moves = random.normal(0, 0.03, (36, 5))
        data = observations(level(moves @ truth + random.normal(0, 0.03, 36))).replaced(benchmark=moves)
        fit = brownian(data, paths=np.c_[data.end, data.end])
        tables.append(jl.performance(fit).filter(like="beta", axis=0).to_numpy())
    reported, true, lower, upper = np.transpose(tables, (2, 0, 1))
    assert np.mean((true - truth) ** 2) < 0.8 * np.mean((reported - truth) ** 2)
    assert np.mean((lower < truth) & (truth < upper)) == pytest.approx(0.9, abs=4 * np.sqrt(0.09 / 300))


def test_rates_in_percent_or_too_short_are_noticed():
    yearly = pd.Series(3.0, level(MOVES[:, 0]).index)
    with pytest.warns(UserWarning, match="percent a year"):
        np.testing.assert_allclose(period_rates(yearly, FUND), period_rates(0.03, FUND))
    with pytest.raises(ValueError, match="Give rates that cover it"):
        period_rates(yearly[:40] / 100, FUND)
    with pytest.raises(ValueError, match="looks like a price"):
        period_rates(level(MOVES[:, 0]), FUND)


def test_too_many_factors_and_duplicates_get_a_message():
    with pytest.raises(ValueError, match="from 1 to 8 benchmarks, and 9"):
        with_factors(FUND, MARKETS)
    with pytest.raises(ValueError, match="need at least 32"):
        with_factors(FUND.sliced(slice(30), FUND.start), dict(list(MARKETS.items())[:8]))
    with pytest.raises(ValueError, match="'a' and 'again' are near-duplicates"):
        with_factors(FUND, {"a": MARKETS["a"], "b": MARKETS["b"], "again": MARKETS["a"]})
    mix = observations(level(MOVES[:, :3] @ [1, 1, 0.2]))
    with pytest.warns(UserWarning, match="'mix' is a near-duplicate of a mix"):
        with_factors(FUND, {"a": MARKETS["a"], "b": MARKETS["b"], "mix": mix})
    with pytest.raises(ValueError, match="excess names 'c'"):
        loaded({"a": MARKETS["a"]}, excess=["c"])
