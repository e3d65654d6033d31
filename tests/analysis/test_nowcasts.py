"""Nowcasts of funds whose law is Gaussian, against the formulas."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxlevy as jl
from jaxlevy.results import layout
from tests.made import brownian
from tests.made_funds import level, made_fund, observations

DECAY, SIGMA, BETA, ALPHA = 0.6, 0.03, 0.8, 0.01
#: Four standard errors of the 5% quantile of 8192 Gaussian paths, in standard deviations.
TOLERANCE = 4 * np.sqrt(0.05 * 0.95 / 8192) / stats.norm.pdf(1.645)


@pytest.fixture(scope="module")
def market():
    """Business days up to a Wednesday in the third quarter after the fund's last report."""
    days = pd.bdate_range("2000-12-29", "2011-08-17")
    return pd.Series(100 * np.exp(np.random.default_rng(0).normal(0, 0.01, len(days)).cumsum()), days)


@pytest.fixture(scope="module")
def fund(market):
    quarters = np.diff(np.log(market[:"2010-12-31"].resample("QE").last()))
    true = level(ALPHA + BETA * quarters + np.random.default_rng(1).normal(0, SIGMA, 40), "QE")
    return made_fund(true, DECAY, SIGMA, 1e-6, BETA, ALPHA, market)


def backlog_of(fund):
    """With no error, a report shows 1 - decay of the backlog, which leaves decay / (1 - decay) times as much."""
    return np.diff(fund.observed_data["end"])[-1] * DECAY / (1 - DECAY)


def assert_normal(row, names, mean, deviation):
    expected = mean + deviation * stats.norm.ppf([0.05, 0.5, 0.95])
    np.testing.assert_allclose(
        np.log(row[names].to_numpy(float)), expected, atol=TOLERANCE * deviation + 1e-5
    )


def test_the_true_value_is_the_backlog_and_the_market_s_move_within_the_fund_s_own(fund, market):
    table = jl.nowcast(fund, market)
    assert list(table.index) == list(market["2010-12-31":].index)
    for date, quarters in {"2010-12-31": 0, "2011-06-30": 2, "2011-08-17": 2 + 48 / 92}.items():
        mean = backlog_of(fund) + ALPHA * quarters + BETA * np.log(market[date] / market["2010-12-31"])
        assert_normal(table.loc[date], ["lower", "true", "upper"], mean, SIGMA * np.sqrt(quarters))


def test_the_next_reports_show_the_backlog_by_the_weights(fund, market):
    table = jl.nowcast(fund, market.resample("QE").last()[:-1])
    first, second = ALPHA + BETA * np.diff(np.log(market[["2010-12-31", "2011-03-31", "2011-06-30"]]))
    names = ["report_lower", "report", "report_upper"]
    assert table.iloc[0][names].tolist() == [1, 1, 1]
    assert_normal(table.iloc[1], names, (1 - DECAY) * (backlog_of(fund) + first), (1 - DECAY) * SIGMA)
    mean = (1 - DECAY**2) * (backlog_of(fund) + first) + (1 - DECAY) * second
    assert_normal(table.iloc[2], names, mean, SIGMA * np.hypot(1 - DECAY**2, 1 - DECAY))
    daily = jl.nowcast(fund, market)["report"]
    assert np.abs(np.diff(np.log(daily))).max() < 0.015  # no leap where a period ends


def test_a_period_that_ends_on_a_weekend_has_its_row(market):
    true = level(np.random.default_rng(2).normal(0, SIGMA, 123))
    table = jl.nowcast(made_fund(true, DECAY, SIGMA, beta=BETA, benchmark=market), market)
    assert {"2011-03-31", "2011-04-30", "2011-07-31"} <= set(table.index.strftime("%Y-%m-%d"))


def test_a_traded_price_follows_its_benchmark_by_least_squares(market):
    monthly = market.resample("ME").last()[:-1]
    moves = np.diff(np.log(monthly))
    prices = level(1.5 * moves[:120] + np.random.default_rng(3).normal(0, 0.01, 120))
    data = observations(prices).replaced(benchmark=moves[:120])
    returns = np.diff(np.log(prices))
    line = stats.linregress(moves[:120], returns)
    fit = brownian(data, returns.std(), paths=np.c_[data.end, data.end])
    row = jl.nowcast(fit, monthly).iloc[4]
    kept = np.sqrt(1 - line.rvalue**2)
    mean = 4 * line.intercept + line.slope * moves[120:124].sum() + 4 * kept * (0.003 - returns.mean())
    assert_normal(row, ["lower", "true", "upper"], mean, 2 * kept * returns.std())


def test_missing_last_closes_count_from_the_last_report(fund, market):
    data = layout.data_of(fund)
    fit = brownian(data.replaced(end=np.r_[data.end[:-2], np.nan, np.nan]), paths=np.c_[data.end, data.end])
    table = jl.nowcast(fit, market)
    assert table.index[0] == pd.Timestamp("2010-06-30")
    np.testing.assert_allclose(table["true"][:3], np.exp(data.end[-3:] - data.end[-3]))


def test_a_benchmark_that_cannot_serve_says_why(fund, market):
    other = market * np.exp(np.random.default_rng(4).normal(0, 0.02, len(market)).cumsum())
    with pytest.warns(UserWarning, match="not the one that was fitted"):
        jl.nowcast(fund, other.resample("QE").last())
    assert len(jl.nowcast(fund, {"other": other, "right": market[:"2011-01-04"]})) == 3
    for late_or_short in (market["2011-02-01":], market[:"2010-11-30"]):
        with pytest.raises(ValueError, match="has no close at the end"):
            jl.nowcast(fund, late_or_short)
    with pytest.raises(ValueError, match="at least as frequent"):
        jl.nowcast(fund, market.resample("YE").last())
    with pytest.raises(ValueError, match="has no benchmark"):
        jl.nowcast(made_fund(level(np.ones(20) / 100), DECAY, SIGMA), market)


def test_a_daily_fund_s_own_moves_add_up_between_the_dates_of_a_portfolio(market):
    days = market[:"2010-12-31"]
    own = np.exp(np.random.default_rng(5).normal(0, 0.01, len(days)).cumsum())
    daily = made_fund((days * own)[-500:], 0.0, 0.01, 1e-6, 1.0, benchmark=market)
    row = jl.portfolio({"daily": daily}).nowcast(market).loc["2011-03-31"]
    mean = np.log(market["2011-03-31"] / days.iloc[-1])
    assert_normal(row, ["lower", "true", "upper"], mean, 0.01 * np.sqrt(len(market["2011-01":"2011-03"])))
