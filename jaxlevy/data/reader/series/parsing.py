"""This module turns a table's rows into numbers: dated, oldest first, and each date once."""

import dataclasses
import re

import numpy as np
import pandas as pd

from jaxlevy.data.reader.cells.dates import Stamps, parse_dates
from jaxlevy.data.reader.cells.numbers import as_text, is_number, matches, parse_numbers, rough_numbers
from jaxlevy.data.reader.cells.spellings import MONTHS
from jaxlevy.data.reader.cells.words import is_summary, words
from jaxlevy.data.reader.options import Log, ReadError, ReadOptions, counted, option
from jaxlevy.data.reader.periods.midnights import local_days
from jaxlevy.data.reader.series.repeats import in_order
from jaxlevy.data.reader.series.rows import Rows
from jaxlevy.data.reader.tables import events
from jaxlevy.data.reader.tables.columns import Columns, find_column
from jaxlevy.data.reader.tables.layout import is_note
from jaxlevy.data.reader.tables.table import SourceTable, cell_text, is_header
from jaxlevy.data.reader.tables.timing import date_cells, date_columns, other_dates


def read_rows(table: SourceTable, columns: Columns, options: ReadOptions, log: Log) -> Rows:
    place = _date_column(table, columns.value, options)
    if place is None:
        log.facts["Dates"] = "none"
        never = np.full(len(table.cells), np.datetime64("NaT", "us"))
        rows = _numbers(table, columns, never, options, log)
        return _trimmed(dataclasses.replace(rows, splits=rows.splits.cumsum()), log)
    table = events.without_titles(_first_section(table, place, log), place, columns.value, log)
    cells, used = date_cells(table, place)
    stamps = parse_dates(cells, options.date_format, other_dates(table, place))
    keep = _dated(table, cells, stamps, columns.value, log)
    log.facts["Dates"] = f"{' and '.join(repr(table.name(p)) for p in used)}, {stamps.convention}"
    bars = bool(table.with_role("open", "high", "low"))
    local = local_days(stamps.local[keep], stamps.utc, bars, options.dated, log)
    rows = _numbers(table.where(keep), columns, local, options, log)
    return _trimmed(in_order(rows, stamps.instant[keep][: len(rows)], options.extreme, log), log)


def _date_column(table: SourceTable, value: int, options: ReadOptions) -> int | None:
    """Return the column of dates. Where each series has dates of its own, they stand to its left."""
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
    for index in np.flatnonzero(np.diff(dated) > 1) + 1 if _has_words(table, dated) else []:
        after = dated[index]
        row = list(map(cell_text, table.cells.iloc[after - 1]))
        if not is_header(row):
            continue
        around = [text[i].as_py() for i in dated[max(index - 2, 0) : index + 2]]
        if is_note(row[date], table.headers[date], around):
            note = " ".join(filter(None, row))[:60]
            log.warnings.append(
                f"Row {table.cells.index[after - 1]} is a note, {note!r}. Read the rows on both sides of it."
            )
        elif not _continues(table, row, text[dated[0]].as_py(), text[after].as_py()):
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
    """Return which rows have a date. The others must be blank rows, notes or footers, and no prices."""
    dated = ~np.isnat(stamps.local)
    dates, values = (as_text(column[~dated]) for column in (cells, table.cells[value]))
    numbers = table.cells.index[~dated]
    places = np.flatnonzero(~dated)
    last = np.flatnonzero(dated).max(initial=-1)
    valued = [i for i in np.flatnonzero(matches(values, r"\d")) if is_number(values[i].as_py())]
    for i in valued:
        date = dates[i].as_py()
        if last < 0 or _meant_as_date(date, inside=places[i] < last):
            raise ReadError(
                f"Row {numbers[i]}: {date[:40]!r} is not a date like the others ({stamps.convention}). "
                f"Correct it, or pass {option('date_format')} or {option('date_column')}."
            )
    if last < 0:
        raise ReadError(
            f"No row has a date and a number. Pass {option('date_format')} or {option('date_column')}."
        )
    notes = (matches(dates, ".") | matches(values, ".")) & (places > dated.argmax())
    notes[valued] = True
    log.drop(numbers[notes], "without a date")
    # A label such as "March 2020 (estimate)" or "Launch" may stand for a date. One below the table needs a year.
    lost = [i for i in valued if places[i] < last or re.search(r"(19|20)\d\d", dates[i].as_py())]
    lost = [i for i in lost if not is_summary(dates[i].as_py())]
    if lost:
        log.warnings.append(
            f"Row {numbers[lost[0]]} has a value, but {dates[lost[0]].as_py()[:40]!r} is no date. Left out "
            f"{counted(len(lost), 'such row')}. If they belong to the series, give them plain dates."
        )
    return dated


def _meant_as_date(cell: str, inside: bool) -> bool:
    """Return whether a cell is a faulty date. "Average" labels a summary, but digits or a blank label a price."""
    wordy = any(word.isalpha() and len(word) > 2 and word not in MONTHS for word in words(cell))
    return (bool(re.search(r"\d", cell)) and not wordy) or (inside and not cell[:1].isalpha())


def _numbers(table: SourceTable, columns: Columns, times: np.ndarray, options: ReadOptions, log: Log) -> Rows:
    worded = matches(as_text(table.cells[columns.value].iloc[-3:]), r"^\D*\pL{4}\D*$")
    footer = len(table.cells) - int(np.cumprod(worded[::-1]).sum())
    log.drop(table.cells.index[footer:], "with words for a price at the end")
    flags = events.split_column(table)
    splits = np.zeros(footer) if flags is None else np.log(events.split_ratios(table, flags))[:footer]
    bars = ~events.event_rows(table, rough_numbers(table.cells[columns.value]))[:footer]
    cells = table.cells.iloc[:footer]
    if not table.label(columns.value).adjusted and (paid := events.payment_rows(cells[~bars])):
        log.warnings.append(
            f"Row {paid[0]} names a payment ({counted(len(paid), 'such row')}). Unless {table.name(columns.value)!r} "
            "allows for them already, each one counts as a loss."
        )
    named = [(table.name(place), cells[place][bars]) for place in columns if place is not None]
    dates = date_columns(table)
    witnesses = [table.sample(place) for place in table.places[:60] if place not in (columns.value, *dates)]
    reported = 1 if columns.extreme is None else 2
    parsed = iter(parse_numbers(named, reported, witnesses, table.separator, options.decimal, log))
    values = np.full((len(columns), footer), np.nan)
    for i, place in enumerate(columns):
        if place is not None:
            values[i, bars] = next(parsed)
    value, extreme, unadjusted, opens = values
    return Rows(cells.index.to_numpy(), times[:footer], value, extreme, unadjusted, opens, splits)


def _trimmed(rows: Rows, log: Log) -> Rows:
    """Drop the empty rows before the first value and after the last."""
    known = np.flatnonzero(~np.isnan(rows.value))
    if not known.size:
        raise ReadError(f"The column has no values. Choose another with {option('column')}.")
    first = known[0]
    last = np.flatnonzero(rows.given)[-1] + 1
    outside = np.r_[:first, last : len(rows)]
    log.drop(rows.number[outside][~np.isnat(rows.time[outside])], "before the first value or after the last")
    return rows[first:last]
