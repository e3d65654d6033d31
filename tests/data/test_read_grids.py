"""Fact sheets' grids of years and months, and files that hold more than one table."""

import calendar
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxlevy.data.reader import ReadError, read_history
from jaxlevy.data.reader.files import sources
from tests.data.price_files import warned

RETURNS = np.random.default_rng(5).normal(0.5, 2.5, (3, 12)).round(2)
OTHER = np.random.default_rng(6).normal(0.5, 2.5, (3, 12)).round(2)
MONTHS = list(calendar.month_abbr[1:])
YEARS = ("2018", "2019", "2020")
PAYMENTS = "Ex date,Amount\n" + "".join(
    f"{day:%F},0.04\n" for day in pd.date_range("2018", periods=36, freq="MS")
)


def grid(months=MONTHS, years=YEARS, returns=RETURNS, corner="Year", total=None, turned=False):
    rows = [[corner, *months, *([total] if total else [])]]
    for year, row in zip(years, returns, strict=True):
        made = [100 * (np.prod(1 + row / 100) - 1)] if total else []
        rows.append([year, *(f"{x:.2f}%" for x in [*row, *made])])
    return "".join(",".join(row) + "\n" for row in (zip(*rows, strict=True) if turned else rows))


def read(text, **options):
    return read_history(io.StringIO(text) if isinstance(text, str) else text, None, **options)


def assert_months(reading, returns=RETURNS, first="2018-01", warning=None):
    np.testing.assert_allclose(
        reading.end - reading.start, np.log1p(np.ravel(returns) / 100).cumsum(), atol=1e-12
    )
    months = pd.period_range(first, periods=np.size(returns), freq="M")
    assert list(pd.DatetimeIndex(reading.dates).to_period("M")) == list(months)
    others = [
        text for text in reading.warnings if "no highs" not in text and "going by its numbers" not in text
    ]
    assert len(others) == (warning is not None), others
    assert warning is None or warned(reading, warning)


@given(
    st.sampled_from(
        ["{} (1)", "{}¹", "{}a", "{}*", "{} YTD", "{}年", "FY{}", "{} (from launch)", "{}.0", "{} [2]"]
    ),
    st.integers(0, 2),
    st.sampled_from(
        [
            MONTHS,
            [f"{month} (%)" for month in MONTHS],
            list(map(str, range(1, 13))),
            [f"M{month:02}" for month in range(1, 13)],
            [f"{month}月".translate({48 + i: 0xFF10 + i for i in range(10)}) for month in range(1, 13)],
            list("JFMAMJJASOND"),
            ["I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII"],
            ["Oca", "Şub", "Mar", "Nis", "May", "Haz", "Tem", "Ağu", "Eyl", "Eki", "Kas", "Ara"],
            [
                "janv.",
                "févr.",
                "mars",
                "avr.",
                "mai",
                "juin",
                "juil.",
                "août",
                "sept.",
                "oct.",
                "nov.",
                "déc.",
            ],
        ]
    ),
    st.sampled_from(["Year", "", "Jahr"]),
    st.sampled_from([None, "YTD", "Total", "Kümülatif"]),
    st.booleans(),
    st.booleans(),
)
def test_every_spelling_of_a_grid_gives_the_same_months(
    mark, marked, months, corner, total, turned, newest_first
):
    years = [mark.format(year) if i == marked else year for i, year in enumerate(YEARS)]
    step = -1 if newest_first else 1
    assert_months(read(grid(months, years[::step], RETURNS[::step], corner, total, turned)))


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("labels", [MONTHS, range(1, 13)], ids=["named", "numbered"])
def test_a_grid_in_a_frame_and_in_a_workbook(labels, turned):
    frame = pd.DataFrame(RETURNS, [2018, 2019, 2020], labels)
    frame = frame.T if turned else frame
    assert_months(read(frame))
    assert_months(read(frame.reset_index()))
    book = io.BytesIO()
    frame.to_excel(book, engine="openpyxl")
    assert_months(read(io.BytesIO(book.getvalue())))


@pytest.mark.parametrize("month", [0, 1, 11])
def test_an_unknown_month_is_placed_by_its_neighbours_and_named(month):
    months = [name if i != month else "Xyz" for i, name in enumerate(MONTHS)]
    assert_months(read(grid(months, total="YTD")), warning=f"'Xyz' for month {month + 1}")


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize(
    ("years", "options", "first", "warning"),
    [
        (YEARS, {}, "2017-04", "2018 to run from 2017-04 to 2018-03"),
        (("FY18", "FY19", "FY20"), {"dated": "end"}, "2017-04", None),
        (YEARS, {"dated": "start"}, "2018-04", None),
        (("2010/11", "2011-12", "2012-2013"), {}, "2010-04", None),
    ],
)
def test_a_fiscal_year_runs_in_the_order_of_its_columns(years, options, first, warning, turned):
    text = grid(MONTHS[3:] + MONTHS[:3], years, turned=turned)
    assert_months(read(text, **options), first=first, warning=warning)


def test_quarters_that_begin_with_the_third_are_a_fiscal_year():
    reading = read(grid(["Q3", "Q4", "Q1", "Q2"], returns=RETURNS[:, :4]))
    np.testing.assert_allclose(reading.end, np.log1p(RETURNS[:, :4].ravel() / 100).cumsum())
    assert warned(reading, "2018 to run from 2017-09 to 2018-06")


@pytest.mark.parametrize("turned", [False, True])
def test_a_grid_from_right_to_left(turned):
    assert_months(read("\n".join(",".join(row.split(",")[::-1]) for row in grid(turned=turned).splitlines())))


def test_a_row_with_no_year_is_named_and_a_summary_is_only_listed():
    reading = read(grid(years=("2O18", *YEARS[1:])) + "Average" + ",1.00%" * 12)
    assert_months(reading, RETURNS[1:], "2019-01", "Row 2: .*'2O18'")
    assert "'Average'" in reading.describe()
    assert_months(read(grid(years=(*YEARS[:2], "YTD"))), RETURNS[:2], warning="Row 4: .*'YTD'")


def test_months_in_an_unknown_language_are_refused_with_the_cure():
    with pytest.raises(ReadError, match="head them 1 to 12"):
        read(grid([f"Xy{letter}" for letter in "abcdefghijkl"]))


@pytest.mark.parametrize("total", ["YTD", "Kümülatif"])
def test_a_total_shows_a_mistyped_month(total):
    cell = f",{RETURNS[1, 4]:.2f}%"
    reading = read(grid(total=total).replace(cell, f",{RETURNS[1, 4] + 1:.2f}%"))
    assert warned(reading, f"Row 3: the returns of 2019 make .* under '{total}'")


def interleaved(first, second, header):
    rows = zip(*(text.splitlines(keepends=True)[1:] for text in (first, second)), strict=True)
    return ",".join([header, *MONTHS]) + "\n" + "".join(a + b for a, b in rows)


TWO_SERIES = {
    "stacked": f"Fund\n{grid()}\nIndex\n{grid(returns=OTHER)}",
    "turned": f"Fund\n{grid(turned=True)}\nIndex\n{grid(returns=OTHER, turned=True)}",
    "named in the corner": grid(corner="Fund") + grid(returns=OTHER, corner="Index"),
    "under one header": grid() + "Index\n" + grid(returns=OTHER).split("\n", 1)[1],
    "a row under each year": interleaved(grid(), grid(years=["Index"] * 3, returns=OTHER), "Year"),
    "a column of names": interleaved(
        grid(years=[f"{year},Fund" for year in YEARS]), grid(years=[",Index"] * 3, returns=OTHER), "Year,"
    ),
    "names beside the years": interleaved(
        *(
            grid(years=[f"{y} {name}" for y in YEARS], returns=x)
            for name, x in (("Fund", RETURNS), ("Index", OTHER))
        ),
        "Year",
    ),
    "a grid a year": "".join(
        grid(years=("Fund", "Index"), returns=(RETURNS[i], OTHER[i]), corner=year)
        for i, year in enumerate(YEARS)
    ),
}


@pytest.mark.parametrize("layout", TWO_SERIES)
def test_of_two_series_the_first_is_read_and_the_other_is_offered(layout):
    assert_months(read(TWO_SERIES[layout]), warning="To read 'Index'")
    assert_months(read(TWO_SERIES[layout], ticker="index"), OTHER)
    with pytest.raises(ReadError, match=r"no series 'Peers'.*'Index'"):
        read(TWO_SERIES[layout], ticker="Peers")


def test_a_grid_goes_on_over_a_page_and_past_a_note():
    assert_months(
        read(
            "Fund\n" + grid(years=YEARS[:2], returns=RETURNS[:2]) + grid(years=YEARS[2:], returns=RETURNS[2:])
        )
    )
    assert_months(read(grid().replace("2019,", "Restated,see note\n2019,")))


@pytest.mark.parametrize("text", [f"{PAYMENTS}\n{grid()}", f"{grid()}\n{PAYMENTS}"], ids=["above", "below"])
def test_a_table_of_payments_beside_a_grid_is_named(text):
    assert_months(read(text), warning="another table")


def test_a_table_of_yearly_figures_is_no_part_of_the_grid_above_it():
    assert_months(read(grid() + "\nYear,Fund,Index\n2018,5.1%,4.0%\n2019,1.1%,2.0%\n"))


def test_a_daily_history_is_read_rather_than_its_summary():
    days = "".join(
        f"{day:%F},{100 + i % 7}\n" for i, day in enumerate(pd.bdate_range("2018-01-01", periods=300))
    )
    reading = read(f"{grid()}\nDate,NAV\n{days}")
    assert len(reading) == 59 and warned(reading, "grid of years that starts at row 1")


NAVS = (100 * np.cumprod(1 + np.append(0, RETURNS) / 100)).tolist()
ENDS = pd.date_range("2017-12-31", periods=37, freq="ME")


@given(
    st.integers(1, 36),
    st.sampled_from(["Restated,see note", "Hinweis,NAV korrigiert", "Change of manager,new prices"]),
    st.sampled_from(["Date,NAV", "Tanggal,Dana"]),
    st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%Y%m%d"]),
    st.sampled_from([1, -1]),
)
def test_a_note_among_the_rows_loses_none_of_them(place, note, header, pattern, step):
    rows = [f"{day:{pattern}},{nav}" for day, nav in zip(ENDS, NAVS, strict=True)][::step]
    reading = read("\n".join([header, *rows[:place], note, *rows[place:]]))
    np.testing.assert_allclose(np.exp([reading.start, *reading.end]), NAVS)
    assert warned(reading, f"Row {place + 2} is a note")


def test_a_shorter_table_above_and_a_row_with_words_for_a_date_are_named():
    rows = [f"{day:%F},{nav}\n" for day, nav in zip(ENDS, NAVS, strict=True)]
    assert warned(
        read("".join(["Date,NAV (old class)\n", *rows[:5], "Date,NAV\n", *rows[5:]])), "rows 2 to 6"
    )
    assert_months(read("".join([PAYMENTS, "Date,NAV\n", *rows])), warning="rows 2 to 37")
    assert warned(read("".join(["Date,NAV\n", *rows, "January 2021 (estimate),90\n"])), "Row 39 has a value")


def test_the_limits_on_titles_rows_and_cells_are_named(monkeypatch):
    rows = [f"{day:%F},{nav}" for day, nav in zip(ENDS, NAVS, strict=True)]
    with pytest.raises(ReadError, match="first 200, which is the limit on titles"):
        read("\n".join(["A title"] * 201 + ["Date,NAV", *rows]))
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(stored := io.BytesIO())
    with pytest.raises(ReadError, match=r"Sheet 'Sheet' spans .* stray cell"):
        read(io.BytesIO(stored.getvalue()))
    monkeypatch.setattr(sources, "MOST_ROWS", 30)
    with pytest.raises(ReadError, match="limit of 30 rows"):
        read("\r".join(rows))
