"""This module forecasts, one step ahead, reported closes that the fit has not seen, and scores the forecasts.

Given the state and the clocks, a reported return is Gaussian. So its forecast is a mixture of Gaussians, over
draws of the parameters, of the filtered state and of the clocks, and its density is smooth far into the tails.
"""

import math

import jax
import numpy as np
import pandas as pd
from jax import Array
from scipy import special

from jaxlevy.analysis import filtering, replicates, unconfirmed
from jaxlevy.analysis.path import period_index
from jaxlevy.data.continuation import continued
from jaxlevy.data.factors import Benchmarks
from jaxlevy.data.observations import Observations
from jaxlevy.data.reader.files.sources import Source
from jaxlevy.data.series import Periods, Series
from jaxlevy.likelihoods.inputs import informative
from jaxlevy.model.period import Dynamics, State
from jaxlevy.model.processes.base import is_on_clock
from jaxlevy.results.compat import Result
from jaxlevy.results.draws import Draws

_DRAWS = 64
_COSTLY_DRAWS = 16  # where each needs a particle filter
_STATES = 4096  # for each period, over all draws
_MOST_STATES = 256  # for one draw
_CLOCKS = 2  # for each state
_BLOCK = 100_000  # Gaussians that are scored at once
_REACH = 8  # standard deviations, beyond which a Gaussian's mean is pulled in for the volatility
_LEVELS = {"value_at_risk_95": 0.05, "value_at_risk_99": 0.01}


def backtest(
    idata: Result, longer_data: Observations | Source, seed: int = 0, *, benchmark: Benchmarks | None = None
) -> pd.DataFrame:
    """Forecast each period after the fitted ones from the reports before it, and score the forecast.

    The parameters keep the fit's posterior, so nothing is learned from the future. The volatility and the true
    price are filtered up to each period. After a large move, a forecast allows that it was a misprint, but takes
    it for real until a later report takes it back.

    Args:
        idata: A fit.
        longer_data: Observations, a path or a frame. It begins with the fitted periods.
        seed: The same seed gives the same table.
        benchmark: For a fit with a benchmark, its longer history. Without it, the benchmark is unknown there.

    Returns:
        A row for each new period. ``return`` is the log change from the last reported close, ``log_score`` the
        forecast's log density there, and ``rank`` its distribution function. ``value_at_risk_95`` and
        ``value_at_risk_99`` are losses as shares of the last close, and ``volatility`` is the forecast's standard
        deviation for that period.

    References:
        Gneiting and Raftery (2007) for the log score, and Diebold, Gunther and Tay (1998) for the ranks.

    Example:
        >>> import jaxlevy as jl
        >>> scores = jl.backtest(idata, longer_data)
        >>> len(scores) == len(longer_data) - len(data)
        True
    """
    draws = Draws.of(idata)
    data = continued(draws.data, longer_data, benchmark)
    costly = filtering.likelihood_for(
        draws, informative(draws.parts(), data).relative_series, 1, unbiased=True
    ).random
    return one_step_forecasts(draws, data, len(draws.data), seed, _COSTLY_DRAWS if costly else _DRAWS)


def one_step_forecasts(
    draws: Draws, data: Observations, first: int, seed: int, most_draws: int, most_states: int = _MOST_STATES
) -> pd.DataFrame:
    """Return the table of ``backtest`` for the periods of ``data`` from index ``first`` on."""
    draws = draws.thinned(most_draws)
    parts = draws.parts()
    replicates.require_sample(parts.noise)
    if not is_on_clock(parts.process):
        name = type(parts.process).__name__
        raise ValueError(
            f"A backtest needs a process on a clock, such as a jaxlevy.Subordinated, not {name}."
        )
    count = min(_STATES // len(draws), most_states)
    found = filtering.predict(draws, data, _gaussians, replicates.generator(seed, 6), count)
    closes = pd.Series(np.r_[data.start, data.end]).ffill().to_numpy()[:-1]
    offsets = np.r_[data.start, data.anchors()[:-1, 0]] - closes
    means, deviations, errors = (np.moveaxis(x, 1, 0).reshape(len(data), -1).astype(float) for x in found)
    means += offsets[:, None] + _restored(errors, informative(parts, data, len(draws.data)), len(draws.data))
    blocks = np.array_split(
        np.arange(first, len(data)), min(1 + means[first:].size // _BLOCK, len(data) - first)
    )
    tables = [_scored(means[rows], deviations[rows], (data.end - closes)[rows]) for rows in blocks]
    return pd.concat(tables).set_axis(period_index(data)[first:])


def _restored(errors: np.ndarray, data: Observations, fitted: int) -> np.ndarray:
    """Return what to add to each forecast (periods, states), so that a move is real until a report takes it back.

    ``errors`` are those that each state finds in the close before its period. The rule is that of ``held``.
    """
    limit = unconfirmed.gross_error(data.sliced(slice(fitted), data.start))
    contradicted = unconfirmed.contradicted(data, limit)
    shifts = np.zeros_like(errors)
    sides = np.sign(errors) * (np.abs(errors) > limit)
    earlier = 0.0  # the side on which the states put a gross error in the close before, on average
    for index in np.flatnonzero(np.isfinite(data.end[:-1])) + 1:
        misprinted = sides[index] != 0
        if misprinted.any():
            confirmed = sides[index] * earlier > unconfirmed.MOST_DOUBT
            doubting = unconfirmed.doubting(misprinted & ~confirmed, contradicted[index - 1])
            shifts[index] = np.where(misprinted & ~doubting, errors[index], 0.0)
        earlier = sides[index].mean()
    return shifts


def _gaussians(key: Array, dynamics: Dynamics, states: State, series: Series) -> tuple[Array, ...]:
    """Return each report's mean less the anchor before it, its deviation, and that anchor's error, by period."""
    periods = series.periods._replace(benchmark=None)  # its return in the period is not known beforehand

    def one(row: tuple[Array, State, Periods]) -> tuple[Array, ...]:
        key, state, period = row
        state = jax.tree.map(lambda x: x.repeat(_CLOCKS, axis=0), state)
        smoothing = dynamics.parts.smoothing
        shown = state.end if smoothing is None else state.end - smoothing.unreported_return(state.backlog)
        return *dynamics.gaussian_close(key, state, period), -shown

    return jax.lax.map(one, (jax.random.split(key, len(series)), states, periods))


def _scored(means: np.ndarray, deviations: np.ndarray, outcomes: np.ndarray) -> pd.DataFrame:
    """Score each row's mixture of Gaussians at its outcome."""
    replicates.require_finite(means + deviations)
    z = (outcomes[:, None] - means) / deviations
    log_densities = -(z**2) / 2 - np.log(deviations * z.shape[1] * math.sqrt(2 * math.pi))
    columns = {"log_score": special.logsumexp(log_densities, axis=1), "rank": special.ndtr(z).mean(axis=1)}
    columns |= {name: -np.expm1(_quantiles(means, deviations, level)) for name, level in _LEVELS.items()}
    # A misprint of a hundredfold, once in ten thousand periods, must not decide the standard deviation.
    variances = np.mean(deviations**2, axis=1)
    centred = means - np.median(means, axis=1, keepdims=True)
    reach = _REACH * (np.sqrt(variances) + np.median(np.abs(centred), axis=1))[:, None]
    spread = np.clip(centred, -reach, reach).var(axis=1)
    return pd.DataFrame(columns | {"volatility": np.sqrt(spread + variances), "return": outcomes})


def _quantiles(means: np.ndarray, deviations: np.ndarray, level: float) -> np.ndarray:
    """Return each row's quantile, by Newton's method on the log of the distribution function, inside a bracket.

    SciPy's ``brentq``, row by row, takes four times as long: 0.8 s against 0.2 s for 120 periods at two levels.
    """
    each = np.sort(means + special.ndtri(level) * deviations, axis=1)
    low, x, high = (each[:, column].copy() for column in (0, each.shape[1] // 4, -1))
    rows = np.arange(len(x))  # those that have not converged
    for _ in range(60):
        z = (x[rows, None] - means[rows]) / deviations[rows]
        below = np.maximum(special.ndtr(z).mean(axis=1), 1e-300)
        far = np.abs(below / level - 1) >= 1e-3
        rows, z, below = rows[far], z[far], below[far]
        if not rows.size:
            break
        low[rows] = np.where(below < level, x[rows], low[rows])
        high[rows] = np.where(below < level, high[rows], x[rows])
        density = np.mean(np.exp(-(z**2) / 2) / deviations[rows], axis=1) / math.sqrt(2 * math.pi)
        moved = x[rows] - np.log(below / level) * below / np.maximum(density, 1e-300)
        inside = (low[rows] < moved) & (moved < high[rows])
        x[rows] = np.where(inside, moved, (low[rows] + high[rows]) / 2)
    return x
