"""This module compares the series with the table's other columns, and warns if one could change the answer."""

import re

import numpy as np

from jaxlevy.data.reader.cells.numbers import rough_numbers
from jaxlevy.data.reader.cells.words import PRICES, words
from jaxlevy.data.reader.options import Log, counted, listing, option
from jaxlevy.data.reader.series.rows import Rows
from jaxlevy.data.reader.tables import events, sizes
from jaxlevy.data.reader.tables.columns import fund_sizes
from jaxlevy.data.reader.tables.table import SourceTable

_MOST_ROWS = 20_000
_MOST_COLUMNS = 30
#: Two columns tell the same story if their gains in all differ by less than this, in log price.
_SAME_GAIN = 0.01
#: A payment is under this share of the price.
_LARGEST_PAYMENT = 0.25
#: An index starts from 1, 10 or at least this. A cumulative return starts near 0.
_LEAST_BASE = 50
_REINVESTED = re.compile(
    r"\b(total return|tr|tri|ntr|reinvest\w*|cumul\w*|accumul\w*|acumul\w*|kumul\w*|gesamtrendite|thesaur\w*)\b|"
    r"累计|累計|再投資"
)


def warn_of_payments(rows: Rows, table: SourceTable, value: int, unused: list[int], log: Log) -> None:
    """Warn of a column of payments. They are small beside the price, and are named so or empty on most rows."""
    if table.label(value).adjusted or _REINVESTED.search(" ".join(words(table.name(value)))):
        return
    price = float(np.exp(np.nanmedian(rows.value)))
    named = [place for place in unused if events.names_payments(table.headers[place])]
    unknown = [p for p in unused[:_MOST_COLUMNS] if table.label(p).role in (None, "value") and p not in named]
    found = [place for place in named + unknown if _holds_payments(table, place, price, place in named)]
    if found:
        log.warnings.append(
            f"Did not read {listing(map(table.name, found), 5)}, which may hold payments. Unless "
            f"{table.name(value)!r} allows for them already, each one counts as a loss."
        )


def _holds_payments(table: SourceTable, place: int, price: float, named: bool) -> bool:
    amounts = rough_numbers(table.cells[place].tail(_MOST_ROWS))
    paid = amounts > 0
    if not paid.any():
        return False
    if named and (paid.mean() < 0.5 or not table.label(place).subject):
        return True
    if np.median(amounts[paid]) > _LARGEST_PAYMENT * price or np.any(amounts < 0):
        return False
    # A younger fund is empty on most rows too, but its values come together. A flag is always 1.
    apart = np.sum(paid[1:] & paid[:-1]) < paid.sum() / 2
    return named or bool(paid.mean() <= 0.5 and apart and np.any(amounts[paid] != 1))


def warn_of_size(rows: Rows, table: SourceTable, value: int, unused: list[int], log: Log) -> None:
    """Warn if the series may be the whole fund's size: it is large, or says so, or moves with the number of units."""
    whole = table.label(value).role in ("nav", "value")
    large = whole and np.nanmedian(rows.value) > np.log(sizes.LARGE)
    counts = [place for place in unused if whole and sizes.counts_units(table.headers[place])]
    moving = any(_moves_with(rows, rough_numbers(table.cells[place].loc[rows.number])) for place in counts)
    if large or moving or sizes.named_as_size(table.headers[value]):
        log.warnings.append(
            f"{table.name(value)!r} looks like the size of the whole fund. If so, money paid in and out counts as "
            "returns: read the price of one unit instead."
        )


def _moves_with(rows: Rows, units: np.ndarray) -> bool:
    """Return whether the values are clearly calmer when they are divided by the number of units."""
    known = np.isfinite(rows.value) & (units > 0)
    moves = np.diff(rows.value[known])
    return bool(np.sum((moves - np.diff(np.log(units[known]))) ** 2) < 0.6 * np.sum(moves**2))


def warn_of_other_gains(rows: Rows, table: SourceTable, value: int, unused: list[int], log: Log) -> None:
    """Compare the log prices that were read with each other price, total return and column of returns."""
    rows = rows[~np.isnan(rows.value)]
    if not unused or not len(rows):
        return
    step = -(-len(rows) // _MOST_ROWS)
    rows = rows[::step]
    skipped = fund_sizes(table)
    for place in unused[:_MOST_COLUMNS]:
        label = table.label(place)
        as_traded = table.label(value).adjusted and label.role in (*PRICES, "change")
        if as_traded or place in skipped or label.role not in (None, "return", "change", *PRICES):
            continue
        other = rough_numbers(table.cells[place].loc[rows.number])
        said = _REINVESTED.search(" ".join(words(table.name(place))))
        sized = sizes.named_as_size(table.name(place)) or sizes.counts_units(table.name(place))
        priced = bool(said) or (label.role in ("close", "nav", "price") and not label.subject)
        message = "" if sized else _against_levels(rows, other, priced, label.role == "return")
        if not message and step == 1 and label.role in (None, "return", "change"):
            message = _against_returns(rows, other, table.name(value), label.role == "return")
        if message:
            log.warnings.append(
                f"Did not read {table.name(place)!r}, which {message}. If it is the fund's own record, as with "
                f"payments reinvested, name it with {option('column')}."
            )


def _against_levels(rows: Rows, other: np.ndarray, priced: bool, cumulative: bool) -> str:
    """Say how ``other`` disagrees as a price, or return "". Unless headed as one (``priced``), it must follow ours."""
    known = np.isfinite(other)
    from_zero = (
        cumulative and known.any() and other[known][0] < _LEAST_BASE and other[known][0] not in (1, 10)
    )
    forms = [other, 1 + other / 100, 1 + other] if from_zero else [other]
    ours = np.diff(rows.value[known])
    moves = [np.diff(np.log(form[known])) for form in forms if len(ours) > 1 and np.all(form[known] > 0)]
    if not moves:
        return ""
    theirs = min(moves, key=lambda each: float(np.median(np.abs(each - ours))))
    calm = np.median(np.abs(theirs)) < max(5 * np.median(np.abs(ours)), 0.05)
    if not (_follows(theirs, ours) or (priced and calm)):
        return ""
    # The gap between a close and a last price comes and goes, and is no other story.
    if abs(np.sum(theirs - ours)) > max(_SAME_GAIN, 3 * np.median(np.abs(theirs - ours))):
        return _gains(theirs, ours)
    if priced and np.std(ours) > 0 and not 2 / 3 < np.std(theirs) / np.std(ours) < 3 / 2:
        return f"is {np.std(theirs) / np.std(ours):.2g} times as volatile"
    return ""


def _against_returns(rows: Rows, other: np.ndarray, name: str, called_so: bool) -> str:
    """Say how ``other`` disagrees as a column of this series's returns, or return ""."""
    ours = np.diff(rows.value)
    known = np.isfinite(other[1:])
    given = other[1:][known]
    ours = ours[known]
    forms = [np.log1p(given / unit) for unit in (1, 100) if np.all(given > -unit)] + [given, given / 100]
    if len(ours) < 3:
        return ""
    theirs = min(forms, key=lambda each: float(np.median(np.abs(each - ours))))
    # The change in a price near 100, or near 1, passes for a return.
    gaps = np.abs(theirs - ours)
    as_steps = np.abs(given / np.exp(rows.value[:-1][known]) - np.expm1(ours))
    if not _follows(theirs, ours) or (not called_so and np.median(as_steps) < np.median(gaps)):
        return ""
    rounding = np.median(np.abs(theirs - ours - np.median(theirs - ours)))
    if abs(np.sum(theirs - ours)) > max(_SAME_GAIN, 5 * rounding * len(ours) ** 0.5):
        return _gains(theirs, ours)
    off = np.flatnonzero(gaps > max(_SAME_GAIN, 20 * rounding))
    if off.size:
        first = off[0]
        return (
            f"disagrees with {name!r} on {counted(off.size, 'row')}. {rows[1:][known].cite(first)} has a return of "
            f"{np.expm1(theirs[first]):+.1%}, where the series moves by {np.expm1(ours[first]):+.1%}"
        )
    return ""


def _follows(theirs: np.ndarray, ours: np.ndarray) -> bool:
    """Return whether two series of moves are nearly the same on most rows, apart from a steady income."""
    gaps = theirs - ours
    return bool(np.median(np.abs(gaps - np.median(gaps))) < 0.2 * np.median(np.abs(ours - np.median(ours))))


def _gains(theirs: np.ndarray, ours: np.ndarray) -> str:
    their_gain, our_gain = np.expm1([theirs.sum(), ours.sum()])
    return f"gains {their_gain:+.1%} in all where the series that was read gains {our_gain:+.1%}"
