"""A faulty or ambiguous table is refused, with the cause, the row and the cure."""

import numpy as np
import pytest

from jaxlevy.data.reader import ReadError, read_history
from tests.data.price_files import BARS, bars, lines, read

PLAIN = "Date,High,Close\n" + lines("{d:%F},{h},{c}")


def with_row_10(row):
    rows = PLAIN.split("\n")
    return "\n".join([*rows[:9], row, *rows[10:]])


def with_closes(cell):
    """Rows 10 to 12 have this close: too many for a slip."""
    rows = PLAIN.split("\n")
    return "\n".join([*rows[:9], *(f"{row[:10]},1500,{cell}" for row in rows[9:12]), *rows[12:]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("Date,High,Close\n", "no rows with a date and a number"),
        ('{"chart": []}', "JSON"),
        (b"PK\x03\x04 and no more", "damaged"),
        (b"PAR1 and no more", "damaged"),
        (b"\xd0\xcf\x11\xe0 and no more", "damaged"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not text"),
        (with_closes("-3"), r"Row 10 \(2021-01-14\): 'Close' is -3"),
        (with_closes("1.5K"), r"Row 10: '1.5K' .* not a number"),
        (with_closes('"1499,5"'), r"Row 10: '1499,5' .*--decimal ,"),
        (with_row_10("2021-01-14,1,500.5,1,499.5"), "Row 10 has more numbers"),
        (with_row_10("2021-01-13,1500,1499"), r"Row 10 \(2021-01-13\) has the same date as row 9"),
        (
            with_row_10("2021-02-30,1500,1499"),
            r"Row 10: '2021-02-30' is not a date.*date_format=.*--date-format",
        ),
        (with_row_10(",1500,1499"), "Row 10: '' is not a date"),
        (with_row_10('"2021-01-14,1500,1499'), "Row 10 opens a quotation mark"),
        (PLAIN + "2021-13-15,1500,1499\n", "Row 32: '2021-13-15' is not a date"),
        ("Date,Close\n13/01/2021,5\n14/01/2021,6\n01/15/2021,7\n", "Row 4: '01/15/2021' is not a date"),
        ("Date,Close,Close\n" + lines("{d:%F},{h},{c}"), "Several columns.*--column"),
        ("Date,Volume\n" + lines("{d:%F},{c}"), "no close.*--column"),
        ("Date,High,Close\n" + lines("{d:%F},{h}e2,{c}"), "does not go with the close"),
        ("Date,High,Close\n" + lines("{d:%F},{h},{c}", BARS[:4]), "one period"),
        ("Close\n" + lines("{c}"), "No column holds dates.*--period rows"),
    ],
    ids=lambda value: str(value)[-30:],
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(ReadError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"period": "H"}, "--period"),
        ({"since": "01/02/2021"}, "year first"),
        ({"since": "2022-01-01"}, "runs from 2021-01-04 to 2021-02-12"),
        ({"since": "2021-02-01", "until": "2021-01-01"}, "is after"),
        ({"column": "NAV"}, "no column 'NAV'.*'Close'"),
        ({"ticker": "ZZZ"}, "ZZZ"),
        ({"values": "yields"}, "--values"),
        ({"extreme": "both"}, "--extreme"),
        ({"date_format": "dd/mm"}, "--date-format"),
        ({"encoding": "morse"}, "--encoding"),
    ],
)
def test_bad_options(tmp_path, options, message):
    with pytest.raises(ReadError, match=message):
        read(tmp_path, PLAIN, **options)


def test_no_file(tmp_path):
    with pytest.raises(FileNotFoundError, match="absent"):
        read_history(tmp_path / "absent.csv")


def test_a_bad_price_outside_the_window_does_no_harm(tmp_path):
    reading = read(tmp_path, with_closes("-3"), since="2021-01-25")
    assert len(reading) == 3
    assert reading.warnings == ()


def test_day_and_month_that_could_be_swapped(tmp_path):
    text = "Date,Close\n" + lines("{d:%d/%m/%Y},{c}", BARS[:7])
    with pytest.raises(
        ReadError, match=r"Row 2: .*2021-01-04 or 2021-04-01.*--date-format dmy.*--date-format mdy"
    ):
        read(tmp_path, text, "rows")
    assert read(tmp_path, text, "rows", date_format="dmy").dates[-1] == np.datetime64("2021-01-12")


@pytest.mark.parametrize("pattern", ["%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y"])
def test_first_days_of_months_are_told_by_their_rhythm(tmp_path, pattern):
    months = bars(np.arange("2019-01", "2021-01", dtype="M8[M]").astype("M8[D]"))
    reading = read(tmp_path, "Date,Close\n" + lines(f"{{d:{pattern}}},{{c}}", months), "M")
    assert len(reading) == 23
    assert reading.dates[-1] == np.datetime64("2020-12-31")


def test_a_mark_that_could_be_decimal_or_thousands(tmp_path):
    text = "Date;Close\n2021-01-04;1.234\n2021-01-05;1.240\n"
    with pytest.raises(ReadError, match=r"Row 2: '1.234'.*--decimal"):
        read(tmp_path, text, "D")
    assert read(tmp_path, text, "D", decimal=",").start == pytest.approx(np.log(1234))
    assert read(tmp_path, text + "2021-01-06;998\n", "D").start == pytest.approx(np.log(1234))
    assert read(tmp_path, text + "2021-01-06;1.25\n", "D").start == pytest.approx(np.log(1.234))


def test_a_row_out_of_order_is_pointed_out(tmp_path):
    (warning,) = read(tmp_path, with_row_10("2020-01-14,1500,1499")).warnings
    assert "Row 10 (2020-01-14) is out of order" in warning
