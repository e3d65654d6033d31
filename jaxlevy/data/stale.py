"""This module finds closes that only repeat the one before. Nobody valued the fund, so they say nothing of it."""

import dataclasses

import jax.numpy as jnp
import numpy as np

from jaxlevy.data.observations import Observations
from jaxlevy.data.series import Series

#: A single repeat can be a flat period, rounded. Over this share of all periods, it is not.
_COMMON = 0.1
_SAME = 1e-12  # in log price


def repeats(data: Observations) -> np.ndarray:
    """Return, for each period, how many closes in a row, up to its own, have repeated the last reported one."""
    counts = np.zeros(len(data), int)
    last = data.start
    run = 0
    for index in np.flatnonzero(np.isfinite(data.end)):
        run = run + 1 if abs(data.end[index] - last) < _SAME else 0
        counts[index] = run
        last = data.end[index]
    return counts


def is_stale(data: Observations, fitted: int | None = None) -> np.ndarray:
    """Return which closes are stale: the repeats in runs of two or more or, if repeats are common, all of them.

    With ``fitted``, that many periods are judged together, as a fit of them did. Each later one is judged by
    the closes up to its own, so that a backtest does not look ahead.
    """
    fitted = len(data) if fitted is None else fitted
    seen = np.isfinite(data.end)
    counts = repeats(data)[seen]
    common = np.cumsum(counts > 0) > _COMMON * np.arange(1, len(counts) + 1)
    begins_run = np.append(counts[1:], 0) > 1
    together = int(seen[:fitted].sum())
    if together:
        common[:together] = common[together - 1]
    begins_run[max(together - 1, 0) :] = False
    stale = np.zeros(len(data), bool)
    stale[seen] = (counts > 1) | begins_run | (common & (counts > 0))
    return stale


def without_stale(data: Observations, fitted: int | None = None) -> Observations:
    """Return the series with its stale closes missing. ``fitted`` is as in ``is_stale``."""
    return data.replaced(end=np.where(is_stale(data, fitted), np.nan, data.end))


def series_without_stale(series: Series) -> Series:
    """Apply the rule of ``is_stale`` to a series that may be traced. A repeat does not move the anchor."""
    seen = series.periods.observed[:, 0]
    repeated = seen & (jnp.abs(series.periods.reported[:, 0]) < _SAME)
    ranks = jnp.cumsum(seen) * seen
    by_rank = jnp.zeros(len(seen) + 2, bool).at[ranks].set(repeated)
    in_run = by_rank[jnp.maximum(ranks - 1, 0)] | by_rank[ranks + 1]
    stale = repeated & (in_run | (jnp.sum(repeated) > _COMMON * jnp.sum(seen)))
    observed = jnp.asarray(series.periods.observed).at[:, 0].set(seen & ~stale)
    return dataclasses.replace(series, periods=series.periods._replace(observed=observed), every_end=None)
