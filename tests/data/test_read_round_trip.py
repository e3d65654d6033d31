"""A random series, written in random conventions, is read back."""

import csv
import datetime as dt
import io

import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxlevy.data.reader import read_history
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
    assert reading.warnings == ()
