"""Prices or returns, and in which unit: small positive numbers, and what the other columns show."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from jaxlevy.data.reader import ReadError, read_history
from tests.data.price_files import BARS, assert_weeks, bars, lines, read, warned

MONTHS = pd.date_range("2019-01-31", periods=36, freq="ME", name="Date")
NOISE = np.random.default_rng(0).normal(size=(3, 36))
CASH = pd.Series(0.4 * np.exp(0.05 * NOISE[0].cumsum()), MONTHS).round(3)


@pytest.mark.parametrize(
    "frame",
    [
        (CASH + 0.3).to_frame("Net Return"),
        (CASH / 4).to_frame("Return"),
        CASH.to_frame("Cash"),
        (CASH / 100).to_frame("US 3m"),
        (0.7 + 0.03 * pd.Series(NOISE[1], MONTHS)).to_frame("Loan Fund"),
        (5 * CASH[2::3]).to_frame("Total Return"),
        pd.DataFrame({"Loans": CASH, "Stocks": 4 * NOISE[1]}),
        pd.DataFrame({"Quiet": 0.05 * NOISE[0], "Stocks": 4 * NOISE[1], "Bonds": 2 * NOISE[2]}, MONTHS),
    ],
    ids=lambda frame: frame.columns[0],
)
def test_small_returns_are_not_guessed(frame):
    with pytest.raises(ReadError, match="--values"):
        read_history(frame, None, column=frame.columns[0])
    reading = read_history(frame, None, column=frame.columns[0], values="percent-returns")
    assert_allclose(reading.end, np.log1p(frame.iloc[:, 0] / 100).cumsum())


@pytest.mark.parametrize(
    ("header", "level", "warns"),
    [("Total Return", 1500, False), ("NAV", 1, False), ("Total Return", 1, True)],
)
def test_levels_stay_prices(header, level, warns):
    prices = pd.Series(level * np.exp(0.02 * np.append(0, NOISE[0, 1:]).cumsum()), MONTHS, name=header)
    reading = read_history(prices, "M")
    assert_allclose(reading.end, np.log(prices[1:]))
    assert warned(reading, "--values") == warns


def test_a_small_daily_exchange_rate_is_a_price():
    assert_weeks(read_history((BARS.Close / 2e5).rename("JPYUSD")), BARS / 2e5, highs="Close")


@pytest.mark.parametrize("other", ['"-1,27%"', '"12,5M"', "1.234.567", '"0,5"'])
def test_another_column_shows_the_decimal_mark(tmp_path, other):
    frame = bars(level=113)
    reading = read(tmp_path, "Data,Último,Var\n" + lines(f"{{d:%F}},{{c:.3f}},{other}", frame))
    assert_weeks(reading, frame * 1000, highs="Close")


def test_columns_that_disagree_on_the_decimal_mark(tmp_path):
    text = "Date,Close,Change,Volume\n" + lines('{d:%F},{c:.3f},"0,5",1.5', bars(level=113))
    with pytest.raises(ReadError, match="--decimal"):
        read(tmp_path, text)


def test_another_column_shows_the_order_of_day_and_month(tmp_path):
    text = "Date,Close,Paid\n" + lines("{d:%d/%m/%Y},{c},25/01/2021", BARS[:7])
    assert read(tmp_path, text, "D").dates[-1] == np.datetime64("2021-01-12")


def test_an_empty_return_inside_a_period_is_pointed_out():
    daily = BARS.Close.pct_change().rename("Return").mask(BARS.index == "2021-01-13")
    monthly = pd.Series(0.02 * NOISE[0], MONTHS, name="Return").mask(MONTHS == "2019-05-31")
    assert warned(read_history(daily), r"2021-01-13.*counted as 0")
    assert warned(read_history(monthly, "Q"), r"2019-05-31.*counted as 0")
    assert not warned(read_history(daily, since="2021-01-18"), "counted as 0")


@pytest.mark.parametrize(("side", "name"), [("high", "Teteje"), ("low", "Alja")])
def test_an_unread_column_that_may_hold_the_extremes(side, name):
    frame = BARS.set_axis(["Eleje", "Teteje", "Alja", "Vege"], axis=1)
    assert warned(
        read_history(frame, column="Vege", extreme=side), rf"read '{name}', which.*--extreme-column"
    )
    assert not warned(read_history(frame, column="Vege", extreme_column="none"), "--extreme-column")


def test_unread_columns_are_listed_and_dividends_are_pointed_out():
    reading = read_history(BARS.assign(Dividend=np.where(np.arange(30) == 12, 20.0, 0)))
    assert reading.facts["Unused"] == "'Low', 'Dividend'"
    assert warned(reading, "Did not read 'Dividend'")
