"""New periods drawn from a fit, in blocks of one shape so that all analyses share one compilation."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy import arguments
from jaxlevy.model.noise import Noise, can_sample
from jaxlevy.model.sticks import Breaking, draw_pieces
from jaxlevy.results.draws import Draws, take
from jaxlevy.variates.basic import as_key

#: For Brownian motion the mean shortfall of the maximum is then under 1e-7 standard deviations.
STICKS = 40
_ROWS, _SLOTS = 16, 256  # a block's draws of the parameters, and its periods for each

#: From increments of shape (rows, pieces, slots) to k numbers for each period: (rows, slots, k).
Reduction = Callable[[np.ndarray], np.ndarray]


class Moves(NamedTuple):
    """Periods of shape (draws, repeats, periods), each relative to the true end before it.

    ``high`` and ``low`` each have the right law jointly with ``end``, but not with each other.
    """

    end: np.ndarray
    high: np.ndarray
    low: np.ndarray
    errors: np.ndarray  #: with a last axis (end, extreme). NaN if the noise law cannot be drawn from

    def chained(self, start: Any, side: str) -> np.ndarray:
        """The true log end and extreme of periods that follow each other, along a last axis."""
        before = start + np.cumsum(self.end, axis=-1) - self.end
        return before[..., None] + np.stack([self.end, getattr(self, side)], axis=-1)


def require_sample(noise: Noise) -> None:
    if not can_sample(noise):
        raise ValueError(
            f"This draws reported prices, so {type(noise).__name__} must define sample(key, shape)."
        )


def generator(seed: int, stream: int) -> np.random.Generator:
    """Each use has its own ``stream``, so that one seed gives no two analyses the same numbers."""
    return np.random.default_rng([stream, arguments.count("seed", seed, 0)])


def key_words(random: np.random.Generator, *shape: int) -> np.ndarray:
    return random.integers(2**32, size=(*shape, 2), dtype=np.uint32)


def draw_moves(
    draws: Draws, random: np.random.Generator, durations: np.ndarray, points: Any, repeats: int
) -> Moves:
    """Draw periods of these durations, ``repeats`` times for each draw of the parameters."""
    extremes = functools.partial(_extremes, lead=points is not None)
    values, errors = draw_reduced(draws, random, durations, points, repeats, extremes)
    return Moves(values[..., 0], values[..., 1], values[..., 2], errors)


def _extremes(increments: np.ndarray, lead: bool) -> np.ndarray:
    first, rest = (increments[:, 0], increments[:, 1:]) if lead else (0.0, increments)
    up, down = np.maximum(rest, 0).sum(1, dtype=float), np.minimum(rest, 0).sum(1, dtype=float)
    return np.stack([first + (up + down), first + up, first + down], axis=-1)


def draw_reduced(
    draws: Draws,
    random: np.random.Generator,
    durations: np.ndarray,
    points: Any,
    repeats: int,
    reduce: Reduction,
) -> tuple[np.ndarray, np.ndarray]:
    """What ``reduce`` makes of each period, and its errors. Both are (draws, repeats, periods, k)."""
    size, parts = repeats * len(durations), draws.parts()
    chunks = -(-size // _SLOTS)
    periods = jax.tree.map(lambda x: np.resize(x, (chunks, _SLOTS)), (durations, points))
    breaking = Breaking(STICKS, 0 if points is None else max(draws.data._most_points, int(points.max())))
    rows, blocks = len(draws) * chunks, []
    for first in range(0, rows, _ROWS):
        draw, chunk = np.divmod(np.arange(first, first + _ROWS) % rows, chunks)
        increments, errors = _block(
            key_words(random, _ROWS), take(parts, draw), take(periods, chunk), breaking
        )
        blocks.append(np.concatenate([reduce(np.asarray(increments)), errors], axis=-1, dtype=float))
    joined = np.concatenate(blocks)[:rows].reshape(len(draws), chunks * _SLOTS, -1)[:, :size]
    joined = joined.reshape(len(draws), repeats, len(durations), -1)
    return joined[..., :-2], joined[..., -2:]


@functools.partial(jax.jit, static_argnames="breaking")
def _block(words: Array, parts: Any, periods: Any, breaking: Breaking) -> tuple[Array, Array]:
    def row(inputs: Any) -> tuple[Array, Array]:
        words, (process, noise), (durations, points) = inputs
        process_key, noise_key = jax.random.split(as_key(words))
        _, increments = draw_pieces(process_key, process._prepared(), breaking, (_SLOTS,), durations, points)
        errors = noise.sample(noise_key, (_SLOTS,)) if can_sample(noise) else jnp.full((_SLOTS, 2), jnp.nan)
        return jnp.where(process.valid() & noise.valid(), increments, jnp.nan), errors

    return jax.lax.map(row, (words, parts, periods))


def require_finite(values: np.ndarray) -> None:
    if not np.isfinite(values).all():
        raise ValueError(
            "Some posterior draws give no finite path: a parameter is at the edge of its range, or a "
            "period is too long for this process. Use shorter periods, or work inside "
            "`with jax.enable_x64(True):`."
        )
