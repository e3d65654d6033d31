"""This module computes every figure of a report once, by the analyses that users can call themselves."""

import dataclasses
from typing import Self

import numpy as np
import pandas as pd

from jaxlevy.analysis.changes import Changes
from jaxlevy.analysis.flags import accrues
from jaxlevy.analysis.forecasts import Forecast, forecast
from jaxlevy.analysis.nowcasts import nowcast
from jaxlevy.analysis.path import true_path
from jaxlevy.analysis.performance import performance
from jaxlevy.analysis.unconfirmed import held
from jaxlevy.analysis.verdict import Review
from jaxlevy.data.calendar import unit_name
from jaxlevy.data.observations import Observations
from jaxlevy.data.rates import Rates, mean_rate
from jaxlevy.model.parts import Parts
from jaxlevy.results.ahead import later_benchmarks
from jaxlevy.results.compat import Result
from jaxlevy.results.draws import Draws

_PATHS = 10_000  # simulated for the outlook
#: The outlook's horizons, in periods, by the length of a period.
_STEPS = {"day": (1, 5, 20), "month": (1, 3, 12), "quarter": (1, 2, 4), "year": (1, 2, 3)}
_OTHER_STEPS = (1, 4, 12)


@dataclasses.dataclass(frozen=True, eq=False)
class Figures:
    review: Review
    draws: Draws  #: those with a path
    parts: Parts
    risk_free: float  #: of a series of rates, the mean
    performance: pd.DataFrame  #: of the path
    expected: pd.DataFrame  #: of the process
    path: pd.DataFrame
    steps: tuple[int, ...]  #: the outlook's horizons
    outlook: Forecast | None  #: None for a series that accrues like cash, of which it would mislead
    nowcast: pd.DataFrame | None = None  #: if the benchmark runs on past the last report
    changes: Changes | None = None  #: since an earlier result

    @classmethod
    def of(cls, review: Review, risk_free: Rates = 0.0, earlier: Result | None = None) -> Self:
        """Compute the figures of a reviewed fit, and what has changed since an ``earlier`` one."""
        idata = review.draws.result
        draws = held(review.draws)
        steps = _STEPS.get(unit_name(draws.data), _OTHER_STEPS)
        return cls(
            review=review,
            draws=draws,
            parts=draws.parts(),
            risk_free=mean_rate(risk_free, draws.data),
            performance=performance(idata, risk_free=risk_free),
            expected=performance(idata, risk_free=risk_free, expected=True),
            path=true_path(idata),
            steps=steps,
            outlook=None if accrues(draws.data) else forecast(idata, max(steps), paths=_PATHS),
            nowcast=nowcast(idata) if later_benchmarks(idata) and not accrues(draws.data) else None,
            changes=None if earlier is None else Changes.between(earlier, idata, risk_free),
        )

    @property
    def further_tables(self) -> dict[str, pd.DataFrame]:
        """Return the tables that only some runs have, by the names of their files."""
        tables = {"nowcast": self.nowcast} | ({} if self.changes is None else self.changes.tables)
        return {name: table for name, table in tables.items() if table is not None and not table.empty}

    @property
    def data(self) -> Observations:
        return self.draws.data

    @property
    def benchmark_name(self) -> str:
        return self.draws.settings.get("benchmark_name", ", ".join(self.data.factors) or "the benchmark")

    @property
    def suspects(self) -> pd.DataFrame:
        """Return the suspect rows of the path, with the largest error first."""
        rows = self.path[self.path["suspect"]]
        sizes = rows.filter(regex="_error$").abs().max(axis=1)
        return rows.iloc[np.argsort(-sizes.to_numpy(), kind="stable")]
