"""This module mends local midnights written in UTC. East of Greenwich they fall a day early, which may end a month."""

import numpy as np

from jaxlevy.data.reader.options import Log, ReadError, option
from jaxlevy.data.reader.periods.calendar import DAY, MONTHS_IN, Calendar, weekday

_MOVED = ", moved to the local trading day"
_CLEAR_GAIN = 0.05  # in the share of rows on usual days. A smaller gain does not decide whether to move them
_MINUTE = np.timedelta64(1, "m")
_FURTHEST_EAST = np.timedelta64(14, "h")
#: In minutes, from Paris to Tokyo. Midnight further east is the early afternoon in UTC, when the Gulf's markets close.
_EASTERN_OFFSETS = (60, 120, 180, 240, 300, 330, 360, 420, 480, 540)
_WEEKLY_HABITS = np.array([1, 0, 0, 0, 1, 0, 0.5])  # weekly rows are dated on Mondays, Fridays or Sundays


def local_days(times: np.ndarray, utc: bool, bars: bool, dated: str | None, log: Log) -> np.ndarray:
    """Move midnights to their local day. A closing time stays: the calendar tells the two apart.

    Args:
        times: The rows' times, as they are written.
        utc: Whether they are said to be in UTC. If not, the weekdays or a change to summer time give a midnight away.
        bars: Whether the table has opens, highs or lows. Long bars are dated by their start.
        dated: The user's option of that name.
        log: Gets the decision.
    """
    days = times.astype("M8[D]")
    later = (times + _FURTHEST_EAST).astype("M8[D]")
    offsets = (later - times) / _MINUTE
    regular = (np.abs(offsets - np.median(offsets)) <= 60) & (offsets % 15 == 0)
    moved = np.where(regular, later, days)
    # One row may be a live quote, with a time of its own.
    if np.sum(~regular) > 1 or np.sum(regular) < 2:
        return _off_sundays(times, log) if utc else times
    if (moved == days).all():
        return times
    calendar = Calendar.of(moved[regular])
    summer_time = np.ptp(offsets[regular]) == 60 and offsets[regular].min() <= 120
    if calendar.spacing == "intraday":
        return times
    gain = _usualness(moved[regular], calendar) - _usualness(days[regular], calendar)
    if not (utc or summer_time):
        gain = (
            calendar.is_daily
            and gain > _CLEAR_GAIN
            and _unmarked(times[regular][0], offsets[regular][0], dated, log)
        )
    elif abs(gain) < _CLEAR_GAIN:
        gain = _tie_broken(times[regular][0], calendar, summer_time, bars, dated, log)
    if gain <= 0:
        return times
    log.facts["Dates"] += _MOVED
    return np.where(regular, moved.astype(times.dtype), times)


def _unmarked(time: np.datetime64, offset: float, dated: str | None, log: Log) -> bool:
    """Return whether to move Sunday-to-Thursday rows, all at one time with no zone. Some markets trade on those."""
    if dated is not None:
        return dated == "start"
    written = str(time.astype("M8[m]")).replace("T", " ")
    zone = f"UTC+{offset // 60:.0f}:{offset % 60:02.0f}"
    if offset in _EASTERN_OFFSETS:
        log.warnings.append(
            f"Times such as {written} run from Sunday to Thursday. Took them as midnights at {zone} written in UTC, "
            f"and moved each to the next day. If the market does trade on Sundays, pass {option('dated', 'end')}."
        )
    else:
        log.warnings.append(
            f"Times such as {written} run from Sunday to Thursday. If they are midnights at {zone} written in UTC, "
            f"every date is a day early: pass {option('dated', 'start')}."
        )
    return offset in _EASTERN_OFFSETS


def _off_sundays(times: np.ndarray, log: Log) -> np.ndarray:
    """Move times that are only near midnight, if Mondays would otherwise be Sundays."""
    moved = (times + np.timedelta64(12, "h")).astype("M8[D]")
    sundays = weekday(times.astype("M8[D]")) == 6
    if not (sundays.any() and np.is_busday(moved).all() and len(np.unique(moved)) == len(times)):
        return times
    log.facts["Dates"] += _MOVED
    return moved.astype(times.dtype)


def _usualness(days: np.ndarray, calendar: Calendar) -> float:
    """Return the share of ``days`` that are usual dates for rows of this spacing."""
    if calendar.spacing == "W":
        return float(_WEEKLY_HABITS[weekday(days)].mean())
    if calendar.spacing not in MONTHS_IN:
        return float(np.is_busday(days).mean())
    first = days.astype("M8[M]").astype("M8[D]")
    last = (days.astype("M8[M]") + np.timedelta64(1, "M")).astype("M8[D]") - DAY
    opening = (days == first) | (days == np.busday_offset(first, 0, "forward"))
    closing = (days == last) | (days == np.busday_offset(last, 0, "backward"))
    return float(max(opening.mean(), closing.mean()))


def _tie_broken(
    time: np.datetime64, calendar: Calendar, summer_time: bool, bars: bool, dated: str | None, log: Log
) -> bool:
    """Return whether to move the rows to the next day, when the calendar allows either day."""
    written = f"{str(time.astype('M8[m]')).replace('T', ' ')} UTC"
    ends_month = (time + DAY).astype("M8[M]") != time.astype("M8[M]")
    if calendar.spacing not in MONTHS_IN or not ends_month:
        if not summer_time:
            log.warnings.append(
                f"Times such as {written} count for their day in UTC. If they are local midnights, every "
                "date is a day early: write the dates in local time."
            )
        return summer_time
    if dated or summer_time:
        return dated != "end"
    if not bars:
        raise ReadError(
            f"{written} may be the end of its month, or local midnight on the first of the next. Pass "
            f"{option('dated', 'end')} or {option('dated', 'start')}."
        )
    log.warnings.append(
        f"Took {written} as local midnight on the first of the next month. If the bars end at such times, "
        f"pass {option('dated', 'end')}."
    )
    return True
