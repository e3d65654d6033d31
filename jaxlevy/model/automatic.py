"""This module builds the model that ``analyze`` fits to a series, with priors that scale with the data.

A series with its own highs or lows is taken for a traded price, and one of closes alone for a fund's valuations.
docs/model.md lists the priors.
"""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
import numpyro.distributions as dist

from jaxlevy.data.calendar import unit_name
from jaxlevy.data.faults import autocorrelation
from jaxlevy.data.observations import Observations
from jaxlevy.data.stale import is_stale, without_stale
from jaxlevy.data.trading import trade_signs
from jaxlevy.model.defaults import Scales, scales_of
from jaxlevy.model.distributions import BoundedNormal, FlooredLogNormal, LogitNormal, TwoPieceNormal
from jaxlevy.model.exposure import CentredNIG, Exposure
from jaxlevy.model.gap import Gap, LoadedGap
from jaxlevy.model.jumps import Jumps
from jaxlevy.model.lag_choice import LagChoice, long_lags
from jaxlevy.model.misprints import MisprintNoise
from jaxlevy.model.model import Model
from jaxlevy.model.noise import Covariance, GaussianNoise
from jaxlevy.model.processes.subordinated import BrownianMotion, NormalInverseGaussian
from jaxlevy.model.smoothing import Smoothing
from jaxlevy.model.trades import TradeNoise
from jaxlevy.model.volatility import Volatility

LEAST_PERIODS = 8
#: The edition of the priors. A fit that resumes from a checkpoint keeps the edition with which it began.
EDITION = 5
#: The least error, as a share of a period's volatility. Without one, highs that equal the close or the open
#: would send the likelihood to infinity as the error vanishes.
_ERROR_FLOOR = 0.005
#: Volatility's usual persistence is 0.97 a day, 0.92 a week, 0.85 a month, 0.73 a quarter and 0.5 a year.
_PERSISTENCE_LOGITS = {"day": 3.4, "week": 2.4, "month": 1.7, "quarter": 1.0, "year": 0.0}
#: Every ratio under 0 means no smoothing. A narrow side there keeps that plateau short enough for proposals to cover.
_FIRST_RATIO_SCALES = (0.1, 0.5)
#: The centre and spread of a smoothed series' error, as shares of its volatility. Reports cannot tell such an error
#: from other weights, and unsmoothing magnifies it. So a prior that favoured tiny errors would decide that there is
#: none, and the true returns' intervals would be too narrow.
_APPRAISAL_ERROR = (0.25, 0.2)
#: The centre and spread of a bounce, as shares of the volatility. A thinly traded price is sure to have some.
_HALF_SPREAD = (0.1, 0.2)
#: In a thin market about one open or extreme in 20 strays, or anything from 1 in 200 to 1 in 3, by about a move.
_STRAY_LOGITS = (-3.0, 1.2)
_STRAY_SIZE = 1.2
#: Misprints alone may put the extreme inside the open or the close in this share of the periods.
_RARELY_INSIDE = 0.02
_LIQUID_AUTOCORRELATION = 0.2  #: Even a liquid market's returns may have this much autocorrelation.
_MISPRINT_RATE = 0.001
#: At this rate a large move that no later report has confirmed is twice as likely to be true as to be a misprint.
_JUMP_RATE = 2 * _MISPRINT_RATE
_MISPRINT_SIZE = 3.0  #: in standard deviations of a period's move


class Choice(NamedTuple):
    """A model, the data that it reads, and why it was chosen."""

    model: Model
    data: Observations  #: what the model reads of the series
    reasons: list[str]  #: a sentence for each decision


def is_traded(data: Observations) -> bool:
    """Return whether a series is taken for a traded price: it has its own highs or lows in most periods."""
    return data.points is None and bool(np.isfinite(data.extreme).mean() > 0.5)


def choose(data: Observations, edition: int = EDITION) -> Choice:
    """Return the model for a series, under the priors of this ``edition``."""
    traded = is_traded(data)
    informative = data if traded else without_stale(data)
    count = int(np.isfinite(informative.end).sum())
    if count < LEAST_PERIODS or (scales := scales_of(informative)) is None:
        raise ValueError(
            f"An analysis needs at least {LEAST_PERIODS} closes that differ from the one before, and this series "
            f"has {count if count < LEAST_PERIODS else 'no varying returns'}. Use a longer window or shorter periods."
        )
    return (_for_traded_prices if traded else _for_valuations)(data, scales, edition)


def _for_traded_prices(data: Observations, scales: Scales, edition: int) -> Choice:
    size = scales.volatility
    opens = 0 if data.open is None else int(np.isfinite(data.open).sum())
    gap = Gap(
        scale=dist.LogNormal(math.log(0.3 * size), 0.8 if opens else 0.5),
        alpha=dist.LogNormal(math.log(1.0), 0.7) if opens else 1.0,
        mean=dist.Normal(0.0, 0.1 * size) if opens else 0.0,
        skew=dist.Normal(0.0, 0.1 * size) if opens else 0.0,
    )
    if opens and edition > 2:
        gap = LoadedGap(**vars(gap), loading=dist.Normal(0.0, 0.1))
    drift = dist.Normal(0.0, math.hypot(scales.drift, size / scales.period))
    process = NormalInverseGaussian(drift, **_moves(scales, 0.8))
    noise = (edition > 4 and _noise_of_trades(data, size)) or _noise(size)
    model = Model(process, noise, volatility=Volatility(dist.Beta(14.0, 2.0)), gap=gap)
    seen = (
        f"{opens} of {len(data)} opens show them" if opens else "the file has no opens, so they are inferred"
    )
    reasons = [
        f"The series has its own {data.side}s, so it is taken for a traded price, which is not smoothed.",
        f"The price may gap between a close and the next open; {seen}.",
    ]
    if isinstance(noise, TradeNoise):
        reasons.append(f"A {data.side} that equals the open or the close is taken for the same trade.")
    if isinstance(noise, TradeNoise) and noise.stray_rate is not None:
        reasons.append(
            f"Its range is wider than an index's, so an open or a {data.side} may be a stray trade."
        )
    return Choice(model, data if opens else data.replaced(open=None), [*reasons, _COMMON])


def _noise_of_trades(data: Observations, size: float) -> TradeNoise | None:
    """Return the errors of trades, unless the extreme often lies inside the open or the close, as no trade's can."""
    signs = trade_signs(data)
    if signs.inside > max(signs.tied, _RARELY_INSIDE * signs.periods):
        return None
    error = _noise(size).error
    if signs.bounces:
        centre, spread = _HALF_SPREAD
        error = BoundedNormal(centre * size, spread * size, _ERROR_FLOOR * size, 2 * size)
    return TradeNoise(
        error,
        _MISPRINT_RATE,
        _MISPRINT_SIZE * size,
        stray_rate=LogitNormal(*_STRAY_LOGITS) if signs.wide else None,
        stray_size=_STRAY_SIZE * size,
        lift=0.0 if signs.liquid else dist.Normal(0.0, 1.5),
        scatter=FlooredLogNormal(_ERROR_FLOOR * size, math.log(0.05 * size), 1.2),
        unbounded=(signs.inside + 0.5) / (signs.inside + signs.tied + 1),
    )


def _for_valuations(data: Observations, scales: Scales, edition: int) -> Choice:
    size = scales.volatility
    alpha = dist.Normal(0.0, math.hypot(scales.drift, size / scales.period))
    exposure = Exposure(alpha)
    reasons = [
        "The series has closes alone, as a fund's does, so its values may be smoothed. The data decide."
    ]
    if np.isfinite(data.extreme).any():
        reasons.append(f"Its {data.side}s are left out: they are few, or only the best of its own closes.")
    if stale := int(is_stale(data).sum()):
        reasons.append(f"{stale} closes only repeat the one before. They count as stale, not as calm.")
    if data.benchmark is not None:
        exposure = Exposure(alpha, _betas(data, size))
        reasons.append("The true return loads on the benchmark, and a lagged response to it shows smoothing.")
    # Data say little of the later weights. A prior that often cuts them off would understate the risk.
    decay = 0.4 if edition > 3 else 0.33
    later = {"second": LogitNormal(0.35, 0.8), "decay": BoundedNormal(decay, 0.25, -0.3, 0.8)}
    # A valuation is rougher than a trade, and its error is hard to tell from a shorter window of weights.
    noise = _noise(size, 0.05, 1.4)
    if edition > 3 and _looks_smoothed(data):
        centre, spread = _APPRAISAL_ERROR
        error = BoundedNormal(centre * size, spread * size, _ERROR_FLOOR * size, size)
        noise = dataclasses.replace(noise, error=error)
    moves = _moves(scales, 1.0)
    smoothing = Smoothing(first=TwoPieceNormal(*_FIRST_RATIO_SCALES), **(later if edition > 1 else {}))
    closes = data.replaced(high=None, low=None, open=None, points=None)
    if edition > 3 and (lags := long_lags(without_stale(closes), smoothing)):
        return Choice(_with_long_lags(closes, scales, lags), closes, [*reasons, *lags.reasons])
    model = Model(
        CentredNIG(**moves) if edition > 1 else NormalInverseGaussian(0.0, **moves),
        noise if edition > 1 else _noise(size),
        volatility=Volatility(_persistence(data)),
        smoothing=smoothing,
        exposure=exposure,
        jumps=Jumps(_JUMP_RATE, _MISPRINT_SIZE * size) if edition > 3 else None,
    )
    return Choice(model, closes, [*reasons, _COMMON])


def _looks_smoothed(data: Observations) -> bool:
    """Return whether the returns follow each other more than chance and a liquid market would make them."""
    closes = without_stale(data)
    return autocorrelation(closes) > max(
        _LIQUID_AUTOCORRELATION, 2 / math.sqrt(np.isfinite(closes.end).sum())
    )


def _with_long_lags(data: Observations, scales: Scales, lags: LagChoice) -> Model:
    """Return the Gaussian model with these lags.

    The true moves are several times the reported ones, so their prior takes the size that the choice found.
    """
    alpha = dist.Normal(0.0, math.hypot(scales.drift, lags.size / scales.period))
    error = _noise(scales.volatility, 0.05, 1.4).error
    return Model(
        BrownianMotion(0.0, dist.LogNormal(math.log(lags.size / math.sqrt(scales.period)), 0.7)),
        GaussianNoise(Covariance(error, scales.volatility)),
        smoothing=lags.prior,
        exposure=Exposure(alpha, 0.0 if data.benchmark is None else _betas(data, 3 * scales.volatility)),
    )


def _betas(data: Observations, size: float) -> dist.Distribution:
    """Return the prior of the betas.

    Named factors share the variance that one would have, and Laplace priors shrink the many small betas most.
    """
    if not data.factors:
        return dist.Normal(0.0, 1.5 * size / float(np.nanstd(data.benchmark)))
    scales = 1.5 * size / math.sqrt(2 * len(data.factors)) / np.nanstd(data.benchmark, axis=0)
    return dist.Laplace(np.zeros_like(scales), scales)


_COMMON = "Moves have heavy, skewed tails, volatility changes over time, and a rare price may be a misprint."


def _moves(scales: Scales, share: float) -> dict[str, dist.Distribution]:
    return {
        "sigma": dist.LogNormal(math.log(share * scales.sigma), 0.7),
        "alpha": dist.LogNormal(math.log(2 / math.sqrt(scales.period)), 0.6),
        "skew": dist.Normal(0.0, 0.5 * scales.volatility / scales.period),
    }


def _persistence(data: Observations) -> LogitNormal:
    """Return the prior of volatility's persistence, which closes alone say little of.

    Its tail is thin, since h and sigma become one unknown as the persistence nears 1.
    """
    return LogitNormal(_PERSISTENCE_LOGITS.get(unit_name(data), 2.0), 0.5)


def _noise(size: float, share: float = 0.02, spread: float = 1.5) -> MisprintNoise:
    error = FlooredLogNormal(_ERROR_FLOOR * size, math.log(share * size), spread)
    return MisprintNoise(error, _MISPRINT_RATE, _MISPRINT_SIZE * size)
