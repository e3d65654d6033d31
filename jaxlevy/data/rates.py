"""This module computes the risk-free return over a fund's periods, from one yearly rate or from a series of them."""

import warnings
from typing import TypeAlias

import numpy as np
import pandas as pd

from jaxlevy import arguments
from jaxlevy.data.calendar import time_in_a_year
from jaxlevy.data.observations import Observations
from jaxlevy.data.reader import Source, read_history
from jaxlevy.data.schedule import days_of, usual_days

#: A yearly rate as a fraction, or a Series of them by date. Each holds until the next date.
Rates: TypeAlias = float | pd.Series

#: No risk-free rate is this large as a fraction, so a series that reaches it is in percent.
_PERCENT = 0.5
_MOST_DAYS_OLD = 100  # the last rate holds this long, so that a quarterly series will do


def period_rates(risk_free: Rates, data: Observations) -> np.ndarray:
    """Return the risk-free log return of each period. With no dates, a usual period stands for the year."""
    years = data.durations / time_in_a_year(data)
    if not isinstance(risk_free, pd.Series):
        return np.log1p(arguments.rate("risk_free", risk_free)) * years
    rates = as_fractions(risk_free)
    if data.dates is None:
        raise ValueError(
            "A series of risk-free rates is aligned by date, and this fund has no dates. Give one rate."
        )
    given = rates.index.tz_localize(None).to_numpy().astype("M8[D]").astype(float)
    edges = days_of(data)
    reach = max(_MOST_DAYS_OLD, usual_days(data))
    if given[0] > edges[1] or given[-1] < edges[-1] - reach:
        first, last = edges[[1, -1]].astype("M8[D]")
        raise ValueError(
            f"The risk-free rates run from {rates.index[0]:%Y-%m-%d} to {rates.index[-1]:%Y-%m-%d}, and the fund "
            f"from {first} to {last}. Give rates that cover it."
        )
    days = np.arange(edges[0], edges[-1] + 1)
    daily = np.log1p(rates.to_numpy())[np.maximum(np.searchsorted(given, days, side="right") - 1, 0)]
    earned = np.r_[0.0, np.cumsum(daily)]
    firsts = (edges[:-1] - edges[0]).astype(int)
    counts = np.maximum(np.diff(edges), 1).astype(int)
    return (earned[firsts + counts] - earned[firsts]) / counts * years


def mean_rate(risk_free: Rates, data: Observations) -> float:
    """Return the one yearly rate that earns as much over the fund's span."""
    if not isinstance(risk_free, pd.Series):
        return arguments.rate("risk_free", risk_free)
    return float(np.expm1(period_rates(risk_free, data).sum() / data.durations.sum() * time_in_a_year(data)))


def read_rates(source: Source, **options: str | None) -> pd.Series:
    """Return a file's numbers by date, as they are written. ``options`` are the reader's."""
    reading = read_history(source, "rows", extreme_column="none", values="percent-log-returns", **options)
    rates = 100 * np.diff(reading.end, prepend=reading.start)
    return pd.Series(rates.round(10), reading.dates, name=reading.name)


def as_fractions(rates: pd.Series) -> pd.Series:
    """Return the known rates in order of date. A series in percent is divided by 100, with a warning."""
    if isinstance(rates.index, pd.PeriodIndex):
        rates = rates.to_timestamp()
    rates = pd.to_numeric(rates, errors="coerce").dropna().sort_index()
    if rates.empty or not isinstance(rates.index, pd.DatetimeIndex):
        raise ValueError("A series of risk-free rates needs numbers, with dates as its index.")
    largest = rates.abs().max()
    if largest >= 100 * _PERCENT:
        raise ValueError(
            f"The risk-free series reaches {largest:g}, so it looks like a price. Give yearly rates, such as 0.03."
        )
    if largest >= _PERCENT:
        warnings.warn(
            f"The risk-free rates reach {largest:g}, so they are read as percent a year.", stacklevel=4
        )
        return rates / 100
    return rates
