"""This module reads from opens, extremes and closes how a price is traded."""

import math
from typing import NamedTuple

import numpy as np

from jaxlevy.data.observations import Observations
from jaxlevy.data.series import SAME_PRICE

#: With n trades in a period, the extreme is the first or the last in about 1.1 / sqrt(n) of the periods. This share
#: means some 120 trades. A liquid index has less.
_THIN = 0.1
#: A liquid index's extreme lies beyond its open and close by under this share of the move between them. For Brownian
#: motion that is a half.
_LIQUID_EXCESS = 0.45
#: Prices that turn back this many standard errors more than chance would have them do show a bounce.
_CLEAR = 2.0


class TradeSigns(NamedTuple):
    """What a series' own prices say of its trades."""

    periods: int  #: how many have an extreme
    tied: int  #: in how many the extreme is the open or the close
    inside: int  #: in how many it lies inside one of them
    bounces: bool  #: trades are few, or the gap after a close tends to take back the move before it
    wide: bool  #: the extreme reaches further beyond the open and the close than a liquid price's does
    liquid: bool  #: nothing hints at a spread, at few trades or at a wide range


def trade_signs(data: Observations) -> TradeSigns:
    """Count the ties of the extreme, and test for a bounce by the serial covariance of Roll (1984)."""
    sign = data.extreme_sign
    high = sign * data.extreme
    close = sign * data.end
    before = np.r_[sign * data.start, close[:-1]]
    opening = np.full(len(data), np.nan) if data.open is None else sign * data.open
    excess = high - np.fmax(opening, close)
    periods = int(np.isfinite(excess).sum())
    tied = int(np.sum(np.abs(excess) <= SAME_PRICE))

    # An error in a close shortens the fall to it and the next gap. One in an open adds to the gap, and cuts the rise.
    gaps = opening - before
    turns = min(_rank_score(gaps[1:], (high - close)[:-1]), -_rank_score(gaps, high - opening))
    bounces = turns > _CLEAR / math.sqrt(2) or tied > _THIN * periods

    start = np.where(np.isnan(opening), before, opening)
    reach = high - np.maximum(start, close)
    known = np.isfinite(reach)
    wide = bool(reach[known].sum() > _LIQUID_EXCESS * np.abs(close - start)[known].sum())
    liquid = not (wide or bounces)
    return TradeSigns(periods, tied, int(np.sum(excess < -SAME_PRICE)), bounces, wide, liquid)


def _rank_score(first: np.ndarray, second: np.ndarray) -> float:
    """Return the rank correlation of two series, in standard errors."""
    both = np.isfinite(first + second)
    if both.sum() < 3:
        return 0.0
    ranks = (x[both].argsort().argsort() for x in (first, second))
    return float(np.corrcoef(*ranks)[0, 1] * math.sqrt(both.sum() - 1))
