"""This module drops the rows that a database fills in before a fund's launch, or after its last report."""

import datetime as dt

import numpy as np

from jaxlevy.data.reader.options import Log, counted, option
from jaxlevy.data.reader.series.rows import Rows
from jaxlevy.data.reader.series.units import WANDERING, persistence

#: A run was filled in if the rest of the series would make one so long by chance less often than this.
_CHANCE = 0.01
_LEAST_ZEROS = 2
_LEAST_COPIES = 3
_LEAST_LEFT = 3


def without_leading_zeros(rows: Rows, log: Log) -> Rows:
    """Drop the zeros that a series begins with. Cash keeps them: it can earn 0, and then creeps away from it."""
    known = np.flatnonzero(np.isfinite(rows.value))
    values = rows.value[known]
    count = _filled(values == 0, _LEAST_ZEROS)
    rest = values[count:]
    if not count or (abs(rest[0]) < 0.2 * np.abs(rest).mean() and persistence(rest) > WANDERING):
        return rows
    return _from(rows, known[count], "that hold only zeros", log)


def without_leading_copies(rows: Rows, log: Log) -> Rows:
    """Drop the copies of the first price. The last of them stays, as the price at the launch."""
    known = np.flatnonzero(np.isfinite(rows.value))
    count = _filled(np.diff(rows.value[known]) == 0, _LEAST_COPIES)
    traded = np.any(np.abs(rows.extreme - rows.value)[known[:count]] > 0)
    return (
        _from(rows, known[count], "that only repeat the first price", log) if count and not traded else rows
    )


def without_trailing_zeros(rows: Rows, grid: bool, log: Log) -> Rows:
    """Drop the zeros that fill the rest of a grid's last year. Elsewhere they may be a suspension, so they stay."""
    known = np.flatnonzero(np.isfinite(rows.value))
    count = _filled(rows.value[known][::-1] == 0, _LEAST_ZEROS)
    if not count or persistence(rows.value[known]) > WANDERING:
        return rows
    first = known[-count]
    if grid or rows.days[-1] > np.datetime64(dt.date.today()):
        log.warnings.append(
            f"{rows.cite(first)}: left out the last {count} returns, which are all 0, as not yet reported."
        )
        return rows[:first]
    log.warnings.append(
        f"{rows.cite(first)}: the last {count} returns are all 0. If the fund had closed or stopped reporting, "
        f"they understate its risk: leave them out with {option('until')}."
    )
    return rows


def _filled(flat: np.ndarray, least: int) -> int:
    """Return the length of the first run of flat rows, or 0 if it is short enough to be chance."""
    count = int(np.argmin(flat)) if flat.size else 0
    rest = flat[count:]
    if count < least or len(rest) < _LEAST_LEFT:
        return 0
    return count if ((rest.sum() + 0.25) / len(rest)) ** count < _CHANCE else 0


def _from(rows: Rows, first: int, what: str, log: Log) -> Rows:
    log.warnings.append(
        f"{rows.cite(first)} is taken as the launch. Left out {counted(first, 'earlier value')} {what}."
    )
    return rows[first:]
