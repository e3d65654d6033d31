"""This module keeps extremes and opens on the scale of their closes, and refuses those of another series."""

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxlevy.data.reader.options import Log, ReadError, ReadOptions, option
from jaxlevy.data.reader.series.rows import Rows
from jaxlevy.data.reader.tables.columns import Columns, needs_adjusting
from jaxlevy.data.reader.tables.table import SourceTable

_NEARLY_ALL = 0.98  # if this share of the extremes repeat the close, the column adds nothing
_LONG_RUN = 60  # so many extremes in a row that repeat a moving close were filled in


class AsTraded(NamedTuple):
    """These flags say which columns hold prices as traded, beside an adjusted close."""

    extreme: bool
    open: bool


def as_traded(rows: Rows, table: SourceTable, columns: Columns, options: ReadOptions) -> AsTraded:
    """Return which columns are not adjusted. The headers decide, unless the numbers show that the bars are adjusted."""
    extreme = needs_adjusting(table, columns.value, columns.extreme)
    opening = needs_adjusting(table, columns.value, columns.open)
    if columns.unadjusted is None:
        vouched = extreme and bool(options.extreme_column)
        return AsTraded(extreme and not vouched, opening and not vouched)
    sign = 1 if options.extreme == "high" else -1
    if extreme and _follows_adjusted(rows, rows.extreme, sign):
        return AsTraded(
            False, opening and _distance(rows.open, rows.unadjusted) < _distance(rows.open, rows.value)
        )
    return AsTraded(extreme, opening and not _follows_adjusted(rows, rows.open, 0))


def _follows_adjusted(rows: Rows, prices: np.ndarray, sign: int) -> bool:
    """Return whether prices keep to the adjusted close where the two closes differ. ``sign`` is 1 for highs."""
    apart = (np.abs(rows.value - rows.unadjusted) > 1e-3 * np.abs(rows.value)) & (prices > 0)
    if apart.sum() < 3:
        return False
    prices = prices[apart]
    rows = rows[apart]
    fits = np.mean(sign * (prices - rows.value) < 0) < 0.1
    crosses = np.mean(sign * (prices - rows.unadjusted) < 0) > 0.5
    return bool(fits and (crosses or _distance(prices, rows.unadjusted) > 3 * _distance(prices, rows.value)))


def _distance(prices: np.ndarray, closes: np.ndarray) -> float:
    known = (prices > 0) & (closes > 0) & np.isfinite(prices) & np.isfinite(closes)
    return float(np.abs(np.log(prices[known] / closes[known])).mean()) if known.any() else 0.0


def adjusted(rows: Rows, table: SourceTable, columns: Columns, traded: AsTraded, log: Log) -> Rows:
    """Put extremes and opens on the scale of an adjusted close, or leave them out if that cannot be done."""
    raw = np.where((rows.unadjusted > 0) & np.isfinite(rows.unadjusted), rows.unadjusted, np.nan)
    factor = rows.value / raw
    if traded.open:
        rows = dataclasses.replace(rows, open=rows.open * factor)
    if columns.extreme is None or not traded.extreme:
        return rows
    value = table.name(columns.value)
    extreme = table.name(columns.extreme)
    if columns.unadjusted is None:
        log.warnings.append(
            f"Left out {extreme!r}: {value!r} is adjusted, and there is no plain close to adjust it by. "
            f"If it is adjusted already, name it with {option('extreme_column')}."
        )
        return dataclasses.replace(rows, extreme=rows.extreme * factor)
    plain = table.name(columns.unadjusted)
    if (np.abs(factor - 1) > 1e-6).any() and (np.abs(rows.extreme / raw - 1) > 1e-9).any():
        log.warnings.append(
            f"Read {value!r}, and adjusted {extreme!r} by the same factor ({np.nanmin(factor):.3g} to "
            f"{np.nanmax(factor):.3g}). For prices as traded, set {option('column')} to {plain!r}."
        )
    for i in np.flatnonzero(np.isnan(raw) & ~np.isnan(rows.value + rows.extreme))[:1]:
        log.warnings.append(
            f"{rows.cite(i)} has no price in {plain!r}, so its {extreme!r} is taken as missing."
        )
    return dataclasses.replace(rows, extreme=rows.extreme * factor)


def own_extremes(rows: Rows, side: str, log: Log) -> Rows:
    """Blank extremes that repeat the close, throughout or for long, and refuse those of another series."""
    excess = (rows.extreme - rows.value) * (1 if side == "high" else -1)
    known = np.flatnonzero(~np.isnan(excess))
    flat = np.abs(excess[known]) < 1e-9
    if not known.size or flat.mean() >= _NEARLY_ALL:
        return dataclasses.replace(rows, extreme=rows.extreme * np.nan)
    if abs(np.median(excess[known])) > 1.5 or (len(known) > 10 and np.mean(excess[known] < -1e-9) > 0.8):
        raise ReadError(
            f"{rows.cite(known[np.abs(excess[known]).argmax()])} and most others: the {side} does not go "
            f"with the close. Name the right column with {option('extreme_column')}, or pass "
            f"{option('extreme_column', 'none')}."
        )
    stretch = np.cumsum(~flat)
    copied = known[
        flat & (np.bincount(stretch, flat)[stretch] >= _LONG_RUN) & _mostly_moving(rows.value[known], stretch)
    ]
    if copied.size:
        log.warnings.append(
            f"{rows.cite(copied[0])} is the first of {copied.size:,} rows whose {side} only repeats the "
            f"close. Those {side}s are taken as missing."
        )
    extreme = rows.extreme.copy()
    extreme[copied] = np.nan
    return dataclasses.replace(rows, extreme=extreme)


def _mostly_moving(closes: np.ndarray, stretch: np.ndarray) -> np.ndarray:
    """Return which rows lie in a stretch whose closes mostly move. A still market's true highs equal its closes."""
    moved = np.append(True, np.diff(closes) != 0)
    return (np.bincount(stretch, moved) > 0.5 * np.bincount(stretch))[stretch]
