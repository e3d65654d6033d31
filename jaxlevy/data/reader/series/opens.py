"""This module keeps the opens that were traded. Opens are optional, so a doubtful one is missing and never an error."""

import dataclasses

import numpy as np
import pandas as pd

from jaxlevy.data.reader.periods.calendar import DAY, LONGEST_HOLIDAY, UNITS, Calendar
from jaxlevy.data.reader.series.rows import Rows
from jaxlevy.data.reader.series.splits import usual_move

_STRETCH = 250  # rows that are judged together: vendors change their habits, and ticks change
_COARSE = 0.05  # a tick is coarse if this share of the gaps is one tick


def without_copies(rows: Rows, closes: np.ndarray) -> Rows:
    """Blank the opens that only repeat a close. ``closes`` are on the scale of the opens."""
    previous = pd.Series(closes).ffill().shift().to_numpy()
    copied = _copies(rows.open, previous, _COARSE) | _copies(rows.open, closes, 0.0)
    return _blanked(rows, copied)


def _copies(opens: np.ndarray, closes: np.ndarray, coarse: float) -> np.ndarray:
    """Return which opens copy a close. Ties are left to chance where gaps of one tick are about as common."""
    with np.errstate(invalid="ignore"):
        gaps = np.abs(opens - closes)
    ties = gaps <= 1e-7 * np.abs(closes)
    known = np.flatnonzero(np.isfinite(gaps))
    for stretch in np.array_split(known, len(known) // _STRETCH + 1):
        moves = gaps[stretch][~ties[stretch]]
        one_tick = np.sum(moves < 1.5 * moves.min(initial=np.inf))
        if one_tick >= max(coarse * len(stretch), 3 if coarse else 1) and ties[stretch].sum() <= 2 * one_tick:
            ties[stretch] = False
    return ties


def without_strays(rows: Rows) -> Rows:
    """Blank the log opens that are far from the closes on both sides: slips, or prices on another scale."""
    closes = pd.Series(rows.value)
    before = closes.ffill().shift().to_numpy()
    after = closes.bfill().to_numpy()
    usual = usual_move(np.diff(closes.dropna()))
    distance = np.fmin(np.abs(rows.open - before), np.abs(rows.open - after))
    return _blanked(rows, np.isinf(rows.open) | (distance > max(0.2, 10 * usual)))


def without_late_starts(rows: Rows, calendar: Calendar | None, unit: str) -> Rows:
    """Blank the opens of periods in which trading may have begun earlier.

    That is so after an empty row of the same period, or after more absent days than a holiday has.
    """
    if calendar is None or unit not in UNITS or np.isnan(rows.open).all():
        return rows
    days = rows.days
    first_days = calendar.bounds(unit, days)[0][1:]
    late = ~rows.given[:-1] & (days[:-1] >= first_days)
    if calendar.is_daily:
        late |= calendar.trading_days(np.maximum(first_days, days[:-1] + DAY), days[1:]) > LONGEST_HOLIDAY
    return _blanked(rows, np.append(False, late))


def _blanked(rows: Rows, where: np.ndarray) -> Rows:
    return dataclasses.replace(rows, open=np.where(where, np.nan, rows.open))
