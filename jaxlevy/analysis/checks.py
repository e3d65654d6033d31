"""Whether the model describes the series, and whether the fit had enough sticks."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy import stats

from jaxlevy.analysis import replicates
from jaxlevy.analysis.path import true_path, usual_errors
from jaxlevy.analysis.predictive import replicate
from jaxlevy.compiling import compiled, in_precision
from jaxlevy.data.observations import Observations
from jaxlevy.likelihoods.inputs import informative
from jaxlevy.model.misprints import MisprintNoise
from jaxlevy.model.noise import can_sample
from jaxlevy.model.parts import Parts
from jaxlevy.model.sticks import Breaking, draw_pieces
from jaxlevy.results.compat import Result
from jaxlevy.results.draws import Draws, reports
from jaxlevy.variates.basic import as_key

_SERIES = 512
_LEVELS = (0.005, 0.995)  # with five statistics, a true model fails one in at most about 5% of series
_LEAST_PERIODS = 8
#: The most that truncation may cost the mean extreme, as a share of the finest scale that the data resolve.
MOST_TRUNCATION = 0.25
_STICK_DRAWS = 64
_STICK_PERIODS = 512

_ADVICE = {
    "volatility": "The model's moves are not the data's size. Look at the priors and fixed parameters.",
    "largest move": "The tails do not match the data's largest move. Try another process, or Student noise.",
    "autocorrelation": (
        "Returns follow each other more, or less, than the model allows. Smoothed or stale prices do this, "
        "and then volatility and risk are understated."
    ),
    "volatility clustering": (
        "Calm and wild spells alternate, but the model's volatility is constant. Its risk figures are "
        "averages over both. Use analyze, or add jaxlevy.Volatility."
    ),
    "reach of the extreme": (
        "The extremes lie nearer to the ends, or further from them, than the model expects. If they are the "
        "best of a few prices, give points. Otherwise try another process."
    ),
}
#: For a model whose volatility changes.
_LATER_ADVICE = {
    "volatility": "The model's moves are not the data's size, so its risk figures may be too high or too low.",
    "largest move": "The model does not expect the data's largest move, so it may misjudge the worst losses.",
    "autocorrelation": "Returns follow each other more, or less, than the model expects. That affects long-run risk.",
    "volatility clustering": "Calm and wild spells last longer, or shorter, than the model expects.",
    "reach of the extreme": "The extremes lie nearer to the closes, or further from them, than the model expects.",
}


def check(idata: Result, seed: int = 0) -> pd.DataFrame:
    """Compare the series with ones drawn from the posterior, and measure the effect of the number of sticks.

    Returns:
        A row for each check that applies: the data's ``value``, the ``lower`` and ``upper`` limits (99%
        of the drawn series lie between them), whether it ``passed`` and, if not, ``advice``.

    Example:
        >>> import jaxlevy as jl
        >>> list(jl.check(idata))
        ['value', 'lower', 'upper', 'passed', 'advice']
    """
    draws = Draws.of(idata)
    random = replicates.generator(seed, 3)
    rows = dict(predictive_rows(draws, random)) | dict(sticks_rows(draws, random))
    return table(rows)


def table(rows: dict[str, tuple[Any, ...]]) -> pd.DataFrame:
    frame = pd.DataFrame(
        list(rows.values()), pd.Index(rows, name="check"), ["value", "lower", "upper", "advice"]
    )
    passed = frame["value"].between(frame["lower"], frame["upper"])
    frame.insert(3, "passed", passed)
    return frame.assign(advice=frame["advice"].where(~passed, ""))


def predictive_rows(draws: Draws, random: np.random.Generator) -> Iterator[tuple[str, tuple[Any, ...]]]:
    some = draws.thinned(_SERIES)
    parts = some.parts()
    data = informative(parts, draws.data)
    # Drawn misprints would widen the limits until any series passed. So they are left out on both sides.
    cleaned = isinstance(parts.noise, MisprintNoise) and draws.has_paths
    if cleaned:
        kept = np.where(true_path(draws.result)["suspect"], np.nan, 1.0)
        data = data._with(**{"end": kept * data.end, data.side: kept * data.extreme})
    drawn = replicate(some, random, -(-_SERIES // len(some)), misprints=not cleaned)
    series = np.concatenate([reports(data)[None], drawn])
    for name, values in _statistics(series, data):
        advice = _LATER_ADVICE.get(name, _ADVICE[name]) if parts.volatility else _ADVICE[name]
        yield name, (values[0], *np.quantile(values[1:], _LEVELS), advice)


def _statistics(series: np.ndarray, data: Observations) -> Iterator[tuple[str, np.ndarray]]:
    """Each statistic of each series, per square root of time."""
    ends = series[..., 0]
    seen = np.isfinite(data.end)
    if seen.sum() >= _LEAST_PERIODS:
        spans = np.diff(np.cumsum(data.durations)[seen], prepend=0)
        changes = np.diff(ends[:, seen], prepend=data.start)
        moves = (changes - changes.sum(1, keepdims=True) * spans / spans.sum()) / np.sqrt(spans)
        yield "volatility", moves.std(1)
        yield "largest move", np.abs(moves).max(1)
        yield "autocorrelation", _rank_autocorrelation(moves)
        yield "volatility clustering", _rank_autocorrelation(np.abs(moves))
    before = np.insert(ends[:, :-1], 0, data.start, axis=1)
    reach = data._sign * series[..., 1] - np.maximum(data._sign * before, data._sign * ends)
    if (whole := np.isfinite(reach[0])).sum() >= _LEAST_PERIODS:
        yield "reach of the extreme", (reach / np.sqrt(data.durations))[:, whole].mean(1)


def _rank_autocorrelation(values: np.ndarray) -> np.ndarray:
    ranks = stats.rankdata(values, axis=1) - (values.shape[1] + 1) / 2
    return (ranks[:, 1:] * ranks[:, :-1]).sum(1) / np.maximum((ranks**2).sum(1), 1)


def sticks_rows(draws: Draws, random: np.random.Generator) -> Iterator[tuple[str, tuple[Any, ...]]]:
    """Nothing if no maximum was truncated: on the grid, with ``points``, or with no extreme reported."""
    data = draws.data
    if "sticks" not in draws.settings or data.points is not None or np.isnan(data.extreme).all():
        return
    effects = _truncation(draws.thinned(_STICK_DRAWS), random)
    sticks = int(draws.settings["sticks"])
    advice = (
        f"With {sticks} sticks the extremes fall short by enough to move the posterior. Fit again with "
        f"sticks={np.argmax(effects <= MOST_TRUNCATION / 2)} or more."
    )
    yield "sticks", (effects[min(sticks, replicates.STICKS)], 0.0, MOST_TRUNCATION, advice)


def _truncation(draws: Draws, random: np.random.Generator) -> np.ndarray:
    """By number of sticks, the mean shortfall of an extreme over the finest scale that the data resolve.

    That is the error of an extreme given its end's or, if less, the standard error of the mean extreme.
    """
    data = draws.data
    durations = data.durations[np.isfinite(data.extreme)]
    words = replicates.key_words(random, len(draws))
    given: Any = in_precision((draws.parts(), np.resize(durations, _STICK_PERIODS)))
    increments, errors = (np.asarray(x, float) for x in _draw_sticks(words, *given))
    values = _shortfalls(increments)
    replicates.require_finite(values)
    scale = np.abs(values[..., 0]).mean() / np.sqrt(len(durations))
    if np.isfinite(errors).all():
        scale = min(scale, np.median([_own_error(each) for each in errors]))
    return values[..., 1:].mean(axis=(0, 1)) / scale


@compiled(quick=True)
def _draw_sticks(words: Array, parts: Parts, durations: Array) -> tuple[Array, Array]:
    """The increments (draws, pieces, periods) of the process, and errors (draws, periods, 2)."""

    def one(row: tuple[Array, Parts]) -> tuple[Array, Array]:
        process_key, noise_key = jax.random.split(as_key(row[0]))
        process, noise = row[1][:2]
        breaking = Breaking(replicates.STICKS)
        increments = draw_pieces(process_key, process._prepared(), breaking, durations.shape, durations)[1]
        errors = noise.sample(noise_key, durations.shape) if can_sample(noise) else jnp.full(2, jnp.nan)
        return jnp.where(row[1].valid(), increments, jnp.nan), errors

    return jax.lax.map(one, (words, parts))


def _own_error(errors: np.ndarray) -> float:
    slope = errors[:, 0] @ errors[:, 1] / (errors[:, 0] @ errors[:, 0])
    return usual_errors(errors[:, 1:] - slope * errors[:, :1])[0]


def _shortfalls(increments: np.ndarray) -> np.ndarray:
    """The move, then for m = 0, 1, ... what either extreme loses if all after m sticks is one piece."""
    up, down = (np.cumsum(np.maximum(x[:, ::-1], 0), axis=1)[:, ::-1] for x in (increments, -increments))
    return np.moveaxis(np.concatenate([up[:, :1] - down[:, :1], np.minimum(up, down)], axis=1), 1, -1)
