"""This module puts rows in order of time, with each date once."""

import dataclasses

import numpy as np
import pandas as pd

from jaxlevy.data.reader.options import Log, ReadError, option
from jaxlevy.data.reader.series.rows import Rows


def in_order(rows: Rows, instants: np.ndarray, side: str, log: Log) -> Rows:
    """Return the rows oldest first. ``splits`` comes as each row's own log ratio, and leaves as the running total."""
    order = _order(rows, instants, log)
    rows = rows[order]
    instants = instants[order]
    last_of_date = np.searchsorted(instants, instants, "right") - 1
    rows = dataclasses.replace(rows, splits=_running_total(rows.splits, instants)[last_of_date])
    if not (instants[1:] == instants[:-1]).any():
        return rows
    return _without_repeats(_with_live_quote(rows, instants, side, log), instants, log)


def _order(rows: Rows, instants: np.ndarray, log: Log) -> np.ndarray:
    steps = np.sign(np.diff(instants).astype("i8"))
    direction = -1 if steps.sum() < 0 else 1
    log.facts["Dates"] += ", newest first" if direction < 0 else ""
    first_seen = ~pd.Series(instants).duplicated().to_numpy()
    strays = np.flatnonzero((steps == -direction) & first_seen[1:]) + 1
    if strays.size:
        log.warnings.append(
            f"{rows.cite(strays[0])} is out of order. The rows were sorted: check that its date is right."
        )
    written = np.arange(len(rows))[::direction]
    return written[np.argsort(instants[written], kind="stable")]


def _running_total(ratios: np.ndarray, instants: np.ndarray) -> np.ndarray:
    """Add up the splits' log ratios. If one stays the same from date to date, they are a running total already."""
    stays = (ratios[1:] == ratios[:-1]) & (ratios[1:] != 0)
    repeat = instants[1:] == instants[:-1]
    if (stays & ~repeat).any():
        return ratios
    return np.cumsum(np.where(np.append(False, stays), 0, ratios))


def _with_live_quote(rows: Rows, instants: np.ndarray, side: str, log: Log) -> Rows:
    """Merge the last bar with a newer quote for its date, as a download made in trading hours may have."""
    live = len(rows) > 2 and instants[-3] != instants[-2] == instants[-1]
    if not live or abs(rows.number[-1] - rows.number[-2]) != 1 or np.isnan(rows.value[-2:]).any():
        return rows
    rows = rows[np.arange(len(rows))]
    if rows.value[-1] != rows.value[-2]:
        log.warnings.append(
            f"{rows.cite(-1)} repeats the last date with another value. Took it as the later quote: "
            f"{rows.value[-1]:g}, not {rows.value[-2]:g}."
        )
    extremes = rows.extreme[-2:]
    best = np.fmax if side == "high" else np.fmin
    extremes[:] = best.reduce(extremes[extremes != 0], initial=np.nan) if extremes.any() else 0
    rows.value[-2] = rows.value[-1]
    rows.unadjusted[-2] = rows.unadjusted[-1]
    return rows


def _without_repeats(rows: Rows, instants: np.ndarray, log: Log) -> Rows:
    """Drop copies of a row, and empty rows on a date that has a price. Refuse two prices for one date."""
    order = np.lexsort((np.isnan(rows.extreme), np.isnan(rows.value), instants))
    rows = rows[order]
    instants = instants[order]
    repeat = np.append(False, instants[1:] == instants[:-1])
    first = np.maximum.accumulate(np.where(repeat, 0, np.arange(len(rows))))
    for values in (rows.value, rows.extreme):
        for i in np.flatnonzero(np.abs(values - values[first]) > 1e-9 * np.abs(values))[:1]:
            raise ReadError(
                f"{rows.cite(i)} has the same date as row {rows.number[first[i]]} but another value "
                f"({values[i]:g}, not {values[first[i]]:g}). Remove one of the two. If another column has "
                f"the full date and time, name it with {option('date_column')}."
            )
    log.drop(rows.number[repeat], "repeating a date")
    return rows[~repeat]
