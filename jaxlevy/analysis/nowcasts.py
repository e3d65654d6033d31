"""This module estimates what a fund is worth after its last report, given what its benchmarks have done since.

Each path starts from a posterior draw of the parameters and of the last state, which holds the returns that the
reports have not yet shown. ``Dynamics`` then moves it with the benchmarks' known returns and the fund's own shocks.
"""

import dataclasses
import math
import warnings
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxlevy.analysis import replicates
from jaxlevy.analysis.regression import regression
from jaxlevy.analysis.unconfirmed import held
from jaxlevy.compiling import compiled, in_precision
from jaxlevy.data.benchmark import slack_days
from jaxlevy.data.factors import Benchmarks, own_benchmarks, read_benchmarks
from jaxlevy.data.observations import Observations
from jaxlevy.data.restatements import labels
from jaxlevy.data.schedule import LONG_WEEKEND, Schedule, days_of, known_days, schedule
from jaxlevy.data.series import Periods, Series, shared_length
from jaxlevy.model.parts import Parts
from jaxlevy.model.period import Dynamics, State
from jaxlevy.purity import impure
from jaxlevy.results.ahead import later_benchmarks
from jaxlevy.results.compat import Result
from jaxlevy.results.draws import Draws, central, prices
from jaxlevy.runtime.chains import take
from jaxlevy.variates.basic import as_key

#: Every fit gives this many draws, with repeats if it has fewer, so that all share one compiled program.
DRAWS = 512
_PATHS_A_DRAW = 16
_MOST_ROWS = 1000  # a longer nowcast keeps fewer paths, which bounds its memory
_STREAM = 11


class Paths(NamedTuple):
    """Log values less the last reported one. The first row is the last report."""

    days: np.ndarray
    true: np.ndarray  #: (days, paths)
    report: np.ndarray  #: (days, paths)


@dataclasses.dataclass(frozen=True, eq=False)
class Position:
    """What a nowcast needs of a fit. It is small, so a portfolio can hold one for each fund."""

    data: Observations
    parts: Parts
    state: State  #: after the last period, relative to the last report
    #: (periods, draws): the true closes from the last report on, and those that a report with no error would show.
    true: np.ndarray
    shown: np.ndarray
    later: list[Observations]  #: the benchmarks that the fit stored, if they ran on

    @classmethod
    def of(cls, draws: Draws) -> Self:
        """Take ``DRAWS`` evenly spaced draws of a fit that has paths."""
        rows = evenly_spaced(len(draws))
        closes = np.r_[draws.data.start, draws.data.end]
        last = np.flatnonzero(np.isfinite(closes))[-1]
        if last == 0:
            raise ValueError("This fit has no reported close, so there is no last report to go on from.")
        true = draws.ends()[rows, last:].T - closes[last]
        unreported = draws.latent("unreported")
        shown = true if unreported is None else true - unreported[rows, last - 1 :].T
        state = take(draws.last_states(), rows)._replace(end=true[-1])
        return cls(draws.data, take(draws.parts(), rows), state, true, shown, later_benchmarks(draws.result))

    @property
    def days(self) -> np.ndarray:
        """The day of the last report, and those of any later periods of the fit."""
        return days_of(self.data)[-len(self.true) :]

    def benchmarks(self, given: dict[str, Observations] | None) -> list[Observations]:
        """Return the fit's own benchmarks from among those given, or else those that it stored."""
        if given is None and not self.later:
            raise ValueError(
                "This fit holds no closes of its benchmark after the last report. Give the benchmark's longer history."
            )
        found = self.later if given is None else own_benchmarks(self.data, given)
        _check_reach(self.data, found)
        return found

    def paths(
        self,
        benchmarks: list[Observations],
        days: np.ndarray,
        random: np.random.Generator,
        repeats: int = _PATHS_A_DRAW,
    ) -> Paths:
        """Draw the true and the reported value on these days, and at the ends of periods up to the last of them."""
        rows = schedule(self.data, benchmarks, days)
        true, report = self._simulated(rows, random, repeats)
        if benchmarks and self.parts.exposure is None:
            market = self._market_moves(rows, true)
            true += market
            report += market
        fitted = [np.repeat(values, repeats, axis=1) for values in (self.true, self.shown)]
        fitted[1][0] = 0.0
        return Paths(np.r_[self.days, rows.days], np.r_[fitted[0], true], np.r_[fitted[1], report])

    def _simulated(self, rows: Schedule, random: np.random.Generator, repeats: int) -> np.ndarray:
        series = in_precision(self.data.relative_series.padded(shared_length(len(self.data))))
        parts = in_precision(self.parts)
        start = in_precision((self.state, self.shown[-1]))
        start = jax.tree.map(lambda x: np.repeat(x[:, None], repeats, axis=1), start)
        like: Any = take(series.periods, len(self.data) - 1)
        words = replicates.key_words(random, DRAWS)
        values = np.empty((2, len(rows.days), DRAWS * repeats))
        for index, (duration, share, returns) in enumerate(zip(*rows[1:], strict=True)):
            period = like._replace(duration=np.array(duration))
            if like.benchmark is not None:
                known = returns if returns.size else np.full(np.size(like.benchmark), np.nan)
                period = period._replace(benchmark=known.reshape(np.shape(like.benchmark)))
            given: Any = in_precision((period, np.array(share)))
            after, found = _part_of_period(words, parts, series, start, *given)
            values[:, index] = np.reshape(jax.device_get(found), (2, -1))
            # The rows of one period share their random numbers, so that the figures move smoothly.
            if share == 1:
                start = jax.device_get(after)
                words = replicates.key_words(random, DRAWS)
        replicates.require_finite(values[0])
        return values

    def _market_moves(self, rows: Schedule, true: np.ndarray) -> np.ndarray:
        """Return what to add to a traded price's paths, so that they follow the benchmark.

        Its model has no benchmark, so the part of its moves that least squares explains is replaced.
        """
        data = self.data.replaced(excess=())
        closes = np.r_[data.start, data.end]
        seen = np.isfinite(closes)
        changes = np.diff(closes[seen])[None]
        named = data.replaced(benchmark=np.c_[data.benchmark], factors=())
        alpha, *others = (float(x[0]) for x in regression(named, seen, changes, np.zeros(len(data))).values())
        betas, shares = np.reshape(others, (2, -1))
        kept = np.sqrt(max(1 - shares.sum(), 0.0))
        within = rows.returns @ betas + (alpha - kept * changes.sum() / data.durations.sum()) * rows.durations
        whole = np.where(rows.shares == 1, within, 0.0)
        explained = np.cumsum(whole) - whole + within
        return explained[:, None] + (kept - 1) * (true - np.repeat(self.true[-1], true.shape[1] // DRAWS))


def evenly_spaced(count: int) -> np.ndarray:
    """Return the rows of ``DRAWS`` draws out of ``count``."""
    return np.arange(DRAWS) * count // DRAWS


@compiled(quick=True)
def _part_of_period(
    words: Array, parts: Parts, series: Series, start: tuple[State, Array], period: Periods, share: Array
) -> tuple[tuple[State, Array], tuple[Array, Array]]:
    """Draw a period or its first part, and return the next start with the true and the reported value.

    A report within a period shows only that ``share`` of what a whole period releases from the backlog.
    """

    def one(
        words: Array, parts: Parts, state: State, shown: Array
    ) -> tuple[tuple[State, Array], tuple[Array, Array]]:
        dynamics = Dynamics.of(parts, series, 1)
        shocks = dynamics.draw(as_key(words), state.end.shape, period)
        after, outcome = dynamics.apply(state, shocks, period.duration)
        resting = dynamics.apply(state, jax.tree.map(jnp.zeros_like, shocks), period.duration)[1]
        report = outcome.reported[..., 0] - (1 - share) * (resting.truth.shown[..., 0] - shown)
        return (after, outcome.truth.shown[..., 0]), (outcome.truth.end, report)

    return jax.vmap(one)(words, parts, *start)


@impure
def nowcast(
    idata: Result, benchmark: Benchmarks | None = None, interval: float = 0.9, seed: int = 0
) -> pd.DataFrame:
    """Estimate a fund's true value from its last report to its benchmark's last date.

    The estimate has three parts: what smoothing still holds back, the benchmark's later moves times the fund's beta,
    and the fund's own moves since, which are unknown and widen the interval. Brown, Ghysels and Gredil (2023),
    "Nowcasting net asset values", pose the problem for private equity.

    Args:
        idata: A fit with a benchmark.
        benchmark: That benchmark's history, which runs on past the last report: Observations, a path or a frame. It
            may be more frequent than the fund. For named benchmarks, give a mapping from the names to their histories.
            By default it is the history that ``analyze`` was given.
        interval: The probability of each interval.
        seed: The same seed gives the same figures.

    Returns:
        A row for the last report, and one for each later date of the benchmark and each later end of a period. The
        figures are multiples of the last reported value. ``true`` is the median of the true value, between ``lower``
        and ``upper``. ``report`` is the median of what the fund will report for that date, between ``report_lower``
        and ``report_upper``.

    Example:
        >>> import jaxlevy as jl
        >>> fitted = jl.analyze(monthly_prices[:-3], benchmark=monthly_index)
        >>> len(jl.nowcast(fitted, monthly_index))
        4
    """
    levels = central(interval)
    random = replicates.generator(seed, _STREAM)
    position = Position.of(held(Draws.of(idata)))
    if position.data.benchmark is None:
        raise ValueError(
            "This fit has no benchmark, so it does not say how the fund follows one. Analyze the fund with "
            "benchmark=, or use forecast."
        )
    benchmarks = position.benchmarks(None if benchmark is None else read_benchmarks(benchmark))
    days = common_days(benchmarks)
    repeats = math.ceil(_PATHS_A_DRAW / max(np.sum(days > position.days[-1]) / _MOST_ROWS, 1))
    return table(position.paths(benchmarks, days, random, repeats), levels, position.data)


def table(paths: Paths, levels: list[float], data: Observations) -> pd.DataFrame:
    """Return the frame of ``nowcast``, labelled as ``data`` is."""
    lower, true, upper = prices(np.quantile(paths.true, levels, axis=1))
    report_lower, report, report_upper = prices(np.quantile(paths.report, levels, axis=1))
    columns = {"true": true, "lower": lower, "upper": upper}
    columns |= {"report": report, "report_lower": report_lower, "report_upper": report_upper}
    return pd.DataFrame(columns, labels(data, paths.days))


def _check_reach(data: Observations, benchmarks: list[Observations]) -> None:
    """Refuse a benchmark that has no close at the end of the fit's last period."""
    now = days_of(data)[-1]
    slack = 0.0 if data.dates is None else max(slack_days(data), LONG_WEEKEND)
    for other in benchmarks:
        if np.abs(known_days(other) - now).min() > slack:
            raise ValueError(
                f"The benchmark, {other!r}, has no close at the end of the fund's last "
                f"{data.period_name(len(data) - 1)}. Give a history that includes that date, and runs on past it."
            )


def common_days(benchmarks: list[Observations]) -> np.ndarray:
    """Return the days of the least frequent benchmark, for as long as all of them run."""
    days = [known_days(other) for other in benchmarks]
    sparsest = max(days, key=lambda each: np.median(np.diff(each)))
    slack = 0.0 if benchmarks[0].dates is None else LONG_WEEKEND
    kept = sparsest[sparsest <= min(each[-1] for each in days) + slack]
    if kept.size and max(each[-1] for each in days) > kept[-1] + slack:
        last = kept[-1].astype(int if benchmarks[0].dates is None else "M8[D]")
        warnings.warn(f"The benchmarks end on different dates, so the nowcast stops at {last}.", stacklevel=4)
    return kept
