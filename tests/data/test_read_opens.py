"""Each period's open: where it comes from, and when it is missing."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxlevy as jl
from jaxlevy.data.reader import read_history
from jaxlevy.data.sample import goog_reading
from tests.data.price_files import BARS, assert_weeks, european, lines, read

GAPPED = BARS.assign(Open=(BARS.Open + np.random.default_rng(3).uniform(0.1, 1.4, 30)).round(2))
MONDAYS = np.log(GAPPED.Open[5::5].to_numpy())


def without_week(week):
    return np.where(np.arange(5) == week, np.nan, MONDAYS)


def test_the_open_of_a_period_is_that_of_its_first_row():
    assert_allclose(jl.read_prices(GAPPED).open, MONDAYS)
    assert read_history(GAPPED, since="2021-01-14").open[0] == np.log(GAPPED.Open["2021-01-14"])
    assert "Opens    from 'Open', in 5 of 5 periods" in read_history(GAPPED).describe()


@pytest.mark.parametrize(
    "header",
    [
        "Datum;Eröffn.;Hoch;Tief;Zuletzt",
        "Data;Otwarcie;Najwyzszy;Najnizszy;Zamkniecie",
        "Datum;Öppningskurs;Högsta;Lägsta;Stängning",
        "Date;PX_OPEN;PX_HIGH;PX_LOW;PX_LAST",
        "Date;X.Open;X.High;X.Low;X.Close",
        "",
    ],
)
def test_headers(tmp_path, header):
    reading = read(tmp_path, f"{header}\n" + european(lines("{d:%F};{o};{h};{l};{c}", GAPPED)))
    assert_allclose(reading.open, MONDAYS)


@pytest.mark.parametrize(
    "frame",
    [
        BARS,
        GAPPED.drop(columns="Open"),
        GAPPED.rename(columns={"Open": "Open Interest"}),
        GAPPED.assign(Open=GAPPED.Close),
        GAPPED.assign(Open=GAPPED.Open * 100),
        GAPPED.assign(Open="yes"),
    ],
    ids=["last close", "no column", "open interest", "own close", "pence", "words"],
)
def test_no_opens(frame):
    reading = read_history(frame)
    assert reading.open is None
    assert_weeks(reading)


@pytest.mark.parametrize("cell", [0, -1, np.inf, None, "1.5K", 15.0, BARS.Close.iloc[9]])
def test_a_bad_or_copied_open_is_missing(cell):
    frame = GAPPED.astype(object)
    frame.loc["2021-01-18", "Open"] = cell
    reading = read_history(frame)
    assert_allclose(reading.open, without_week(1))
    assert_weeks(reading)


@pytest.mark.parametrize("columns", [["Open", "High", "Close"], ["Open", "Close"]])
def test_opens_are_adjusted_and_copies_are_found_before_that(columns):
    factor = np.where(np.arange(30) < 15, 0.9, 1.0)
    frame = GAPPED[columns].assign(**{"Adj Close": GAPPED.Close * factor})
    frame.loc["2021-01-25", "Open"] = frame.Close["2021-01-22"]
    assert_allclose(read_history(frame).open, without_week(2) + np.log(factor[5::5]))


def test_an_absent_monday_is_a_holiday_but_an_empty_one_may_have_traded():
    monday = pd.Timestamp("2021-01-18")
    assert read_history(GAPPED.drop(monday)).open[1] == np.log(GAPPED.Open["2021-01-19"])
    assert_allclose(read_history(GAPPED.drop(monday).reindex(GAPPED.index)).open, without_week(1))


def test_ties_on_a_coarse_tick_are_kept_until_the_vendor_starts_to_copy():
    ticks = np.random.default_rng(0).normal(0, 1.5, (500, 2)).round()
    ticks[251:, 0] = 0
    prices = 100 + ticks.cumsum().reshape(-1, 2) / 8
    frame = pd.DataFrame(prices, pd.bdate_range("1990-01-01", periods=500), ["Open", "Close"])
    missing = np.isnan(read_history(frame, "D").open)
    assert (ticks[1:250, 0] == 0).sum() > 40
    assert_array_equal(missing[:249], False)
    assert_array_equal(missing[251:], True)


def test_the_sample_has_opens():
    assert np.isfinite(goog_reading().open).mean() > 0.9
