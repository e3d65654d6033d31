"""This module finds numbers that are no prices or returns: vendors' codes for a missing value, and slips."""

import dataclasses

import numpy as np
import pandas as pd

from jaxlevy.data.reader.cells.numbers import few
from jaxlevy.data.reader.cells.words import words
from jaxlevy.data.reader.options import Log, ReadError, counted, option
from jaxlevy.data.reader.series.rows import Rows
from jaxlevy.data.reader.series.values import JUMPY, described, missing_returns
from jaxlevy.data.reader.tables.columns import Columns
from jaxlevy.data.reader.tables.table import SourceTable

_CRSP_WORDS = {"permno", "permco", "prc", "altprc"}


def with_midpoints(rows: Rows, table: SourceTable, place: int, log: Log) -> Rows:
    """Remove the minus sign by which CRSP marks the midpoint of bid and ask, on a day without trades."""
    crsp = any(_CRSP_WORDS & set(words(header)) for header in table.headers)
    priced = table.label(place).role in ("close", "price") and "%" not in table.headers[place]
    negative = rows.value < 0
    if not (crsp and priced and negative.any()) or _jumps_about(np.abs(rows.value)):
        return rows
    log.facts["Midpoints"] = f"{counted(negative.sum(), 'price')} with CRSP's minus sign, read without it"
    return dataclasses.replace(
        rows, value=np.abs(rows.value), extreme=np.abs(rows.extreme), open=np.abs(rows.open)
    )


def _jumps_about(sizes: np.ndarray) -> bool:
    """Return whether these sizes jump about as those of returns do. A fund's returns may be headed PRC too."""
    moves = np.abs(np.diff(np.log(sizes[(sizes > 0) & np.isfinite(sizes)])))
    return bool(moves.size and np.median(moves) > JUMPY)


def without_codes(rows: Rows, kind: str, span: slice, table: SourceTable, columns: Columns, log: Log) -> Rows:
    """Blank what cannot be a value, with a warning within ``span``. If many closes are so, ``check_values`` refuses."""
    if "returns" in kind:
        value = np.where(missing_returns(rows.value), np.nan, rows.value)
        extreme = np.where(np.isnan(value) | missing_returns(rows.extreme), np.nan, rows.extreme)
        return dataclasses.replace(rows, value=value, extreme=extreme)
    if kind != "prices":
        return rows
    zero = rows.value == 0
    slips = _far_below_zero(rows.value) | np.isinf(rows.value)
    no_close = (zero & (zero.mean() < 0.5)) | (slips & few(slips.sum(), len(rows)))
    no_extreme = (rows.extreme <= 0) | np.isinf(rows.extreme)
    for place, cells, bad in (
        (columns.value, rows.value, no_close),
        (columns.extreme, rows.extreme, no_extreme),
    ):
        found = np.arange(len(rows))[span][bad[span]]
        if found.size and place is not None:
            log.warnings.append(
                f"{rows.cite(found[0])}: {table.name(place)!r} is {cells[found[0]]:g}, which is no price. "
                f"Took {counted(found.size, 'such cell')} as missing."
            )
    value = np.where(no_close, np.nan, rows.value)
    return dataclasses.replace(rows, value=value, extreme=np.where(no_extreme, np.nan, rows.extreme))


def _far_below_zero(values: np.ndarray) -> np.ndarray:
    """Return which values are negative slips. A series that crosses 0 by a usual move holds no prices at all."""
    prices = pd.Series(values).where((values > 0) & np.isfinite(values))
    nearby = np.fmin(prices.ffill(), prices.bfill())
    return (values < 0) & (nearby > 5 * prices.dropna().diff().abs().median()).to_numpy()


def check_values(rows: Rows, kind: str, table: SourceTable, columns: Columns) -> None:
    floor = {"prices": 0, "returns": -1, "percent-returns": -100}.get(kind, -np.inf)
    for place, values in ((columns.value, rows.value), (columns.extreme, rows.extreme)):
        for i in np.flatnonzero((values <= floor) | np.isinf(values))[:1]:
            if "returns" in kind and values[i] == floor and place == columns.value:
                raise ReadError(
                    f"{rows.cite(i)}: {table.name(columns.value)!r} is {values[i]:g}, which among {described(kind)} "
                    f"is a total loss. A price of 0 has no log: fit the periods before it with {option('until')}, and "
                    f"bear in mind that they leave the loss out. If the unit is another, pass {option('values')}."
                )
            cure = "" if place == columns.value else f", pass {option('extreme_column', 'none')}"
            raise ReadError(
                f"{rows.cite(i)}: {table.name(place or 0)!r} is {values[i]:g}, but {described(kind)} must "
                f"be finite and above {floor:g}. Empty the cell{cure} or leave the row out with "
                f"{option('since')} or {option('until')}. If the column holds something else, pass "
                f"{option('values')}."
            )
