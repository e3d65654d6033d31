"""This module infers from a series's dates how long its periods are on the calendar, and where some are left out."""

import numpy as np

from jaxlevy.data.observations import Observations

SECONDS_A_DAY = 86400.0
_YEAR = 365.25 * SECONDS_A_DAY
_LENGTHS = (7.0, 365.25 / 12, 365.25 / 4, 365.25)  # of a week, a month, a quarter and a year, in days
_NEARLY = 0.16  # a gap within this share of such a length counts as that length
_LONGEST_HOLIDAY = 11  # days from one close to the next
#: The fewest and most days between the ends of such periods, and how many a year has if that is fixed.
_UNITS = {
    "day": (0.9, 1.6, None),
    "week": (6.5, 7.5, None),
    "month": (28, 33, 12),
    "quarter": (86, 97, 4),
    "year": (350, 380, 1),
}


def seconds_a_unit(data: Observations) -> float | None:
    """Return the seconds in a duration of 1, or None with no dates. Periods that are left out do not stretch it."""
    if data.dates is None or len(data) < 2:
        return None
    whole = ~follows_a_gap(data)[1:]
    seconds = np.diff(data.dates) / np.timedelta64(1, "s")
    return float(seconds[whole].sum() / data.durations[1:][whole].sum()) or None


def follows_a_gap(data: Observations) -> np.ndarray:
    """Return which periods come just after some that are left out, as the reader leaves out those with no return."""
    found = np.zeros(len(data), bool)
    if data.dates is None or len(data) < 3:
        return found
    days = np.diff(data.dates) / np.timedelta64(1, "D")
    lengths = np.maximum(data.durations[1:] / np.median(data.durations), 1)
    shortest = np.quantile(days, 0.25, method="lower")
    if shortest == 1:
        found[1:] = days > _LONGEST_HOLIDAY * lengths
    for length in _LENGTHS:
        steps = days / length
        # Dates that keep to no calendar are as far apart as they are.
        if abs(shortest / length - 1) < _NEARLY and np.mean(np.abs(steps - np.round(steps)) < 0.2) > 0.8:
            found[1:] = steps > lengths + 0.7
    return found


def unit_name(data: Observations) -> str:
    """Return what a usual period is called, such as "week", or else "period"."""
    days = (seconds_a_unit(data) or 0.0) * np.median(data.durations) / SECONDS_A_DAY
    return next((name for name, (least, most, _) in _UNITS.items() if least <= days <= most), "period")


def time_in_a_year(data: Observations) -> float:
    """Return a year's length in the unit of the durations. With no dates, a usual period stands for the year."""
    usual = float(np.median(data.durations))
    if (seconds := seconds_a_unit(data)) is None:
        return usual
    count = _UNITS.get(unit_name(data), (0, 0, None))[2]
    return _YEAR / seconds if count is None else count * usual
