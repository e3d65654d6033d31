"""Whether a fund's reports call for long or seasonal lags, by a Bayes factor against the short ones.

Both kinds are compared on the Gaussian model of ``lag_evidence``, over quasi-random draws of their priors. That takes
a fraction of a second, and no compilation. A series with no sign of any lag is spared even that.
"""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import numpyro.distributions as dist
from scipy import optimize, special, stats

from jaxlevy.data.calendar import unit_name
from jaxlevy.data.observations import Observations
from jaxlevy.model.distributions import LogitNormal
from jaxlevy.model.lag_evidence import Evidence, MovingAverage
from jaxlevy.model.long_lags import CALENDAR, MOST_LAG, LongLags
from jaxlevy.model.smoothing import Smoothing


class _Frequency(NamedTuple):
    least_evidence: (
        float  #: the log Bayes factor. Months have more to lose with changing volatility and heavy tails
    )
    cycles: tuple[int, ...]
    decay: float  #: the logit of the usual one
    reach: int  #: of weights that fade away
    windows: tuple[int, ...]  #: the reaches of weights that end abruptly, as those of yearly appraisals do


_FREQUENCIES = {
    "quarter": _Frequency(0.0, (4,), 0.8, 16, (3, 4, 5, 6, 8)),
    "month": _Frequency(2.0, (3, 12), 1.4, MOST_LAG + 1, (3, 4, 6, 9, 12, 18)),
}
_LEAST_RETURNS = 24
_MOST_RETURNS = 360
#: A series is a candidate if some autocorrelation, or some correlation with an earlier benchmark, is this many
#: standard errors over 0.
_SIGNIFICANT = 2.5
#: A return of this many standard deviations is a misprint or a jump, which only the model with short lags has.
_SURPRISE = 8.0
_DECEMBER = 1.5  # the log of the prior odds that a cycle ends with the calendar's year
_WINDOW_ODDS = -3.0  # the log of the prior odds of each window, against weights that fade away
_DRAWS = 128  # of the short weights, and of those that fade away. A window has a quarter as many
_ESTIMATED = ("decay", "rise", "delay", "season")
_ERROR = dist.LogNormal(math.log(0.05), 1.4)  # as a share of a reported move, as in ``analyze``


class LagChoice(NamedTuple):
    """The prior of the long lags, the log of its Bayes factor, and the rough size of a true return's own part."""

    prior: LongLags
    evidence: float
    size: float

    @property
    def reasons(self) -> list[str]:
        """The sentences that say what was chosen."""
        odds = "over 1000" if self.evidence > math.log(1000) else f"{math.exp(self.evidence):.3g}"
        return [
            f"The reports lag for long, or by season. The odds are {odds} to 1 for weights that may rise before they "
            f"fall and that cover {self.prior.reach:.0f} periods, against the usual short ones.",
            "With those, moves are Gaussian and of constant size, so that a crisis counts in full towards beta.",
        ]


def long_lags(data: Observations, short: Smoothing) -> LagChoice | None:
    """Return the long lags if the data prefer them to the prior ``short``, and otherwise None.

    Args:
        data: Closes, of which the stale ones are missing.
        short: The prior of ``analyze`` for the short weights.
    """
    frequency = _FREQUENCIES.get(unit_name(data))
    whole = np.isclose(data.durations, np.median(data.durations), rtol=0.1)
    returns = np.where(whole, np.diff(data.end, prepend=data.start), np.nan)
    returns[:-_MOST_RETURNS] = np.nan
    factors = np.zeros((len(data), 0)) if data.benchmark is None else np.c_[data.benchmark]
    if frequency is None or np.isfinite(returns).sum() < _LEAST_RETURNS:
        return None
    if _has_surprise(returns) or not _lags_behind(returns, factors):
        return None
    series = MovingAverage(returns, factors)
    fading, *windows = _priors(data, returns, frequency)
    normals = special.ndtri(stats.qmc.Sobol(len(_ESTIMATED) + 1, seed=0).random(_DRAWS))
    of_long = [_log_mean([_of_long(series, fading, row) for row in normals])]
    for window in windows:
        of_long.append(
            _log_mean([_of_long(series, window, row) for row in normals[: _DRAWS // 4]]) + _WINDOW_ODDS
        )
    of_short = _log_mean([_of_short(series, short, row) for row in normals])
    evidence = float(np.min(special.logsumexp(of_long, axis=0) - of_short))
    if not evidence > frequency.least_evidence:
        return None
    modes = [_mode(series, prior) for prior in (fading, *windows)]
    best = int(np.argmax([height + _WINDOW_ODDS * bool(index) for index, (height, _) in enumerate(modes)]))
    return LagChoice((fading, *windows)[best], evidence, modes[best][1])


def _has_surprise(returns: np.ndarray) -> bool:
    """A misprint makes two large returns, so two are left out of the standard deviation."""
    sizes = np.sort(np.abs(returns[np.isfinite(returns)] - np.nanmedian(returns)))
    return bool(sizes[-1] > _SURPRISE * np.sqrt(np.mean(sizes[:-2] ** 2)))


def _lags_behind(returns: np.ndarray, factors: np.ndarray) -> bool:
    def score(earlier: np.ndarray, lag: int) -> float:
        pairs = np.c_[returns[lag:], earlier[:-lag]]
        pairs = stats.rankdata(pairs[np.isfinite(pairs).all(axis=1)], axis=0)
        varies = len(pairs) > 2 and np.ptp(pairs, axis=0).all()
        return float(np.corrcoef(pairs.T)[0, 1]) * math.sqrt(len(pairs)) if varies else 0.0

    scores = [score(returns, lag) for lag in (1, 2, 3, 4, 12)]
    return max(scores + [abs(score(column, lag)) for column in factors.T for lag in (1, 2)]) > _SIGNIFICANT


def _priors(data: Observations, returns: np.ndarray, frequency: _Frequency) -> Iterator[LongLags]:
    """First that of weights that fade away, and then that of each window."""
    delay = 0.0 if data.benchmark is None else dist.Normal(0.0, 0.6)
    fading = LongLags(LogitNormal(frequency.decay, 0.7), dist.Normal(0.0, 0.6), frequency.reach, delay)
    months = data.dates.astype("M8[M]").astype(int)
    if np.ptp(np.diff(months)) == 0:  # seasons count periods, so none may be absent
        cycle, cycle_end = _season(returns, months, frequency.cycles)
        fading = dataclasses.replace(
            fading, season=dist.LogNormal(0.4, 0.9), cycle=cycle, cycle_end=cycle_end
        )
    yield fading
    for reach in frequency.windows:
        yield dataclasses.replace(fading, decay=dist.LogNormal(-0.3 / reach, 0.6 / reach), reach=reach)


def _season(returns: np.ndarray, months: np.ndarray, cycles: tuple[int, ...]) -> tuple[int, int]:
    """The cycle, and the first period that ends one, under which those periods' returns are most clearly the larger."""
    known = np.isfinite(returns)
    squares = (returns - np.nanmedian(returns))[known] ** 2
    scores = {}
    for cycle in cycles:
        for first in range(cycle):
            inside = (np.arange(len(returns)) % cycle == first)[known]
            scores[cycle, first + 1] = _DECEMBER * np.any(months[first::cycle] % 12 == 11) - math.log(cycle)
            if inside.any() and (~inside).any() and squares[inside].mean() > squares[~inside].mean() > 0:
                gains = (
                    group.sum() * np.log(squares.mean() / squares[group].mean())
                    for group in (inside, ~inside)
                )
                scores[cycle, first + 1] += sum(gains) / 2
    return max(scores, key=lambda pair: scores[pair])


def _value(prior: Any, normal: float) -> float:
    """The quantile of a prior that matches a standard normal's."""
    if isinstance(prior, float):
        return prior
    if hasattr(prior, "low"):
        limits = special.ndtr((np.array([prior.low, prior.high]) - prior.loc) / prior.scale)
        normal = special.ndtri(limits[0] + np.ptp(limits) * special.ndtr(normal))
    value = float(prior.loc) + float(prior.scale) * normal
    if isinstance(prior, LogitNormal):
        return special.expit(value)
    return math.exp(value) if isinstance(prior, dist.LogNormal) else value


def _of_long(series: MovingAverage, prior: LongLags, normals: np.ndarray) -> Evidence:
    values = {
        name: _value(getattr(prior, name), normal) for name, normal in zip(_ESTIMATED, normals, strict=False)
    }
    lags = LongLags._unchecked(vars(prior) | values)
    own, market = (np.asarray(lags.weights(np.arange(CALENDAR), kind, np)) for kind in (False, True))
    return series.evidence(own, market, _value(_ERROR, normals[-1]))


def _of_short(series: MovingAverage, prior: Smoothing, normals: np.ndarray) -> Evidence:
    """It is given that there is some smoothing, so the first ratio is a normal between 0 and 1."""
    scale = prior.first.right
    first = scale * special.ndtri(0.5 + (special.ndtr(1 / scale) - 0.5) * special.ndtr(normals[0]))
    decay = max(_value(prior.decay, normals[2]), 0.0)
    weights = np.cumprod([1.0, first, _value(prior.second, normals[1]), *[decay] * (MOST_LAG - 2)])
    weights = np.tile(weights / weights.sum(), (CALENDAR, 1))
    return series.evidence(weights, weights, _value(_ERROR, normals[-1]))


def _log_mean(found: list[Evidence]) -> np.ndarray:
    return special.logsumexp(np.array(found)[:, :2], axis=0) - math.log(len(found))


def _mode(series: MovingAverage, prior: LongLags) -> tuple[float, float]:
    """The height of the log posterior at its mode, and the size of the own moves there."""

    def loss(normals: np.ndarray) -> float:
        return float(normals @ normals / 2 - _of_long(series, prior, normals).plain)

    start = np.zeros(len(_ESTIMATED) + 1)
    found = optimize.minimize(
        loss, start, method="L-BFGS-B", bounds=[(-4, 4)] * len(start), options={"ftol": 1e-5}
    )
    return -found.fun, _of_long(series, prior, found.x).size
