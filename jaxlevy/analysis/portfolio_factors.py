"""This module finds the benchmarks of a portfolio among those of its funds."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxlevy.analysis.holdings import LEAST_PERIODS, Holding
from jaxlevy.data.factors import are_excess
from jaxlevy.data.observations import Observations

_SAME_MARKET = 0.99  # two funds' benchmarks are one if their correlation is over this
_PERIODS_A_FACTOR = 4  # the least that a regression is given


class Factor(NamedTuple):
    """One benchmark on the portfolio's calendar."""

    name: str  #: empty for a fund's only benchmark
    returns: np.ndarray
    excess: bool  #: whether the returns are net of the risk-free rate


def distinct_factors(funds: list[Holding], days: np.ndarray) -> list[Factor]:
    """Return the distinct benchmarks of the funds, with their returns between these days."""
    found: list[Factor] = []
    for fund in funds:
        names = fund.data.factors or [""]
        for name, column, net in zip(names, fund.benchmarks(days).T, are_excess(fund.data), strict=False):
            same = (pd.Series(column).corr(pd.Series(other)) > _SAME_MARKET for _, other, _ in found)
            if np.isfinite(column).sum() >= LEAST_PERIODS and not any(same):
                taken = any(name == other for other, _, _ in found)
                label = f"{name or 'benchmark'} of {fund.name}" if taken else name
                found.append(Factor(label, column, bool(net)))
    return found


def with_own_factors(data: Observations, factors: list[Factor]) -> Observations:
    """Return the portfolio's series with its funds' benchmarks, unless they are too many for the shared periods."""
    if not factors:
        return data
    names, columns, net = zip(*factors, strict=True)
    if names == ("",):
        return data.replaced(benchmark=columns[0], excess=("benchmark",) * net[0])
    if np.isfinite(np.sum(columns, axis=0)).sum() < _PERIODS_A_FACTOR * len(names):
        warnings.warn(
            f"The funds have {len(names)} different benchmarks, too many for the periods that they share, so the "
            "portfolio has no betas. Choose some with benchmark=.",
            stacklevel=4,
        )
        return data
    excess = tuple(f"benchmark[{index}]" for index in np.flatnonzero(net))
    return data.replaced(
        benchmark=np.transpose(columns), factors=[x or "benchmark" for x in names], excess=excess
    )


def benchmarks_of(holding: Holding, given: dict[str, Observations] | None) -> list[Observations]:
    """Return the histories that a fund's nowcast follows. One that has reported up to their end needs none."""
    if holding.data.benchmark is None or (given is None and not holding.position.later):
        return []
    try:
        return holding.position.benchmarks(given)
    except ValueError as error:
        raise ValueError(f"The fund {holding.name!r}: {error}") from None
