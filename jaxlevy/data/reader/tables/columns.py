"""This module chooses the column of closes or returns, and the extremes and opens that belong to it."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxlevy.data.reader.cells.spellings import is_date
from jaxlevy.data.reader.cells.words import PRICES, TIMINGS, fold, tidy
from jaxlevy.data.reader.options import ReadError, ReadOptions, listing, option
from jaxlevy.data.reader.tables.grid_labels import year_in
from jaxlevy.data.reader.tables.sizes import size_columns
from jaxlevy.data.reader.tables.table import SourceTable
from jaxlevy.data.reader.tables.timing import is_clock, timing_columns

_NOT_FUNDS = ("other", "change", "open", "high", "low", *TIMINGS, "ticker")


class Columns(NamedTuple):
    """These are the places, from 0, of the columns that are read."""

    value: int
    extreme: int | None
    unadjusted: int | None  #: the raw close, when ``value`` is adjusted and the extreme or the open is not
    open: int | None


def find_column(table: SourceTable, wanted: str, keyword: str) -> int:
    """Find a column by its name, exactly or in any case, or by its number from 1.

    Numbers count the columns of the chosen ticker. One that is too large for that counts those of the file.
    """
    found = columns_named(table, wanted)
    if len(found) > 1:
        raise ReadError(
            f"Several columns are called {wanted!r}. Set {option(keyword)} to the number of one: "
            f"{listing(place + 1 for place in found)}."
        )
    number = int(wanted) if wanted.isdecimal() else 0
    if not found and 1 <= number <= len(table.places):
        return number - 1
    if not found and number in table.numbers:
        return table.numbers.index(number)
    if not found:
        names = listing(map(table.name, table.places), 50)
        raise ReadError(f"There is no column {wanted!r}. Set {option(keyword)} to one of {names}.")
    return found[0]


def columns_named(table: SourceTable, wanted: str) -> list[int]:
    exact = [place for place in table.places if table.name(place) == wanted]
    key = fold(tidy(wanted))
    return exact or [p for p in table.places if key in (fold(table.headers[p]), fold(table.name(p)))]


def with_bar_names(table: SourceTable) -> SourceTable:
    """Name the columns of a file that has no header, if four of them behave as open, high, low and close."""
    places = numeric_columns(table)[:4]
    if any(table.headers) or len(places) < 4:
        return table
    bars = table.cells[places].head(500).astype("string").apply(lambda cells: cells.str.replace(",", "."))
    first, high, low, last = bars.apply(pd.to_numeric, errors="coerce").dropna().to_numpy(float).T
    inside = (high >= np.maximum(first, last)) & (low <= np.minimum(first, last)) & (high < 2 * low)
    if len(first) < 2 or inside.mean() < 0.9 or np.ptp(np.sign(last - first)) == 0:
        return table
    names = dict(zip(places, ("Open", "High", "Low", "Close"), strict=True))
    return dataclasses.replace(table, headers=[names.get(place, "") for place in table.places])


def numeric_columns(table: SourceTable) -> list[int]:
    dates = timing_columns(table)
    places = [p for p in table.places if p not in dates and table.is_numeric(p) and not is_clock(table, p)]
    return [p for p in places if not all(map(is_date, table.sample(p))) and not _counts_rows(table, p)]


def _counts_rows(table: SourceTable, place: int) -> bool:
    sample = table.cells[place].head(5).astype("string").tolist()
    counting = len(sample) > 2 and list(map(str, sample)) in (
        [str(i + j) for i in range(len(sample))] for j in (0, 1)
    )
    return counting and table.label(place).role not in PRICES


def fund_sizes(table: SourceTable) -> list[int]:
    """Return the columns that are headed like a price, but hold the value of the whole fund."""
    whole = [place for place in table.with_role("nav", "value") if not table.label(place).subject]
    if not whole:
        return []
    numeric = numeric_columns(table)
    found = size_columns(table, [place for place in table.with_role(*PRICES) if place in numeric], numeric)
    return [place for place in found if place in whole]


def fund_columns(table: SourceTable) -> list[int]:
    """Return the columns that could each be read as a series: just one, if the table is plainly about one fund."""
    sizes = fund_sizes(table)
    numeric = [place for place in numeric_columns(table) if place not in sizes]
    labels = {place: table.label(place) for place in numeric}
    barred = {label.subject for label in labels.values() if label.role in ("high", "low", "open")}
    unknown = sum(label.role is None for label in labels.values())
    clear = [p for p in numeric if not labels[p].subject or labels[p].subject in barred]
    clear = [p for p in clear if 2 * unknown < len(numeric) or not _may_be_a_name(table, p)]
    for roles in (PRICES, ("return",)):
        if found := [place for place in clear if labels[place].role in roles]:
            return _best_of_each(table, found)
    funds = [p for p in numeric if labels[p].role not in _NOT_FUNDS or _is_a_name(table, p)]
    return numeric if not funds or unknown > max(2, 0.7 * len(numeric)) else funds


def _may_be_a_name(table: SourceTable, place: int) -> bool:
    """Return whether a price's header may name a fund. Among other funds, "Value" is a style and "C" is a bank."""
    role = table.label(place).role
    return role == "value" or (
        len(table.headers[place]) <= 3 and role != "nav" and table.headers[place].upper() != "PRC"
    )


def _is_a_name(table: SourceTable, place: int) -> bool:
    """Return whether a header names a fund, as "High Yield" and "Fund A" do. A known word in it then means nothing."""
    label = table.label(place)
    return bool(label.subject) or label.role == "ticker"


def _best_of_each(table: SourceTable, places: list[int]) -> list[int]:
    def rank(place: int) -> tuple[bool, int]:
        label = table.label(place)
        return not label.adjusted, (*PRICES, "return").index(str(label.role))

    subject = {place: table.label(place).subject for place in places}
    return [p for p in places if rank(p) == min(rank(q) for q in places if subject[q] == subject[p])]


def choose_columns(table: SourceTable, options: ReadOptions) -> Columns:
    value = find_column(table, options.column, "column") if options.column else _only_fund(table, options)
    if options.extreme_column is None:
        extreme = _partner(table, value, options.extreme)
    elif options.extreme_column.lower() == "none":
        extreme = None
    else:
        extreme = find_column(table, options.extreme_column, "extreme_column")
    opening = _partner(table, value, "open")
    mixed = any(needs_adjusting(table, value, place) for place in (extreme, opening))
    raw = (_partner(table, value, role, adjusted=False) for role in PRICES)
    return Columns(value, extreme, next((p for p in raw if p is not None), None) if mixed else None, opening)


def needs_adjusting(table: SourceTable, value: int, place: int | None) -> bool:
    """Return whether a column holds prices as traded, beside an adjusted close."""
    return place is not None and table.label(value).adjusted and not table.label(place).adjusted


def _only_fund(table: SourceTable, options: ReadOptions) -> int:
    funds = fund_columns(table)
    if options.extreme_column:
        funds = [place for place in funds if place not in columns_named(table, options.extreme_column)]
    if options.values and "returns" in options.values:
        funds = [place for place in table.with_role("return") if not table.label(place).subject] or funds
    if not funds:
        names = listing(map(table.name, table.places))
        raise ReadError(
            f"None of the columns {names} holds numbers. Name the prices with {option('column')}."
        )
    if len(funds) > 1:
        names = listing(map(table.name, funds), 50)
        by_year = all(map(year_in, table.sample(0)))
        hint = " If they are the months of each year, head them 1 to 12." * (by_year and len(funds) >= 12)
        raise ReadError(
            f"Several columns could be the series: {names}. Choose one with {option('column')}.{hint}"
        )
    if table.label(funds[0]).role in _NOT_FUNDS and not _is_a_name(table, funds[0]):
        raise ReadError(
            f"There is no close, only {table.name(funds[0])!r}. To use it, pass {option('column')}."
        )
    return funds[0]


def _partner(table: SourceTable, value: int, role: str, adjusted: bool | None = None) -> int | None:
    """Return the column with this role that is about the same fund as ``value``."""
    own = table.label(value)
    found = {place: table.label(place) for place in table.with_role(role) if place != value}
    if own.role in ("high", "low", "open"):
        return None
    alone = len(fund_columns(table)) == 1 or (own.role in PRICES and not _may_be_a_name(table, value))
    scales = (own.adjusted, False) if adjusted is None else (adjusted,)
    about = [p for p, other in found.items() if (other.subject == own.subject if other.subject else alone)]
    about = [p for p in about if found[p].adjusted in scales]
    for test in (lambda p: found[p].adjusted == own.adjusted, lambda p: found[p].detail == own.detail):
        about = list(filter(test, about)) or about
    if len(about) > 1 and role in ("high", "low"):
        names = listing(map(table.name, about))
        raise ReadError(
            f"Several columns could be the {role}: {names}. Choose one with {option('extreme_column')}."
        )
    return about[0] if about and (len(about) == 1 or role != "open") else None
