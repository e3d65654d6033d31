"""The steps from a source to a ``Reading``."""

import dataclasses
from typing import Any

import numpy as np

from jaxlevy.data.reader.cells.words import fold
from jaxlevy.data.reader.files.sources import open_table, source_name
from jaxlevy.data.reader.options import Log, ReadError, ReadOptions, counted, listing, option
from jaxlevy.data.reader.periods import coverage
from jaxlevy.data.reader.periods import grouping as periods
from jaxlevy.data.reader.periods.calendar import UNITS, Calendar
from jaxlevy.data.reader.reading import Reading
from jaxlevy.data.reader.series import opens, screening, values
from jaxlevy.data.reader.series.rows import Rows, read_rows
from jaxlevy.data.reader.tables import columns as choice
from jaxlevy.data.reader.tables.table import SourceTable


def read_history(
    source: Any, period: str | None = "W", since: Any = None, until: Any = None, **options: Any
) -> Reading:
    """Read a file, a DataFrame or a Series into periods. The arguments are those of ``read_prices``.

    Warnings are returned in the ``Reading``, and not issued.
    """
    unit = periods.period_unit(period)
    window = periods.Window.of(since, until)
    log = Log()
    settings = ReadOptions(**options)
    table, settings, ticker = choice.one_ticker(open_table(source, settings, log), settings)
    table = choice.with_bar_names(table)
    columns = choice.choose_columns(table, settings)
    rows, calendar = _timed(read_rows(table, columns, settings, log), table, unit, window, settings, log)
    _count_errors(rows, settings, table, columns, log)
    kind = settings.values or values.kind_of_values(rows, table, columns.value, _rows_a_year(rows), log)
    unit = (
        "rows" if calendar is None else periods.resolved_unit(unit, rows[_focus(rows, window)], calendar, log)
    )
    as_traded = columns.unadjusted is not None and choice.needs_adjusting(table, columns.value, columns.open)
    rows = opens.without_copies(rows, rows.unadjusted if as_traded else rows.value)
    rows = opens.without_late_starts(rows, calendar, unit)
    rows = _usable(values.without_missing_codes(rows) if "returns" in kind else rows, calendar, unit, log)
    grouping = periods.group(rows, calendar, unit, window, "returns" in kind)
    rows = rows[grouping.first - ("returns" not in kind) : grouping.stop]
    values.check_values(rows, kind, table, columns)
    start, rows = _log_prices(
        screening.adjusted(rows, table, columns, settings, log), kind, settings.extreme, log
    )
    log.facts["Values"] = _columns_read(table, columns, rows, kind, settings.extreme)
    name = _name(source, table, columns.value, ticker)
    reading = _reading(name, start, rows, grouping, unit, calendar, settings.extreme, log)
    reading = dataclasses.replace(reading, open=periods.first_opens(rows, grouping))
    log.facts["Opens"] = _opens_read(table, columns.open, reading.open)
    return _spliced(reading) if "returns" in kind else reading


def list_series(source: Any, **options: Any) -> list[str]:
    """The funds or tickers of a table, each a value for ``column``; or the one that the options choose."""
    given = ReadOptions(**options)
    table = open_table(source, given, Log())
    tickers, _ = choice.tickers_of(table)
    if given.ticker:
        return [given.ticker]
    if len(tickers) > 1:
        return [name for name in tickers if fold(name) == fold(given.column or "")] or tickers
    table = choice.with_bar_names(table)
    return [given.column] if given.column else [table.name(place) for place in choice.fund_columns(table)]


def _timed(
    rows: Rows, table: SourceTable, unit: str | None, window: periods.Window, options: ReadOptions, log: Log
) -> tuple[Rows, Calendar | None]:
    if np.isnat(rows.time[0]):
        if unit not in (None, "rows") or any(day is not None for day in window):
            raise ReadError(
                f"No column holds dates. Name one with {option('date_column')} and {option('date_format')}, "
                f"or take each row as a period with {option('period', 'rows')} and no since or until."
            )
        log.warnings.append("No column holds dates: each row is a period, and the first row is the oldest.")
        log.facts["Rows"] = f"{len(rows):,}"
        return rows, None
    if Calendar.of(rows.time).spacing == "D":
        rows = coverage.without_filled_weekends(rows, log)
    calendar = Calendar.of(rows.time[_focus(rows, window)])
    log.facts["Rows"] = f"{len(rows):,} from {rows.days[0]} to {rows.days[-1]}, {calendar}"
    return coverage.dated_by_end(rows, calendar, table, options, log), calendar


def _focus(rows: Rows, window: periods.Window) -> slice:
    """The rows that set the rhythm. A fund may have reported monthly before the window and daily in it."""
    span = window.span(rows)
    return span if len(np.unique(rows.days[span])) >= 14 else slice(None)


def _rows_a_year(rows: Rows) -> float:
    """Without dates, rows are taken as months for judging the size of returns."""
    if len(rows) < 2 or np.isnat(rows.time[0]):
        return 12.0
    return float(
        (len(rows) - 1) * 365.25 / max((rows.time[-1] - rows.time[0]) / np.timedelta64(1, "D"), 1e-3)
    )


def _usable(rows: Rows, calendar: Calendar | None, unit: str, log: Log) -> Rows:
    """An empty row among the days of a longer period is a holiday. As a period of its own, it is a gap."""
    if (
        calendar is None
        or not calendar.is_daily
        or unit in ("rows", calendar.spacing)
        or not rows.given.any()
    ):
        return rows
    log.drop(rows.number[~rows.given], "with no value")
    return rows[rows.given]


def _log_prices(rows: Rows, kind: str, side: str, log: Log) -> tuple[float, Rows]:
    """The starting log price, and the rows after it."""
    rows = values.log_prices(rows, kind)
    start = 0.0
    if "returns" not in kind:
        screening.warn_of_jumps(rows, side, log)
        rows = opens.without_strays(rows)
        start = float(rows.value[0])
        rows = rows[1:]
    return start, screening.own_extremes(rows, side, log)


def _count_errors(
    rows: Rows, options: ReadOptions, table: SourceTable, columns: choice.Columns, log: Log
) -> None:
    side = options.extreme
    as_traded = choice.needs_adjusting(table, columns.value, columns.extreme) & ~np.isnan(rows.unadjusted)
    closes = np.where(as_traded, rows.unadjusted, rows.value)
    wrong, word = (rows.extreme < closes, "under") if side == "high" else (rows.extreme > closes, "over")
    if wrong.any():
        log.facts["Rows"] += f"; {wrong.sum():,} with the {side} {word} the close"


def _columns_read(table: SourceTable, columns: choice.Columns, rows: Rows, kind: str, side: str) -> str:
    text = f"{values.described(kind).capitalize()} from {table.name(columns.value)!r}"
    if columns.extreme is None:
        return text
    unused = np.isnan(rows.extreme).all()
    return text + (
        f"; {table.name(columns.extreme)!r} adds nothing"
        if unused
        else f", {side}s from {table.name(columns.extreme)!r}"
    )


def _opens_read(table: SourceTable, place: int | None, found: np.ndarray | None) -> str:
    if place is None:
        return "none"
    if found is None:
        return f"none: {table.name(place)!r} only copies closes, or cannot be used"
    known = int(np.sum(~np.isnan(found)))
    rest = "" if known == len(found) else "; the others are missing or only copy a close"
    return f"from {table.name(place)!r}, in {known:,} of {counted(len(found), 'period')}{rest}"


def _name(source: Any, table: SourceTable, place: int, ticker: str) -> str:
    label = table.label(place)
    own = table.headers[place] if label.subject or label.role is None else ""
    return ticker or own or source_name(source) or table.headers[place] or "series"


def _reading(
    name: str,
    start: float,
    rows: Rows,
    grouping: periods.Grouping,
    unit: str,
    calendar: Calendar | None,
    side: str,
    log: Log,
) -> Reading:
    no_extremes = bool(np.isnan(rows.extreme).all())
    several = (
        calendar is not None
        and unit not in ("rows", calendar.spacing)
        and np.bincount(grouping.period).max() > 1
    )
    end, extreme, points = periods.aggregate(rows, grouping, side, best_close=no_extremes and several)
    if no_extremes and several:
        best = "best" if side == "high" else "worst"
        log.warnings.append(
            f"The table has no {side}s of its own. Each {UNITS[unit]}'s {side} is the {best} of its closes "
            f"(usually {np.median(points):.0f}), and is modelled as such."
        )
    elif no_extremes:
        log.warnings.append(
            f"The table has no {side}s of its own and one row a period, so only the ends are used."
        )
    notes = log.facts, tuple(log.dropped), tuple(log.warnings)
    counts = points if no_extremes and several else None
    return Reading(name, unit, side, start, end, extreme, grouping.durations, counts, grouping.dates, *notes)


def _spliced(reading: Reading) -> Reading:
    """After a missing return the level is unknown. Periods are independent, so the rest are joined up."""
    keep = ~np.isnan(reading.end)
    if keep.all():
        return reading
    which = np.flatnonzero(~keep) + 1 if reading.dates is None else reading.dates[~keep].astype("M8[D]")
    warning = f"Left out {counted(len(which), 'period')} with no return ({listing(which, 3, quote=False)})."
    arrays = {name: value[keep] for name, value in vars(reading).items() if isinstance(value, np.ndarray)}
    return dataclasses.replace(reading, **arrays, warnings=(*reading.warnings, warning))
