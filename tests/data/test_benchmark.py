import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxlevy as jl
from jaxlevy.data.benchmark import aligned, with_benchmark
from jaxlevy.data.prices import to_observations
from jaxlevy.data.reader import read_history
from jaxlevy.results import compat, diagnostics
from tests.made import brownian

DAYS = pd.bdate_range("2019-11-01", "2022-12-30")
CLOSES = pd.Series(
    100 * np.exp(np.random.default_rng(0).normal(0, 0.01, len(DAYS)).cumsum()), DAYS, name="Close"
)
MONTHS = CLOSES.resample("ME").last()


def fund(dates):
    return jl.Observations(0.01 * np.sin(np.arange(len(dates))), dates=dates)


@pytest.mark.parametrize("benchmark", [CLOSES, MONTHS], ids=["daily", "monthly"])
@pytest.mark.parametrize("frequency", ["ME", "BME", "QE"])
def test_returns_are_those_between_the_funds_dates(benchmark, frequency):
    dates = pd.date_range("2020-01-01", "2022-12-31", freq=frequency)
    closes = MONTHS["2019-12-31"::3] if frequency == "QE" else MONTHS["2019-12-31":]
    np.testing.assert_allclose(aligned(benchmark, fund(dates)), np.diff(np.log(closes)))


def test_periods_beyond_the_benchmark_are_unknown_and_said_to_be():
    with pytest.warns(UserWarning, match="covers 36 of the fund's 48"):
        returns = aligned(CLOSES, fund(pd.date_range("2020-01-01", periods=48, freq="ME")))
    assert np.isnan(returns[36:]).all() and np.isfinite(returns[:36]).all()


def test_no_overlap_and_a_lower_frequency_are_refused():
    with pytest.raises(ValueError, match="covers 0 of"):
        aligned(CLOSES, fund(pd.date_range("2010-01-01", periods=24, freq="ME")))
    with pytest.raises(ValueError, match="each month, and the fund each week"):
        aligned(MONTHS, fund(pd.date_range("2020-01-01", periods=60, freq="W-FRI")))


def following(benchmark, weights=(1.0,), noise=0.004, seed=1):
    """Log closes that take up the benchmark's moves with these weights on its lags."""
    moves = np.diff(np.log(benchmark.to_numpy()))
    own = np.random.default_rng(seed).normal(0, noise, len(moves))
    return np.convolve(moves + own, weights)[: len(moves)].cumsum()


@pytest.mark.parametrize("filled", [False, True], ids=["absent", "filled with the close before"])
def test_a_day_on_which_the_benchmark_was_closed_is_no_return_of_zero(filled):
    data = jl.Observations(following(CLOSES, noise=0), dates=DAYS[1:])
    index = CLOSES.drop(DAYS[10::40])
    returns = aligned(index.reindex(DAYS).ffill() if filled else index, data)
    unknown = np.isin(np.arange(1, len(DAYS)) % 40, (10, 11))
    np.testing.assert_array_equal(np.isnan(returns), unknown)
    np.testing.assert_allclose(returns[~unknown], np.diff(data.end, prepend=0)[~unknown], atol=1e-12)


@pytest.mark.parametrize("weights", [(1.0,), (0.7, 0.3)], ids=["liquid", "smoothed"])
@pytest.mark.parametrize(("shift", "word"), [(1, "earlier"), (-1, "later")])
@pytest.mark.parametrize("closes", [CLOSES, MONTHS], ids=["day", "month"])
def test_dates_that_are_a_period_off_are_named_before_the_fit_and_after(closes, shift, word, weights):
    dates = closes.index[1:].shift(shift)
    data = jl.Observations(following(closes, weights), dates=dates)
    with pytest.warns(UserWarning, match=rf"dates look shifted.* 1 (day|month) {word}"):
        data = with_benchmark(data, closes)
    assert any("dates look shifted" in text for text in diagnostics.problems(brownian(data)))


def test_a_daily_benchmark_shows_that_weeks_are_a_day_off():
    closes = pd.Series(following(CLOSES, noise=0.002), DAYS[1:]).shift(1)[5::5]
    with pytest.warns(UserWarning, match="one day earlier"):
        aligned(CLOSES, jl.Observations(closes.to_numpy(), dates=closes.index))


@pytest.mark.filterwarnings("error")
@given(
    st.sampled_from([(1.0,), (0.5, 0.5), (0.4, 0.3, 0.3), (0.15, 0.2, 0.25, 0.25, 0.15), (0.0,)]),
    st.sampled_from([1, 5]),
    st.integers(0, 1000),
)
def test_smoothing_is_not_taken_for_shifted_dates(weights, step, seed):
    closes = CLOSES[::step]
    ends = following(closes, weights, seed=seed) + np.random.default_rng(seed + 1).normal(
        0, 1e-3, len(closes) - 1
    )
    assert np.isfinite(aligned(CLOSES, jl.Observations(ends, dates=closes.index[1:]))).all()


@pytest.mark.filterwarnings("error")
def test_returns_dated_by_the_next_first_align_when_they_are_said_to_be_ends():
    returns = MONTHS.pct_change().dropna()
    frame = pd.DataFrame({"Return": returns.to_numpy()}, returns.index + pd.Timedelta(days=1))
    data = to_observations(read_history(frame, None, dated="end"))
    np.testing.assert_allclose(aligned(MONTHS, data), np.log1p(returns))


@pytest.mark.parametrize("rate", [0.0, 0.04])
@pytest.mark.parametrize("closes", [CLOSES, MONTHS], ids=["daily", "monthly"])
def test_a_hurdle_rate_is_no_benchmark(closes, rate):
    years = (closes.index - closes.index[0]).days / 365
    hurdle = pd.Series(100 * (1 + rate) ** years, closes.index, name="Close").round(2)
    with pytest.raises(ValueError, match="do not vary"):
        aligned(hurdle, fund(MONTHS.index[1:]))


@pytest.mark.parametrize(
    ("header", "excess"),
    [
        ("Excess return", True),
        ("Mkt-RF", True),
        ("Überrendite", True),
        ("US risk-free", False),
        ("Index", False),
    ],
)
@pytest.mark.filterwarnings("ignore:The benchmark")
def test_the_risk_free_rate_is_taken_off_a_benchmark_once(header, excess, tmp_path):
    rate = np.log(1.04) / 12
    market = np.diff(np.log(MONTHS))
    data = jl.Observations(np.cumsum(0.001 + rate + 0.8 * (market - rate)), dates=MONTHS.index[1:])
    index = pd.DataFrame({header: np.expm1(market - rate * excess)}, MONTHS.index[1:])
    compat.write(brownian(with_benchmark(data, index)), tmp_path / "fit.nc")
    table = jl.performance(jl.load(tmp_path / "fit.nc"), risk_free=0.04)
    np.testing.assert_allclose(table.loc[["alpha", "beta"], "reported"], [0.012, 0.8])
