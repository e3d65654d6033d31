"""Funds' files, in which the wrong column, unit or stretch of rows would give a plausible wrong answer."""

import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxlevy.data.benchmark import aligned
from jaxlevy.data.calendar import time_in_a_year
from jaxlevy.data.prices import to_observations
from jaxlevy.data.reader import ReadError, list_series, read_history
from tests.data.price_files import warned

ENDS = pd.date_range("2018-12-31", periods=49, freq="ME", name="Date")
RETURNS = np.random.default_rng(2).normal(0.006, 0.025, 48).round(4)
TOTAL = np.cumprod(1 + np.append(0, RETURNS))
PAID = np.where((np.arange(49) % 3 == 0) & (np.arange(49) > 0), 0.012, 0)
NAV = (20 * TOTAL * np.cumprod(1 - PAID)).round(2)


def read(columns, dates=None, period=None, **options):
    frame = pd.DataFrame(columns)
    text = frame.set_axis(ENDS[-len(frame) :] if dates is None else dates).to_csv(index_label="Date")
    return read_history(io.StringIO(text), period, **options)


def signed(returns):
    return [f"{100 * x:.2f}%" for x in returns]


def assert_returns(reading, returns=RETURNS):
    np.testing.assert_allclose(np.expm1(np.diff(reading.end, prepend=reading.start)), returns, atol=1e-9)


def assert_quiet(reading):
    assert [text for text in reading.warnings if "no highs" not in text] == []


@pytest.mark.parametrize("header", ["Payout", "Ausschüttung", "Income per unit", "分配金", "Temettü", "Xyz"])
@pytest.mark.parametrize("blank", [0, np.nan])
def test_payments_are_named_under_any_header(header, blank):
    reading = read({"NAV": NAV, header: np.where(PAID, (PAID * NAV).round(2), blank)})
    assert warned(reading, f"'{header}', which may hold payments")


def test_payments_every_month_are_named():
    assert warned(read({"NAV": NAV, "Distribution": 0.08}), "'Distribution', which may hold payments")


@pytest.mark.parametrize(
    ("header", "values"),
    [
        ("Total Return Index", 100 * TOTAL),
        ("Wartość skumulowana", 10_000 * TOTAL),
        ("Market price", 20 * TOTAL),
        ("Return", signed(np.append(0, RETURNS))),
        ("Rendite", np.append(np.nan, RETURNS)),
        ("Cumulative return", signed(TOTAL - 1)),
    ],
)
def test_a_column_that_gains_more_than_the_price_is_named(header, values):
    reading = read({"NAV": NAV, header: values})
    assert warned(reading, f"'{header}', which gains \\{TOTAL[-1] - 1:+.1%}"), reading.warnings


def test_returns_are_checked_against_other_returns():
    assert warned(
        read({"Return": signed(RETURNS), "Total return": signed(RETURNS + 0.003)}),
        "'Total return', which gains",
    )
    assert_quiet(read({"Return": signed(RETURNS), "Cumulative return": signed(TOTAL[1:] - 1)}))


def test_a_return_shows_a_mistyped_price():
    prices = 100 * TOTAL * np.where(np.arange(49) == 10, 1.05, 1)
    assert warned(read({"NAV": prices, "Return": signed(np.append(0, RETURNS))}), "disagrees .* Row 12")


@given(st.integers(0, 10**6), st.sampled_from([1.0, 10.0, 100.0, 2500.0]))
def test_columns_that_agree_or_are_of_other_things_get_no_warning(seed, level):
    random = np.random.default_rng(seed)
    nav = pd.Series(level * np.exp(random.normal(0.005, 0.02, 49).cumsum())).round(4)
    columns = {
        "NAV": nav,
        "Change": nav.diff().round(4),
        "Return": signed(nav.pct_change().fillna(0)),
        "Offer price": (1.05 * nav).round(4),
        "Peers": 100 * np.exp(random.normal(0.005, 0.02, 49).cumsum()),
        "Net assets": (nav * np.linspace(1e6, 1.3e6, 49)).round(),
    }
    assert_quiet(read(columns))


UNITS = np.linspace(2, 9, 49)


@pytest.mark.parametrize(
    "columns",
    [
        {"Net Asset Value": 1e6 * UNITS * NAV, "Units in issue": 1e6 * UNITS, "Unit Price": NAV},
        {"NAV (m)": UNITS * NAV, "Shares (m)": UNITS, "NAV per share": NAV},
        {"Nettoinventarwert": 1e6 * UNITS * NAV, "Preis": NAV},
    ],
)
def test_the_price_of_a_unit_is_read_and_not_the_size_of_the_fund(columns):
    reading = read(columns)
    assert_returns(reading, NAV[1:] / NAV[:-1] - 1)
    assert_quiet(reading)
    assert "(the size of the whole fund)" in reading.describe()


@pytest.mark.parametrize(
    "columns", [{"NAV": 1e6 * UNITS * NAV}, {"AUM": UNITS * NAV}, {"NAV": UNITS * NAV, "Units": UNITS}]
)
def test_a_size_with_no_price_beside_it_is_named(columns):
    assert warned(read(columns), "size of the whole fund")


@pytest.mark.parametrize("header", ["10-year yield", "Zinssatz", "DGS10", "Rendite", "Taux 10 ans"])
def test_a_yield_is_not_taken_for_a_price_in_silence(header):
    assert warned(read({header: (4 * TOTAL).round(2)}), "yield or a rate of interest")


@pytest.mark.parametrize("header", ["High Yield Fund", "Exchange rate"])
def test_a_price_with_such_a_word_in_its_name_is_a_price(header):
    assert_quiet(read({header: (8 * TOTAL).round(2)}))


@pytest.mark.parametrize(
    "gains", [np.abs(RETURNS) / 3, 100 * np.abs(RETURNS) / 3, 0.006 + RETURNS / 30, 1 + RETURNS]
)
def test_returns_that_kept_the_name_of_their_prices_are_questioned(gains):
    with pytest.raises(ReadError, match="'NAV' is headed as prices, but"):
        read({"NAV": gains})


def test_a_quiet_series_in_percent_is_questioned():
    quiet = 5 * RETURNS
    with pytest.raises(ReadError, match="may be fractions or percent"):
        read({"Return": quiet.round(2)})
    assert_returns(read({"Return (%)": quiet.round(2)}), quiet.round(2) / 100)
    assert warned(read({"Return": quiet}), r"very large: 4\d% a year")


@pytest.mark.parametrize("stretch", [slice(30, 48), slice(0, 12), slice(12, 24), slice(42, 48)])
@pytest.mark.parametrize(("usual", "other"), [(100, 1), (1, 100)])
def test_a_change_of_unit_is_named_by_its_row(stretch, usual, other):
    values = usual * RETURNS
    values[stretch] = other * RETURNS[stretch]
    with pytest.raises(ReadError, match=f"Row {(stretch.start or stretch.stop) + 2} .* unit changed"):
        read({"Return": values})
    assert warned(read({"Return": values}, values="percent-returns"), "unit changed")


def test_one_side_of_a_change_of_unit_is_read_in_its_own():
    values = np.r_[100 * RETURNS[:24], RETURNS[24:]]
    assert_returns(read({"Return": values}, since="2021"), RETURNS[24:])
    assert_returns(read({"Return": values}, until="2020"), RETURNS[:24])


@given(st.integers(0, 10**6), st.sampled_from([0.005, 0.02, 0.04]), st.sampled_from([1, 100]))
def test_heavy_tails_and_changing_volatility_are_no_change_of_unit(seed, volatility, unit):
    random = np.random.default_rng(seed)
    returns = (
        (0.004 + volatility * random.standard_t(4, 48) * np.repeat([0.5, 1.5, 0.5], 16))
        .round(4)
        .clip(-0.5, 0.5)
    )
    reading = read(
        {"Return": signed(returns) if unit == 100 else returns},
        values="percent-returns" if unit == 100 else "returns",
    )
    assert_returns(reading, returns)
    assert not warned(reading, "unit changed")


def test_one_cell_does_not_decide_the_unit():
    lost = np.append(RETURNS[:-1], -1)
    for cells in (lost, signed(lost)):
        with pytest.raises(ReadError, match=r"Row 49 .* total loss"):
            read({"Return": cells})
        assert_returns(read({"Return": cells}, until="2022-11"), RETURNS[:-1])
    slip = np.where(np.arange(48) == 7, 4.5, RETURNS)
    reading = read({"Return": slip})
    assert_returns(reading, slip)
    assert warned(reading, "Row 9 .* times its usual return")
    with pytest.raises(ReadError, match=r"Row 49: .* no percent sign"):
        read({"Return": [*signed(RETURNS[:-1]), "0.0123"]})


CASH = np.r_[np.full(24, 0.0001), np.linspace(0.0001, 0.0043, 24)].round(4)


def test_cash_through_a_cycle_of_rates():
    for cash in (CASH, CASH - 0.0001):
        reading = read({"Return": signed(cash)})
        assert_returns(reading, cash)
        assert_quiet(reading)
    assert warned(read({"Treasury fund": signed(CASH)}), "return on cash")
    for header, cells in {"Cumulative return": CASH, "Yield": CASH, "Return": 12 * CASH}.items():
        with pytest.raises(ReadError, match="drifts like"):
            read({header: signed(cells)})


@pytest.mark.parametrize(
    "columns",
    [
        {"Return": signed(np.r_[np.zeros(18), RETURNS[18:]])},
        {"Return": np.r_[np.zeros(18), RETURNS[18:]]},
        {"NAV": np.r_[np.zeros(18), 100 * TOTAL[18:]]},
        {"NAV": 100 * np.r_[np.full(18, TOTAL[18]), TOTAL[18:]]},
    ],
)
def test_what_fills_the_rows_before_a_launch_is_left_out(columns):
    reading = read(columns)
    assert_returns(reading, RETURNS[18:])
    assert warned(reading, "Row 20 .* taken as the launch")


def test_one_flat_first_month_stays_and_zeros_at_the_end_are_named():
    returns = np.r_[0, RETURNS[1:-5], np.zeros(5)]
    reading = read({"Return": signed(returns)})
    assert_returns(reading, returns)
    assert warned(reading, "last 5 returns are all 0")
    grid = pd.DataFrame(100 * returns.reshape(4, 12), range(2019, 2023), range(1, 13))
    assert_returns(read_history(grid, None), returns[:-5])


@pytest.mark.parametrize(("frequency", "count"), [("ME", 12), ("QE", 4), ("W-FRI", 365.25 / 7)])
@pytest.mark.parametrize("every", [3, 6])
def test_a_year_keeps_its_periods_when_returns_are_missing(frequency, count, every):
    dates = pd.date_range("2005-01-01", periods=49, freq=frequency)
    missing = np.arange(48) % every == 1
    data = to_observations(read({"Return": np.where(missing, np.nan, RETURNS)}, dates[1:]))
    assert time_in_a_year(data) == pytest.approx(count)
    with pytest.warns(UserWarning, match="covers"):
        index = aligned(pd.Series(100 * TOTAL, dates, name="Close"), data)
    known = np.isfinite(index)
    np.testing.assert_allclose(index[known], np.log1p(RETURNS[~missing])[known])


def test_a_yield_with_percent_signs_is_no_return():
    rates = 0.04 + np.convolve(RETURNS, 0.7 ** np.arange(9))[:48] / 10
    assert warned(read({"Bund": signed(rates)}), "yield or a rate of interest")


def test_a_fall_in_the_first_week_is_named_with_the_way_to_keep_it():
    days = pd.bdate_range("2023-01-02", periods=40)
    navs = np.r_[100, 95, 90, 85, 80 * np.cumprod(1 + RETURNS[:36] / 5)]
    assert warned(read({"NAV": navs}, days), r'first week .* -\d\d\.\d% from 2023-01-02 .*since="2023-01-03"')
    reading = read({"NAV": navs}, days, since="2023-01-03")
    assert np.exp([reading.start, reading.end[-1]]) == pytest.approx(navs[[0, -1]])
    assert not warned(reading, "first week")


@pytest.mark.parametrize("hours", [9, 8, 5.5, 3])
def test_midnights_in_utc_with_no_zone_count_for_their_local_day(hours):
    days = pd.bdate_range("2023-01-02", periods=49)
    written = days - pd.Timedelta(hours=hours)
    reading = read({"Close": NAV}, written, "D")
    assert list(reading.dates) == list(days[1:]) and warned(reading, "moved each to the next day")
    assert list(read({"Close": NAV}, written, "D", dated="end").dates) == list(written[1:].normalize())


@pytest.mark.parametrize("header", ["fundno", "Portfolio", "Account", "Nr."])
@pytest.mark.parametrize("dates", ["Date", "Year and month"])
def test_funds_are_told_apart_by_number_under_any_header(header, dates):
    when = {"Date": ENDS[1:17]} if dates == "Date" else {"Year": ENDS[1:17].year, "Month": ENDS[1:17].month}
    frame = pd.concat(
        pd.DataFrame({header: 101.0 + i, **when, "Net": signed(part)})
        for i, part in enumerate(RETURNS.reshape(3, 16))
    )
    assert list_series(frame) == ["101", "102", "103"]
    assert_returns(read_history(frame, None, ticker="102"), RETURNS[16:32])


@pytest.mark.parametrize("digits", ["０１２３４５６７８９．－％", "٠١٢٣٤٥٦٧٨٩٫-٪"])
@pytest.mark.parametrize("share", [1, 7])
def test_other_digits_are_digits(digits, share):
    table = str.maketrans("0123456789.-%", digits)
    frame = pd.DataFrame({"Date": ENDS[1:].strftime("%F"), "Return": signed(RETURNS)})
    frame.iloc[::share] = frame.iloc[::share].map(lambda cell: cell.translate(table))
    assert_returns(read_history(frame, None))
    assert_returns(read_history(io.StringIO(frame.to_csv(index=False)), None))
