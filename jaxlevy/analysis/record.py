"""This module tests how the one-step forecasts would have done over the fitted periods.

Under right forecasts the count of losses beyond a value at risk is binomial, and the reports' ranks in their forecasts
are uniform. Both are tested.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
from scipy import special

from jaxlevy.analysis.backtest import one_step_forecasts
from jaxlevy.likelihoods.inputs import informative
from jaxlevy.model.noise import can_sample
from jaxlevy.model.processes.base import is_on_clock
from jaxlevy.results.draws import Draws

_DRAWS = 4
_STATES = 64  # for each draw
_PERIODS = (20, 1000)  # with fewer there is nothing to count, and more would be slow and unreadable
_LEVELS = (95, 99)
_FALSE_ALARMS = 0.01  # of the count at each level, and of the spread
_FARTHEST_RANK = 0.002  # so that a few misprints do not decide the spread
_HARMLESS_SPREAD = 0.1  # a smaller misfit is not worth a warning, however sure it is


class Record(NamedTuple):
    """The forecasts of the fitted periods, each from the reports before it."""

    forecasts: pd.DataFrame  #: of the latest reported closes, as ``backtest`` gives them

    @classmethod
    def of(cls, draws: Draws) -> "Record | None":
        """Return a fit's record, or None if the series is too short, or its model gives no one-step forecast."""
        parts = draws.parts()
        least, most = _PERIODS
        first = max(len(draws.data) - most, 0)
        reported = np.isfinite(informative(parts, draws.data).end[first:])
        if reported.sum() < least or not (can_sample(parts.noise) and is_on_clock(parts.process)):
            return None
        return cls(one_step_forecasts(draws, draws.data, first, 0, _DRAWS, _STATES)[reported])

    @property
    def breaches(self) -> pd.DataFrame:
        """The count of losses beyond the value at risk, and its binomial limits, with a row for each level."""
        losses = -np.expm1(self.forecasts["return"])
        rows = {}
        for level in _LEVELS:
            law = (len(losses), 1 - level / 100)
            count = (losses > self.forecasts[f"value_at_risk_{level}"]).sum()
            rows[level] = [count, law[0] * law[1], *scipy.stats.binom.interval(1 - _FALSE_ALARMS, *law)]
        return pd.DataFrame.from_dict(rows, orient="index", columns=["count", "expected", "lower", "upper"])

    @property
    def wrong_spread(self) -> float | None:
        """The size of the returns over that which their forecasts allowed for, if it is clearly not 1.

        Under right forecasts the ranks' normal scores are standard, so the sum of their squares is chi-squared.
        """
        scores = special.ndtri(self.forecasts["rank"].clip(_FARTHEST_RANK, 1 - _FARTHEST_RANK))
        lower, upper = scipy.stats.chi2.interval(1 - _FALSE_ALARMS, len(scores))
        spread = float(np.sqrt(np.mean(scores**2)))
        by_chance = lower <= np.sum(scores**2) <= upper
        return None if by_chance or abs(spread - 1) < _HARMLESS_SPREAD else spread
