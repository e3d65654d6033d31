"""This module measures return and risk over the fitted span, as reported and in each draw of the true path."""

import numpy as np
import pandas as pd

from jaxlevy.analysis.luck import LeastSquares
from jaxlevy.analysis.path import fresh_errors, usual_errors
from jaxlevy.analysis.regression import regression
from jaxlevy.analysis.unconfirmed import held, last_move
from jaxlevy.data.calendar import time_in_a_year
from jaxlevy.data.observations import Observations
from jaxlevy.data.rates import Rates, period_rates
from jaxlevy.results.compat import Result
from jaxlevy.results.draws import Draws, central

_MOST_DRAWS = 2000
_LUCKY_DRAWS = (1000, 4000)  # the least and the most draws with luck
_LUCKY_RETURNS = 500_000  # over all those draws, which bounds the time


def performance(
    idata: Result, interval: float = 0.9, *, risk_free: Rates = 0.0, expected: bool = False
) -> pd.DataFrame:
    """Set a series's reported return and risk beside the true ones.

    By default the true figures are those of the true path over the fitted periods, so an interval says how well
    that path is known. It leaves out luck, and so says nothing of skill.

    Args:
        idata: A fit.
        interval: The probability of each interval.
        risk_free: A yearly rate, such as 0.03, for the Sharpe ratio and alpha. With no dates it is a period's.
            It may also be a pandas Series of yearly rates by date.
        expected: Give the figures of the process that made the path, whose intervals include luck (MacKinnon and
            White, 1985; Mertens, 2002). A process has no drawdown of its own, so ``max_drawdown`` stays the path's.

    Returns:
        The columns ``reported``, ``true`` (the posterior median), ``lower`` and ``upper``. The rows are
        ``return`` and ``volatility`` (the mean and standard deviation of the log returns, a year, or with no
        dates a period), ``sharpe``, ``max_drawdown`` (a positive share), ``error`` (the usual size of a close's
        independent error, as a Gaussian standard deviation), ``smoothing`` (the share of a period's true move
        that is not yet in its report) and, with a benchmark, ``alpha`` and ``beta``. Taken as reported, a series
        has an ``error`` and a ``smoothing`` of 0. Named benchmarks each have a row ``beta[name]`` and a row
        ``variance_share[name]``. Their true figures are shrunk towards 0, and their intervals always include luck.

        If the last move is large and unconfirmed, the table's ``attrs["unconfirmed"]`` says so. With ``expected``,
        ``attrs["probability_positive"]`` has the probability that ``return``, ``sharpe`` and ``alpha`` are over 0.

    Example:
        >>> import jaxlevy as jl
        >>> list(jl.performance(idata).index)
        ['return', 'volatility', 'sharpe', 'max_drawdown', 'error', 'smoothing']
    """
    draws = held(Draws.of(idata)).thinned(_MOST_DRAWS)
    of_reports = {"error": error_sizes(draws)[:, 0], "smoothing": smoothing(draws)}
    table = comparison(draws.data, draws.ends(), of_reports, interval, risk_free, expected)
    if move := last_move(Draws.of(idata)):
        table.attrs["unconfirmed"] = str(move)
    return table


def comparison(
    data: Observations,
    ends: np.ndarray,
    of_reports: dict[str, np.ndarray],
    interval: float,
    risk_free: Rates,
    expected: bool = False,
) -> pd.DataFrame:
    """Return the table of ``performance``, from draws of the true start and closes, and of the error and smoothing."""
    levels = central(interval)
    rates = period_rates(risk_free, data)
    reported = _figures(data, np.r_[data.start, data.end][None], rates) | {name: [0.0] for name in of_reports}
    held_back = of_reports.get("smoothing")
    if expected:
        count = int(np.clip(_LUCKY_RETURNS // len(data), *_LUCKY_DRAWS))
        chosen = np.arange(count) * len(ends) // count
        ends = ends[chosen]
        held_back = None if held_back is None else held_back[chosen]
    luck = np.random.default_rng(0) if expected else None
    true = _figures(data, ends, rates, luck, shrunk=True, held_back=held_back) | of_reports
    names = dict.fromkeys(["return", "volatility", "sharpe", "max_drawdown", *of_reports, *true])
    rows = {name: [reported[name][0], *np.quantile(true[name], levels)[[1, 0, 2]]] for name in names}
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["reported", "true", "lower", "upper"])
    if expected:
        signs = {
            name: np.heaviside(true[name], 0.5) for name in ("return", "sharpe", "alpha") if name in true
        }
        table.attrs["probability_positive"] = {name: float(x.mean()) for name, x in signs.items()}
    return table


def both_tables(path: pd.DataFrame, expected: pd.DataFrame) -> pd.DataFrame:
    """Return the two tables of ``performance`` side by side, as the commands write them. The process comes first."""
    names = {"true": "expected", "lower": "expected lower", "upper": "expected upper"}
    table = expected[list(names)].rename(columns=names).join(path)
    return table.assign(probability_positive=pd.Series(expected.attrs["probability_positive"]))


def error_sizes(draws: Draws) -> np.ndarray:
    """Return the usual size of the ends' and the extremes' errors, (draws, 2). Stale closes do not count."""
    return usual_errors(fresh_errors(draws.with_paths().thinned(_MOST_DRAWS)), axis=1)


def smoothing(draws: Draws) -> np.ndarray:
    """Return, for each draw, the share of a true move that its period's report leaves out."""
    part = draws.parts().smoothing
    return np.zeros(len(draws)) if part is None else np.asarray(1 - part.share_shown(np))


def drawdowns(log_prices: np.ndarray) -> np.ndarray:
    """Return how far each price lies under the highest before it, as a share. Missing prices are passed over."""
    return -np.expm1(log_prices - np.fmax.accumulate(log_prices, axis=-1))


def _figures(
    data: Observations,
    ends: np.ndarray,
    rates: np.ndarray,
    luck: np.random.Generator | None = None,
    shrunk: bool = False,
    held_back: np.ndarray | None = None,
) -> dict[str, np.ndarray]:
    """Return the figures of each row of log prices, which begins with the start. With ``luck``, those of its process.

    A change over missing closes counts once.
    """
    year = time_in_a_year(data)
    rate = 0.0 if "end" in data.excess else year * rates.sum() / data.durations.sum()
    seen = np.isfinite(ends).all(axis=0)
    changes = np.diff(ends[:, seen])
    spans = np.diff(np.r_[0, np.cumsum(data.durations)][seen])
    with np.errstate(divide="ignore", invalid="ignore"):
        means, variance = LeastSquares(np.sqrt(spans)[:, None], changes / np.sqrt(spans)).solved(luck)
        mean = means[:, 0] if len(spans) else np.full(len(ends), np.nan)
        figures = {"return": year * mean, "volatility": np.sqrt(year * variance)}
        figures["sharpe"] = (figures["return"] - rate) / figures["volatility"]
    figures["max_drawdown"] = np.nanmax(drawdowns(ends), axis=1)
    if data.benchmark is not None:
        figures |= regression(data, seen, changes, rates, luck, shrunk, held_back)
        figures["alpha"] = year * figures["alpha"]
    return figures
