"""This module computes a benchmark's log return over each of a fund's periods, by aligning their dates."""

import warnings
from typing import TypeAlias

import numpy as np

from jaxlevy.data.calendar import SECONDS_A_DAY, follows_a_gap, seconds_a_unit, unit_name
from jaxlevy.data.lags import shifted_dates, shifted_rows
from jaxlevy.data.observations import Observations
from jaxlevy.data.prices import to_observations
from jaxlevy.data.reader import Source, read_history

#: One series, which is read from its source unless it is Observations already.
Benchmark: TypeAlias = Observations | Source

COARSER = 1.5  # periods this many times as long as another series's are of a lower frequency
LATE_DAY = 24  # a date this many days into its month stands for the month's end
_LEAST_PERIODS = 8  # that the benchmark must cover, for a beta
_ENOUGH_COVERED = 0.9  # a smaller share of the fund's periods gets a warning
_DAY = np.timedelta64(1, "D")
#: How many days a benchmark's close may lie from the fund's, for weekends and holidays. A day has no slack,
#: since the close before it would make the day's return 0.
_SLACK = {"day": 0.0, "week": 3.0, "month": 5.0, "quarter": 5.0, "year": 5.0}
#: A hurdle of so much a year varies only by rounding and the lengths of months: less than this share of its mean.
_LEAST_SPREAD = 0.3
_ROUNDING = 1e-9


def with_benchmark(data: Observations, benchmark: Benchmark) -> Observations:
    """Return the fund with the benchmark's returns beside it, and a note of whether those are excess returns."""
    other = read_benchmark(benchmark)
    excess = {*data.excess} - {"benchmark"} | ({"benchmark"} if "end" in other.excess else set())
    return data.replaced(benchmark=aligned(other, data), excess=tuple(sorted(excess)))


def aligned(benchmark: Benchmark, data: Observations) -> np.ndarray:
    """Return the benchmark's log return over each of the fund's periods, with NaN where it lacks a close at an end.

    The benchmark must be at least as frequent as the fund.
    """
    other = read_benchmark(benchmark)
    if data.dates is None or other.dates is None:
        if len(other) != len(data):
            raise ValueError(
                f"With no dates to align them by, the benchmark must have the fund's {len(data)} periods, but it "
                f"has {len(other)}."
            )
        return _checked(np.diff(other.end, prepend=other.start), data, other, {})
    if period_seconds(other) > COARSER * period_seconds(data):
        raise ValueError(
            f"The benchmark has a value each {unit_name(other)}, and the fund each {unit_name(data)}. Give a "
            f"benchmark that is at least as frequent, or read the fund by the {unit_name(other)}."
        )
    closes = np.r_[other.start, other.end]
    if unit_name(data) == "day":  # a vendor fills a holiday with the close before it
        closes[1:][np.diff(closes) == 0] = np.nan
    known = np.isfinite(closes)
    closes = closes[known]
    theirs = boundaries(other)[known]
    ours = boundaries(data)
    slack = slack_days(data)
    # The last close up to each of the fund's. If the frequencies match, a later one may stand for the same period.
    finer = period_seconds(data) >= COARSER * period_seconds(other)
    rows = np.searchsorted(theirs, ours + (0.0 if finer else slack), side="right") - 1
    if not np.any(rows >= 0):
        return _checked(np.full(len(data), np.nan), data, other, {})
    near = (rows >= 0) & (ours - theirs[rows] <= slack)
    # Where either series leaves out a return, the two would not cover the same time.
    gaps = np.append(0, follows_a_gap(other).cumsum())[known][rows]
    whole = (np.diff(gaps) == 0) & ~follows_a_gap(data)

    def returns(shift: int) -> np.ndarray:
        levels = np.where(near, np.r_[np.nan, closes, np.nan][rows + 1 + shift], np.nan)
        return np.where(whole, np.diff(levels), np.nan)

    return _checked(returns(0), data, other, {shift: returns(shift) for shift in (-1, 1) if finer})


def read_benchmark(benchmark: Benchmark) -> Observations:
    """Return a benchmark's own rows, from Observations, a path or a frame."""
    if isinstance(benchmark, Observations):
        return benchmark
    reading = read_history(benchmark, "rows", extreme_column="none")
    for message in reading.warnings:
        if not message.startswith("The table has no highs"):  # none are wanted
            warnings.warn(f"The benchmark: {message}", stacklevel=4)
    return to_observations(reading)


def slack_days(data: Observations) -> float:
    """Return how many days a close may lie from a period's end, and still stand for it."""
    return _SLACK.get(unit_name(data), 0.1 * period_seconds(data) / SECONDS_A_DAY)


def period_seconds(data: Observations) -> float:
    """Return the calendar's length of a usual period."""
    return (seconds_a_unit(data) or 0.0) * float(np.median(data.durations))


def boundaries(data: Observations) -> np.ndarray:
    """Return the start's day and each period's last, as days since 1970. The start has no date, so it is inferred."""
    days = data.dates.astype("M8[D]")
    months = {"month": 1, "quarter": 3, "year": 12}.get(unit_name(data))
    if months:
        month = days.astype("M8[M]")
        before = ((month[0] - np.timedelta64(months - 1, "M")).astype("M8[D]")) - _DAY
        usual = int(np.median((days - month).astype(int)))
        # A fund that reports on the 1st or the 15th started on that day too.
        start = before if usual >= LATE_DAY else before.astype("M8[M]").astype("M8[D]") + usual * _DAY
    elif unit_name(data) == "day":
        start = np.busday_offset(days[0], -1, roll="forward")
    else:
        start = days[0] - round((seconds_a_unit(data) or 0.0) * data.durations[0] / SECONDS_A_DAY) * _DAY
    return np.r_[start, days].astype(float)


def _checked(
    returns: np.ndarray, data: Observations, other: Observations, shifted: dict[int, np.ndarray]
) -> np.ndarray:
    """Return ``returns``, unless they are too few or constant. Warn if the dates look wrong.

    ``shifted`` has the returns that a finer benchmark gives from its rows before and after the fund's dates.
    """
    known = np.isfinite(returns)
    steady = np.ptp(other.end[np.isfinite(other.end)]) == 0
    if known.sum() < _LEAST_PERIODS and not steady:
        raise ValueError(
            f"The benchmark, {other!r}, covers {known.sum()} of the periods of the fund, {data!r}, and at least "
            f"{_LEAST_PERIODS} are needed. Give a benchmark with closes on or just before the fund's dates."
        )
    if steady or _is_constant(returns[known] / data.durations[known]):
        raise ValueError(
            "The benchmark's returns do not vary, so they give no beta. Give a traded series. A fixed rate "
            "belongs in risk_free= (--risk-free)."
        )
    if known.mean() < _ENOUGH_COVERED:
        why = " A day counts only if both have a close on it and on the fund's day before." * (
            unit_name(data) == "day"
        )
        warnings.warn(
            f"The benchmark covers {known.sum()} of the fund's {len(data)} periods. Alpha and beta are of those.{why}",
            stacklevel=4,
        )
    message = shifted_dates(data, returns) or shifted_rows(data, returns, shifted, unit_name(other))
    if message:
        warnings.warn(message, stacklevel=4)
    return returns


def _is_constant(rates: np.ndarray) -> bool:
    low, middle, high = np.quantile(rates, [0.05, 0.5, 0.95])
    return bool(high - low <= max(_LEAST_SPREAD * abs(middle), _ROUNDING))
