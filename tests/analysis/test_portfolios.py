"""Portfolios of funds whose true returns are known, and whose fits are exact."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxlevy as jl
from tests.made_funds import level, made_fund

SIGMA = 0.03
CORRELATION = np.array([[1, 0.9, 0.6, 0.3], [0.9, 1, 0.6, 0.3], [0.6, 0.6, 1, 0.5], [0.3, 0.3, 0.5, 1]])
WEIGHTS = {"a": 0.4, "b": 0.3, "c": 0.2, "liquid": 0.1}


@pytest.fixture(scope="module")
def returns():
    drawn = np.random.default_rng(0).multivariate_normal(np.zeros(4), SIGMA**2 * CORRELATION, 480)
    return pd.DataFrame(drawn, columns=list(WEIGHTS))


@pytest.fixture(scope="module")
def fits(returns):
    """The errors are so large that the fits of the smoothed funds know only about half of the variance."""
    smoothing = {"a": (0.7, 0.006), "b": (0.4, 0.012), "c": (0.8, 0.003), "liquid": (0.0, 1e-4)}
    return {
        name: made_fund(level(returns[name], first="1980-12-31"), decay, SIGMA, error, seed=seed)
        for seed, (name, (decay, error)) in enumerate(smoothing.items())
    }


@pytest.fixture(scope="module")
def book(fits):
    return jl.portfolio(fits, WEIGHTS)


def test_the_true_correlations_are_found_where_independent_draws_lose_them(book, fits, returns):
    draws = {name: np.diff(fit.latent["end"][0, 0]) for name, fit in fits.items()}
    assert pd.DataFrame(draws).corr().loc["a", "b"] < 0.6
    assert book.correlation("reported").loc["a", "b"] < 0.6
    pd.testing.assert_frame_equal(book.correlation("true"), returns.corr(), atol=0.1, check_names=False)


def test_the_whole_has_the_risk_of_the_true_returns(book, returns):
    parts = np.expm1(returns) * pd.Series(WEIGHTS)
    whole = parts.sum(axis=1)
    table = book.performance()
    volatility = np.log1p(whole).std() * np.sqrt(12)
    assert table.loc["volatility", "true"] == pytest.approx(volatility, rel=0.05)
    assert table.loc["volatility", "reported"] < 0.7 * volatility
    value = np.cumprod(1 + whole)
    assert table.loc["max_drawdown", "true"] == pytest.approx((1 - value / value.cummax()).max(), rel=0.1)
    risk = book.value_at_risk(0.95)["true"]
    assert risk["value_at_risk"] == pytest.approx(-whole.quantile(0.05), rel=0.12)
    assert risk["expected_shortfall"] == pytest.approx(-whole.nsmallest(24).mean(), rel=0.12)
    shares = book.risk_shares()
    np.testing.assert_allclose(shares["true"], parts.apply(whole.cov) / whole.var(), atol=0.02)
    np.testing.assert_allclose(shares[["reported", "true"]].sum(), 1)


def test_one_fund_alone_is_itself(fits, tmp_path):
    fits["a"].to_netcdf(tmp_path / "posterior.nc")
    alone = jl.portfolio({"a": tmp_path, "b": fits["b"]}, {"a": 1, "b": 0}).performance(risk_free=0.02)
    pd.testing.assert_frame_equal(alone, jl.performance(fits["a"], risk_free=0.02), rtol=1e-3)


def test_funds_differ_in_span_and_frequency(fits, returns):
    prices = level(returns["c"], first="1980-12-31")
    quarterly = made_fund(prices["1990-12-31"::3], 0.6, SIGMA * np.sqrt(3), 0.003)
    book = jl.portfolio({"a": fits["a"], "liquid": fits["liquid"], "c": quarterly})
    quarters = returns[120:].groupby(np.arange(360) // 3).sum()[["a", "liquid", "c"]]
    np.testing.assert_allclose(book.correlation()["c"], quarters.corr()["c"], atol=0.1)
    assert book.correlation().loc["a", "liquid"] == pytest.approx(returns.corr().loc["a", "liquid"], abs=0.1)
    volatility = np.log1p(np.expm1(quarters).mean(axis=1)).std() * 2
    assert book.performance().loc["volatility", "true"] == pytest.approx(volatility, rel=0.05)


def test_the_nowcast_of_the_whole_adds_up_correlated_funds(returns):
    market = level(np.random.default_rng(1).normal(0, 0.04, 243))
    moves = np.diff(np.log(market))
    betas = {"a": 0.5, "b": 1.0}
    own = returns[:240] / 3
    fits = {
        name: made_fund(level(own[name] + beta * moves[:240]), 0.5, SIGMA / 3, 1e-6, beta, benchmark=market)
        for name, beta in betas.items()
    }
    book = jl.portfolio(fits)
    assert book.performance().loc["beta", "true"] == pytest.approx(0.75, abs=0.05)
    last = book.nowcast(market).iloc[-1]
    each = pd.DataFrame({name: jl.nowcast(fit, market).iloc[-1] for name, fit in fits.items()})
    assert last["true"] == pytest.approx(each.loc["true"].mean(), rel=0.002)
    deviation = SIGMA / 3 * np.sqrt(3 * (1 + own.corr().loc["a", "b"]) / 2)
    assert np.log(last["upper"] / last["lower"]) == pytest.approx(
        2 * stats.norm.ppf(0.95) * deviation, rel=0.05
    )


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({"a": 60, "b": 40}, "add up to 100"),
        ({"a": 0.6, "B": 0.4}, "name 'B', and the funds are 'a', 'b'"),
        ({"a": 1.0}, "no weight for 'b'"),
        ({"a": 1.0, "b": np.nan}, "must be a number"),
        ({"a": 400.0, "b": -399.0}, "loses more than all"),
    ],
)
def test_wrong_weights_are_refused(fits, weights, message):
    with pytest.raises(ValueError, match=message):
        jl.portfolio({"a": fits["a"], "b": fits["b"]}, weights)


def test_too_many_funds_and_spans_that_hardly_overlap(fits, returns):
    with pytest.raises(ValueError, match="from 1 to 250 funds"):
        jl.portfolio(dict.fromkeys(range(251), fits["a"]))

    def starting(first, frequency="ME"):
        return made_fund(level(returns["a"][:60], frequency, first), 0.5, SIGMA)

    with pytest.raises(ValueError, match=r"share only 5 periods.*'late'"):
        jl.portfolio({"a": fits["a"], "late": starting("2020-07-31")})
    with pytest.warns(UserWarning, match="share only 12 periods"):
        short = jl.portfolio({"a": fits["a"], "late": starting("2019-12-31")})
    with pytest.raises(ValueError, match=r"at most 0\.91"):
        short.value_at_risk()
    with pytest.raises(ValueError, match="do not end when"):
        jl.portfolio({"a": starting("2000-12-31", "QE"), "b": starting("2001-01-31", "QE-JAN")})
