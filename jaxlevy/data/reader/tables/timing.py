"""This module finds the column, or the columns, that say when each row is."""

import re
from collections.abc import Callable

import pandas as pd

from jaxlevy.data.reader.cells.spellings import is_date, month_named, quarter_named
from jaxlevy.data.reader.tables.table import SourceTable, cell_text

_CLOCK = re.compile(r"\d{1,2}:\d\d.{0,20}")
_NUMERIC_DATE = re.compile(r"(1[89]|20)\d\d(0[1-9]|1[0-2])([0-3]\d)?|\d{9,19}(\.\d*)?")


def date_columns(table: SourceTable) -> list[int]:
    """Return the columns that hold dates, the likeliest first."""
    named = [p for role in ("date", "time", "quarter", "month", "day", "year") for p in table.with_role(role)]
    written = [p for p in table.places if _mostly(table, p, is_date) and _varies(table, p)]
    numbered = [p for p in named if _mostly(table, p, lambda cell: re.fullmatch(r"-?\d{4,}([.e]\S*)?", cell))]
    numbered = [p for p in numbered if not is_clock(table, p) and (_is_bare(table, p) or not written)]
    numbered = [p for p in numbered if _is_bare(table, p)] or numbered
    found = [p for p in named if p in written or (p in numbered and table.label(p).role == "date")]
    found = list(dict.fromkeys(found + written + numbered))
    return found or [p for p in table.places[:3] if _is_unnamed_date(table, p)][:1]


def timing_columns(table: SourceTable) -> list[int]:
    """Return the columns of dates, and those that hold the month, quarter or day of a year."""
    dates = date_columns(table)
    years = [place for place in dates if table.label(place).role == "year"]
    return dates + (_parts_of_year(table)[0] if years else [])


def _mostly(table: SourceTable, place: int, test: Callable[[str], object]) -> bool:
    sample = table.sample(place)[:100]
    return sum(bool(test(cell)) for cell in sample) > 0.4 * len(sample)


def _varies(table: SourceTable, place: int) -> bool:
    """Return False for a column that repeats one date (of the download, say) while another has several."""
    others = (p for p in table.places if p != place and len(set(filter(is_date, table.sample(p)))) > 1)
    return len(set(table.sample(place))) > 1 or not any(True for _ in others)


def _is_bare(table: SourceTable, place: int) -> bool:
    return not table.label(place).subject


def _is_unnamed_date(table: SourceTable, place: int) -> bool:
    serial = (
        place == 0 and len(table.places) > 1 and _mostly(table, place, re.compile(r"[2-5]\d{4}").fullmatch)
    )
    return table.label(place).role is None and (serial or _mostly(table, place, _NUMERIC_DATE.fullmatch))


def is_clock(table: SourceTable, place: int) -> bool:
    """Return whether a column holds times of day, as 09:30 or, under a header that says so, as 093000."""
    digits = table.label(place).role == "time" and len(table.with_role("date")) > 0
    return _mostly(
        table, place, lambda cell: _CLOCK.fullmatch(cell) or (digits and re.fullmatch(r"\d{1,6}", cell))
    )


def date_cells(table: SourceTable, place: int) -> tuple[pd.Series, list[int]]:
    """Return the cells of a date column, joined with its month, day and time columns; and the columns used."""
    cells = table.cells[place]
    used = [place]
    if table.label(place).role == "year":
        cells, used = _with_parts(table, place)
    clocks = [p for p in table.places if p != place and is_clock(table, p)]
    if clocks and (len(clocks) == 1 or clocks[0] == place + 1):
        days = cells.astype("string[pyarrow]").str.replace(r"[ T]00:00:00$|\.0$", "", regex=True)
        if not days.str.contains(":", regex=False).any():
            return days + (" " + _clock(table.cells[clocks[0]])).fillna(""), [*used, clocks[0]]
    return cells, used


def _parts_of_year(table: SourceTable) -> tuple[list[int], bool]:
    """Return the columns of months and days, or else of quarters; and whether it is quarters.

    The cells decide as well as the headers: "3-month Bill" holds no months.
    """
    months = [p for p in table.with_role("month", "quarter") if _mostly(table, p, month_named)]
    months += [p for p in table.with_role("month") if _counts_to(table, p, 12)]
    if months:
        days = [p for p in table.with_role("day") if _counts_to(table, p, 31)]
        return months[:1] + days[:1], False
    quarters = [p for p in table.places if _mostly(table, p, quarter_named) or _holds_quarters(table, p)]
    return quarters[:1], True


def _with_parts(table: SourceTable, year: int) -> tuple[pd.Series, list[int]]:
    parts, quarterly = _parts_of_year(table)
    if not parts:
        return table.cells[year], [year]
    texts = [table.cells[part].map(_whole) for part in parts]
    if quarterly:
        texts = [texts[0].map(_quarter)]
    cells = table.cells[year].map(_whole)
    # A year may be written only beside its first part.
    cells = cells.mask((cells == "") & (texts[0] != "")).ffill().fillna("")
    for text in texts:
        cells = cells + "-" + text
    return cells.str.strip("-"), [year, *parts]


def _whole(cell: object) -> str:
    """Return a cell as text. A whole number loses its decimals, which pandas writes in a column with a gap."""
    text = cell_text(cell)
    return cell_text(float(text)) if re.fullmatch(r"\d+\.\d*([eE]\+?\d\d?)?", text) else text


def _counts_to(table: SourceTable, place: int, most: int) -> bool:
    return _mostly(table, place, lambda cell: _whole(cell).isdecimal() and 1 <= int(_whole(cell)) <= most)


def _holds_quarters(table: SourceTable, place: int) -> bool:
    called_so = table.label(place).role == "quarter" or table.headers[place].lower() == "q"
    return called_so and _mostly(table, place, lambda cell: quarter_named(f"Q {_whole(cell)}"))


def _quarter(cell: str) -> str:
    number = quarter_named(cell) or quarter_named(f"Q {cell}")
    return f"Q{number}" if number else cell


def other_dates(table: SourceTable, place: int) -> list[str]:
    """Return some dates from the other columns of dates."""
    others = [p for p in table.places if p != place and _mostly(table, p, is_date)]
    return [cell for p in others for cell in table.sample(p) if is_date(cell) and ":" not in cell]


def _clock(cells: pd.Series) -> pd.Series:
    text = cells.astype("string[pyarrow]").str.strip().str.replace(r"^(\d+)\.0$", r"\1", regex=True)
    bare = text.str.fullmatch(r"\d+").fillna(False)
    if bare.any():
        digits = text.str.pad(6 if text[bare].str.len().max() > 4 else 4, fillchar="0")
        text = text.mask(bare, digits.str.replace(r"^(\d\d)(\d\d)", r"\1:\2:", regex=True))
    return text.where(text.str.contains(":", regex=False).fillna(False))
