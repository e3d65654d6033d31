"""This module runs the reader's steps in order, from a source to a ``Reading``."""

import contextlib
import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxlevy.data.reader.cells.words import fold
from jaxlevy.data.reader.files.sources import Source, open_table, source_name
from jaxlevy.data.reader.options import Log, ReadError, ReadOptions, counted, listing, option, printable
from jaxlevy.data.reader.periods import coverage
from jaxlevy.data.reader.periods import grouping as periods
from jaxlevy.data.reader.periods.calendar import UNITS, Calendar
from jaxlevy.data.reader.reading import Reading
from jaxlevy.data.reader.series import account, codes, launch, opens, rivals, screening, splits, units, values
from jaxlevy.data.reader.series.parsing import read_rows
from jaxlevy.data.reader.series.rows import Rows
from jaxlevy.data.reader.tables.columns import Columns, choose_columns, fund_columns, with_bar_names
from jaxlevy.data.reader.tables.events import split_column
from jaxlevy.data.reader.tables.table import SourceTable
from jaxlevy.data.reader.tables.tickers import one_ticker, tickers_of

_LEAST_DAYS = 14  # fewer distinct days do not show how far apart the rows usually are


def read_history(
    source: Source,
    period: str | None = "W",
    since: periods.Day | None = None,
    until: periods.Day | None = None,
    **options: Any,
) -> Reading:
    """Read a file, a DataFrame or a Series into periods. The arguments are those of ``read_prices``.

    Warnings are returned in the ``Reading``, and not issued.
    """
    unit = periods.period_unit(period)
    window = periods.Window.of(since, until)
    settings = ReadOptions(**options)
    log = Log()
    with _explained(log):
        table, settings, ticker = one_ticker(open_table(source, settings, log), settings)
        table = with_bar_names(table)
        columns = choose_columns(table, settings)
        if log.doubt and not "".join([ticker, *table.headers]).isascii():
            log.warnings.append(log.doubt)
        name = _name(source, table, columns.value, ticker)
        return _read(name, table, columns, unit, window, settings, log)


def list_series(source: Source, **options: Any) -> list[str]:
    """Return the funds or tickers of a table, each a value for ``column``; or the one that the options choose."""
    given = ReadOptions(**options)
    log = Log()
    with _explained(log):
        table = open_table(source, given, log)
        tickers, _ = tickers_of(table)
        if given.ticker:
            return [given.ticker]
        if len(tickers) > 1:
            return [name for name in tickers if fold(name) == fold(given.column or "")] or tickers
        table = with_bar_names(table)
        return [given.column] if given.column else [table.name(place) for place in fund_columns(table)]


@contextlib.contextmanager
def _explained(log: Log) -> Iterator[None]:
    """Give errors a message that is safe to print, and that names the likely cause."""
    try:
        yield
    except ReadError as error:
        error.args = (printable(f"{error} {log.doubt}".rstrip()),)
        raise
    except MemoryError as error:
        raise MemoryError(
            "There is not enough memory to read the table. Keep only the columns and the years that you "
            "need, resample it to longer bars, or save it as Parquet."
        ) from error


def _read(
    name: str,
    table: SourceTable,
    columns: Columns,
    unit: str | None,
    window: periods.Window,
    options: ReadOptions,
    log: Log,
) -> Reading:
    side = options.extreme
    rows = codes.with_midpoints(read_rows(table, columns, options, log), table, columns.value, log)
    if options.values != "log-prices":
        rows = launch.without_leading_zeros(rows, log)
    rows, calendar = _timed(rows, table, unit, window, options, log)
    span = window.span(rows)
    kind = values.checked_kind(rows, span, table, columns.value, options.values, _rows_a_year(rows), log)
    returns = "returns" in kind
    rows = (
        launch.without_trailing_zeros(rows, table.grid, log)
        if returns
        else launch.without_leading_copies(rows, log)
    )
    unit = (
        "rows" if calendar is None else periods.resolved_unit(unit, rows[_focus(rows, window)], calendar, log)
    )
    rows = codes.without_codes(rows, kind, window.span(rows), table, columns, log)
    traded = screening.as_traded(rows, table, columns, options)
    _count_errors(rows, traded.extreme, side, log)
    rows = opens.without_copies(rows, rows.unadjusted if traded.open else rows.value)
    rows = opens.without_late_starts(rows, calendar, unit)
    if returns and calendar is not None and unit not in ("rows", calendar.spacing):
        _warn_of_empty_returns(rows[window.span(rows)], unit, log)
    rows = _usable(rows, calendar, unit, log)

    grouping = periods.group(rows, calendar, unit, window, returns)
    opening = rows[: 0 if returns or window.span(rows).start else grouping.first]
    rows = rows[grouping.first - (not returns) : grouping.stop]
    codes.check_values(rows, kind, table, columns)
    if returns:
        units.warn_of_strays(rows, table.name(columns.value), kind.startswith("percent"), log)
    rows = values.log_prices(screening.adjusted(rows, table, columns, traded, log), kind)
    start = 0.0
    unused = account.unused_columns(table, columns)
    if options.column is None:
        rivals.warn_of_other_gains(rows, table, columns.value, unused, log)
    if not returns:
        rivals.warn_of_size(rows, table, columns.value, unused, log)
        rivals.warn_of_payments(rows, table, columns.value, unused, log)
        rows = _screened_prices(rows, table, columns, side, log)
        _note_first_period(opening, kind, rows[1:], grouping, unit, log)
        start = float(rows.value[0])
        rows = rows[1:]
    rows = screening.own_extremes(rows, side, log)

    log.facts["Values"] = account.values_read(table, columns, rows, kind, side)
    first_opens = periods.first_opens(rows, grouping)
    log.facts["Opens"] = account.opens_read(table, columns.open, first_opens)
    log.facts["Unused"] = account.unused_names(table, unused)
    if columns.extreme is None and options.extreme_column is None:
        account.warn_of_extremes(table, columns, side, log)
    excess = account.is_excess(table, columns.value, log)
    reading = dataclasses.replace(
        _reading(name, start, rows, grouping, unit, calendar, side, log), open=first_opens, excess=excess
    )
    return _spliced(reading) if returns else reading


def _timed(
    rows: Rows, table: SourceTable, unit: str | None, window: periods.Window, options: ReadOptions, log: Log
) -> tuple[Rows, Calendar | None]:
    """Return the rows, each dated by its end, and their calendar. A table with no dates has no calendar."""
    if np.isnat(rows.time[0]):
        if unit not in (None, "rows") or any(day is not None for day in window):
            raise ReadError(
                f"No column holds dates. Name one with {option('date_column')} and {option('date_format')}, "
                f"or take each row as a period with {option('period', 'rows')} and no since or until."
            )
        log.warnings.append("No column holds dates: each row is a period, and the first row is the oldest.")
        log.facts["Rows"] = f"{len(rows):,}"
        return rows, None
    rows = coverage.without_extra_rows(rows, log)
    if Calendar.of(rows.time).spacing == "D":
        rows = coverage.without_filled_weekends(rows, log)
    calendar = Calendar.of(rows.time[_focus(rows, window)])
    log.facts["Rows"] = f"{len(rows):,} from {rows.days[0]} to {rows.days[-1]}, {calendar}"
    return coverage.dated_by_end(rows, calendar, table, options, log), calendar


def _focus(rows: Rows, window: periods.Window) -> slice:
    """Return the rows that decide the frequency. A fund may have reported monthly before the window and daily in it."""
    span = window.span(rows)
    return span if len(np.unique(rows.days[span])) >= _LEAST_DAYS else slice(None)


def _rows_a_year(rows: Rows) -> float:
    """Return how many rows a year has. Without dates, rows are taken as months for judging the size of returns."""
    if len(rows) < 2 or np.isnat(rows.time[0]):
        return 12.0
    return float(
        (len(rows) - 1) * 365.25 / max((rows.time[-1] - rows.time[0]) / np.timedelta64(1, "D"), 1e-3)
    )


def _usable(rows: Rows, calendar: Calendar | None, unit: str, log: Log) -> Rows:
    """Drop the empty days within longer periods, which are holidays. An empty period of its own stays, as a gap."""
    if (
        calendar is None
        or not calendar.is_daily
        or unit in ("rows", calendar.spacing)
        or not rows.given.any()
    ):
        return rows
    log.drop(rows.number[~rows.given], "with no value")
    return rows[rows.given]


def _warn_of_empty_returns(rows: Rows, unit: str, log: Log) -> None:
    empty = np.flatnonzero(np.isnan(rows.value))
    if empty.size:
        log.warnings.append(
            f"{rows.cite(empty[0])} has no return ({counted(empty.size, 'such row')}). An empty return is "
            f"counted as 0 within its {UNITS[unit]}, which is right only if the market was closed."
        )


def _screened_prices(rows: Rows, table: SourceTable, columns: Columns, side: str, log: Log) -> Rows:
    """Undo the splits that the table flags, warn of moves that look like others, and blank stray opens."""
    adjusted = table.label(columns.value).adjusted
    flags = split_column(table)
    if flags is not None and not adjusted:
        rows = splits.without_flagged_splits(rows, table.name(flags), log)
    splits.warn_of_jumps(rows, side, adjusted or flags is not None, log)
    return opens.without_strays(rows)


def _note_first_period(
    opening: Rows, kind: str, later: Rows, grouping: periods.Grouping, unit: str, log: Log
) -> None:
    opening = opening[np.isfinite(opening.value) & ((opening.value > 0) | (kind != "prices"))]
    # ``since`` cannot start within a day, so a day's first bars are not offered.
    if len(opening) < 2 or opening.days[0] == opening.days[-1]:
        return
    closes = dataclasses.replace(opening, value=np.log(opening.value) if kind == "prices" else opening.value)
    ends = later.value[np.diff(grouping.period, append=-1) != 0]
    account.note_first_period(closes, ends, UNITS[unit], log)


def _count_errors(rows: Rows, as_traded: bool, side: str, log: Log) -> None:
    closes = np.where(as_traded & ~np.isnan(rows.unadjusted), rows.unadjusted, rows.value)
    wrong = rows.extreme < closes if side == "high" else rows.extreme > closes
    word = "under" if side == "high" else "over"
    if wrong.any():
        log.facts["Rows"] += f"; {wrong.sum():,} with the {side} {word} the close"


def _name(source: Source, table: SourceTable, place: int, ticker: str) -> str:
    label = table.label(place)
    own = table.headers[place] if label.subject or label.role is None else ""
    return printable(ticker or own or source_name(source) or table.headers[place] or "series")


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
            f"(usually {np.median(points):.0f}). fit models it as such, and analyze leaves it out."
        )
    elif no_extremes:
        log.warnings.append(
            f"The table has no {side}s of its own and one row a period, so only the ends are used."
        )
    notes = log.facts, tuple(log.dropped), tuple(log.warnings)
    counts = points if no_extremes and several else None
    return Reading(name, unit, side, start, end, extreme, grouping.durations, counts, grouping.dates, *notes)


def _spliced(reading: Reading) -> Reading:
    """Join up the periods around a missing return. The level after it is unknown, but periods are independent."""
    keep = ~np.isnan(reading.end)
    if keep.all():
        return reading
    which = np.flatnonzero(~keep) + 1 if reading.dates is None else reading.dates[~keep].astype("M8[D]")
    warning = f"Left out {counted(len(which), 'period')} with no return ({listing(which, 3, quote=False)})."
    arrays = {name: value[keep] for name, value in vars(reading).items() if isinstance(value, np.ndarray)}
    return dataclasses.replace(reading, **arrays, warnings=(*reading.warnings, warning))
