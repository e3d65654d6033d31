"""This module groups rows into periods, and computes each period's duration, end and extreme."""

import datetime as dt
import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxlevy.data.reader.options import Log, ReadError, option
from jaxlevy.data.reader.periods.calendar import LENGTHS, MONTHS_IN, UNITS, Calendar
from jaxlevy.data.reader.periods.coverage import row_lengths, unseen
from jaxlevy.data.reader.series.rows import Rows

#: A day, or a month or a year such as "2021-03" or 2021.
Day = str | int | dt.date | np.datetime64

_SPELLINGS = {
    "D": "d b day days daily",
    "W": "w w-fri w-sun week weeks weekly",
    "M": "m me month months monthly",
    "Q": "q qe quarter quarters quarterly",
    "Y": "y ye a year years yearly annual",
    "rows": "rows row",
}


class Window(NamedTuple):
    """A window runs from the first day that is wanted to the last, both included."""

    since: np.datetime64 | None
    until: np.datetime64 | None

    @classmethod
    def of(cls, since: Day | None, until: Day | None) -> "Window":
        first = _day(since, "since")
        last = _day(until, "until")
        if first is not None and last is not None and first > last:
            raise ReadError(f"{option('since')} is {first}, which is after {option('until')}, {last}.")
        return cls(first, last)

    def span(self, rows: Rows) -> slice:
        days = rows.days
        first = 0 if self.since is None else int(np.searchsorted(days, self.since))
        return slice(
            first, len(rows) if self.until is None else int(np.searchsorted(days, self.until, "right"))
        )


def _day(value: Day | None, name: str) -> np.datetime64 | None:
    """Return the day. A year or a month stands for its first day in ``since``, and for its last in ``until``."""
    if value is None:
        return None
    try:
        if isinstance(value, dt.date | np.datetime64):
            return np.datetime64(pd.Timestamp(value).date().isoformat())
        if re.match(r"\d{4}(\D|$|\d{4}$)", str(value)):
            period = pd.Period(str(value))
            return np.datetime64((period.start_time if name == "since" else period.end_time).date())
    except ValueError:
        pass
    raise ReadError(f"{option(name)} must be a date with the year first, such as 2021-01-31, not {value!r}.")


def period_unit(period: str | None) -> str | None:
    """Return one of ``UNITS``, "rows", or ``None`` if the rows are to decide."""
    found = [
        unit
        for unit, spellings in _SPELLINGS.items()
        if str(period).lower().removeprefix("1") in spellings.split()
    ]
    if period is not None and (not found or period == "1m"):
        raise ReadError(f"{option('period')} must be D, W, M, Q, Y or rows, not {period!r}.")
    return found[0] if found else None


def resolved_unit(unit: str | None, rows: Rows, calendar: Calendar, log: Log) -> str:
    """Return the period to use. Refuse one that is shorter than the rows."""
    own = calendar.spacing if calendar.spacing in UNITS else "rows"
    if unit == "rows" or (unit is None and calendar.gap > 9):
        return own
    unit = unit or "W"
    if not calendar.is_daily and calendar.gap > 1.3 * LENGTHS[unit]:
        gaps = np.diff(rows.days).astype(int)
        i = int(np.argmax(gaps >= calendar.gap))
        raise ReadError(
            f"A {UNITS[unit]} is shorter than the table's rows, which are {calendar}. {rows.cite(i + 1)} "
            f"comes {gaps[i]} days after the one before. Pass {option('period', own)} or a longer period."
        )
    if calendar.spacing == "W" and unit != "W":
        log.warnings.append(
            f"Weeks do not fit into {UNITS[unit]}s: each one counts for the {UNITS[unit]} in which it ends."
        )
    return unit


class Grouping(NamedTuple):
    """The rows ``first`` to ``stop`` - 1 make the periods. Prices start from the row before ``first``."""

    first: int
    stop: int
    period: np.ndarray  #: of each of those rows, from 0
    durations: np.ndarray
    dates: np.ndarray | None
    sparse: np.ndarray  #: periods of a month or more with under half of their days
    stale: np.ndarray  #: those of them whose last row is long before their end


def group(rows: Rows, calendar: Calendar | None, unit: str, window: Window, returns: bool) -> Grouping:
    """Assign the window's rows to periods of this ``unit``. ``returns`` says that they need no starting price."""
    if calendar is None or unit == "rows":
        return _each_row(rows, calendar, window, returns)
    edges = calendar.edges(unit, rows.days)
    period = np.searchsorted(edges, rows.days, "right") - 1
    first, stop = _extent(rows, period, window, returns)
    kept = slice(first, stop)
    durations, whole = _shares(rows, calendar, edges, period, kept)
    if returns and calendar.spacing in MONTHS_IN and unit != calendar.spacing:
        counts = np.bincount(period[kept], ~np.isnan(rows.value[kept]), len(whole))
        durations = counts * MONTHS_IN[calendar.spacing] / MONTHS_IN[unit]
    due = calendar.last_trading_day(edges[1:])
    dates = due.astype(rows.time.dtype)
    dates[period[kept]] = rows.days[kept]
    sparse = (whole < calendar.trading_days(edges[:-1], edges[1:]) / 2) & (unit in MONTHS_IN)
    sparse &= calendar.is_daily
    stale = sparse & (due - dates > np.timedelta64(7, "D")) & (durations == 1) & (not returns)
    lowest = period[first] if returns else min(period[first - 1] + 1, period[first])
    each = (values[lowest : period[stop - 1] + 1] for values in (durations, dates, sparse, stale))
    return Grouping(first, stop, period[kept] - lowest, *each)


def _shares(
    rows: Rows, calendar: Calendar, edges: np.ndarray, period: np.ndarray, kept: slice
) -> tuple[np.ndarray, np.ndarray]:
    """Return the share of each period's trading days that the kept rows cover, and the number of those days."""
    lengths = row_lengths(rows, calendar)
    covered = np.bincount(period[kept], lengths[kept], len(edges) - 1)
    whole = np.bincount(period, lengths, len(edges) - 1)
    np.add.at(whole, [0, -1], unseen(rows, calendar, lengths, edges))
    shares = covered / np.maximum(whole, 1e-9)
    return np.where((covered > 0) & (shares < 1 - 1e-9), shares, 1.0), whole


def _each_row(rows: Rows, calendar: Calendar | None, window: Window, returns: bool) -> Grouping:
    first, stop = _extent(rows, np.arange(len(rows)), window, returns)
    durations = np.ones(len(rows))
    if calendar is not None and calendar.spacing == "irregular":
        durations[1:] = np.diff(rows.time) / np.timedelta64(1, "D") / calendar.gap
        durations[np.abs(durations - 1) < 0.15] = 1.0
    dates = None if calendar is None else rows.time[first:stop]
    never = np.zeros(stop - first, bool)
    return Grouping(first, stop, np.arange(stop - first), durations[first:stop], dates, never, never)


def _extent(rows: Rows, period: np.ndarray, window: Window, returns: bool) -> tuple[int, int]:
    """Return the span of rows. Prices start from the last close before the window, or else the first period's."""
    span = window.span(rows)
    closes = np.flatnonzero(~np.isnan(rows.value))
    given = np.flatnonzero(rows.given[span]) + span.start
    if not given.size:
        raise ReadError(
            f"No value lies between {option('since')} and {option('until')}: the table runs from "
            f"{rows.days[0]} to {rows.days[-1]}."
        )
    if returns:
        return int(given[0]), int(given[-1]) + 1
    earlier = closes[closes < span.start]
    start = earlier[-1] if earlier.size else closes[period[closes] == period[closes[0]]][-1]
    if start >= given[-1]:
        raise ReadError(
            f"The prices cover one period, and the first only supplies the starting price. Give a longer "
            f"history, or a shorter {option('period')}."
        )
    return int(start) + 1, int(given[-1]) + 1


def first_opens(rows: Rows, grouping: Grouping) -> np.ndarray | None:
    """Return the open of each period's first row, or ``None`` if no period has one."""
    starts = np.flatnonzero(np.diff(grouping.period, prepend=-1))
    opens = np.full(len(grouping.durations), np.nan)
    opens[grouping.period[starts]] = rows.open[starts]
    return None if np.isnan(opens).all() else opens


def aggregate(rows: Rows, grouping: Grouping, side: str, best_close: bool) -> tuple[np.ndarray, ...]:
    """Return each period's end, extreme and number of closes. One unknown extreme makes its period's unknown."""
    size = len(grouping.durations)
    period = grouping.period[rows.given]
    rows = rows[rows.given]
    starts = np.flatnonzero(np.diff(period, prepend=-1))
    end, extreme = np.full((2, size), np.nan)
    end[period[starts]] = rows.value[np.append(starts[1:], len(rows)) - 1]
    best = np.maximum if side == "high" else np.minimum
    extreme[period[starts]] = best.reduceat(rows.value if best_close else rows.extreme, starts)
    end[grouping.stale] = np.nan
    extreme[grouping.sparse] = np.nan
    return end, extreme, np.bincount(period, minlength=size).clip(1)
