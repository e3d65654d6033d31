"""Quarters and years, midnights written in UTC, and rows that are no bars."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxlevy.data.reader import ReadError, read_history
from tests.data.price_files import BARS, assert_weeks, bars, lines, read, warned

QUARTERS = pd.period_range("2019Q1", periods=12, freq="Q")
GAINS = np.random.default_rng(0).normal(2, 3, 12).round(1)
MONTHLY = bars(pd.date_range("2021-01-01", periods=14, freq="MS"))
PLAIN = "Date,Open,High,Low,Close\n"
BAR = "{d:%F},{o},{h},{l},{c}"


def assert_quarters(reading):
    assert reading.period == "Q"
    assert_allclose(reading.end, np.log1p(GAINS / 100).cumsum())
    assert_array_equal(reading.dates, QUARTERS.end_time.normalize().to_numpy())


@pytest.mark.parametrize(
    ("header", "template"),
    [
        ("YYYYQ", "{y}{q}"),
        ("Period", "{y}{q}"),
        ("Quarter", "{y}0{q}"),
        ("Date", "{y}.{q}"),
        ("Time", "{fraction}"),
        ("Quarter", "{y}Q{q}"),
        ("Quarter", "{q}Q{short}"),
        ("Trimestre", "T{q} {y}"),
        ("Quarter", "{y}年第{q}季度"),
        ("Year,Quarter", "{y},{q}"),
        ("Year,Quarter", "{y}.0,{q}.0"),
        ("Qtr,Year", "Q{q},{y}"),
        ("Year,Q", "{y},{q}"),
        ("Year,Period", "{y},{q}Q"),
        ("Jahr,Quartal", "{y},{roman}"),
        ("Year,Quarter", "{once},{q}"),
        ("Year,Quarter", "{y},{month}"),
    ],
)
def test_quarters(tmp_path, header, template):
    text = f"{header},Total Return\n"
    for quarter, gain in zip(QUARTERS, GAINS, strict=True):
        date = template.format(
            y=quarter.year,
            q=quarter.quarter,
            short=quarter.year % 100,
            fraction=quarter.year + (quarter.quarter - 1) / 4,
            roman=["I", "II", "III", "IV"][quarter.quarter - 1],
            once=quarter.year if quarter.quarter == 1 else "",
            month=quarter.strftime("%b"),
        )
        text += f"{date},{gain}%\n"
    assert_quarters(read(tmp_path, text, None))


@pytest.mark.parametrize(
    "names",
    [["Q1", "Q2", "Q3", "Q4"], ["1st Qtr", "2nd Qtr", "3rd Qtr", "4th Qtr"], ["Mar", "Jun", "Sep", "Dec"]],
)
@pytest.mark.parametrize("index", ["Year", None])
def test_a_row_a_year_and_a_column_a_quarter(tmp_path, names, index):
    grid = pd.DataFrame(GAINS.reshape(3, 4), pd.Index([2019, 2020, 2021], name=index), names)
    grid = grid.assign(Annual=grid.sum(axis=1))[::-1]
    assert_quarters(read(tmp_path, grid.to_csv(), None))
    assert_quarters(read_history(grid, None))


@pytest.mark.parametrize("other", ["3-month Bill", "1 Month Libor", "10-year Bond", "30 Day Yield"])
def test_a_maturity_is_no_part_of_the_date(other):
    frame = pd.DataFrame({"Year": range(2010, 2022), "Stocks": GAINS / 100, other: 0.01})
    assert_allclose(read_history(frame, "Y", column="Stocks").end, np.log1p(GAINS / 100).cumsum())


ZONES = [
    "Europe/Berlin",
    "Europe/London",
    "Asia/Tokyo",
    "Asia/Kolkata",
    "Pacific/Auckland",
    "America/New_York",
]


@pytest.mark.parametrize("zone", ZONES)
@pytest.mark.parametrize("rule", ["B", "W-MON", "W-FRI", "MS", "ME", "BME", "QS"])
def test_local_midnights_in_utc(tmp_path, zone, rule):
    frame = bars(pd.date_range("2021-01-01", periods=70, freq=rule))
    expected = read_history(frame, None)
    zoned = frame.tz_localize(zone)
    for reading in (
        read(tmp_path, zoned.tz_convert("UTC").to_csv(), None),
        read_history(zoned.tz_convert("UTC"), None),
        read_history(zoned, None),
    ):
        assert_array_equal(reading.dates, expected.dates)
        assert_allclose(reading.end, expected.end)


@pytest.mark.parametrize("rule", ["B", "W-FRI", "BME"])
@pytest.mark.parametrize("zone", ["America/New_York", "Europe/London"])
def test_closing_times_in_utc_keep_their_day(rule, zone):
    frame = bars(pd.date_range("2021-01-01", periods=70, freq=rule))
    closing = frame.shift(16, freq="h").tz_localize(zone).tz_convert("UTC")
    assert_array_equal(read_history(closing, None).dates, read_history(frame, None).dates)


def test_times_near_midnight_in_utc():
    assert_weeks(read_history(BARS.shift(7, freq="s").tz_localize("Asia/Tokyo").tz_convert("UTC")))


def test_quartiles_are_not_quarters(tmp_path):
    frame = pd.DataFrame({f"Q{i}": i * GAINS for i in range(1, 5)}, pd.RangeIndex(2010, 2022, name="Year"))
    assert_allclose(read(tmp_path, frame.to_csv(), "Y", column="Q1").end, np.log1p(GAINS / 100).cumsum())


def test_a_series_with_a_time_zone_keeps_its_days():
    assert_weeks(read_history(BARS.Close.tz_localize("Australia/Sydney")), highs="Close")


def test_a_month_end_that_may_be_the_next_midnight():
    navs = MONTHLY.Close.tz_localize("Asia/Tokyo").tz_convert("UTC")
    with pytest.raises(ReadError, match=r"--dated end.*--dated start"):
        read_history(navs, "M")
    assert read_history(navs, "M", dated="end").dates[0] == np.datetime64("2021-01-31")
    assert read_history(navs, "M", dated="start").dates[0] == np.datetime64("2021-02-26")


@pytest.mark.parametrize("day", [1, 7])
@pytest.mark.parametrize(
    "cells",
    [
        ",,,",
        "0.25 Dividend,,,",
        "0.25,Dividend,,",
        ",,,0.25 Dividend",
        "Dividend,,,0.25",
        "2:1,Stock Split,,",
    ],
)
def test_dividend_rows_among_monthly_bars(tmp_path, day, cells):
    rows = lines(BAR, MONTHLY).splitlines() + [f"2021-{month:02}-{day:02},{cells}" for month in (2, 5, 8, 11)]
    reading = read(tmp_path, PLAIN + "\n".join(sorted(rows, key=lambda row: row[:10])), None)
    assert reading.period == "M"
    assert_allclose(reading.end, np.log(MONTHLY.Close[1:]))
    assert_allclose(reading.extreme, np.log(MONTHLY.High[1:]))
    assert ["names a payment (4 such rows)" in text for text in reading.warnings] == [True] * (
        "Dividend" in cells
    )


def test_a_bar_with_a_note_of_a_dividend_is_a_bar():
    assert_weeks(read_history(BARS.assign(Note=np.where(np.arange(30) == 9, "Ex-dividend", ""))))


@pytest.mark.parametrize("title", ["Equity funds", "February 2021", "2021", "Q1 2021,,,,", "--- page 2 ---"])
def test_section_titles(tmp_path, title):
    text = (
        f"{PLAIN}\nOpen Ended Schemes\n\n{title}\n{lines(BAR, BARS[:20])}\n{title}\n{lines(BAR, BARS[20:])}"
    )
    reading = read(tmp_path, text)
    assert_weeks(reading)
    assert reading.warnings == ()


@pytest.mark.parametrize("direction", [1, -1])
def test_a_live_quote_that_repeats_the_last_date(direction):
    stale = BARS[-1:].assign(Close=BARS.Close.iloc[-1] - 3)
    live = BARS[-1:].assign(High=BARS.Close.iloc[-1])
    reading = read_history(pd.concat([BARS[:-1], stale, live])[::direction])
    assert_weeks(reading)
    assert warned(reading, "repeats the last date")
