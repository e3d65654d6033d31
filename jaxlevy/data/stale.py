"""Closes that only repeat the one before. Nobody valued the fund, so they say nothing of its price."""

import numpy as np

from jaxlevy.data.observations import Observations

#: A single repeat can be a flat period, rounded. Over this share of all periods, it is not.
_COMMON = 0.1
_SAME = 1e-12


def repeats(data: Observations) -> np.ndarray:
    """For each period, how many closes in a row, up to its own, have repeated the last reported one."""
    counts = np.zeros(len(data), int)
    last = data.start
    run = 0
    for index in np.flatnonzero(np.isfinite(data.end)):
        run = run + 1 if abs(data.end[index] - last) < _SAME else 0
        counts[index] = run
        last = data.end[index]
    return counts


def is_stale(data: Observations) -> np.ndarray:
    """The repeats in runs of two or more or, if repeats are common, all of them."""
    seen = np.isfinite(data.end)
    counts = repeats(data)[seen]
    stale = np.zeros(len(data), bool)
    if counts.size and np.mean(counts > 0) > _COMMON:
        stale[seen] = counts > 0
    elif counts.size:
        stale[seen] = (counts > 1) | (np.append(counts[1:], 0) > 1)
    return stale


def without_stale(data: Observations) -> Observations:
    """The series with its stale closes missing."""
    return data._with(end=np.where(is_stale(data), np.nan, data.end))
