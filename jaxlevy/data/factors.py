"""This module aligns one benchmark or several with a fund, and finds a fit's own among longer histories."""

import itertools
import warnings
from collections.abc import Collection, Mapping
from typing import TypeAlias

import numpy as np

from jaxlevy.data.benchmark import COARSER, Benchmark, aligned, read_benchmark, with_benchmark
from jaxlevy.data.calendar import unit_name
from jaxlevy.data.observations import Observations
from jaxlevy.data.schedule import closes_at, days_of, known_days, usual_days

#: One benchmark, or several by name. Those are also called factors.
Benchmarks: TypeAlias = Benchmark | Mapping[str, Benchmark]

MOST_FACTORS = 8
_PERIODS_A_FACTOR = 4  # the fewest periods for each beta that is estimated
#: A factor is a near-duplicate if the others explain this share of its variance: a correlation of 0.95.
_NEAR_DUPLICATE = 0.9
_DUPLICATE = 0.9999  # with this share it is refused
#: Two histories are of the same market if their returns differ by less than this share of their size.
_SAME_MARKET = 0.35
_SAME_SERIES = 0.05  # and they are the very same series under this share
_LEAST_COMPARED = 4  # periods that two histories must share


def loaded(
    benchmark: Benchmarks | None, excess: Collection[str] = ()
) -> Observations | dict[str, Observations] | None:
    """Return the benchmark, or each of several, as Observations. ``excess`` names those net of the risk-free rate."""
    excess = [excess] if isinstance(excess, str) else list(excess)
    if isinstance(benchmark, list | tuple):
        raise TypeError(
            'Give several benchmarks by name, as in benchmark={"equity": stocks, "credit": bonds}.'
        )
    if unknown := [name for name in excess if not isinstance(benchmark, Mapping) or name not in benchmark]:
        raise ValueError(f"excess names {unknown[0]!r}, which is not a key of benchmark={{name: series}}.")
    if not isinstance(benchmark, Mapping):
        return None if benchmark is None else read_benchmark(benchmark)
    check_count(len(benchmark))
    others = read_benchmarks(benchmark)
    return others | {str(name): others[str(name)].replaced(excess=("end",)) for name in excess}


def with_factors(data: Observations, benchmark: Benchmarks | None) -> Observations:
    """Return the fund with the returns of its benchmarks beside it."""
    others = loaded(benchmark)
    if not isinstance(others, dict):
        return data if others is None else with_benchmark(data, others)
    returns = np.stack([_aligned(name, other, data) for name, other in others.items()], axis=1)
    returns[np.isnan(returns).any(axis=1)] = np.nan
    _check_distinct(list(others), returns[np.isfinite(returns[:, 0])])
    net = ["end" in other.excess for other in others.values()]
    marks = [*({"end"} & {*data.excess}), *(f"benchmark[{index}]" for index in np.flatnonzero(net))]
    return data.replaced(benchmark=returns, factors=tuple(others), excess=tuple(marks))


def check_count(count: int) -> None:
    """Refuse more factors than a fund's returns can tell apart."""
    if not 1 <= count <= MOST_FACTORS:
        raise ValueError(
            f"A fund takes from 1 to {MOST_FACTORS} benchmarks, and {count} were given. Keep those that its "
            "strategy trades, and one for each market."
        )


def read_benchmarks(benchmark: Benchmarks) -> dict[str, Observations]:
    """Return each benchmark's own rows, by name. A single series has the empty name."""
    if not isinstance(benchmark, Mapping):
        return {"": read_benchmark(benchmark)}
    return {str(name): read_benchmark(source) for name, source in benchmark.items()}


def are_excess(data: Observations) -> np.ndarray:
    """Return, for each benchmark, whether it is net of the risk-free rate already."""
    marks = [f"benchmark[{index}]" for index in range(len(data.factors))] or ["benchmark"]
    return np.isin(marks, data.excess)


def own_benchmarks(data: Observations, given: Mapping[str, Observations]) -> list[Observations]:
    """Return the longer histories of a fit's benchmarks, in the order of its columns.

    A factor is found by its name, and a single benchmark by its returns. A history whose returns are not those
    that were fitted gets a warning, since the fit's beta does not belong to it.
    """
    if missing := [
        name for name in data.factors if name not in given and (len(data.factors), len(given)) != (1, 1)
    ]:
        raise ValueError(
            f"This fit has the benchmarks {', '.join(map(repr, data.factors))}, and {missing[0]!r} was not given. "
            "Give each under its name."
        )
    found = []
    for name, fitted in zip(data.factors or [None], np.c_[data.benchmark].T, strict=True):
        candidates = [given[name]] if name is not None and name in given else list(given.values())
        distances = np.array([_distance(fitted, other, data) for other in candidates])
        if len(candidates) != 1 and not np.any(distances <= _SAME_MARKET):
            raise ValueError(
                f"None of the benchmarks {', '.join(map(repr, given))} has the returns that this fund was fitted "
                "with. Give that one, with its history."
            )
        best = int(np.argmin(np.nan_to_num(distances, nan=np.inf)))
        _check_frequency(candidates[best], data)
        if distances[best] > _SAME_MARKET:
            warnings.warn(
                f"The benchmark{'' if name is None else f' {name!r}'} is not the one that was fitted: over the same "
                f"periods their returns differ by {distances[best]:.0%} of their size. The fund's beta does not "
                "belong to it. Give the fitted benchmark, or analyze the fund again with this one.",
                stacklevel=5,
            )
        found.append(candidates[best])
    return found


def _distance(fitted: np.ndarray, other: Observations, data: Observations) -> float:
    """Return how far a series's returns lie from the fitted ones, over their size. With no overlap it is NaN."""
    if (other.dates is None) != (data.dates is None):
        return np.nan
    days = days_of(data)
    closes = np.where(days <= known_days(other)[-1], closes_at(other, days, data), np.nan)
    differences = np.diff(closes) - fitted
    known = np.isfinite(differences)
    if known.sum() < _LEAST_COMPARED:
        return np.nan
    return float(np.std(differences[known]) / np.nanstd(fitted))


def is_same_series(fitted: np.ndarray, other: Observations, data: Observations) -> bool:
    """Return whether a series has the very returns that a fund was fitted with."""
    return _distance(fitted, other, data) <= _SAME_SERIES


def _check_frequency(other: Observations, data: Observations) -> None:
    if (other.dates is None) != (data.dates is None):
        raise ValueError(
            "Only one of the fund and the benchmark has dates. Give dates to both, or to neither."
        )
    if usual_days(other) > COARSER * usual_days(data):
        raise ValueError(
            f"The benchmark has a value each {unit_name(other)}, and the fund each {unit_name(data)}. Give a "
            "benchmark that is at least as frequent."
        )


def _aligned(name: str, other: Observations, data: Observations) -> np.ndarray:
    try:
        return aligned(other, data)
    except ValueError as error:
        raise ValueError(f"The factor {name!r}: {error}") from None


def _check_distinct(names: list[str], returns: np.ndarray) -> None:
    """Refuse collinear benchmarks, and warn of nearly collinear ones, by the R² of each on the others."""
    least = _PERIODS_A_FACTOR * max(len(names), 2)
    if len(returns) < least:
        raise ValueError(
            f"The {len(names)} benchmarks together cover {len(returns)} of the fund's periods, and so many need at "
            f"least {least}. Give fewer benchmarks, or longer histories."
        )
    if len(names) == 1:
        return
    correlation = np.corrcoef(returns.T)
    explained = 1 - 1 / np.diag(np.linalg.inv(correlation + 1e-9 * np.eye(len(names))))
    if explained.max() < _NEAR_DUPLICATE:
        return
    first, second = max(itertools.combinations(range(len(names)), 2), key=lambda pair: abs(correlation[pair]))
    if correlation[first, second] ** 2 >= _NEAR_DUPLICATE:
        finding = (
            f"The benchmarks {names[first]!r} and {names[second]!r} are near-duplicates: their returns have a "
            f"correlation of {correlation[first, second]:.3f}."
        )
    else:
        finding = (
            f"The benchmark {names[int(explained.argmax())]!r} is a near-duplicate of a mix of the others, which "
            f"explain {explained.max():.1%} of its variance."
        )
    if explained.max() > _DUPLICATE:
        raise ValueError(f"{finding} No data can tell their betas apart. Leave one out.")
    warnings.warn(f"{finding} Only the sum of their effects is well known. Leave one out.", stacklevel=5)
