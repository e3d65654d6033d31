"""What the numbers mean: adjusted prices, NAVs and returns; and what reaches the caller."""

import dataclasses
import inspect
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxlevy as jl
from jaxlevy.data.reader import ReadError, read_history
from jaxlevy.data.reader.options import ReadOptions
from tests.data.price_files import BARS, assert_weeks, bars, read

MONTHS = pd.date_range("2019-01-31", periods=36, freq="ME", name="Date")
RETURNS = pd.Series(np.random.default_rng(0).normal(0.005, 0.02, 36).round(4), MONTHS)
LEVELS = np.log1p(RETURNS).cumsum().to_numpy()


def test_read_prices_gives_observations_and_no_warning():
    with warnings.catch_warnings(action="error"):
        data = jl.read_prices(BARS, until="2021-02-10", extreme="low")
    assert data.high is None
    assert data.start == np.log(BARS.Close["2021-01-08"])
    assert data.low[0] == np.log(BARS.Low[5:10].min())
    assert_allclose(data.durations, [1, 1, 1, 1, 0.6])


def test_read_prices_has_every_option():
    keywords = list(inspect.signature(jl.read_prices).parameters)[4:]
    assert keywords == [field.name for field in dataclasses.fields(ReadOptions)]


@pytest.mark.parametrize("columns", [["Close"], ["Close", "High", "Low", "Open"]])
def test_a_nav_gives_the_best_close(columns):
    nav = BARS.Close.drop(BARS.index[[7, *range(15, 20)]])
    with pytest.warns(UserWarning, match="no highs of its own.*best of its closes"):
        data = jl.read_prices(pd.DataFrame(dict.fromkeys(columns, nav)))
    assert_allclose(data.high, np.log(nav.resample("W").max()[1:]))
    assert_array_equal(data.points, [4, 5, 1, 5, 5])


def test_a_nav_with_one_row_a_period_has_no_high():
    with pytest.warns(UserWarning, match="only the ends"):
        data = jl.read_prices(BARS.Close, "D")
    assert np.isnan(data.high).all()
    assert data.points is None


def test_highs_that_start_late():
    frame = bars(pd.bdate_range("2021-01-04", periods=100))
    frame["High"] = frame.High.where(np.arange(100) >= 70, frame.Close)
    reading = read_history(frame)
    assert_array_equal(np.isnan(reading.extreme), np.arange(19) < 13)
    assert "65 rows" in reading.warnings[0]


def test_an_adjusted_close_adjusts_the_high():
    factor = np.where(np.arange(30) < 17, 0.9, 1.0)
    frame = BARS.assign(**{"Adj Close": BARS.Close * factor})
    reading = read_history(frame)
    assert_weeks(reading, BARS.mul(factor, axis=0))
    assert "adjusted 'High'" in reading.warnings[0]
    assert_weeks(read_history(frame, column="Close"))


def test_a_high_that_cannot_be_adjusted_is_left_out():
    frame = BARS.rename(columns={"Close": "Adj Close"})
    reading = read_history(frame)
    assert_weeks(reading, highs="Close")
    assert "Left out 'High'" in reading.warnings[0]
    assert_weeks(read_history(frame, extreme_column="High"))


@pytest.mark.parametrize(("factor", "cause"), [(0.5, "split"), (10, "split"), (0.01, "pence to pounds")])
def test_jumps(factor, cause):
    with pytest.warns(UserWarning, match=rf"Row 18 \(2021-01-27\).*{cause}"):
        jl.read_prices(BARS.mul(np.where(np.arange(30) < 17, 1, factor), axis=0))


def test_a_crash_is_no_split():
    assert read_history(BARS.mul(np.where(np.arange(30) < 17, 1, 0.78), axis=0)).warnings == ()


def test_a_high_under_the_close_is_kept_and_counted():
    frame = BARS.copy()
    frame.loc["2021-01-12", "High"] = 1000.0
    reading = read_history(frame, "D")
    assert reading.extreme[5] == np.log(1000)
    assert "1 with the high under the close" in reading.describe()
    assert "under the previous close in 1 period" in reading.describe(short=True)


def test_the_best_of_a_falling_weeks_closes_is_no_error():
    falling = pd.DataFrame({"Close": np.linspace(100.0, 90.0, len(BARS))}, BARS.index)
    reading = read_history(falling)
    assert np.all(reading.extreme[1:] < reading.end[:-1])
    assert "error" not in reading.describe(short=True)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Return", RETURNS),
        ("Return", RETURNS * 100),
        ("Fund A", RETURNS),
        ("Fund A", RETURNS * 100),
        ("Rendite (%)", RETURNS * 100),
        ("Fund A", RETURNS.map("{:.2%}".format)),
        ("Net return", RETURNS.map(lambda x: f"({-x:.2%})" if x < 0 else f"+{x:.2%}")),
        ("log_return", np.log1p(RETURNS)),
        ("Log return %", 100 * np.log1p(RETURNS)),
    ],
)
def test_returns(tmp_path, header, cells):
    reading = read(tmp_path, cells.rename(header).to_csv(), "M")
    assert reading.start == 0
    assert_allclose(reading.end, LEVELS, atol=1e-12)
    assert_array_equal(reading.durations, 1)


def test_best_returns_count_from_the_previous_close():
    best = RETURNS.clip(0) + 0.01
    reading = read_history(pd.DataFrame({"Return": RETURNS, "Best return": best}), "Q", since="2019-04")
    highs = np.append(0, LEVELS[:-1]) + np.log1p(best.to_numpy())
    assert_allclose(reading.end, LEVELS[5::3] - LEVELS[2])
    assert_allclose(reading.extreme, highs.reshape(-1, 3).max(axis=1)[1:] - LEVELS[2])


def test_daily_returns_that_start_midweek():
    reading = read_history(BARS.Close.pct_change().rename("Return"))
    assert_allclose(reading.end, np.log(BARS.Close[4::5] / BARS.Close.iloc[0]))
    assert_allclose(reading.durations, [0.8, 1, 1, 1, 1, 1])


def test_a_missing_return_is_never_taken_as_zero():
    reading = read_history(RETURNS.mask(MONTHS[4] == MONTHS).rename("Return"), "M")
    assert_allclose(reading.end, np.log1p(RETURNS.drop(MONTHS[4])).cumsum())
    assert "1 period with no return (2019-05-31)" in reading.warnings[-1]


def test_academic_returns_with_a_second_table(tmp_path):
    text = "This file was made from the 202201 database.\n\n,Mkt-RF,SMB\n201812, -99.99, 1.00\n"
    text += "".join(f"{day:%Y%m}, {100 * x:6.2f}, 0.10\n" for day, x in RETURNS.items())
    reading = read(tmp_path, text + "\n Annual Factors\n,Mkt-RF,SMB\n2019, 28.3, 1.0\n", "M", column="Mkt-RF")
    assert_allclose(reading.end, LEVELS)
    assert "second table" in reading.warnings[0]


@pytest.mark.parametrize(
    "cells",
    [RETURNS * 20, (RETURNS.abs() * 50 + 0.01), 1 + RETURNS, (RETURNS + 0.02).cumsum() - 0.2],
    ids=["fractions or percent", "never negative", "gross", "cumulative"],
)
def test_doubtful_numbers_need_the_option(cells):
    with pytest.raises(ReadError, match=r"values= \(--values\)"):
        read_history(cells.rename("Fund A"), "M")
    reading = read_history(cells, "M", values="percent-log-returns")
    assert_allclose(reading.end, cells.cumsum() / 100)


def test_log_prices():
    assert_weeks(read_history(np.log(BARS), values="log-prices"))
