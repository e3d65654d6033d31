"""This module reduces each fund of a portfolio to a few draws, and gives their returns on a shared calendar."""

import dataclasses
import warnings
from collections.abc import Mapping
from numbers import Real
from os import PathLike
from typing import Self

import numpy as np
import pandas as pd

from jaxlevy.analysis import dependence
from jaxlevy.analysis.nowcasts import Position, evenly_spaced
from jaxlevy.analysis.path import fresh_errors, usual_errors
from jaxlevy.analysis.performance import smoothing
from jaxlevy.analysis.unconfirmed import held
from jaxlevy.data.observations import Observations
from jaxlevy.data.schedule import LONG_WEEKEND, days_of, period_ends, usual_days
from jaxlevy.results.compat import Result
from jaxlevy.results.draws import Draws, load

MOST_FUNDS = 250
LEAST_PERIODS = 8
_ROUNDED_WEIGHTS = 0.005
#: A close may stand for a date that lies up to this share of the shared period away.
_SLACK = 0.15
_AMPLE_PERIODS = 20


@dataclasses.dataclass(frozen=True, eq=False)
class Holding:
    """One fund of a portfolio. Its arrays have a first axis over the draws."""

    name: str
    position: Position
    ends: np.ndarray  #: the true start and closes, less the reported start
    error: np.ndarray
    smoothing: np.ndarray

    @classmethod
    def of(cls, name: str, fit: Result | str | PathLike[str]) -> Self:
        """Reduce a fit, or the one stored at a path, so that no more than one is in memory at a time."""
        try:
            draws = held(Draws.of(load(fit) if isinstance(fit, str | PathLike) else fit))
            position = Position.of(draws)
        except ValueError as fault:
            raise ValueError(f"The fund {name!r}: {fault}") from None
        rows = evenly_spaced(len(draws))
        ends = (draws.ends()[rows] - draws.data.start).astype(np.float32)
        error = usual_errors(fresh_errors(draws)[rows], axis=1)[:, 0]
        return cls(name, position, ends, error, smoothing(draws)[rows])

    @property
    def data(self) -> Observations:
        """The fund's reports."""
        return self.position.data

    def rows(self, days: np.ndarray) -> np.ndarray:
        """Return the index in ``ends`` of the close that stands for each day, or -1 outside the fund's span."""
        own = days_of(self.data)
        nearest = np.rint(np.interp(days, own, np.arange(len(own)))).astype(int)
        slack = 0.0 if self.data.dates is None else max(_SLACK * np.median(np.diff(days)), LONG_WEEKEND)
        near = np.abs(own[nearest] - days) <= slack
        inside = (own[0] <= days) & (days <= own[-1])
        if self.data.dates is not None and np.mean(near[inside] if inside.any() else 1) < 0.5:
            day = days[inside & ~near][-1]
            raise ValueError(
                f"The periods of {self.name!r} do not end when those of the other funds do: it has no close near "
                f"{day.astype('M8[D]')}. Read all the funds by the same calendar periods, such as years."
            )
        return np.where(
            inside | (near & (np.abs(own[nearest] - days) < np.median(np.diff(days)))), nearest, -1
        )

    def reported(self, days: np.ndarray) -> np.ndarray:
        """Return the reported log returns between the days. A missing close repeats the last, as in a statement."""
        closes = pd.Series(np.r_[self.data.start, self.data.end]).ffill().to_numpy()
        rows = self.rows(days)
        return np.diff(np.where(rows < 0, np.nan, closes[rows]))

    def benchmarks(self, days: np.ndarray) -> np.ndarray:
        """Return the log returns of the fund's benchmarks between the days, of shape (periods, factors)."""
        returns = np.zeros((len(self.data), 0)) if self.data.benchmark is None else np.c_[self.data.benchmark]
        rows = self.rows(days)
        sums, gaps = (
            np.diff(np.cumsum(np.pad(values, [(1, 0), (0, 0)]), axis=0)[rows], axis=0)
            for values in (np.nan_to_num(returns), np.isnan(returns).astype(int))
        )
        return np.where((gaps > 0) | (np.minimum(rows[1:], rows[:-1]) < 0)[:, None], np.nan, sums)

    def true(self, days: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return draws of the benchmarks' part of the true returns and of the rest, and which periods they cover."""
        rows = self.rows(days)
        inside = np.minimum(rows[1:], rows[:-1]) >= 0
        returns = np.diff(self.ends[:, rows])[:, inside]
        exposure = self.position.parts.exposure
        if exposure is None or self.data.benchmark is None:
            return np.zeros_like(returns), returns, inside
        market = np.c_[exposure.beta] @ np.nan_to_num(self.benchmarks(days)[inside]).T
        return market.astype(np.float32), returns - market.astype(np.float32), inside


def checked_weights(names: list[str], weights: Mapping[str, float] | pd.Series | None) -> np.ndarray:
    """Return the weights in the order of the names. With none, they are equal."""
    if not 1 <= len(names) <= MOST_FUNDS:
        raise ValueError(
            f"A portfolio takes from 1 to {MOST_FUNDS} funds, and {len(names)} were given. Leave out the smallest, or "
            "analyze a group of funds as one series."
        )
    if weights is None:
        return np.full(len(names), 1 / len(names))
    if not isinstance(weights, Mapping | pd.Series):
        raise TypeError('weights must give a share for each name, as in {"a": 0.6, "b": 0.4}.')
    given = {str(name): weight for name, weight in weights.items()}
    if len(given) < len(weights):
        raise ValueError("The weights name a fund twice. Give each fund one weight.")
    if unknown := [name for name in given if name not in names]:
        raise ValueError(
            f"The weights name {_listed(unknown)}, and the funds are {_listed(names)}. Use the same names."
        )
    if missing := [name for name in names if name not in given]:
        raise ValueError(f"There is no weight for {_listed(missing)}. Give every fund one, if only 0.")
    for name, weight in given.items():
        if isinstance(weight, bool) or not isinstance(weight, Real) or not np.isfinite(float(weight)):
            raise ValueError(f"The weight of {name!r} must be a number, such as 0.25, but it is {weight!r}.")
    total = float(sum(given.values()))
    if abs(total - 1) > _ROUNDED_WEIGHTS:
        raise ValueError(
            f"The weights add up to {total:.6g}, and must add up to 1. Divide each by their sum."
        )
    return np.array([given[name] for name in names], float) / total


def calendar(holdings: list[Holding]) -> np.ndarray:
    """Return the ends of the least frequent fund's periods, over the span of all the funds."""
    spans = np.array([days_of(holding.data)[[0, -1]] for holding in holdings])
    undated = [holding.name for holding in holdings if holding.data.dates is None]
    if undated and (len(undated) < len(holdings) or np.ptp(spans[:, 1])):
        raise ValueError(
            f"The fund {undated[0]!r} has no dates, so it cannot be aligned with the others. Give every fund dates, or "
            "give none any and all the same length."
        )
    coarsest = max(holdings, key=lambda holding: usual_days(holding.data))
    return period_ends(coarsest.data, spans.min(), spans.max())


def shared_days(holdings: list[Holding]) -> np.ndarray:
    """Return the days of the calendar on which every fund has a value."""
    days = calendar(holdings)
    inside = np.array([holding.rows(days) >= 0 for holding in holdings])
    periods = max(int(inside.all(axis=0).sum()) - 1, 0)
    usual = np.median(inside.sum(axis=1)) - 1
    if periods < LEAST_PERIODS or periods < min(_AMPLE_PERIODS, usual) or periods < usual / 2:
        latest = max(holdings, key=lambda holding: days_of(holding.data)[0])
        earliest = min(holdings, key=lambda holding: days_of(holding.data)[-1])
        finding = (
            f"The funds share only {periods} periods of the least frequent one: {latest.name!r} is "
            f"{latest.data!r}, and {earliest.name!r} is {earliest.data!r}."
        )
        if periods < LEAST_PERIODS:
            raise ValueError(f"{finding} A portfolio needs {LEAST_PERIODS}. Leave one of them out.")
        warnings.warn(
            f"{finding} The portfolio's return and risk are those of these periods alone.", stacklevel=4
        )
    return days[inside.all(axis=0)]


def correlations(holdings: list[Holding], kind: str) -> np.ndarray:
    """Return the correlations of the "reported" or the "true" returns, or of the funds' "own" shocks.

    Each pair is compared over all the periods that both have, at the frequency of the less frequent.
    """
    lengths = np.array([usual_days(holding.data) for holding in holdings])
    found = np.eye(len(holdings))
    members = np.arange(len(holdings))
    while len(members) > 1:  # each round overwrites the pairs that a finer calendar suits
        group = [holdings[index] for index in members]
        days = calendar(group)
        if kind == "reported":
            block = (
                pd.DataFrame(np.transpose([holding.reported(days) for holding in group])).corr().to_numpy()
            )
        else:
            returns = [dependence.Returns.of(*holding.true(days)) for holding in group]
            block = dependence.correlations(returns, own_only=kind == "own")
        found[np.ix_(members, members)] = block
        members = members[1.5 * lengths[members] < lengths[members].max()]
    return found if kind == "reported" else dependence.nearest_valid(found)


def _listed(names: list[str], most: int = 8) -> str:
    return ", ".join(map(repr, names[:most])) + f" and {len(names) - most} more" * (len(names) > most)
