"""This module checks whether a fit had enough sticks, by how far truncation shortens the extremes."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.analysis import replicates
from jaxlevy.analysis.path import usual_errors
from jaxlevy.compiling import compiled, in_precision
from jaxlevy.model.noise import can_sample
from jaxlevy.model.parts import Parts
from jaxlevy.model.sticks import Breaking, draw_pieces
from jaxlevy.results.draws import Draws
from jaxlevy.variates.basic import as_key

#: The most that truncation may cost the mean extreme, as a share of the finest scale that the data resolve.
MOST_TRUNCATION = 0.25
_STICKS = 40  # for Brownian motion the mean shortfall of the maximum is then under 1e-7 standard deviations
_STICK_DRAWS = 64
_STICK_PERIODS = 512


def sticks_rows(
    draws: Draws, random: np.random.Generator
) -> Iterator[tuple[str, tuple[float, float, float, str]]]:
    """Yield the row of ``check``, unless no maximum was truncated: on the grid, with ``points``, or with no extreme."""
    data = draws.data
    if "sticks" not in draws.settings or data.points is not None or np.isnan(data.extreme).all():
        return
    effects = _truncation(draws.thinned(_STICK_DRAWS), random)
    sticks = int(draws.settings["sticks"])
    advice = (
        f"With {sticks} sticks the extremes fall short by enough to move the posterior. Fit again with "
        f"sticks={np.argmax(effects <= MOST_TRUNCATION / 2)} or more."
    )
    yield "sticks", (effects[min(sticks, _STICKS)], 0.0, MOST_TRUNCATION, advice)


def _truncation(draws: Draws, random: np.random.Generator) -> np.ndarray:
    """Return, by number of sticks, the mean shortfall of an extreme over the finest scale that the data resolve.

    That is the error of an extreme given its end's or, if less, the standard error of the mean extreme.
    """
    data = draws.data
    durations = data.durations[np.isfinite(data.extreme)]
    words = replicates.key_words(random, len(draws))
    given: Any = in_precision((draws.parts(), np.resize(durations, _STICK_PERIODS)))
    increments, errors = (np.asarray(x, float) for x in draw_stick_increments(words, *given))
    values = stick_shortfalls(increments)
    replicates.require_finite(values)
    scale = np.abs(values[..., 0]).mean() / np.sqrt(len(durations))
    if np.isfinite(errors).all():
        scale = min(scale, np.median([_own_error(each) for each in errors]))
    return values[..., 1:].mean(axis=(0, 1)) / scale


@compiled(quick=True)
def draw_stick_increments(words: Array, parts: Parts, durations: Array) -> tuple[Array, Array]:
    """Draw the process's increments (draws, pieces, periods), and errors (draws, periods, 2)."""

    def one(row: tuple[Array, Parts]) -> tuple[Array, Array]:
        process_key, noise_key = jax.random.split(as_key(row[0]))
        process, noise = row[1][:2]
        breaking = Breaking(_STICKS)
        increments = draw_pieces(
            process_key, process.prepared_for_draws(), breaking, durations.shape, durations
        )[1]
        errors = noise.sample(noise_key, durations.shape) if can_sample(noise) else jnp.full(2, jnp.nan)
        return jnp.where(row[1].valid(), increments, jnp.nan), errors

    return jax.lax.map(one, (words, parts))


def _own_error(errors: np.ndarray) -> float:
    slope = errors[:, 0] @ errors[:, 1] / (errors[:, 0] @ errors[:, 0])
    return usual_errors(errors[:, 1:] - slope * errors[:, :1])[0]


def stick_shortfalls(increments: np.ndarray) -> np.ndarray:
    """Return the move, then for m = 0, 1, ... what either extreme loses if all after m sticks is one piece."""
    up, down = (np.cumsum(np.maximum(x[:, ::-1], 0), axis=1)[:, ::-1] for x in (increments, -increments))
    return np.moveaxis(np.concatenate([up[:, :1] - down[:, :1], np.minimum(up, down)], axis=1), 1, -1)
