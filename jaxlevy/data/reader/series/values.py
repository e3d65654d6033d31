"""Tell prices from returns, and turn either into log prices."""

import dataclasses

import numpy as np

from jaxlevy.data.reader.cells.words import PRICES, words
from jaxlevy.data.reader.options import VALUES, Log, ReadError, listing, option
from jaxlevy.data.reader.series.rows import Rows
from jaxlevy.data.reader.tables.columns import Columns
from jaxlevy.data.reader.tables.table import SourceTable

_MISSING_RETURNS = (-99.99, -999.0)
_PERCENT_WORDS = {"pct", "percent", "percentage", "prozent"}
_LOG_WORDS = {"log", "ln", "logreturn", "logret", "logarithmic"}
# Bounds on the root mean square of a year's returns. Between them, the unit is in doubt.
_FRACTIONS_BELOW = 0.8
_PERCENT_ABOVE = 2.0


def kind_of_values(rows: Rows, table: SourceTable, place: int, rows_a_year: float, log: Log) -> str:
    """One of ``VALUES``, from the header, the percent signs and the numbers."""
    name = table.name(place)
    label = table.label(place)
    values = rows.value[np.isfinite(rows.value) & ~np.isin(rows.value, _MISSING_RETURNS)]
    said = set(words(table.headers[place]))
    logs = "log-" if said & _LOG_WORDS else ""
    signed = any("%" in cell for cell in table.sample(place))
    marked = "%" in name or bool(said & _PERCENT_WORDS)
    if label.role in PRICES and not label.subject and not signed and not marked:
        return logs + "prices"
    if not (signed or _look_like_returns(values, name, marked or label.role == "return")):
        return logs + "prices"
    if (
        len(values) > 20
        and np.ptp(values) > 0
        and _persistence(values) > 0.9
        and (signed or values.min() <= 0)
    ):
        raise _doubt(name, "drifts like a cumulative return, not like each period's return")
    percent = signed or _in_percent(values, rows_a_year, marked, name, table.workbook)
    kind = f"{'percent-' * percent}{logs}returns"
    wild = not percent and _yearly_size(values, rows_a_year) > _FRACTIONS_BELOW / 2
    if not signed and (percent != marked or label.role != "return" or wild):
        log.warnings.append(
            f"Read {name!r} as {described(kind)}, going by its numbers. If not, pass {option('values')}."
        )
    return kind


def described(kind: str) -> str:
    plain = kind.removeprefix("percent-").replace("-", " ")
    unit = " in percent" if kind.startswith("percent") else " as fractions" if "returns" in kind else ""
    return ("simple " if plain == "returns" else "") + plain + unit


def _doubt(name: str, why: str) -> ReadError:
    return ReadError(f"Column {name!r} {why}. Say what it holds with {option('values')}: {listing(VALUES)}.")


def _persistence(values: np.ndarray) -> float:
    return float(1 - np.var(np.diff(values)) / (2 * np.var(values)))


def _look_like_returns(values: np.ndarray, name: str, called_so: bool) -> bool:
    """Returns change sign, or at least jump about. Prices do neither, apart from a bad cell."""
    positive = values[values > 0]
    moves = np.abs(np.diff(np.log(positive)))
    jumpy = len(moves) > 0 and np.median(moves) > 0.25
    if len(positive) < len(values) and (not len(positive) or jumpy or np.median(positive) < 0.1):
        return True
    if np.mean(values < 0) > 0.15 or (called_so and (jumpy or np.median(np.abs(values)) < 0.5)):
        return True
    if jumpy and len(moves) > 5 and np.median(positive) < 10 and _persistence(values) < 0.5:
        raise _doubt(name, "is never negative, as prices are, but jumps about as returns do")
    if (
        len(moves) > 20
        and abs(values.mean() - 1) < 0.05
        and np.ptp(values) > 0
        and _persistence(values) < 0.25
    ):
        raise _doubt(name, "stays around 1, as gross returns do (subtract 1 from those)")
    return False


def _yearly_size(values: np.ndarray, rows_a_year: float) -> float:
    return float(np.sqrt(np.mean(values**2) * rows_a_year))


def _in_percent(values: np.ndarray, rows_a_year: float, marked: bool, name: str, workbook: bool) -> bool:
    size = _yearly_size(values, rows_a_year)
    if values.min() <= -1 or size > _PERCENT_ABOVE or (marked and size > 0.5):
        return True
    # A workbook shows 1.5% but stores 0.015.
    if size < _FRACTIONS_BELOW and (workbook or not marked):
        return False
    raise _doubt(
        name, f"holds returns of about {np.median(np.abs(values)):.2g}, which may be fractions or percent"
    )


def check_values(rows: Rows, kind: str, table: SourceTable, columns: Columns) -> None:
    floor = {"prices": 0, "returns": -1, "percent-returns": -100}.get(kind, -np.inf)
    for place, values in ((columns.value, rows.value), (columns.extreme, rows.extreme)):
        for i in np.flatnonzero((values <= floor) | np.isinf(values))[:1]:
            cure = "" if place == columns.value else f", pass {option('extreme_column', 'none')}"
            raise ReadError(
                f"{rows.cite(i)}: {table.name(place or 0)!r} is {values[i]:g}, but {described(kind)} must "
                f"be finite and above {floor:g}. Empty the cell{cure} or leave the row out with "
                f"{option('since')} or {option('until')}. If the column holds something else, pass "
                f"{option('values')}."
            )


def without_missing_codes(rows: Rows) -> Rows:
    """Academic return files write -99.99 or -999 for a missing value."""
    value = np.where(np.isin(rows.value, _MISSING_RETURNS), np.nan, rows.value)
    extreme = np.where(np.isnan(value) | np.isin(rows.extreme, _MISSING_RETURNS), np.nan, rows.extreme)
    return dataclasses.replace(rows, value=value, extreme=extreme)


def log_prices(rows: Rows, kind: str) -> Rows:
    """For returns the log price starts at 0, and a row's best return counts from the close before it."""
    value, extreme = (x / 100 if kind.startswith("percent") else x for x in (rows.value, rows.extreme))
    opens = rows.open * np.nan if "returns" in kind else rows.open
    if kind == "prices":
        opens = np.log(np.where(opens > 0, opens, np.nan))
    if "log" not in kind:
        logarithm = np.log if kind == "prices" else np.log1p
        value = logarithm(value)
        extreme = logarithm(extreme)
    if "returns" in kind:
        level = np.nancumsum(value)
        value = level + 0 * value
        extreme = level - value + extreme
    return dataclasses.replace(rows, value=value, extreme=extreme, open=opens)
