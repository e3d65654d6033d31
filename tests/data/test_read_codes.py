"""Vendors' codes, bad cells and splits."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxlevy.data.reader import read_history
from tests.data.price_files import BARS, assert_weeks, bars, lines, read, warned

ROW = np.arange(30)


def split(ratio):
    """Prices as traded, with a split before row 17."""
    return BARS.mul(np.where(ROW < 17, ratio, 1), axis=0)


@pytest.mark.parametrize("cell", ["0", "-3", "1.5K", '"1499,5"', "B", "error"])
@pytest.mark.parametrize("column", ["High", "Close"])
def test_one_bad_cell_is_missing(tmp_path, column, cell):
    frame = BARS.astype(object)
    frame.loc["2021-01-22", column] = cell
    reading = read(tmp_path, "Date,High,Close\n" + lines("{d:%F},{h},{c}", frame))
    assert_array_equal(np.isnan(reading.extreme), [0, column == "High", 0, 0, 0])
    assert_array_equal(np.isnan(reading.end), [0, column == "Close", 0, 0, 0])
    assert warned(reading, rf"Row 16.*'{column}'.*missing")


def test_years_of_zero_highs():
    reading = read_history(BARS.assign(High=BARS.High.where(ROW >= 20, 0)))
    assert_array_equal(np.isnan(reading.extreme), [1, 1, 1, 0, 0])
    assert_allclose(reading.end, np.log(BARS.Close[9::5]))


@pytest.mark.parametrize("others", [{}, {"SHRCD": 11, "EXCHCD": 3, "SHROUT": 2500, "BID": 1.0, "ASK": 2.0}])
def test_crsp_prices(others):
    signs = np.where(ROW % 3, -1, 1)
    frame = pd.DataFrame({"PERMNO": 10001, "BIDLO": BARS.Low, "ASKHI": BARS.High, "PRC": signs * BARS.Close})
    reading = read_history(frame.assign(**others))
    assert_weeks(reading)
    assert "20 prices with CRSP's minus sign" in reading.describe()


@pytest.mark.parametrize("code", ["B", "C", "-66.0", "-99.0"])
def test_crsp_returns(tmp_path, code):
    months = pd.date_range("2019-01-31", periods=24, freq="ME", name="date")
    returns = pd.Series(np.random.default_rng(0).normal(0, 0.05, 24), months, name="RET")
    absent = np.isin(np.arange(24), [0, 5, 6])
    reading = read(tmp_path, returns.astype(object).mask(absent, code).to_csv(), "M")
    assert_allclose(reading.end, np.log1p(returns[~absent]).cumsum())
    assert warned(reading, "2 periods with no return")


@pytest.mark.parametrize(
    ("ratio", "header", "flags"),
    [
        (1.25, "split_coefficient", np.where(ROW == 17, 1.25, 1)),
        (1.25, "Stock Splits", np.where(ROW == 17, 1.25, 0)),
        (1.25, "Split", np.where(ROW == 17, "5:4", "")),
        (1.25, "splitFactor", np.where(ROW == 17, 0.8, 1)),
        (0.1, "Split Ratio", np.where(ROW == 17, "1 for 10", "")),
        (1.5, "FACPR", np.where(ROW == 17, 0.5, np.nan)),
        (3, "CFACPR", np.where(ROW < 17, 3, 1)),
    ],
)
def test_a_flagged_split_is_undone_once(ratio, header, flags):
    reading = read_history(split(ratio).assign(**{header: flags})[::-1])
    assert_weeks(reading)
    assert warned(reading, r"2021-01-27.*Adjusted")
    already = read_history(BARS.assign(**{header: flags}))
    assert_weeks(already)
    assert already.warnings == ()


def test_other_columns_do_no_harm():
    assert_weeks(read_history(BARS.assign(Raw=b"\xff", Name="Dividend Aristocrats", split=ROW // 20)))


def test_a_flag_that_does_not_give_the_ratio():
    reading = read_history(split(1.25).assign(Split=ROW == 17))
    assert_weeks(reading, split(1.25))
    assert warned(reading, r"2021-01-27.*flags a split.*left as they are")


def test_crashes_are_not_called_splits():
    halved = split(2)
    in_session = halved.copy()
    in_session.iloc[17, :2] = halved.Close.iloc[16] * 0.99
    turmoil = halved.Close * np.exp(np.isin(ROW, [15, 18]) * 0.2)
    for source in (
        halved.assign(**{"Adj Close": halved.Close}),
        halved.assign(Splits=0),
        in_session,
        turmoil,
    ):
        assert not warned(read_history(source), "split|adjusted prices")
    assert warned(read_history(halved), "split")


def test_a_close_that_is_wrong_for_one_day():
    assert warned(read_history(BARS.Close * np.where(ROW == 17, 2, 1)), "2021-01-27.*a slip")


@pytest.mark.parametrize("ratio", [2, 0.1, 1.05])
@pytest.mark.parametrize("side", ["high", "low"])
def test_bars_that_are_adjusted_beside_a_close_that_is_not(ratio, side):
    frame = BARS.assign(Close=split(ratio).Close, **{"Adj Close": BARS.Close})
    assert_allclose(read_history(frame, extreme=side).extreme, read_history(BARS, extreme=side).extreme)


def test_highs_on_another_scale_for_a_while():
    assert warned(
        read_history(BARS.assign(Close=split(2).Close, Splits=0)), r"high is 0\.5\d* times the close"
    )


def test_a_column_by_its_number_in_the_file_or_among_its_tickers():
    other = bars(level=40, seed=1)
    both = pd.concat({"AAA": BARS[["Close", "High"]], "BBB": other[["Close", "High"]]}, axis=1)
    assert_weeks(read_history(both, ticker="BBB", column=2), other)
    assert_weeks(read_history(both, ticker="BBB", column=4, extreme_column=5), other)
