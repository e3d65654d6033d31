"""This module prepares a longer series for the update of a fit, and checks that it begins with the fitted periods."""

from typing import Any

import numpy as np

from jaxlevy.data.calendar import unit_name
from jaxlevy.data.factors import Benchmarks, with_factors
from jaxlevy.data.observations import Observations
from jaxlevy.data.prices import as_observations
from jaxlevy.data.reader import Source

_PERIODS = {"day": "D", "week": "W", "month": "M", "quarter": "Q", "year": "Y"}
SAME_PRICE = 1e-9  # log prices that are closer than this differ only by rounding
#: A return may change by this many standard deviations, as closes adjusted for a new dividend are rounded anew.
_ROUNDING = 0.01


def continued(
    fitted: Observations, longer: Observations | Source, benchmark: Benchmarks | None = None
) -> Observations:
    """Return ``longer`` with just the kinds of report that the fit has. Refuse it if its past differs."""
    given = as_observations(longer, period_of(fitted), extreme=fitted.side)
    if len(given) <= len(fitted):
        raise ValueError(
            f"The fit has {len(fitted)} periods, and the new data have {len(given)}. Give the fitted periods "
            "and at least one more."
        )
    changes: dict[str, Any] = {"open": None if fitted.open is None else _or_missing(given.open, given)}
    if np.isnan(fitted.extreme).all():
        changes |= {"high": None, "low": None, "points": None, fitted.side: np.full(len(given), np.nan)}
    elif given.side != fitted.side:
        raise ValueError(f"The fit is of {fitted.side}s, and the new data have {given.side}s.")
    changes["benchmark"] = _benchmark(fitted, given, benchmark)
    data = given.replaced(**changes, excess=fitted.excess, factors=fitted.factors)
    _check_past(fitted, data)
    return data


def period_of(data: Observations) -> str | None:
    """Return the reader's ``period`` that gives periods like these, if there is one."""
    return _PERIODS.get(unit_name(data))


def _or_missing(values: np.ndarray | None, data: Observations) -> np.ndarray:
    return np.full(len(data), np.nan) if values is None else values


def _benchmark(fitted: Observations, given: Observations, source: Benchmarks | None) -> np.ndarray | None:
    if fitted.benchmark is None:
        if source is not None:
            raise ValueError("This fit has no benchmark. Leave benchmark out, or analyze again with it.")
        return None
    if source is not None:
        given = with_factors(given, source)
    elif given.benchmark is None:
        unknown = np.full((len(given), *fitted.benchmark.shape[1:]), np.nan)
        given = given.replaced(benchmark=unknown, factors=fitted.factors)
    returns = in_fitted_order(fitted, given)
    if returns is None:
        names = ", ".join(map(repr, fitted.factors))
        raise ValueError(
            f"This fit has {f'the benchmarks {names}' if names else 'one benchmark'}. Give just that."
        )
    for first, _, then, now in restated_returns(fitted, returns)[:1]:
        raise ValueError(
            f"The benchmark differs from the fitted one in {fitted.period_name(first)}: its log return was "
            f"{then:.6g} and is now {now:.6g}. If it was restated, fit again."
        )
    return np.r_[fitted.benchmark, returns[len(fitted) :]]


def in_fitted_order(fitted: Observations, given: Observations) -> np.ndarray | None:
    """Return the given benchmarks' returns in the shape of the fitted ones, or None if they are other benchmarks."""
    returns = np.c_[given.benchmark]
    if returns.shape[1] == np.c_[fitted.benchmark].shape[1] == 1:
        return returns.reshape(-1, *fitted.benchmark.shape[1:])
    if set(given.factors) != set(fitted.factors):
        return None
    return returns[:, [given.factors.index(name) for name in fitted.factors]]


def restated_returns(fitted: Observations, returns: np.ndarray) -> list[tuple[int, int, float, float]]:
    """Return the period, the column, and the log return before and after, wherever a benchmark's has changed."""
    then = np.c_[fitted.benchmark][: len(returns)]
    now = np.c_[returns][: len(fitted)]
    places = np.argwhere(np.abs(now - then) > _ROUNDING * np.nanstd(then, axis=0))
    return [(row, column, then[row, column], now[row, column]) for row, column in places]


def _check_past(fitted: Observations, data: Observations) -> None:
    if abs(fitted.start - data.start) > SAME_PRICE:
        raise ValueError(
            f"The new data differ from the fitted ones before {fitted.period_name(0)}: they start from "
            f"{data.start:.8g}, not {fitted.start:.8g}, in log price. Begin them on the same day."
        )
    if (fitted.points is None) != (data.points is None):
        raise ValueError(f"The {fitted.side}s of only one of the two series are the best of some points.")
    differences = []
    for name in ("dates", "end", fitted.side, "open", "durations", "points"):
        then = getattr(fitted, name)
        now = getattr(data, name)
        if then is not None and now is not None:
            now = now[: len(fitted)]
            same = then == now if name == "dates" else np.isclose(then, now, 0, SAME_PRICE, equal_nan=True)
            differences += [(index, name, then[index], now[index]) for index in np.flatnonzero(~same)[:1]]
    if differences:
        index, name, then, now = min(differences, key=lambda difference: difference[0])
        unfinished = " That period was unfinished: fit up to the one before it." * bool(
            index == len(fitted) - 1 and fitted.durations[index] < data.durations[index]
        )
        raise ValueError(
            f"The new data differ from the fitted ones in {fitted.period_name(index)}: {name} was {then} and is "
            f"now {now}.{unfinished or ' If the history was revised or adjusted, fit it again.'}"
        )
