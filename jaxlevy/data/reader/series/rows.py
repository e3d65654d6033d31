"""The table's rows as numbers: dated, oldest first, and each date once."""

import dataclasses
import re
from typing import Any

import numpy as np
import pandas as pd

from jaxlevy.data.reader.cells.dates import Stamps, parse_dates
from jaxlevy.data.reader.cells.numbers import as_text, is_number, matches, parse_numbers
from jaxlevy.data.reader.cells.spellings import MONTHS
from jaxlevy.data.reader.cells.words import words
from jaxlevy.data.reader.options import Log, ReadError, ReadOptions, option
from jaxlevy.data.reader.tables.columns import Columns, find_column
from jaxlevy.data.reader.tables.layout import is_header
from jaxlevy.data.reader.tables.table import SourceTable, cell_text
from jaxlevy.data.reader.tables.timing import date_cells, date_columns


@dataclasses.dataclass(frozen=True)
class Rows:
    """One entry a row. ``time`` is NaT throughout for a table without dates."""

    number: np.ndarray
    time: np.ndarray
    value: np.ndarray
    extreme: np.ndarray
    unadjusted: np.ndarray
    open: np.ndarray

    def __getitem__(self, keep: Any) -> "Rows":
        return Rows(*(values[keep] for values in vars(self).values()))

    def __len__(self) -> int:
        return len(self.number)

    @property
    def days(self) -> np.ndarray:
        return self.time.astype("M8[D]")

    @property
    def given(self) -> np.ndarray:
        return ~(np.isnan(self.value) & np.isnan(self.extreme))

    def cite(self, index: Any) -> str:
        day = self.time[index].astype("M8[D]")
        return f"Row {self.number[index]}" + ("" if np.isnat(day) else f" ({day})")


def read_rows(table: SourceTable, columns: Columns, options: ReadOptions, log: Log) -> Rows:
    place = _date_column(table, columns.value, options)
    if place is None:
        log.facts["Dates"] = "none"
        never = np.full(len(table.cells), np.datetime64("NaT", "us"))
        return _trimmed(_numbers(table, columns, never, options, log), log)
    table = _first_section(table, place, log)
    cells, used = date_cells(table, place)
    stamps = parse_dates(cells, options.date_format)
    keep = _dated(table, cells, stamps, columns.value, log)
    log.facts["Dates"] = f"{' and '.join(repr(table.name(p)) for p in used)}, {stamps.convention}"
    local = _trading_days(stamps.local[keep], log) if stamps.utc else stamps.local[keep]
    rows = _numbers(table.where(keep), columns, local, options, log)
    order = _order(rows, stamps.instant[keep], log)
    return _trimmed(_without_repeats(rows[order], stamps.instant[keep][order], log), log)


def _date_column(table: SourceTable, value: int, options: ReadOptions) -> int | None:
    """Where each series has dates of its own, they stand to its left."""
    if options.date_column:
        return find_column(table, options.date_column, "date_column")
    found = date_columns(table)
    if not found:
        return next((p for p in table.with_role("date") if p != value), None)
    ends = [p for p in found if {"end", "ending", "to", "close"} & set(words(table.headers[p]))]
    twins = [
        p for p in found if p < value and words(table.headers[p])[:1] == words(table.headers[found[0]])[:1]
    ]
    dated_ends = [p for p in ends if table.label(p).role != "time"]
    return dated_ends[0] if dated_ends else max(twins, default=found[0])


def _first_section(table: SourceTable, date: int, log: Log) -> SourceTable:
    """Stop at the header of a second table. A repeat of the first header (a new page) is no such thing."""
    if not isinstance(table.cells[date].dtype, pd.StringDtype) and table.cells[date].dtype != object:
        return table
    text = as_text(table.cells[date])
    dated = np.flatnonzero(matches(text, r"\d"))
    for after in dated[1:][np.diff(dated) > 1] if _has_words(table, dated) else []:
        row = list(map(cell_text, table.cells.iloc[after - 1]))
        if is_header(row) and not _continues(table, row, text[dated[0]].as_py(), text[after].as_py()):
            number = table.cells.index[after - 1]
            log.warnings.append(f"A second table starts at row {number}. Only the first one was read.")
            return table.where(table.cells.index < number)
    return table


def _has_words(table: SourceTable, dated: np.ndarray) -> bool:
    undated = table.cells.iloc[np.setdiff1d(np.arange(len(table.cells)), dated, assume_unique=True)]
    return any(matches(as_text(undated[place]), r"\pL").any() for place in table.places)


def _continues(table: SourceTable, header: list[str], first: str, following: str) -> bool:
    same = all(
        not cell or words(cell) == words(name) for cell, name in zip(header, table.headers, strict=True)
    )
    renamed = sum(bool(cell) for cell in header) >= sum(bool(name) for name in table.headers) - 1
    if not same and renamed:
        return False
    return not (first.isdecimal() and (len(first) != len(following) or first == following))


def _dated(table: SourceTable, cells: pd.Series, stamps: Stamps, value: int, log: Log) -> np.ndarray:
    """Which rows have a date. The others must be blank rows, notes or footers, and no prices."""
    dated = ~np.isnat(stamps.local)
    dates, values = (as_text(column[~dated]) for column in (cells, table.cells[value]))
    numbers = table.cells.index[~dated]
    places = np.flatnonzero(~dated)
    last = np.flatnonzero(dated).max(initial=-1)
    for i in np.flatnonzero(matches(values, r"\d")):
        date = dates[i].as_py()
        if is_number(values[i].as_py()) and (last < 0 or _meant_as_date(date, inside=places[i] < last)):
            raise ReadError(
                f"Row {numbers[i]}: {date[:40]!r} is not a date like the others ({stamps.convention}). "
                f"Correct it, or pass {option('date_format')} or {option('date_column')}."
            )
    if last < 0:
        raise ReadError(
            f"No row has a date and a number. Pass {option('date_format')} or {option('date_column')}."
        )
    notes = (matches(dates, ".") | matches(values, ".")) & (places > dated.argmax())
    log.drop(numbers[notes], "without a date")
    return dated


def _meant_as_date(cell: str, inside: bool) -> bool:
    """A row called "Average" is a summary. One with digits or nothing for a date is a price."""
    wordy = any(word.isalpha() and len(word) > 2 and word not in MONTHS for word in words(cell))
    return (bool(re.search(r"\d", cell)) and not wordy) or (inside and not cell[:1].isalpha())


def _trading_days(times: np.ndarray, log: Log) -> np.ndarray:
    """East of Greenwich, midnight falls on the day before in UTC, and Monday looks like Sunday."""
    moved = (times + np.timedelta64(12, "h")).astype("M8[D]")
    days = times.astype("M8[D]")
    if np.is_busday(days, "Sun").any() and np.is_busday(moved).all() and len(np.unique(moved)) == len(times):
        log.facts["Dates"] += ", moved to the local trading day"
        return moved.astype(times.dtype)
    return times


def _numbers(table: SourceTable, columns: Columns, times: np.ndarray, options: ReadOptions, log: Log) -> Rows:
    worded = matches(as_text(table.cells[columns.value].iloc[-3:]), r"^\D*\pL{4}\D*$")
    footer = len(table.cells) - int(np.cumprod(worded[::-1]).sum())
    log.drop(table.cells.index[footer:], "with words for a price at the end")
    cells = table.cells.iloc[:footer]
    named = [(table.name(place), cells[place]) for place in columns if place is not None]
    parsed = iter(parse_numbers(named, 1 + (columns.extreme is not None), table.separator, options, log))
    values = [np.full(footer, np.nan) if place is None else next(parsed) for place in columns]
    return Rows(cells.index.to_numpy(), times[:footer], *values)


def _order(rows: Rows, instants: np.ndarray, log: Log) -> np.ndarray:
    instants = instants[: len(rows)]
    steps = np.sign(np.diff(instants).astype("i8"))
    direction = -1 if steps.sum() < 0 else 1
    log.facts["Dates"] += ", newest first" if direction < 0 else ""
    first_seen = ~pd.Series(instants).duplicated().to_numpy()
    strays = np.flatnonzero((steps == -direction) & first_seen[1:]) + 1
    if strays.size:
        log.warnings.append(
            f"{rows.cite(strays[0])} is out of order. The rows were sorted: check that its date is right."
        )
    return np.argsort(instants, kind="stable")


def _without_repeats(rows: Rows, instants: np.ndarray, log: Log) -> Rows:
    """Drop copies of a row, and empty rows on a date that has a price. Refuse two prices for one date."""
    if not (instants[1:] == instants[:-1]).any():
        return rows
    order = np.lexsort((np.isnan(rows.extreme), np.isnan(rows.value), instants))
    rows = rows[order]
    instants = instants[order]
    repeat = np.append(False, instants[1:] == instants[:-1])
    first = np.maximum.accumulate(np.where(repeat, 0, np.arange(len(rows))))
    for values in (rows.value, rows.extreme):
        for i in np.flatnonzero(np.abs(values - values[first]) > 1e-9 * np.abs(values))[:1]:
            raise ReadError(
                f"{rows.cite(i)} has the same date as row {rows.number[first[i]]} but another value "
                f"({values[i]:g}, not {values[first[i]]:g}). Remove one of the two. If another column has "
                f"the full date and time, name it with {option('date_column')}."
            )
    log.drop(rows.number[repeat], "repeating a date")
    return rows[~repeat]


def _trimmed(rows: Rows, log: Log) -> Rows:
    """Without the empty rows before the first value and after the last."""
    known = np.flatnonzero(~np.isnan(rows.value))
    if not known.size:
        raise ReadError(f"The column has no values. Choose another with {option('column')}.")
    first = known[0]
    last = np.flatnonzero(rows.given)[-1] + 1
    outside = np.r_[:first, last : len(rows)]
    log.drop(rows.number[outside][~np.isnat(rows.time[outside])], "before the first value or after the last")
    return rows[first:last]
