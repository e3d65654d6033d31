"""This module infers a table's trading days, the spacing of its rows, and where periods begin."""

import dataclasses
import functools
from typing import Any

import numpy as np

DAY = np.timedelta64(1, "D")
UNITS = {"D": "day", "W": "week", "M": "month", "Q": "quarter", "Y": "year"}
LENGTHS = {"D": 1.0, "W": 7.0, "M": 30.4, "Q": 91.3, "Y": 365.25}  # in days
MONTHS_IN = {"M": 1, "Q": 3, "Y": 12}
_NEARLY = 0.16  # a gap within this share of a length counts as that length
_NAMES = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
LONGEST_HOLIDAY = 5  # in trading days


@dataclasses.dataclass(frozen=True)
class Calendar:
    """A calendar's ``spacing`` is one of ``UNITS``, "intraday" or "irregular". Its usual ``gap`` is in days."""

    spacing: str
    gap: float
    weekdays: tuple[bool, ...]

    @classmethod
    def of(cls, times: np.ndarray) -> "Calendar":
        days = np.unique(times.astype("M8[D]"))
        gaps = np.diff(days).astype(int) if len(days) > 1 else np.ones(1)
        spacing = "intraday" if len(times) > 1.5 * len(days) else _spacing(gaps)
        weekdays = _trading_weekdays(days) if spacing in ("intraday", "D") else (True,) * 5 + (False,) * 2
        return cls(spacing, float(np.median(gaps)), weekdays)

    @property
    def is_daily(self) -> bool:
        """Return whether the rows are daily or finer."""
        return self.spacing in ("intraday", "D")

    def __str__(self) -> str:
        rows = {"intraday": "several a day", "irregular": f"about {self.gap:g} days apart"}
        text = rows.get(self.spacing) or f"one a {UNITS[self.spacing]}"
        days = [_NAMES[i % 7] for i in range(self._week_start, self._week_start + 7) if self.weekdays[i % 7]]
        return f"{text}, {days[0]} to {days[-1]}" if self.is_daily else text

    @property
    def _week_start(self) -> int:
        """Return Monday (0), unless trading starts before it, as it does in Riyadh and in currencies."""
        return 0 if all(self.weekdays) or not self.weekdays[6] else 5 if self.weekdays[5] else 6

    def trading_days(self, first: np.ndarray | np.datetime64, stop: np.ndarray | np.datetime64) -> Any:
        """Count the trading days from ``first`` to the day before ``stop``."""
        return np.busday_count(first, stop, busdaycal=self._working_days)

    def last_trading_day(self, stop: np.ndarray) -> np.ndarray:
        return np.busday_offset(stop - DAY, 0, "backward", busdaycal=self._working_days)

    @functools.cached_property
    def _working_days(self) -> np.busdaycalendar:
        """Return NumPy's calendar. The only holidays common enough to assume are New Year's Day and Christmas Day."""
        new_years = np.arange(-70, 130).astype("M8[Y]").astype("M8[D]")
        return np.busdaycalendar(
            self.weekdays, [] if any(self.weekdays[5:]) else np.r_[new_years, new_years - 7 * DAY]
        )

    def edges(self, unit: str, days: np.ndarray) -> np.ndarray:
        """Return the first day of each period that ``days`` span, and of the one after."""
        if unit == "D":
            return np.append(self._sessions(np.unique(days)), days[-1] + DAY)
        if unit == "W":
            opening = days[0] - (weekday(days[0]) - self._week_start) % 7 * DAY
            return np.arange(opening, days[-1] + 8 * DAY, 7 * DAY)
        step = MONTHS_IN[unit]
        first, last = days[[0, -1]].astype("M8[M]").astype(int)
        return np.arange(first - first % step, last + step + 1, step).astype("M8[M]").astype("M8[D]")

    def bounds(self, unit: str, days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return, for each day, the first day of its period and of the next."""
        edges = self.edges(unit, days)
        index = np.searchsorted(edges, days, "right")
        return edges[index - 1], edges[index]

    def _sessions(self, days: np.ndarray) -> np.ndarray:
        """Return the days with rows, and the trading days in gaps that are too long for a holiday."""
        absent = np.busday_count(days[:-1] + DAY, days[1:], self.weekdays)
        gaps = np.flatnonzero(absent > (0 if all(self.weekdays) else LONGEST_HOLIDAY))
        missing = np.concatenate([days[:0], *(np.arange(days[i] + DAY, days[i + 1], DAY) for i in gaps)])
        return np.union1d(days, missing[np.is_busday(missing, self.weekdays)])


def weekday(days: np.ndarray) -> np.ndarray:
    """Return each day's place in the week, from 0 for Monday."""
    return (days.astype("i8") + 3) % 7


def _spacing(gaps: np.ndarray) -> str:
    if (np.quantile(gaps, 0.25) <= 1 and np.median(gaps) <= 4) or (len(gaps) < 4 and gaps.max() <= 4):
        return "D"
    usual = np.quantile(gaps, 0.5, method="lower")
    return next((unit for unit in "WMQY" if abs(usual / LENGTHS[unit] - 1) < _NEARLY), "irregular")


def _trading_weekdays(days: np.ndarray) -> tuple[bool, ...]:
    """Return Monday to Friday, unless a weekend day is traded most weeks. An odd special session does not count."""
    counts = np.bincount(weekday(days), minlength=7)
    traded = counts > 0.4 * counts.max()
    if not traded[5:].any() or (len(days) < 7 and traded[5]):
        traded[:5] = True
    elif not traded[5]:
        traded[:4] = True
    return tuple(map(bool, traded))
