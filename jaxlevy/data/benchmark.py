"""A benchmark's return over each of a fund's periods, aligned by date."""

import warnings
from typing import Any

import numpy as np

from jaxlevy.data.calendar import seconds_a_unit, unit_name
from jaxlevy.data.observations import Observations
from jaxlevy.data.prices import as_observations

_LEAST_PERIODS = 8
_DAY = np.timedelta64(1, "D")
#: How many days a benchmark's close may lie from the fund's, for weekends and holidays.
_SLACK = {"day": 0.0, "week": 3.0, "month": 5.0, "quarter": 5.0, "year": 5.0}


def aligned(benchmark: Any, data: Observations) -> np.ndarray:
    """The log returns, NaN where the benchmark has no close at a period's two ends.

    ``benchmark`` is Observations, a path or a frame, of the fund's frequency or a higher one.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The table has no highs")  # none are wanted
        other = as_observations(benchmark, "rows", extreme_column="none")
    if data.dates is None or other.dates is None:
        if len(other) != len(data):
            raise ValueError(
                f"With no dates to align them by, the benchmark must have the fund's {len(data)} periods, but it "
                f"has {len(other)}."
            )
        return _checked(np.diff(other.end, prepend=other.start), data, other)
    if _period_seconds(other) > 1.5 * _period_seconds(data):
        raise ValueError(
            f"The benchmark has a value each {unit_name(other)}, and the fund each {unit_name(data)}. Give a "
            f"benchmark that is at least as frequent, or read the fund by the {unit_name(other)}."
        )
    closes = np.r_[other.start, other.end]
    known = np.isfinite(closes)
    theirs = _boundaries(other)[known]
    ours = _boundaries(data)
    slack = _SLACK.get(unit_name(data), 0.1 * _period_seconds(data) / 86400)
    # The last close up to each of the fund's. If the frequencies match, a later one may stand for the same period.
    ahead = slack if _period_seconds(data) < 1.5 * _period_seconds(other) else 0.0
    rows = np.searchsorted(theirs, ours + ahead, side="right") - 1
    near = (rows >= 0) & (ours - theirs[rows] <= max(slack, 4.0 * (unit_name(data) == "day")))
    return _checked(np.diff(np.where(near, closes[known][rows], np.nan)), data, other)


def _period_seconds(data: Observations) -> float:
    return (seconds_a_unit(data) or 0.0) * float(np.median(data.durations))


def _boundaries(data: Observations) -> np.ndarray:
    """The start's day and each period's last, as days since 1970. The start has no date, so it is inferred."""
    days = data.dates.astype("M8[D]")
    months = {"month": 1, "quarter": 3, "year": 12}.get(unit_name(data))
    if months:
        start = (days[0].astype("M8[M]") - np.timedelta64(months - 1, "M")).astype("M8[D]") - _DAY
    elif unit_name(data) == "day":
        start = np.busday_offset(days[0], -1, roll="forward")
    else:
        start = days[0] - round((seconds_a_unit(data) or 0.0) * data.durations[0] / 86400) * _DAY
    return np.r_[start, days].astype(float)


def _checked(returns: np.ndarray, data: Observations, other: Observations) -> np.ndarray:
    known = np.isfinite(returns)
    if known.sum() < _LEAST_PERIODS:
        raise ValueError(
            f"The benchmark, {other!r}, covers {known.sum()} of the periods of the fund, {data!r}, and at least "
            f"{_LEAST_PERIODS} are needed. Give a benchmark with closes on or just before the fund's dates."
        )
    if not np.std(returns[known]) > 0:
        raise ValueError("The benchmark's returns do not vary, so they give no beta. Give a traded series.")
    if known.mean() < 0.9:
        warnings.warn(
            f"The benchmark covers {known.sum()} of the fund's {len(data)} periods. Alpha and beta are of those.",
            stacklevel=4,
        )
    return returns
