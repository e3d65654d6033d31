"""This module finds signs, in the reports themselves, that a model will mislead. Each test yields its warnings."""

from collections.abc import Iterator

import numpy as np

from jaxlevy.data.lags import centred_ranks, shifted_dates
from jaxlevy.data.observations import Observations
from jaxlevy.data.stale import repeats

#: In units of the series's usual move. Crashes reach about 10; a slipped decimal point is near 100.
_IMPOSSIBLE = 15.0
_FROZEN = 3  # this many repeats in a row are taken for a stale value
#: Four trades a period give about 60%, and a liquid index about 10%.
_MOST_SHARED_TRADES = 0.5
_LEAST_BARS = 20  # from which that share is judged
_LEAST_AUTOCORRELATION = 0.15  # a smaller one hardly biases the volatility
_SIGNIFICANT = 3.3  # standard errors: one false alarm in 2000 series


def returns(data: Observations) -> np.ndarray:
    """Return the changes between reported closes."""
    return np.diff(data.end[np.isfinite(data.end)], prepend=data.start)


def impossible_periods(data: Observations) -> np.ndarray:
    """Return the indices of reports that lie far from both their neighbours, or far beyond their own extreme."""
    moves = returns(data)
    if len(moves) < 8:
        return np.zeros(0, int)
    limit = _IMPOSSIBLE * np.quantile(np.abs(moves - np.median(moves)), 0.75)
    if not limit > 0:
        return np.zeros(0, int)
    wild = np.zeros(len(data), bool)
    into = moves[:-1]
    out = moves[1:]
    spikes = (into * out < 0) & (np.minimum(np.abs(into), np.abs(out)) > limit)
    wild[np.flatnonzero(np.isfinite(data.end))[:-1]] = spikes
    beyond = data.extreme_sign * (data.extreme - data.end)
    before = data.extreme_sign * (data.extreme - np.r_[data.start, data.end[:-1]])
    return np.flatnonzero(wild | (beyond < -limit) | (np.minimum(beyond, before) > limit))


def impossible_reports(data: Observations) -> Iterator[str]:
    indices = impossible_periods(data)
    if indices.size:
        first = indices[0]
        prices = [
            f"{name} {np.exp(x[first]):.6g}" for name, x in (("close", data.end), (data.side, data.extreme))
        ]
        others = f" So are {indices.size - 1} more." if indices.size > 1 else ""
        yield (
            f"The report of {data.period_name(first)} is impossible beside its neighbours: "
            f"{', '.join(text for text in prices if not text.endswith('nan'))}.{others} Gaussian errors cannot "
            "explain it, so every estimate is distorted. Correct it or make it missing, or use analyze, which "
            "allows for misprints."
        )


def frozen_prices(data: Observations) -> Iterator[str]:
    counts = repeats(data)
    if counts.max() >= _FROZEN:
        yield (
            f"The close does not change for {counts.max()} periods, up to {data.period_name(int(counts.argmax()))}. "
            "This model takes that for calm, but it is more likely a stale value. Make those closes missing, "
            "or use analyze, which does."
        )


def few_trades(data: Observations) -> Iterator[str]:
    """Warn if the extreme is mostly the opening or the closing trade itself, whose error it then shares."""
    seen = np.isfinite(data.extreme)
    if data.open is None or data.points is not None or seen.sum() < _LEAST_BARS:
        return
    share = np.mean(((data.extreme == data.open) | (data.extreme == data.end))[seen])
    if share > _MOST_SHARED_TRADES:
        yield (
            f"The {data.side} is the open or the close in {share:.0%} of the periods, as when there are few trades. "
            "The model gives each price its own error, so it will find none, even with a wide bid-ask spread. Use "
            "TradeNoise, as analyze does."
        )


def misdated_benchmark(data: Observations) -> Iterator[str]:
    """Warn if the dates look shifted against the first benchmark. A fund may well follow a minor one late."""
    if data.benchmark is not None and (message := shifted_dates(data, np.c_[data.benchmark][:, 0])):
        yield message


def autocorrelation(data: Observations) -> float:
    """Return the lag-1 autocorrelation of the returns' ranks. With ranks, no one crash decides it."""
    ranks = centred_ranks(returns(data))
    return float(ranks[1:] @ ranks[:-1] / max(ranks @ ranks, 1.0))


def autocorrelated_returns(data: Observations) -> Iterator[str]:
    correlation = autocorrelation(data)
    if correlation > max(_LEAST_AUTOCORRELATION, _SIGNIFICANT / np.sqrt(max(len(returns(data)), 1))):
        yield (
            f"The returns have an autocorrelation of {correlation:.2f}, as smoothed valuations do. This model has "
            "no smoothing, so it understates volatility and risk. Use analyze, or add jaxlevy.Smoothing."
        )
