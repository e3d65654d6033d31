"""This module finds the stretch of time that each row stands for."""

import dataclasses

import numpy as np

from jaxlevy.data.reader.options import Log, ReadOptions, option
from jaxlevy.data.reader.periods.calendar import DAY, UNITS, Calendar, weekday
from jaxlevy.data.reader.series.rows import Rows
from jaxlevy.data.reader.tables.table import SourceTable


def without_filled_weekends(rows: Rows, log: Log) -> Rows:
    """Drop the weekends that a vendor has left empty, or filled with Friday's price."""
    weekend = weekday(rows.days) >= 5
    copied = np.append(False, rows.value[1:] == rows.value[:-1]) | ~rows.given | (rows.value == 0)
    if weekend.sum() < 4 or not copied[1:][weekend[1:]].all() or copied[~weekend].all():
        return rows
    log.drop(rows.number[weekend], "filled in for weekends")
    return rows[~weekend]


def without_extra_rows(rows: Rows, log: Log) -> Rows:
    """Drop empty rows whose week or longer period has a bar already. They are dividends or the like."""
    empty = ~rows.given | (rows.value == 0)
    # With more empty rows than that, it is the bars that are missing from a finer table.
    if not 0 < empty.mean() < 0.7:
        return rows
    calendar = Calendar.of(rows.time[~empty])
    if calendar.is_daily or calendar.spacing not in UNITS:
        return rows
    period = calendar.bounds(calendar.spacing, rows.days)[0]
    extra = empty & np.isin(period, period[~empty])
    log.drop(rows.number[extra], "with no value, between the bars")
    return rows[~extra]


def dated_by_end(rows: Rows, calendar: Calendar, table: SourceTable, options: ReadOptions, log: Log) -> Rows:
    """Move weekly and longer rows that are dated by their start to their last trading day."""
    if calendar.is_daily or calendar.spacing not in UNITS:
        return rows
    if (options.dated or _dating(rows.days, calendar, table, log)) == "end":
        return rows
    days = rows.days + 2 * DAY * (calendar.spacing == "W") * (weekday(rows.days) >= 5)
    ends = calendar.last_trading_day(calendar.bounds(calendar.spacing, days)[1])
    if len(ends) > 1 and ends[-1] == ends[-2]:  # Yahoo adds today's quote as a row of its own
        ends[-2:] = days[-1]
    log.facts["Dates"] += f", each the start of its {UNITS[calendar.spacing]}"
    return dataclasses.replace(rows, time=ends.astype(rows.time.dtype))


def _dating(days: np.ndarray, calendar: Calendar, table: SourceTable, log: Log) -> str:
    """Return whether the rows are dated by the "start" or the "end" of their periods."""
    bars = bool(table.with_role("open", "high", "low"))
    if calendar.spacing != "W":
        late = (days - days.astype("M8[M]")).astype(int)
        opening = np.mean((days - calendar.bounds(calendar.spacing, days)[0]).astype(int) < 5) > 0.7
        return "start" if opening and (bars or np.mean(late == 0) > 0.8) else "end"
    usual = np.bincount(weekday(days)).argmax()
    if usual != 6:
        return "start" if usual == 0 and bars else "end"
    if table.with_role("change"):  # the layout of Investing.com
        return "start"
    if table.separator is None and not table.workbook:  # what pandas makes of resample("W")
        return "end"
    guess, other = ("start", "end") if table.with_role("open") else ("end", "start")
    log.warnings.append(
        f"The weekly rows are dated on Sundays, taken as the {guess} of each week. If that is wrong, every "
        f"date is a week off: pass {option('dated', other)}."
    )
    return guess


def row_lengths(rows: Rows, calendar: Calendar) -> np.ndarray:
    """Return the trading days that each row covers."""
    days = rows.days
    if calendar.is_daily:
        _, day, counts = np.unique(days, return_inverse=True, return_counts=True)
        return np.where(days == days[-1], _last_day_share(rows, calendar), 1.0) / counts[day]
    first = calendar.bounds(calendar.spacing, days)[0][0] if calendar.spacing in UNITS else days[0]
    return calendar.trading_days(np.append(first, days[:-1] + DAY), days + DAY).clip(0.01)


def _last_day_share(rows: Rows, calendar: Calendar) -> float:
    """Return how much of its session the last day has seen, going by the days before it."""
    days = rows.days
    starts = np.flatnonzero(np.append(True, days[1:] != days[:-1]))[-21:]
    if calendar.spacing != "intraday" or len(starts) < 2:
        return 1.0
    seconds = (rows.time - days) / np.timedelta64(1, "s")
    alike = weekday(days[starts[:-1]]) == weekday(days[-1])
    usual = alike if alike.sum() > 1 else slice(None)
    opens = np.median(seconds[starts[:-1][usual]])
    closes = np.median(seconds[starts[1:][usual] - 1])
    step = max(np.median(np.abs(np.diff(seconds[starts[0] :]))), 1e-6)
    return float(np.clip((seconds[-1] - opens + step) / (closes - opens + step), 1e-3, 1))


def unseen(rows: Rows, calendar: Calendar, lengths: np.ndarray, edges: np.ndarray) -> tuple[float, float]:
    """Return the trading days of the first period before the table begins, and of the last after it ends."""
    days = rows.days
    before = calendar.trading_days(edges[0], days[0] + DAY) - (1 if calendar.is_daily else lengths[0])
    after = calendar.trading_days(days[-1] + DAY, edges[-1])
    if calendar.is_daily:
        return max(before, 0), after + 1 - _last_day_share(rows, calendar)
    no_row_is_due = days[-1] + round(calendar.gap) * DAY >= edges[-1]
    return max(before, 0), 0 if no_row_is_due and not _ends_its_units(days, calendar) else after


def _ends_its_units(days: np.ndarray, calendar: Calendar) -> bool:
    """Return whether rows fall on Fridays or month ends, so that an earlier last row is unfinished."""
    if calendar.spacing not in UNITS:
        return False
    left = calendar.trading_days(days + DAY, calendar.bounds(calendar.spacing, days)[1])
    return bool(np.mean(left[:-1] == 0) > 0.5)
