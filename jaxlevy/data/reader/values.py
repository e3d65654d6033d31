"""Turn prices or returns into log prices, and look for signs of trouble."""

import dataclasses

import numpy as np

from jaxlevy.data.reader.columns import Columns
from jaxlevy.data.reader.options import VALUES, Log, Options, ReadError, listing, option
from jaxlevy.data.reader.rows import Rows
from jaxlevy.data.reader.table import Table
from jaxlevy.data.reader.words import PRICES, words

_MISSING_RETURNS = (-99.99, -999.0)
_SPLITS = np.log([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 50])
_PERCENT_WORDS = {"pct", "percent", "percentage", "prozent"}
_LOG_WORDS = {"log", "ln", "logreturn", "logret", "logarithmic"}
# The size of a year's returns, read as fractions. Under the first they are fractions; over the second, percent.
_FRACTIONS_BELOW, _PERCENT_ABOVE = 1.2, 2.0


def kind_of_values(rows: Rows, table: Table, place: int, rows_a_year: float, log: Log) -> str:
    """One of ``VALUES``, from the header, the percent signs and the numbers."""
    name, label = table.name(place), table.label(place)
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
    if not signed and (percent != marked or label.role != "return"):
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


def _in_percent(values: np.ndarray, rows_a_year: float, marked: bool, name: str, workbook: bool) -> bool:
    size = np.sqrt(np.mean(values**2) * rows_a_year)
    if values.min() <= -1 or size > _PERCENT_ABOVE or (marked and size > 0.5):
        return True
    # A workbook shows 1.5% but stores 0.015.
    if size < _FRACTIONS_BELOW and (workbook or not marked):
        return False
    raise _doubt(
        name, f"holds returns of about {np.median(np.abs(values)):.2g}, which may be fractions or percent"
    )


def check_values(rows: Rows, kind: str, table: Table, columns: Columns) -> None:
    floor = {"prices": 0, "returns": -1, "percent-returns": -100}.get(kind, -np.inf)
    for place, values in zip(columns, (rows.value, rows.extreme, rows.unadjusted), strict=True):
        for i in np.flatnonzero((values <= floor) | np.isinf(values))[:1]:
            cure = "" if place == columns.value else f", pass {option('extreme_column', 'none')}"
            raise ReadError(
                f"{rows.cite(i)}: {table.name(place or 0)!r} is {values[i]:g}, but {described(kind)} must be finite "
                f"and above {floor:g}. Empty the cell{cure} or leave the row out with {option('since')} or "
                f"{option('until')}. If the column holds something else, pass {option('values')}."
            )


def without_missing_codes(rows: Rows) -> Rows:
    """Academic return files write -99.99 or -999 for a missing value."""
    value = np.where(np.isin(rows.value, _MISSING_RETURNS), np.nan, rows.value)
    extreme = np.where(np.isnan(value) | np.isin(rows.extreme, _MISSING_RETURNS), np.nan, rows.extreme)
    return dataclasses.replace(rows, value=value, extreme=extreme)


def log_prices(rows: Rows, kind: str) -> Rows:
    """For returns the log price starts at 0, and a row's best return counts from the close before it."""
    value, extreme = (x / 100 if kind.startswith("percent") else x for x in (rows.value, rows.extreme))
    if "log" not in kind:
        logarithm = np.log if kind == "prices" else np.log1p
        value, extreme = logarithm(value), logarithm(extreme)
    if "returns" in kind:
        level = np.nancumsum(value)
        value, extreme = level + 0 * value, level - value + extreme
    return dataclasses.replace(rows, value=value, extreme=extreme)


def adjusted(rows: Rows, table: Table, columns: Columns, options: Options, log: Log) -> Rows:
    """Put an unadjusted extreme on the scale of an adjusted close, or leave it out if that cannot be done."""
    if columns.extreme is None:
        return rows
    value, extreme = table.name(columns.value), table.name(columns.extreme)
    if columns.unadjusted is not None:
        factor, raw = rows.value / rows.unadjusted, table.name(columns.unadjusted)
        if (np.abs(factor - 1) > 1e-6).any() and (np.abs(rows.extreme / rows.unadjusted - 1) > 1e-9).any():
            log.warnings.append(
                f"Read {value!r}, and adjusted {extreme!r} by the same factor ({np.nanmin(factor):.3g} to "
                f"{np.nanmax(factor):.3g}). For prices as traded, set {option('column')} to {raw!r}."
            )
        return dataclasses.replace(rows, extreme=rows.extreme * factor)
    if (
        table.label(columns.value).adjusted > table.label(columns.extreme).adjusted
        and not options.extreme_column
    ):
        log.warnings.append(
            f"Left out {extreme!r}: {value!r} is adjusted, and there is no plain close to adjust it by. "
            f"If it is adjusted already, name it with {option('extreme_column')}."
        )
        return dataclasses.replace(rows, extreme=rows.extreme * np.nan)
    return rows


def own_extremes(rows: Rows, side: str, log: Log) -> Rows:
    """Blank extremes that repeat the close, throughout or for a long stretch, and refuse ones that are alien."""
    excess = (rows.extreme - rows.value) * (1 if side == "high" else -1)
    known = np.flatnonzero(~np.isnan(excess))
    flat = np.abs(excess[known]) < 1e-9
    if not known.size or flat.mean() >= 0.98:
        return dataclasses.replace(rows, extreme=rows.extreme * np.nan)
    if abs(np.median(excess[known])) > 1.5 or (len(known) > 10 and np.mean(excess[known] < -1e-9) > 0.8):
        raise ReadError(
            f"{rows.cite(known[np.abs(excess[known]).argmax()])} and most others: the {side} does not go with the "
            f"close. Name the right column with {option('extreme_column')}, or pass {option('extreme_column', 'none')}."
        )
    stretch = np.cumsum(~flat)
    copied = known[
        flat & (np.bincount(stretch, flat)[stretch] >= 60) & _mostly_moving(rows.value[known], stretch)
    ]
    if copied.size:
        log.warnings.append(
            f"{rows.cite(copied[0])} is the first of {copied.size:,} rows whose {side} only repeats the close. "
            f"Those {side}s are taken as missing."
        )
    extreme = rows.extreme.copy()
    extreme[copied] = np.nan
    return dataclasses.replace(rows, extreme=extreme)


def _mostly_moving(closes: np.ndarray, stretch: np.ndarray) -> np.ndarray:
    """A market that stands still has true highs equal to its closes."""
    moved = np.append(True, np.diff(closes) != 0)
    return (np.bincount(stretch, moved) > 0.5 * np.bincount(stretch))[stretch]


def warn_of_jumps(rows: Rows, side: str, log: Log) -> None:
    closes = rows[~np.isnan(rows.value)]
    moves = np.diff(closes.value)
    if len(moves) < 2:
        return
    size, usual = np.abs(moves), np.quantile(np.abs(moves), 0.75, method="lower")
    large = np.flatnonzero(size > max(0.35, 5 * usual))
    near_split = np.abs(size[large, None] - _SPLITS).min(axis=1) < np.clip(3 * usual, 0.02, 0.08)
    suspects = large[near_split | (size[large] > 1)]
    for i in suspects[:1]:
        cause = (
            "a change of unit, as from pence to pounds"
            if abs(size[i] - np.log(100)) < 0.3
            else "a split or a slip"
        )
        more = f" There are {len(suspects) - 1} more such moves." if len(suspects) > 1 else ""
        log.warnings.append(
            f"{closes.cite(i + 1)}: the price is multiplied by {np.exp(moves[i]):.3g}, which looks like {cause}.{more} "
            f"Use adjusted prices, or keep to one side of it with {option('since')} or {option('until')}."
        )
    for i in np.flatnonzero(np.abs(closes.extreme - closes.value) > max(1.5, 15 * usual))[
        : int(not suspects.size)
    ]:
        factor = np.exp(closes.extreme[i] - closes.value[i])
        log.warnings.append(
            f"{closes.cite(i)}: the {side} is {factor:.3g} times the close, which looks like a slip."
        )
