"""Every figure of a report, computed once by the analyses that users can call themselves."""

import dataclasses
from concurrent.futures import ThreadPoolExecutor
from typing import Self

import jax
import numpy as np
import pandas as pd
from scipy import stats

from jaxlevy.analysis import checks, replicates
from jaxlevy.analysis.backtest import one_step_forecasts
from jaxlevy.analysis.forecasts import Forecast, forecast
from jaxlevy.analysis.path import true_path
from jaxlevy.analysis.performance import performance
from jaxlevy.compiling import in_float64
from jaxlevy.data.calendar import unit_name
from jaxlevy.data.observations import Observations
from jaxlevy.likelihoods.inputs import informative
from jaxlevy.model.noise import can_sample
from jaxlevy.model.parts import Parts
from jaxlevy.model.processes.base import is_on_clock
from jaxlevy.results.compat import Result
from jaxlevy.results.draws import Draws

_PATHS = 10_000
_STEPS = {"day": (1, 5, 20), "month": (1, 3, 12), "quarter": (1, 2, 4), "year": (1, 2, 3)}
_OTHER_STEPS = (1, 4, 12)
_RECORD_DRAWS = 4
_RECORD_PERIODS = (20, 1000)  # with fewer there is nothing to count, and more would be slow and unreadable
_LEVELS = (95, 99)
_FALSE_ALARMS = 0.01  # of the count at each level, and of the spread
_FARTHEST_RANK = 0.002  # so that a few misprints do not decide the spread
_HARMLESS_SPREAD = 0.1  # a smaller misfit is not worth a warning, however sure it is


@dataclasses.dataclass(frozen=True, eq=False)
class Figures:
    draws: Draws  #: those with a path
    parts: Parts
    risk_free: float
    performance: pd.DataFrame
    path: pd.DataFrame
    steps: tuple[int, ...]  #: the outlook's horizons
    outlook: Forecast
    checks: pd.DataFrame
    #: In-sample forecasts of the latest reported closes, as ``backtest`` gives them. None if there can be none.
    record: pd.DataFrame | None

    @classmethod
    def of(cls, idata: Result, risk_free: float = 0.0) -> Self:
        every = Draws.of(idata)
        draws = every.with_paths()
        parts = draws.parts()
        steps = _STEPS.get(unit_name(draws.data), _OTHER_STEPS)
        with ThreadPoolExecutor(1) as pool:  # the record's filter takes as long to compile as all the rest
            record = pool.submit(_record, every, parts, in_float64())
            return cls(
                draws=draws,
                parts=parts,
                risk_free=risk_free,
                performance=performance(idata, risk_free=risk_free),
                path=true_path(idata),
                steps=steps,
                outlook=forecast(idata, max(steps), paths=_PATHS),
                checks=_checks(every, parts),
                record=record.result(),
            )

    @property
    def data(self) -> Observations:
        return self.draws.data

    @property
    def suspects(self) -> pd.DataFrame:
        """The suspect rows of the path, with the largest error first."""
        rows = self.path[self.path["suspect"]]
        sizes = rows.filter(regex="_error$").abs().max(axis=1)
        return rows.iloc[np.argsort(-sizes.to_numpy(), kind="stable")]

    @property
    def breaches(self) -> pd.DataFrame:
        """By level in percent: how many losses passed the value at risk, and the limits of a binomial count."""
        rows = {}
        if self.record is not None:
            losses = -np.expm1(self.record["return"])
            for level in _LEVELS:
                law = stats.binom(len(losses), 1 - level / 100)
                count = (losses > self.record[f"value_at_risk_{level}"]).sum()
                rows[level] = [count, law.mean(), *law.interval(1 - _FALSE_ALARMS)]
        return pd.DataFrame.from_dict(rows, orient="index", columns=["count", "expected", "lower", "upper"])

    @property
    def wrong_spread(self) -> float | None:
        """The size of the returns over that which their forecasts allowed for, if it is clearly not 1.

        Under right forecasts the ranks' normal scores are standard, so the sum of their squares is chi-squared.
        """
        if self.record is None:
            return None
        scores = stats.norm.ppf(self.record["rank"].clip(_FARTHEST_RANK, 1 - _FARTHEST_RANK))
        lower, upper = stats.chi2(len(scores)).interval(1 - _FALSE_ALARMS)
        spread = float(np.sqrt(np.mean(scores**2)))
        by_chance = lower <= np.sum(scores**2) <= upper
        return None if by_chance or abs(spread - 1) < _HARMLESS_SPREAD else spread


def _checks(draws: Draws, parts: Parts) -> pd.DataFrame:
    if can_sample(parts.noise):
        return checks.check(draws.result)
    return checks.table(dict(checks.sticks_rows(draws, replicates.generator(0, 3))))


def _record(draws: Draws, parts: Parts, x64: bool) -> pd.DataFrame | None:
    least, most = _RECORD_PERIODS
    first = max(len(draws.data) - most, 0)
    reported = np.isfinite(informative(parts, draws.data).end[first:])
    if reported.sum() < least or not (can_sample(parts.noise) and is_on_clock(parts.process)):
        return None
    with jax.enable_x64(x64):  # the setting belongs to a thread
        return one_step_forecasts(draws, draws.data, first, 0, _RECORD_DRAWS)[reported]
