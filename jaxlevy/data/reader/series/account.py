"""Say which columns were read, and which were passed over though they may matter."""

import numpy as np

from jaxlevy.data.reader.cells.numbers import rough_numbers
from jaxlevy.data.reader.options import Log, counted, listing, option
from jaxlevy.data.reader.series.rows import Rows
from jaxlevy.data.reader.series.values import described
from jaxlevy.data.reader.tables.columns import Columns, numeric_columns
from jaxlevy.data.reader.tables.events import payment_columns
from jaxlevy.data.reader.tables.table import SourceTable

_SAMPLE_ROWS = 500


def values_read(table: SourceTable, columns: Columns, rows: Rows, kind: str, side: str) -> str:
    text = f"{described(kind).capitalize()} from {table.name(columns.value)!r}"
    if columns.extreme is None:
        return text
    if np.isnan(rows.extreme).all():
        return f"{text}; {table.name(columns.extreme)!r} adds nothing"
    return f"{text}, {side}s from {table.name(columns.extreme)!r}"


def opens_read(table: SourceTable, place: int | None, found: np.ndarray | None) -> str:
    if place is None:
        return "none"
    if found is None:
        return f"none: {table.name(place)!r} only copies closes, or cannot be used"
    known = int(np.sum(~np.isnan(found)))
    rest = "" if known == len(found) else "; the others are missing or only copy a close"
    return f"from {table.name(place)!r}, in {known:,} of {counted(len(found), 'period')}{rest}"


def unused_columns(table: SourceTable, columns: Columns) -> list[int]:
    parts = [p for p in table.with_role("quarter", "month", "day") if not table.label(p).subject]
    return [place for place in numeric_columns(table) if place not in (*columns, *parts)]


def warn_of_extremes(table: SourceTable, columns: Columns, side: str, log: Log) -> None:
    """Point out columns that keep just beyond the close, as highs or lows do, under an unknown header."""
    cells = table.cells.tail(_SAMPLE_ROWS)
    closes = rough_numbers(cells[columns.value])
    moves = np.abs(np.diff(closes[np.isfinite(closes)]))
    found = []
    for place in unused_columns(table, columns):
        excess = (rough_numbers(cells[place]) - closes) * (1 if side == "high" else -1)
        excess = excess[np.isfinite(excess)]
        beyond = excess.size > 2 and np.mean(excess >= 0) > 0.9 and np.mean(excess > 0) > 0.3
        near = beyond and np.median(excess) < 5 * moves.mean()
        if table.label(place).role == side or (near and table.label(place).role is None):
            found += [table.name(place)] if beyond else []
    if found:
        log.warnings.append(
            f"Did not read {listing(found, 5)}, which may hold the {side}s. If so, name the column with "
            f"{option('extreme_column')}."
        )


def warn_of_payments(table: SourceTable, columns: Columns, log: Log) -> None:
    names = [table.name(place) for place in payment_columns(table) if place not in columns]
    if names and not table.label(columns.value).adjusted:
        log.warnings.append(
            f"Did not read {listing(names, 5)}. Unless {table.name(columns.value)!r} allows for the payments "
            "already, each one counts as a loss."
        )
