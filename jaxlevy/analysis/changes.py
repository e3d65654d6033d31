"""This module says what changed between last month's result and this month's."""

import dataclasses
from typing import Self

import numpy as np
import pandas as pd

from jaxlevy.analysis.backtest import backtest
from jaxlevy.analysis.performance import performance
from jaxlevy.data.observations import ROWS, Observations
from jaxlevy.data.rates import Rates
from jaxlevy.data.restatements import benchmark_differences, differences, restated_prices
from jaxlevy.data.schedule import days_of
from jaxlevy.results import layout
from jaxlevy.results.compat import Result

_LEVELS = (95, 99)
_PRICES = ("end", "high", "low", "open")
_MOST_NAMED = 6


@dataclasses.dataclass(frozen=True, eq=False)
class Changes:
    """The tables and the sentences that compare two fits of one fund."""

    figures: pd.DataFrame  #: the rows of ``performance``, before and after
    new_returns: pd.DataFrame  #: each new simple return, against the value at risk of the earlier fit
    restated: pd.DataFrame
    sentences: list[str]

    @classmethod
    def between(cls, before: Result, after: Result, risk_free: Rates = 0.0) -> Self:
        """Compare two fits. The figures of both take the same risk-free rate."""
        old, new = layout.data_of(before), layout.data_of(after)
        then, now = (performance(result, risk_free=risk_free) for result in (before, after))
        columns = {
            "reported before": then["reported"],
            "reported after": now["reported"],
            "true before": then["true"],
            "true after": now["true"],
            "lower after": now["lower"],
            "upper after": now["upper"],
        }
        figures = pd.concat(columns, axis=1).rename_axis("measure")
        returns = _new_returns(before, old, new)
        restated = [*differences(old, new), *benchmark_differences(old, new)]
        restated += ["So the series was fitted again."] * bool(restated)
        sentences = [*_of_returns(returns), *restated, *_of_verdicts(before, after)]
        return cls(figures, returns, restated_prices(old, new), sentences)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables, by the names of their files."""
        return {"changes": self.figures, "new_returns": self.new_returns, "restated": self.restated}


def _new_returns(before: Result, old: Observations, new: Observations) -> pd.DataFrame:
    """Return the new returns against the earlier fit's value at risk.

    They are joined to the history as it was fitted, so a restatement does not count as a return.
    """
    first = int(np.searchsorted(days_of(new)[1:], days_of(old)[-1], side="right"))
    columns = ["return", *(f"{name}_{level}" for name in ("value_at_risk", "broke") for level in _LEVELS)]
    if first == len(new) or old.side != new.side:
        return pd.DataFrame(columns=columns).rename_axis("date")
    last_old, last_new = (
        x[np.isfinite(x)][-1] for x in (np.r_[old.start, old.end], np.r_[new.start, new.end[:first]])
    )
    rows = {}
    for name in ROWS:
        if (earlier := getattr(old, name)) is not None:
            later = getattr(new, name)
            if later is None or (name == "benchmark" and new.factors != old.factors):
                later = np.full((len(new), *earlier.shape[1:]), 1 if name == "points" else np.nan)
            rows[name] = np.concatenate(
                [earlier, later[first:] + (last_old - last_new) if name in _PRICES else later[first:]]
            )
    table = backtest(before, old.replaced(**rows)).dropna(subset="return")
    table["return"] = np.expm1(table["return"])
    for level in _LEVELS:
        table[f"broke_{level}"] = -table["return"] > table[f"value_at_risk_{level}"]
    return table[columns]


def _of_returns(returns: pd.DataFrame) -> list[str]:
    if returns.empty:
        return ["There is no new report."]
    many = len(returns) > _MOST_NAMED
    sentences = [
        f"Of {len(returns)} new returns, {returns['broke_95'].sum()} broke the 95% value at risk."
    ] * many
    for date, row in (returns[returns["broke_95"]].tail(_MOST_NAMED) if many else returns).iterrows():
        level = 99 if row["broke_99"] else 95
        limit = row[f"value_at_risk_{level}"]
        when = f"{date:%Y-%m-%d}" if isinstance(date, pd.Timestamp) else f"period {date}"
        sentences.append(
            f"The return to {when}, {row['return']:+.2%}, {'broke' if row['broke_95'] else 'stayed within'} the "
            f"{level}% value at risk, a {'loss' if limit >= 0 else 'gain'} of {abs(limit):.2%}."
        )
    return sentences


def _of_verdicts(before: Result, after: Result) -> list[str]:
    then, now = (layout.settings_of(result).get("verdict") for result in (before, after))
    return [f"The verdict has changed. It was: {then}"] if then and now and then != now else []
