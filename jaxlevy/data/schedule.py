"""This module extends a fund's calendar past its reports, with the benchmarks' returns. Days count from 1970."""

from typing import NamedTuple

import numpy as np

from jaxlevy.data.benchmark import COARSER, LATE_DAY, boundaries, period_seconds, slack_days
from jaxlevy.data.calendar import SECONDS_A_DAY, unit_name
from jaxlevy.data.observations import Observations

_DAYS_A_MONTH = 365.25 / 12
#: A last period under this share of the one before it is unfinished.
_WHOLE = 0.9
#: The longest usual break in trading, in days: a weekend between two holidays.
LONG_WEEKEND = 4.0


class Schedule(NamedTuple):
    """A schedule has a row for each day after a fit's last period. A row runs from its period's start to its day."""

    days: np.ndarray
    durations: np.ndarray  #: in the unit of the fund's durations
    shares: np.ndarray  #: how much of its period the row covers. It is 1 where the period ends
    returns: np.ndarray  #: (rows, factors): the benchmarks' log returns


def days_of(data: Observations) -> np.ndarray:
    """Return the day of the start and of each close. With no dates, the periods' numbers stand for days."""
    return np.arange(len(data) + 1.0) if data.dates is None else boundaries(data)


def usual_days(data: Observations) -> float:
    """Return the length of a usual period, in the unit of ``days_of``."""
    return 1.0 if data.dates is None else period_seconds(data) / SECONDS_A_DAY


def period_ends(data: Observations, first: float, last: float) -> np.ndarray:
    """Return the ends of regular periods in step with the series, from before ``first`` to after ``last``."""
    anchor = days_of(data)[-2 if _is_unfinished(data) else -1]
    length = usual_days(data)
    steps = np.arange(int((first - anchor) / length * 1.1) - 3, int((last - anchor) / length * 1.1) + 4)
    if data.dates is None:
        return anchor + steps
    day = np.datetime64(int(anchor), "D")
    if unit_name(data) == "day":
        return np.busday_offset(day, steps, roll="backward").astype(float)
    months = round(length / _DAYS_A_MONTH)
    if abs(length / _DAYS_A_MONTH - months) > 0.1 * months:
        return anchor + steps * round(length)
    month = day.astype("M8[M]")
    within = (day - month).astype(int)
    late = within >= LATE_DAY  # such a period ends on the day before the next month begins
    firsts = month + (months * steps + late).astype("m8[M]")
    return firsts.astype("M8[D]").astype(float) + (-1 if late else within)


def schedule(data: Observations, benchmarks: list[Observations], days: np.ndarray) -> Schedule:
    """Return the rows for these days, and for the ends of the fund's periods up to the last of them.

    Args:
        data: The fitted series.
        benchmarks: Its benchmarks, which must have a close at the end of its last period.
        days: In order. Those up to the end of the last fitted period are passed over.
    """
    now = days_of(data)[-1]
    slack = 0.0 if data.dates is None else slack_days(data)
    # A series as coarse as the fund's may date the same period a few days apart.
    coarse = len(days) < 2 or np.median(np.diff(days)) * COARSER > usual_days(data)
    days = days[days > now + slack * coarse]
    ends = period_ends(data, now, days.max(initial=now))
    ends = ends[ends > now + slack * (not _is_unfinished(data))]
    if unit_name(data) == "day":
        ends = np.union1d(ends, days)
    elif coarse and len(days):
        nearest = days[np.abs(days - ends[:, None]).argmin(axis=1)]
        ends = np.where(np.abs(nearest - ends) <= slack, nearest, ends)
    days = np.union1d(days, ends[ends <= days.max(initial=now)])
    period = np.searchsorted(ends, days)
    starts = np.r_[now, ends][period]
    shares = (days - starts) / (ends[period] - starts)
    usual = float(np.median(data.durations))
    lengths = np.where(
        (period == 0) & _is_unfinished(data), max(usual - data.durations[-1], 0.1 * usual), usual
    )
    returns = [closes_at(each, days, data) - closes_at(each, starts, data) for each in benchmarks]
    return Schedule(days, shares * lengths, shares, np.reshape(returns, (len(benchmarks), len(days))).T)


def known_days(benchmark: Observations) -> np.ndarray:
    """Return the days on which a series has a close, its start included."""
    return days_of(benchmark)[np.isfinite(np.r_[benchmark.start, benchmark.end])]


def closes_at(benchmark: Observations, days: np.ndarray, fund: Observations) -> np.ndarray:
    """Return the benchmark's last log close up to each day, and NaN before its start."""
    closes = np.r_[np.nan, benchmark.start, benchmark.end[np.isfinite(benchmark.end)]]
    as_coarse = fund.dates is not None and usual_days(benchmark) * COARSER > usual_days(fund)
    ahead = slack_days(fund) if as_coarse else 0.0
    return closes[np.searchsorted(known_days(benchmark), days + ahead, side="right")]


def _is_unfinished(data: Observations) -> bool:
    return len(data) > 1 and data.durations[-1] < _WHOLE * np.median(data.durations)
