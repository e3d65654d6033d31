"""Return and risk over the fitted span: as reported, and as each posterior draw of the true path has them."""

from typing import Any

import numpy as np
import pandas as pd

from jaxlevy.analysis.path import fresh_errors, usual_errors
from jaxlevy.analysis.regression import regression
from jaxlevy.data.calendar import time_in_a_year
from jaxlevy.data.observations import Observations
from jaxlevy.data.rates import period_rates
from jaxlevy.results.compat import Result
from jaxlevy.results.draws import Draws, central

_MOST_DRAWS = 2000


def performance(idata: Result, interval: float = 0.9, *, risk_free: Any = 0.0) -> pd.DataFrame:
    """The reported figures beside the true ones.

    The true figures are those of the true path over the fitted periods, so an interval says how well that path
    is known. It does not say how the future may differ: ``forecast`` does.

    Args:
        idata: A fit.
        interval: The probability of each interval.
        risk_free: A yearly rate, such as 0.03, for the Sharpe ratio and alpha. With no dates it is a period's.
            It may also be a pandas Series of yearly rates by date.

    Returns:
        The columns ``reported``, ``true`` (the posterior median), ``lower`` and ``upper``. The rows are
        ``return`` and ``volatility`` (the mean and standard deviation of the log returns, a year, or with no
        dates a period), ``sharpe``, ``max_drawdown`` (a positive share), ``error`` (the usual size of a close's
        independent error, as a Gaussian standard deviation), ``smoothing`` (the share of a period's true move
        that is not yet in its report) and, with a benchmark, ``alpha`` and ``beta``. Taken as reported, a series
        has an ``error`` and a ``smoothing`` of 0. Named benchmarks each have a row ``beta[name]`` and a row
        ``variance_share[name]``.

    Example:
        >>> import jaxlevy as jl
        >>> list(jl.performance(idata).index)
        ['return', 'volatility', 'sharpe', 'max_drawdown', 'error', 'smoothing']
    """
    draws = Draws.of(idata).with_paths().thinned(_MOST_DRAWS)
    of_reports = {"error": error_sizes(draws)[:, 0], "smoothing": smoothing(draws)}
    return comparison(draws.data, draws.ends(), of_reports, interval, risk_free)


def comparison(
    data: Observations, ends: np.ndarray, of_reports: dict[str, np.ndarray], interval: float, risk_free: Any
) -> pd.DataFrame:
    """Return the table of ``performance``, from draws of the true start and closes, and of the error and smoothing."""
    levels = central(interval)
    rates = period_rates(risk_free, data)
    reported = _figures(data, np.r_[data.start, data.end][None], rates) | {name: [0.0] for name in of_reports}
    true = _figures(data, ends, rates) | of_reports
    names = dict.fromkeys(["return", "volatility", "sharpe", "max_drawdown", *of_reports, *true])
    rows = {name: [reported[name][0], *np.quantile(true[name], levels)[[1, 0, 2]]] for name in names}
    return pd.DataFrame.from_dict(rows, orient="index", columns=["reported", "true", "lower", "upper"])


def error_sizes(draws: Draws) -> np.ndarray:
    """(draws, 2): the usual size of the errors of the ends and of the extremes. Stale closes do not count."""
    return usual_errors(fresh_errors(draws.with_paths().thinned(_MOST_DRAWS)), axis=1)


def smoothing(draws: Draws) -> np.ndarray:
    """For each draw, the share of a true move that its period's report leaves out."""
    part = draws.parts().smoothing
    return np.zeros(len(draws)) if part is None else 1 - part._share_shown(np)


def drawdowns(log_prices: np.ndarray) -> np.ndarray:
    """How far each price lies under the highest before it, as a share. Missing prices are passed over."""
    return -np.expm1(log_prices - np.fmax.accumulate(log_prices, axis=-1))


def _figures(data: Observations, ends: np.ndarray, rates: np.ndarray) -> dict[str, np.ndarray]:
    """Of each row of log prices, which begins with the start. A change over missing closes counts once."""
    year = time_in_a_year(data)
    rate = 0.0 if "end" in data.excess else year * rates.sum() / data.durations.sum()
    seen = np.isfinite(ends).all(axis=0)
    changes = np.diff(ends[:, seen])
    spans = np.diff(np.r_[0, np.cumsum(data.durations)][seen])
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = changes.sum(axis=1) / spans.sum()
        variance = np.sum((changes - mean[:, None] * spans) ** 2 / spans, axis=1) / (len(spans) - 1)
        figures = {"return": year * mean, "volatility": np.sqrt(year * variance)}
        figures["sharpe"] = (figures["return"] - rate) / figures["volatility"]
    figures["max_drawdown"] = np.nanmax(drawdowns(ends), axis=1)
    if data.benchmark is not None:
        figures |= regression(data, seen, changes, rates)
        figures["alpha"] = year * figures["alpha"]
    return figures
