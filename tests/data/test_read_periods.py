"""Rows become periods: windows, unfinished periods, gaps and calendars."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from jaxlevy.data.reader import ReadError, read_history
from tests.data.price_files import BARS, assert_weeks, bars, lines, read

YEAR = bars(pd.bdate_range("2020-12-21", "2021-12-31").drop(pd.to_datetime(["2021-01-01", "2021-01-18"])))
RULES = {"Open": "first", "High": "max", "Low": "min", "Close": "last"}


def days(reading):
    return [str(day) for day in reading.dates.astype("M8[D]")]


def test_a_window_that_starts_on_a_holiday_and_ends_midweek():
    reading = read_history(YEAR, "W", "2021-01-01", "2021-02-03")
    assert reading.start == np.log(YEAR.Close["2020-12-31"])
    assert days(reading) == ["2021-01-08", "2021-01-15", "2021-01-22", "2021-01-29", "2021-02-03"]
    assert_allclose(reading.durations, [1, 1, 1, 1, 0.6])
    assert reading.extreme[-1] == np.log(YEAR.High["2021-02-01":"2021-02-03"].max())


def test_since_cuts_the_first_period():
    reading = read_history(BARS, since="2021-01-14")
    assert reading.start == np.log(BARS.Close["2021-01-13"])
    assert reading.extreme[0] == np.log(BARS.High["2021-01-14":"2021-01-15"].max())
    assert_allclose(reading.durations, [0.4, 1, 1, 1, 1])


def test_a_file_that_ends_midweek():
    assert_allclose(read_history(BARS[:-3]).durations, [1, 1, 1, 1, 0.4])


def test_until_before_a_holiday_cuts_nothing():
    assert read_history(BARS.drop(pd.Timestamp("2021-01-29")), until="2021-01-28").durations[-1] == 1


@pytest.mark.parametrize(("period", "rule", "share"), [("M", "ME", 11 / 22), ("quarterly", "QE", 32 / 66)])
def test_months_and_quarters(period, rule, share):
    reading = read_history(YEAR, period, "2021", "2021-11-15")
    expected = np.log(YEAR["2021":"2021-11-15"].resample(rule).agg(RULES))
    assert_allclose(reading.end, expected.Close)
    assert_allclose(reading.extreme, expected.High)
    assert_allclose(reading.durations, [1] * (len(expected) - 1) + [share])


def test_days_skip_holidays_and_keep_empty_rows():
    frame = BARS.drop(pd.Timestamp("2021-01-18"))
    frame.iloc[3] = np.nan
    for period in ("D", "rows"):
        reading = read_history(frame, period)
        assert_allclose(reading.end, np.log(frame.Close[1:]))
        assert_array_equal(reading.durations, 1)


def test_lows():
    reading = read_history(BARS, extreme="low")
    assert reading.side == "low"
    assert_allclose(reading.extreme, np.log(BARS.Low.to_numpy()).reshape(-1, 5).min(axis=1)[1:])


def test_a_week_without_rows_is_missing():
    reading = read_history(BARS.drop(BARS.index[10:15]))
    assert_array_equal(np.isnan(reading.end), [0, 1, 0, 0, 0])
    assert_array_equal(np.isnan(reading.extreme), [0, 1, 0, 0, 0])
    assert "1 period with no prices (2021-01-22)" in reading.describe(short=True)


def test_missing_cells():
    frame = BARS.copy()
    frame.loc["2021-01-12", "High"] = frame.loc["2021-01-22", "Close"] = frame.loc["2021-01-26", "Close"] = (
        np.nan
    )
    reading = read_history(frame)
    assert_array_equal(np.isnan(reading.extreme), [1, 0, 0, 0, 0])
    assert_array_equal(np.isnan(reading.end), [0, 1, 0, 0, 0])


@pytest.mark.parametrize("marker", ["null", ".", "#N/A N/A", "-", ""])
def test_empty_rows_are_holidays(tmp_path, marker):
    text = "Date,High,Close\n" + lines("{d:%F},{h},{c}", BARS[:9]) + f"2021-01-15,{marker},{marker}\n"
    reading = read(tmp_path, text + lines("{d:%F},{h},{c}", BARS[10:]))
    assert reading.end[0] == np.log(BARS.Close["2021-01-14"])
    assert reading.dropped == ("1 row with no value (11)",)


def test_a_month_that_is_mostly_absent_has_no_high():
    reading = read_history(YEAR.drop(YEAR["2021-03-05":"2021-03-31"].index), "M")
    assert np.flatnonzero(np.isnan(reading.extreme)).tolist() == [2]
    assert np.flatnonzero(np.isnan(reading.end)).tolist() == [2]


@pytest.mark.parametrize(
    ("weekdays", "first", "share"),
    [
        ("Mon Tue Wed Thu Fri Sat Sun", "2021-01-04", 3 / 7),
        ("Sun Mon Tue Wed Thu", "2021-01-03", 3 / 5),
        ("Sun Mon Tue Wed Thu Fri", "2021-01-03", 3 / 6),
        ("Sat Sun Mon Tue Wed", "2021-01-02", 3 / 5),
    ],
)
def test_other_trading_weeks(weekdays, first, share):
    length = len(weekdays.split())
    frame = bars(pd.bdate_range(first, periods=4 * length + 3, freq="C", weekmask=weekdays))
    reading = read_history(frame)
    assert_allclose(reading.end[:-1], np.log(frame.Close[2 * length - 1 :: length]))
    assert_allclose(reading.durations, [1, 1, 1, share])


def test_weekends_filled_with_fridays_price():
    reading = read_history(BARS.Close.asfreq("D").ffill())
    assert_weeks(reading, highs="Close")
    assert_array_equal(reading.points, 5)


@pytest.mark.parametrize(("shift", "extra"), [(0, ""), (-4, ""), (-5, ",Change %")])
def test_weekly_rows_dated_by_friday_monday_or_sunday(tmp_path, shift, extra):
    weeks = BARS.resample("W-FRI").agg(RULES).shift(shift, freq="D")
    reading = read(tmp_path, f"Date,High,Close{extra}\n" + lines("{d:%F},{h},{c}", weeks))
    assert_weeks(reading)
    assert reading.warnings == ()


def test_weekly_rows_dated_by_the_sunday_after(tmp_path):
    weeks = BARS.resample("W").agg(RULES)
    assert_allclose(read_history(weeks, until="2021-01-31").end, read_history(BARS).end[:3])
    assert "--dated end" in read(tmp_path, weeks.to_csv()).warnings[0]
    assert days(read(tmp_path, weeks.to_csv(), dated="end"))[-1] == "2021-02-14"


def test_a_weekly_row_dated_by_its_start_does_not_leak_past_until():
    weeks = BARS.resample("W-FRI").agg(RULES).shift(-4, freq="D")
    assert days(read_history(weeks, until="2021-02-03"))[-1] == "2021-01-29"


def test_monthly_rows():
    months = YEAR[:"2021-11-30"].resample("MS").agg(RULES)
    reading = read_history(months, "Q")
    assert_allclose(reading.extreme, read_history(YEAR, "Q", until="2021-11").extreme)
    assert reading.durations[-1] == pytest.approx(2 / 3, abs=0.02)
    assert read_history(months, None).period == "M"
    with pytest.raises(ReadError, match=r"week is shorter.*Row \d+.*--period M"):
        read_history(months)


def test_only_an_early_last_row_is_unfinished():
    assert_array_equal(read_history(BARS[2::5]).durations, 1)
    assert_allclose(read_history(pd.concat([BARS[4:25:5], BARS[27:28]])).durations, [1, 1, 1, 1, 0.6])


def test_intraday_bars_with_a_time_column(tmp_path):
    hours = bars([day + pd.Timedelta(hours=hour) for day in BARS.index[:8] for hour in range(10, 14)])[:-2]
    text = "Date,Time,High,Close\n" + lines("{d:%m/%d/%y},{d:%I:%M %p},{h},{c}", hours)
    reading = read(tmp_path, text, "D")
    assert_allclose(reading.extreme, np.log(hours.High.resample("B").max()[1:]))
    assert_allclose(reading.durations, [1] * 6 + [0.5])
    assert_allclose(read(tmp_path, text, "W").durations, [0.5])
    assert_array_equal(read(tmp_path, text, "rows").dates, hours.index[1:].to_numpy())


def test_an_hour_that_repeats_when_clocks_go_back(tmp_path):
    hours = bars(pd.date_range("2021-10-30", periods=72, freq="h", tz="Europe/Berlin"))
    assert_allclose(read(tmp_path, hours.to_csv(), "rows").end, np.log(hours.Close[1:]))


def test_irregular_rows_keep_their_lengths():
    frame = bars(pd.Timestamp("2021-01-04") + pd.to_timedelta([0, 14, 28, 56, 70], "D"))
    assert_allclose(read_history(frame, "rows").durations, [1, 1, 2, 1])


def test_rows_without_dates():
    reading = read_history(BARS.reset_index(drop=True), "rows")
    assert reading.dates is None
    assert_allclose(reading.extreme, np.log(BARS.High[1:]))


@pytest.mark.parametrize(
    "template",
    ["{d:%b-%y}", "{d:%B %Y}", "{d:%Y-%m}", "{d:%m/%Y}", "{d:%Y.%m}", "{d:%Y},{d:%b}", "{d:%Y},{d.month}"],
)
def test_months_without_a_day(tmp_path, template):
    months = bars(pd.date_range("2019-01-31", periods=30, freq="ME"))
    header = "Year,Month,NAV\n" if "," in template else "Month,NAV\n"
    reading = read(tmp_path, header + lines(template + ",{c}", months), "M")
    assert_array_equal(reading.dates, months.index[1:].to_numpy())
    assert_allclose(reading.end, np.log(months.Close[1:]))
