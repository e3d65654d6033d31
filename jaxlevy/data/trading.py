"""This module reads from opens, extremes and closes how a price is traded."""

import math
from typing import NamedTuple

import numpy as np

from jaxlevy.data.observations import Observations

#: With n trades in a period, the extreme is the first or the last in about 1.1 / sqrt(n) of the periods. This share
#: means some 30 trades. A liquid index has under a tenth.
_THIN = 0.2
#: A liquid index has ties in under this share of the periods, and its extreme lies beyond its open and close by under
#: this share of the move between them. For Brownian motion that is a half.
_LIQUID_TIES = 0.1
_LIQUID_EXCESS = 0.45
#: Prices that turn back this many standard errors more than chance would have them do show a bounce.
_CLEAR = 2.0


class TradeSigns(NamedTuple):
    """What a series' own prices say of its trades."""

    periods: int  #: how many have an extreme
    tied: int  #: in how many the extreme is the open or the close
    inside: int  #: in how many it lies inside one of them
    has_opens: bool
    bounces: bool  #: trades are few, or the gap after a close tends to take back the move before it
    liquid: bool  #: nothing hints at a spread, at few trades or at a wide range


def trade_signs(data: Observations) -> TradeSigns:
    """Count the ties of the extreme, and test for a bounce by the serial covariance of Roll (1984)."""
    opening = np.full(len(data), np.nan) if data.open is None else data.open
    extreme = data.extreme_sign * data.extreme
    excess = extreme - np.fmax(data.extreme_sign * opening, data.extreme_sign * data.end)
    periods = int(np.isfinite(excess).sum())
    tied = int(np.sum(excess == 0))
    # An error in a close lengthens the fall to it, and is taken back by the next gap. One in an open is the reverse.
    gaps = opening[1:] - data.end[:-1]
    falls = (data.extreme - data.end)[:-1]
    rises = (data.extreme - opening)[1:]
    turns = min(_rank_score(gaps, falls), -_rank_score(gaps, rises))
    bounces = turns > _CLEAR / math.sqrt(2) or tied > _THIN * periods
    moves = np.abs(data.end - opening)
    both = np.isfinite(moves + excess)
    narrow = np.sum(excess[both]) < _LIQUID_EXCESS * np.sum(moves[both])
    liquid = bool(narrow and tied < _LIQUID_TIES * periods and not bounces)
    return TradeSigns(
        periods, tied, int(np.sum(excess < 0)), bool(np.isfinite(opening).any()), bounces, liquid
    )


def _rank_score(first: np.ndarray, second: np.ndarray) -> float:
    """Return the rank correlation of two series, in standard errors."""
    both = np.isfinite(first + second)
    if both.sum() < 3:
        return 0.0
    ranks = (x[both].argsort().argsort() for x in (first, second))
    return float(np.corrcoef(*ranks)[0, 1] * math.sqrt(both.sum() - 1))
