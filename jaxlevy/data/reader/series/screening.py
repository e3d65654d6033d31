"""Keep extremes on the scale of their closes, and look for signs of trouble in prices."""

import dataclasses

import numpy as np

from jaxlevy.data.reader.options import Log, ReadError, ReadOptions, option
from jaxlevy.data.reader.series.rows import Rows
from jaxlevy.data.reader.tables.columns import Columns, needs_adjusting
from jaxlevy.data.reader.tables.table import SourceTable

_SPLITS = np.log([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 15, 20, 25, 50])


def adjusted(rows: Rows, table: SourceTable, columns: Columns, options: ReadOptions, log: Log) -> Rows:
    """Put extremes and opens on the scale of an adjusted close, or leave them out if that cannot be done."""
    rows = dataclasses.replace(rows, unadjusted=np.where(rows.unadjusted > 0, rows.unadjusted, np.nan))
    vouched = options.extreme_column and needs_adjusting(table, columns.value, columns.extreme)
    if needs_adjusting(table, columns.value, columns.open) and not (vouched and columns.unadjusted is None):
        rows = dataclasses.replace(rows, open=rows.open * (rows.value / rows.unadjusted))
    if columns.extreme is None or not needs_adjusting(table, columns.value, columns.extreme):
        return rows
    value = table.name(columns.value)
    extreme = table.name(columns.extreme)
    if columns.unadjusted is not None:
        factor = rows.value / rows.unadjusted
        raw = table.name(columns.unadjusted)
        if (np.abs(factor - 1) > 1e-6).any() and (np.abs(rows.extreme / rows.unadjusted - 1) > 1e-9).any():
            log.warnings.append(
                f"Read {value!r}, and adjusted {extreme!r} by the same factor ({np.nanmin(factor):.3g} to "
                f"{np.nanmax(factor):.3g}). For prices as traded, set {option('column')} to {raw!r}."
            )
        return dataclasses.replace(rows, extreme=rows.extreme * factor)
    if not options.extreme_column:
        log.warnings.append(
            f"Left out {extreme!r}: {value!r} is adjusted, and there is no plain close to adjust it by. "
            f"If it is adjusted already, name it with {option('extreme_column')}."
        )
        return dataclasses.replace(rows, extreme=rows.extreme * np.nan)
    return rows


def own_extremes(rows: Rows, side: str, log: Log) -> Rows:
    """Blank extremes that repeat the close, throughout or for long, and refuse those of another series."""
    excess = (rows.extreme - rows.value) * (1 if side == "high" else -1)
    known = np.flatnonzero(~np.isnan(excess))
    flat = np.abs(excess[known]) < 1e-9
    if not known.size or flat.mean() >= 0.98:
        return dataclasses.replace(rows, extreme=rows.extreme * np.nan)
    if abs(np.median(excess[known])) > 1.5 or (len(known) > 10 and np.mean(excess[known] < -1e-9) > 0.8):
        raise ReadError(
            f"{rows.cite(known[np.abs(excess[known]).argmax()])} and most others: the {side} does not go "
            f"with the close. Name the right column with {option('extreme_column')}, or pass "
            f"{option('extreme_column', 'none')}."
        )
    stretch = np.cumsum(~flat)
    copied = known[
        flat & (np.bincount(stretch, flat)[stretch] >= 60) & _mostly_moving(rows.value[known], stretch)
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
    """A market that stands still has true highs equal to its closes."""
    moved = np.append(True, np.diff(closes) != 0)
    return (np.bincount(stretch, moved) > 0.5 * np.bincount(stretch))[stretch]


def warn_of_jumps(rows: Rows, side: str, log: Log) -> None:
    closes = rows[~np.isnan(rows.value)]
    moves = np.diff(closes.value)
    if len(moves) < 2:
        return
    size = np.abs(moves)
    usual = np.quantile(np.abs(moves), 0.75, method="lower")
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
            f"{closes.cite(i + 1)}: the price is multiplied by {np.exp(moves[i]):.3g}, which looks like "
            f"{cause}.{more} Use adjusted prices, or keep to one side of it with {option('since')} or "
            f"{option('until')}."
        )
    for i in np.flatnonzero(np.abs(closes.extreme - closes.value) > max(1.5, 15 * usual))[
        : int(not suspects.size)
    ]:
        factor = np.exp(closes.extreme[i] - closes.value[i])
        log.warnings.append(
            f"{closes.cite(i)}: the {side} is {factor:.3g} times the close, which looks like a slip."
        )
