"""A series's unit of time on the calendar, as far as its dates tell."""

import numpy as np

from jaxlevy.data.observations import Observations

_DAY = 86400.0
_YEAR = 365.25 * _DAY
#: The calendar days between the ends of such periods, and how many there are in a year if that is fixed.
_UNITS = {
    "day": (0.9, 1.6, None),
    "week": (6.5, 7.5, None),
    "month": (28, 33, 12),
    "quarter": (86, 97, 4),
    "year": (350, 380, 1),
}


def seconds_a_unit(data: Observations) -> float | None:
    """The calendar's length of a duration of 1."""
    if data.dates is None or len(data) < 2:
        return None
    return float((data.dates[-1] - data.dates[0]) / np.timedelta64(1, "s") / data.durations[1:].sum()) or None


def unit_name(data: Observations) -> str:
    """Such as "week", or else "period"."""
    days = (seconds_a_unit(data) or 0.0) * np.median(data.durations) / _DAY
    return next((name for name, (least, most, _) in _UNITS.items() if least <= days <= most), "period")


def time_in_a_year(data: Observations) -> float:
    """In the units of the durations. With no dates, a usual period stands for the year."""
    usual = float(np.median(data.durations))
    if (seconds := seconds_a_unit(data)) is None:
        return usual
    count = _UNITS.get(unit_name(data), (0, 0, None))[2]
    return _YEAR / seconds if count is None else count * usual
