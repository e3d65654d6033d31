"""This module computes the statistics by which a series is compared with those drawn from its fit."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from jaxlevy.analysis.luck import LeastSquares
from jaxlevy.data.calendar import unit_name
from jaxlevy.data.observations import Observations

LEAST_PERIODS = 8
_LEAST_FOR_LAGS = 24
_PERIODS_A_YEAR = {"week": 52, "month": 12, "quarter": 4}
_LEAST_YEARS = 3
#: How many of a benchmark's earlier returns a fund may follow. Appraisals lag by up to two years.
_BENCHMARK_LAGS = {"month": 12, "quarter": 8}
_OTHER_LAGS = 5
_RETURNS_A_LAG = 6
_SLOW_LAGS = (3, 12)
_FARTHEST = 4.0  # mean absolute deviations, beyond which a return is pulled in for a regression


def statistics(series: np.ndarray, data: Observations) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each statistic that ``data`` is long enough for, of each of ``series`` (series, periods, 2)."""
    ends = series[..., 0]
    seen = np.isfinite(data.end)
    if seen.sum() >= LEAST_PERIODS:
        spans = np.diff(np.cumsum(data.durations)[seen], prepend=0)
        changes = np.diff(ends[:, seen], prepend=data.start)
        moves = (changes - changes.sum(1, keepdims=True) * spans / spans.sum()) / np.sqrt(spans)
        ranks = _ranks(moves)
        yield "volatility", moves.std(1)
        yield "largest move", np.abs(moves).max(1)
        yield "autocorrelation", _autocorrelation(ranks, 1)
        yield "volatility clustering", _autocorrelation(_ranks(np.abs(moves)), 1)
        yield "share of losses", np.mean(changes < 0, axis=1)
    if seen.sum() >= _LEAST_FOR_LAGS:
        lags = range(_SLOW_LAGS[0], min(_SLOW_LAGS[1], len(spans) // 4) + 1)
        yield "drifting mean", np.mean([_autocorrelation(ranks, lag) for lag in lags], axis=0)
        yield from _seasons(ranks, data, seen)
        yield from _benchmark(moves, data, seen, spans)
    before = np.insert(ends[:, :-1], 0, data.start, axis=1)
    reach = data.extreme_sign * series[..., 1] - np.maximum(
        data.extreme_sign * before, data.extreme_sign * ends
    )
    if (whole := np.isfinite(reach[0])).sum() >= LEAST_PERIODS:
        yield "reach of the extreme", (reach / np.sqrt(data.durations))[:, whole].mean(1)


def _seasons(ranks: np.ndarray, data: Observations, seen: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the autocorrelation at a year, which shows seasons that drift, and the months' share of the variance."""
    year = _PERIODS_A_YEAR.get(unit_name(data))
    if year is None or len(data) < _LEAST_YEARS * year:
        return
    by_period = np.zeros((len(ranks), len(data)))
    by_period[:, seen] = ranks
    yield "seasons", _autocorrelation(by_period, year)
    months = pd.DatetimeIndex(data.dates[seen]).month.to_numpy()
    members = months[:, None] == np.unique(months)
    explained = np.sum((ranks @ members) ** 2 / members.sum(axis=0), axis=1)
    yield "time of year", explained / np.maximum(np.sum(ranks**2, axis=1), 1)


def _benchmark(
    moves: np.ndarray, data: Observations, seen: np.ndarray, spans: np.ndarray
) -> Iterator[tuple[str, np.ndarray]]:
    """Yield the t statistics of a regression on the benchmark's next, present and earlier returns (Dimson, 1979)."""
    if data.benchmark is None:
        return
    benchmark = _leading_mix(moves[0], data, seen)
    if (count := np.isfinite(benchmark[seen]).sum()) < _LEAST_FOR_LAGS:
        return
    lags = min(_BENCHMARK_LAGS.get(unit_name(data), _OTHER_LAGS), count // _RETURNS_A_LAG)
    padded = np.pad(np.nan_to_num(benchmark - np.nanmean(benchmark)), (lags, 1))
    shifted = np.lib.stride_tricks.sliding_window_view(padded, lags + 2)[:, ::-1]
    design = (
        np.c_[spans, np.diff(np.cumsum(shifted, axis=0)[seen], axis=0, prepend=0)] / np.sqrt(spans)[:, None]
    )
    reach = _FARTHEST * np.abs(moves).mean(axis=1, keepdims=True)
    regression = LeastSquares(design, np.clip(moves, -reach, reach))
    weights = np.linalg.pinv(design)
    deviations = np.sqrt(regression.variance)
    for name, columns in (("benchmark lead", slice(1, 2)), ("benchmark lags", slice(3, None))):
        total = weights[columns].sum(axis=0)
        yield name, regression.responses @ total / np.maximum(deviations * np.linalg.norm(total), 1e-300)


def _leading_mix(moves: np.ndarray, data: Observations, seen: np.ndarray) -> np.ndarray:
    """Return the benchmark or, of several, the mix that goes best with the fund in the same period."""
    if data.benchmark.ndim == 1:
        return data.benchmark
    centred = np.nan_to_num(data.benchmark - np.nanmean(data.benchmark, axis=0))
    return data.benchmark @ np.linalg.lstsq(centred[seen], moves)[0]


def _ranks(values: np.ndarray) -> np.ndarray:
    """Return each row's ranks, less their mean. Only the first row, the data, can have ties."""
    ranks = np.empty_like(values)
    np.put_along_axis(ranks, np.argsort(values, axis=1), np.arange(1.0, values.shape[1] + 1), axis=1)
    ranks[0] = pd.Series(values[0]).rank()
    return ranks - (values.shape[1] + 1) / 2


def _autocorrelation(ranks: np.ndarray, lag: int) -> np.ndarray:
    return np.einsum("ij,ij->i", ranks[:, lag:], ranks[:, :-lag]) / np.maximum(
        np.einsum("ij,ij->i", ranks, ranks), 1
    )
