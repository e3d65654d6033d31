"""This module decides whether a fund's reports call for long or seasonal lags, by a Bayes factor against short ones.

Both kinds are compared on the Gaussian model of ``lag_evidence``, over quasi-random draws of their priors. That takes
a fraction of a second, and no compilation. A series with no sign of any lag is spared even that.
"""

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import numpyro.distributions as dist
import scipy
from scipy import special

from jaxlevy.data.calendar import unit_name
from jaxlevy.data.observations import Observations
from jaxlevy.model.distributions import LogitNormal
from jaxlevy.model.lag_evidence import Evidence, MovingAverage
from jaxlevy.model.long_lags import CALENDAR, MOST_LAG, LongLags
from jaxlevy.model.parameters import Parameter, is_prior
from jaxlevy.model.smoothing import Smoothing


class _Frequency(NamedTuple):
    """The settings for reports of one frequency."""

    #: The log Bayes factor that long lags need. Months need more, as they lose changing volatility and heavy tails.
    least_evidence: float
    cycles: tuple[int, ...]  #: the lengths that a cycle of appraisals may have
    decay: float  #: the logit of the usual decay of weights with a hump
    slow_decay: float  #: the same for geometric weights. The short lags cover a faster decay
    reach: int  #: the number of weights, if they fade away
    free: int  #: how many weights of any shape there are
    windows: tuple[int, ...]  #: the reaches of weights that end, as those of yearly appraisals do


_FREQUENCIES = {
    "quarter": _Frequency(0.0, (4,), 0.8, 1.4, 16, 10, (3, 4, 6, 8, 12)),
    "month": _Frequency(2.0, (3, 12), 1.4, 1.6, MOST_LAG + 1, 12, (3, 4, 6, 9, 12, 18, 24)),
}
_LEAST_RETURNS = 24
_MOST_RETURNS = 360
#: A series is a candidate if some autocorrelation, or some correlation with an earlier benchmark, is this many
#: standard errors over 0.
_SIGNIFICANT = 2.5
#: A return of this many standard deviations is a misprint or a jump, which only the model with short lags has.
_SURPRISE = 8.0
_DECEMBER = 1.5  # the log of the prior odds that a cycle ends with the calendar's year
#: The log of the prior odds of each other kind of weights, against geometric or fading ones.
_SPECIAL_ODDS = -2.0
_DRAWS = 64  #: prior draws for each kind of weights. A window has a quarter as many
_FREE_SPREAD = 0.6  #: the prior spread of a weight of any shape, as a share of the mean weight
_BLURRING = 0.2  #: the error, as a share of a reported move, under which the search for a mode begins
_STEP = 1e-2  #: the step of a finite difference, in a prior's standard deviations
_MOST_ESTIMATED = 5  # four of the weights' parameters, and the error
_ERROR = dist.LogNormal(math.log(0.05), 1.4)  #: the error, as a share of a reported move, as in ``analyze``


class LagChoice(NamedTuple):
    """The prior of the long lags, the log of its Bayes factor, and the rough size of a true return's own part."""

    prior: LongLags
    evidence: float
    size: float

    @property
    def reasons(self) -> list[str]:
        """The sentences that say what was chosen."""
        odds = "over 1000" if self.evidence > math.log(1000) else f"{math.exp(self.evidence):.3g}"
        if is_prior(self.prior.carry):
            shape = "let one season clear much of the backlog"
        elif is_prior(self.prior.rise) or is_prior(self.prior.extra):
            shape = "may rise before they fall"
        else:
            shape = "fall geometrically"
        return [
            f"The reports lag for long, or by season: the odds against the usual short weights are {odds} to 1. The "
            f"weights {shape}, over {self.prior.reach:.0f} periods.",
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
    priors = list(_priors(data, returns, frequency))
    special_kinds = [prior.reach != frequency.reach or is_prior(prior.carry) for prior in priors]
    odds = special.log_softmax(_SPECIAL_ODDS * np.array(special_kinds))
    normals = special.ndtri(scipy.stats.qmc.Sobol(_MOST_ESTIMATED, seed=0).random(_DRAWS))
    of_short = _log_mean([_of_short(series, short, row) for row in normals])
    of_long = []
    for prior in priors:
        rows = normals[: _DRAWS if prior.reach == frequency.reach else _DRAWS // 4]
        of_long.append(_log_mean([_of_long(series, prior, row) for row in rows]))
    evidence = float(np.min(special.logsumexp(odds[:, None] + of_long, axis=0) - of_short))
    if not evidence > frequency.least_evidence:
        return None
    # A few draws of a prior miss a sharp posterior, so they cannot tell the kinds of long lags apart.
    found = [_parametric(series, prior) for prior in priors]
    found = [each._replace(evidence=each.evidence + chance) for each, chance in zip(found, odds, strict=True)]
    free = _free(series, frequency.free)
    found.append(free._replace(evidence=free.evidence + odds[-1]))
    best = max(found, key=lambda each: each.evidence)
    # A checkpoint compares priors, and another machine's optimiser would differ in the last digits.
    return LagChoice(best.prior, evidence, float(f"{best.size:.2g}"))


def _has_surprise(returns: np.ndarray) -> bool:
    """Return whether some return is extreme, against the spread of all but the two that a misprint would make."""
    sizes = np.sort(np.abs(returns[np.isfinite(returns)] - np.nanmedian(returns)))
    return bool(sizes[-1] > _SURPRISE * np.sqrt(np.mean(sizes[:-2] ** 2)))


def _lags_behind(returns: np.ndarray, factors: np.ndarray) -> bool:
    def score(earlier: np.ndarray, lag: int) -> float:
        pairs = np.c_[returns[lag:], earlier[:-lag]]
        pairs = scipy.stats.rankdata(pairs[np.isfinite(pairs).all(axis=1)], axis=0)
        varies = len(pairs) > 2 and np.ptp(pairs, axis=0).all()
        return float(np.corrcoef(pairs.T)[0, 1]) * math.sqrt(len(pairs)) if varies else 0.0

    scores = [score(returns, lag) for lag in (1, 2, 3, 4, 12)]
    return max(scores + [abs(score(column, lag)) for column in factors.T for lag in (1, 2)]) > _SIGNIFICANT


def _priors(data: Observations, returns: np.ndarray, frequency: _Frequency) -> Iterator[LongLags]:
    """Yield a prior for each kind of weights: geometric, cleared by a season, fading, and each window."""
    yield LongLags(LogitNormal(frequency.slow_decay, 0.4), reach=frequency.reach)
    delay = 0.0 if data.benchmark is None else dist.Normal(0.0, 0.6)
    fading = LongLags(LogitNormal(frequency.decay, 0.7), dist.Normal(0.0, 0.6), frequency.reach, delay=delay)
    months = data.dates.astype("M8[M]").astype(int)
    if np.ptp(np.diff(months)) == 0:  # seasons count periods, so none may be absent
        cycle, cycle_end = _season(returns, months, frequency.cycles)
        fading = dataclasses.replace(
            fading, season=dist.LogNormal(0.4, 0.9), cycle=cycle, cycle_end=cycle_end
        )
        decay = LogitNormal(frequency.slow_decay, 0.8)
        season = dist.LogNormal(1.0, 0.9)
        yield dataclasses.replace(
            fading, decay=decay, rise=0.0, delay=0.0, season=season, carry=LogitNormal(-0.5, 1.5)
        )
    yield fading
    for reach in frequency.windows:
        yield dataclasses.replace(
            fading, decay=1.0, rise=dist.Normal(0.2, 0.7), reach=reach, taper=dist.Normal(0.5, 0.8)
        )


def _season(returns: np.ndarray, months: np.ndarray, cycles: tuple[int, ...]) -> tuple[int, int]:
    """Return the cycle, and the first period that ends one, whose closing returns are most clearly the larger."""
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


def _value(prior: Parameter, normal: float) -> float:
    """Return the quantile of a prior at the probability of a standard normal value."""
    if hasattr(prior, "low"):
        limits = special.ndtr((np.array([prior.low, prior.high]) - prior.loc) / prior.scale)
        normal = special.ndtri(limits[0] + np.ptp(limits) * special.ndtr(normal))
    value = float(prior.loc) + float(prior.scale) * normal
    if isinstance(prior, LogitNormal):
        return special.expit(value)
    return math.exp(value) if isinstance(prior, dist.LogNormal) else value


def _of_long(series: MovingAverage, prior: LongLags, normals: np.ndarray) -> Evidence:
    names = [name for name, value in vars(prior).items() if is_prior(value)]
    values = {
        name: _value(getattr(prior, name), normal) for name, normal in zip(names, normals, strict=False)
    }
    lags = LongLags.from_unchecked_fields(vars(prior) | values)
    own, market = (np.asarray(lags.weights(np.arange(CALENDAR), kind, np)) for kind in (False, True))
    return series.evidence(own, market, _value(_ERROR, normals[-1]))


def _of_short(series: MovingAverage, prior: Smoothing, normals: np.ndarray) -> Evidence:
    """Return the evidence of the short weights that these normals pick, given that there is some smoothing."""
    scale = prior.first.right
    first = scale * special.ndtri(0.5 + (special.ndtr(1 / scale) - 0.5) * special.ndtr(normals[0]))
    decay = max(_value(prior.decay, normals[2]), 0.0)
    weights = np.cumprod([1.0, first, _value(prior.second, normals[1]), *[decay] * (MOST_LAG - 2)])
    weights = np.tile(weights / weights.sum(), (CALENDAR, 1))
    return series.evidence(weights, weights, _value(_ERROR, normals[-1]))


def _log_mean(found: list[Evidence]) -> np.ndarray:
    return special.logsumexp(np.array(found)[:, :2], axis=0) - math.log(len(found))


def _parametric(series: MovingAverage, prior: LongLags) -> LagChoice:
    evidence, mode = _laplace(
        lambda normals: _of_long(series, prior, normals).plain, np.zeros(_MOST_ESTIMATED)
    )
    return LagChoice(prior, evidence, _of_long(series, prior, mode).size)


def _free(series: MovingAverage, count: int) -> LagChoice:
    """Fit weights of any shape. They have many local modes, so the prior returned is centred on the one found."""
    falling = LongLags(1.0, reach=count, taper=1.0)
    usual = np.asarray(falling.weights(np.arange(CALENDAR), xp=np))
    spread = _FREE_SPREAD / count

    def fitted(normals: np.ndarray, least_error: float = 0.0) -> Evidence:
        weights = usual + np.pad(spread * normals[:-1], (0, MOST_LAG + 1 - count))
        weights /= weights.sum(axis=1, keepdims=True)
        return series.evidence(weights, weights, math.hypot(_value(_ERROR, normals[-1]), least_error))

    # A large error smooths the ridges between the modes.
    start = _mode(lambda normals: fitted(normals, _BLURRING).plain, np.zeros(count + 1))
    evidence, mode = _laplace(lambda normals: fitted(normals).plain, start)
    prior = dataclasses.replace(falling, extra=dist.Normal(np.round(spread * mode[:-1], 2) + 0.0, spread / 2))
    return LagChoice(prior, evidence, fitted(mode).size)


def _mode(log_evidence: Callable[[np.ndarray], float], start: np.ndarray) -> np.ndarray:
    """Return the posterior mode of parameters that have a standard normal prior."""
    settings = {
        "method": "L-BFGS-B",
        "bounds": [(-4, 4)] * len(start),
        "options": {"ftol": 1e-5, "maxiter": 40},
    }
    return scipy.optimize.minimize(
        lambda normals: normals @ normals / 2 - log_evidence(normals), start, **settings
    ).x


def _laplace(log_evidence: Callable[[np.ndarray], float], start: np.ndarray) -> tuple[float, np.ndarray]:
    """Return Laplace's approximation of the log mean evidence under a standard normal prior, and the mode."""
    mode = _mode(log_evidence, start)
    peak = log_evidence(mode)
    steps = _STEP * np.eye(len(mode))
    ahead = np.array([log_evidence(mode + step) for step in steps])
    both = np.array(
        [
            [log_evidence(mode + step + other) if i >= j else 0.0 for j, other in enumerate(steps)]
            for i, step in enumerate(steps)
        ]
    )
    curvatures = np.linalg.eigvalsh(ahead + ahead[:, None] - both - peak, "L") / _STEP**2
    return peak - mode @ mode / 2 - np.log1p(np.maximum(curvatures, 0.0)).sum() / 2, mode
