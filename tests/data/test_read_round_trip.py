"""A random series, written in random conventions, is read back."""

import csv
import datetime as dt
import io

import numpy as np
import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from jaxlevy.data.reader import ReadError, read_history
from tests.data.price_files import assert_weeks, bars

HEADERS = [
    ("Date", "High", "Close"),
    ("DATUM", "Tageshoch", "Schlusskurs"),
    ("Fecha", "Máximo", "Último"),
    ("trade_date", "high_price", "close_price"),
    ("Date ", "Plus haut (€)", "Clôture (€)"),
]
DATES = [
    "%F",
    "%d/%m/%Y",
    "%m/%d/%Y",
    "%d.%m.%y",
    "%m/%d/%y",
    "%Y%m%d",
    "%d-%b-%y",
    "%B %d, %Y",
    "%FT16:00:00-05:00",
]


@st.composite
def spellings(draw):
    decimal = draw(st.sampled_from(".,"))
    thousands = draw(st.sampled_from(["", " ", "\xa0", "'", "," if decimal == "." else "."]))
    template = draw(st.sampled_from(["{}", "${}", "{} €", "EUR {}", " {} "]))
    return lambda x: template.format(f"{x:,.2f}".translate({ord(","): thousands, ord("."): decimal}))


@st.composite
def files(draw):
    day = draw(st.dates(dt.date(1975, 1, 1), dt.date(2024, 1, 1)))
    dates = pd.bdate_range(day - dt.timedelta(day.weekday()), periods=5 * draw(st.integers(7, 10)))
    frame = bars(dates, draw(st.sampled_from([20.0, 1000.0, 2e6])), draw(st.integers(0, 1000)))
    spell, pattern = draw(spellings()), draw(st.sampled_from(DATES))
    rows = [(d.strftime(pattern), spell(high), spell(close)) for d, _, high, _, close in frame.itertuples()]
    rows = [draw(st.sampled_from(HEADERS)), *rows[:: draw(st.sampled_from([1, -1]))]]
    order = draw(st.permutations(range(3)))
    title = draw(st.sampled_from([[], [["Price history"], []], [["Exported", "2024-05-01"], ["Rows", "50"]]]))
    footer = draw(st.sampled_from([[], [[], ["Source: the exchange, 2024"]]]))
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=draw(st.sampled_from(",;\t|")),
        lineterminator=draw(st.sampled_from(["\n", "\r\n", "\r"])),
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    ).writerows(title + [[row[i] for i in order] for row in rows] + footer)
    return frame, text.getvalue().encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"])))


@settings(max_examples=60)
@given(files())
def test_round_trip(case):
    frame, content = case
    reading = read_history(io.BytesIO(content))
    assert_weeks(reading, frame)
    assert all(warning.startswith("The first week only supplies the start") for warning in reading.warnings)


def as_file(draw, frame, **more):
    separator, decimal = draw(st.sampled_from([",.", ";,", "\t."]))
    frame = frame[:: draw(st.sampled_from([1, -1]))]
    return frame.to_csv(sep=separator, decimal=decimal, **more)


VENDORS = [
    (["Date", "Open", "High", "Low", "Close"], "utf-8"),
    (["date", "OPENPRC", "ASKHI", "BIDLO", "PRC"], "utf-8"),
    (["Datum", "Eröffnung", "Hoch", "Tief", "Schluss\xa0(€)"], "cp1252"),
    (["日付", "始値", "高値", "安値", "終値"], "cp932"),
    (["日期", "开盘价", "最高价", "最低价", "收盘价"], "gbk"),
    (["날짜", "시가", "고가", "저가", "종가"], "cp949"),
]


@st.composite
def untidy_bars(draw):
    """Daily or monthly bars with a random mix of vendors' habits, and the bars that they stand for."""
    rule = draw(st.sampled_from(["B", "MS"]))
    dates = pd.date_range(draw(st.dates(dt.date(1995, 1, 1), dt.date(2020, 1, 1))), periods=40, freq=rule)
    truth = bars(dates, draw(st.sampled_from([50.0, 2000.0])), draw(st.integers(0, 1000)))
    truth["Open"] = (truth.Low + truth.High).round(2) / 2 + 1e-4
    names, encoding = draw(st.sampled_from(VENDORS))
    rows = st.integers(2, 36)
    frame = truth.copy()
    if draw(st.booleans()):
        row = draw(rows)
        frame.iloc[row, 1] = 0
        truth.iloc[row, 1] = np.nan
    if draw(st.booleans()):
        row = draw(rows)
        ratio = draw(st.sampled_from([1.25, 2, 0.1]))
        frame.iloc[:row] *= ratio
        frame["Split"] = np.where(np.arange(40) == row, ratio, 1)
    if "PRC" in names:
        frame.iloc[draw(st.lists(rows, unique=True)), 3] *= -1
    if draw(st.booleans()):
        frame = pd.concat([frame[:-1], frame[-1:].assign(Close=frame.Low.iloc[-1]), frame[-1:]])
    if rule == "MS":
        dividends = dates[draw(st.lists(rows, unique=True))] + pd.Timedelta(days=9)
        frame = pd.concat([frame, truth.reindex(dividends)]).sort_index(kind="stable")
    if zone := draw(
        st.sampled_from([None, "Europe/Paris", "Europe/London", "Asia/Seoul", "America/Chicago"])
    ):
        frame = frame.tz_localize(zone).tz_convert("UTC")
    frame = frame.rename(columns=dict(zip(truth.columns, names[1:], strict=True))).rename_axis(names[0])
    header, body = as_file(draw, frame).split("\n", 1)
    title = draw(st.sampled_from(["", "\nOpen Ended Schemes\n\nExample Fund\n"]))
    return truth, "D" if rule == "B" else "M", f"{header}\n{title}{body}".encode(encoding)


@settings(max_examples=100)
@given(untidy_bars())
def test_untidy_bars_are_read_exactly(case):
    truth, period, content = case
    reading = read_history(io.BytesIO(content), period)
    logs = np.log(truth)
    assert_allclose(reading.start, logs.Close.iloc[0])
    assert_allclose([reading.open, reading.extreme, reading.end], logs[["Open", "High", "Close"]][1:].T)
    assert_array_equal(
        reading.dates.astype(f"M8[{period}]"), truth.index[1:].to_numpy().astype(f"M8[{period}]")
    )


@st.composite
def reported_returns(draw):
    """Monthly or quarterly returns, of cash or of stocks, in a random unit and layout."""
    unit, count = draw(st.sampled_from([("M", 12), ("Q", 4)]))
    periods = pd.period_range(f"{draw(st.integers(1990, 2020))}-01", periods=3 * count, freq=unit)
    gain, spread = draw(st.sampled_from([(0.02, 0.002), (0.08, 0.003), (0.06, 0.15)]))
    noise = np.random.default_rng(draw(st.integers(0, 1000))).normal(size=len(periods))
    returns = (gain / count + spread * noise / count**0.5).round(5)
    kind, cells = draw(
        st.sampled_from(
            [
                ("returns", returns),
                ("percent-returns", 100 * returns),
                ("percent-returns", np.array([f"{x:.3%}" for x in returns])),
            ]
        )
    )
    part = periods.month if unit == "M" else periods.quarter
    name = draw(st.sampled_from(["Net Return", "Alpha Fund", "Cash"]))
    numbered = periods.year * (100 if unit == "M" else 10) + part
    headers = periods[:count].strftime("%b" if unit == "M" else "Q%q")
    layouts = [
        {"Period": numbered, name: cells},
        {"Year": periods.year, "Month" if unit == "M" else "Quarter": part, name: cells},
        {"Year": periods.year[::count], **dict(zip(headers, cells.reshape(3, count).T, strict=True))},
    ]
    return returns, periods, kind, as_file(draw, pd.DataFrame(draw(st.sampled_from(layouts))), index=False)


@settings(max_examples=150)
@given(reported_returns())
def test_returns_are_read_exactly_or_refused_with_the_cause(case):
    returns, periods, kind, content = case
    try:
        reading = read_history(io.StringIO(content), None)
    except ReadError as error:
        assert "--values" in str(error)
        reading = read_history(io.StringIO(content), None, values=kind)
    assert_allclose(reading.end, np.log1p(returns).cumsum(), atol=1e-12)
    assert_array_equal(reading.dates, periods.end_time.normalize().to_numpy())
