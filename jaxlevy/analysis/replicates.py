"""This module draws new periods from a fit's posterior predictive law.

Each draw of the parameters moves its own state through ``Dynamics``. The draws and the periods go in blocks of one
shape, so that the checks, the forecasts and series of any length share one compilation.
"""

from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxlevy import arguments
from jaxlevy.compiling import compiled, in_precision
from jaxlevy.data.observations import Observations
from jaxlevy.data.series import Periods, Series, shared_length
from jaxlevy.model.noise import Noise, can_sample
from jaxlevy.model.parts import Parts
from jaxlevy.model.period import Dynamics, Outcome, Shocks, State
from jaxlevy.results.draws import Draws
from jaxlevy.runtime.chains import take
from jaxlevy.variates.basic import as_key

#: For Brownian motion the mean shortfall of the maximum is then under 1e-3 standard deviations.
STICKS = 16
_ROWS = 64  # a block's draws of the parameters
_SLOTS = 128  # its periods for each
_LEAST_LENGTH = 384  # periods: 32 years of months
_Moments = tuple[Array, Array] | None


def require_sample(noise: Noise) -> None:
    """Refuse a noise law that cannot be drawn from."""
    if not can_sample(noise):
        raise ValueError(
            f"This draws reported prices, so {type(noise).__name__} must define sample(key, shape)."
        )


def generator(seed: int, stream: int) -> np.random.Generator:
    """Return a generator. Each use has its own ``stream``, so one seed gives no two analyses the same numbers."""
    return np.random.default_rng([stream, arguments.count("seed", seed, 0)])


def key_words(random: np.random.Generator, *shape: int) -> Array:
    """Draw keys as raw words, in a NumPy array that compiled code takes."""
    return cast(Array, random.integers(2**32, size=(*shape, 2), dtype=np.uint32))


def padded(series: Series) -> Series:
    """Pad a series to a length that nearly all monthly and quarterly ones share, and with it their compiled code."""
    return series.padded(max(shared_length(len(series)), _LEAST_LENGTH))


def first_states(draws: Draws, random: np.random.Generator, repeats: int) -> State:
    """Draw states of shape (draws, repeats) before the first period, from the model's own law."""
    parts = draws.parts()
    if parts.volatility is None and parts.smoothing is None:
        return State(np.zeros((len(draws), repeats)))  # type: ignore[arg-type]
    words = key_words(random, len(draws))
    return jax.device_get(
        _first_states(words, *in_precision((parts, padded(draws.data.relative_series))), repeats)
    )


@compiled("repeats", tiny=True)
def _first_states(words: Array, parts: Parts, series: Series, repeats: int) -> State:
    def one(row: tuple[Array, Parts]) -> State:
        return Dynamics.of(row[1], series, 1).initial(as_key(row[0]), (repeats,))

    return jax.lax.map(one, (words, parts))


def draw_periods(draws: Draws, random: np.random.Generator, like: Observations, starts: State) -> Outcome:
    """Draw consecutive periods from given states.

    Args:
        draws: The draws of the parameters.
        random: The source of the keys.
        like: A series with the wanted durations and benchmark returns. Its reports are not read.
        starts: The states before the first period, of shape (draws, repeats).

    Returns:
        Outcomes of shape (draws, repeats, periods). Their prices are on the scale of ``starts.end``.
    """
    repeats = starts.end.shape[1]
    slots = np.arange(-(-repeats * len(like) // _SLOTS) * _SLOTS)
    repeat, period = np.divmod(slots % (repeats * len(like)), len(like))
    series = in_precision(padded(draws.data.relative_series))
    series = type(series)(series.periods, series.real, series.sign, like.relative_series.most_points)
    periods = like.likelihood_series().periods
    if series.periods.benchmark is not None and periods.benchmark is None:
        unknown = np.full((len(like), *series.periods.benchmark.shape[1:]), np.nan, periods.duration.dtype)
        periods = periods._replace(benchmark=cast(Array, unknown))
    periods = periods._replace(open=None)
    parts = in_precision(draws.parts())
    floats = in_precision(starts)
    blocks = []
    for first in range(0, len(draws), _ROWS):
        rows = np.arange(first, first + _ROWS) % len(draws)
        state = take(floats, (rows, 0))
        chunks = []
        for chunk in slots.reshape(-1, _SLOTS):
            restarts = (period[chunk] == 0, take(floats, (rows[:, None], repeat[chunk])))
            given = (take(parts, rows), series, take(periods, period[chunk]), state, restarts)
            state, outcome = jax.device_get(_block(key_words(random, _ROWS), *given))
            chunks.append(outcome)
        blocks.append(jax.tree.map(lambda *x: np.concatenate(x, axis=1), *chunks))

    def joined(*rows: np.ndarray) -> np.ndarray:
        values = np.concatenate(rows, dtype=float)[: len(draws), : repeats * len(like)]
        return values.reshape(len(draws), repeats, len(like), *values.shape[2:])

    return _chained(jax.tree.map(joined, *blocks), np.asarray(starts.end, float))


@compiled(quick=True)
def _block(
    words: Array, parts: Parts, series: Series, periods: Periods, states: State, restarts: tuple[Array, State]
) -> tuple[State, Outcome]:
    """Draw a block of periods. Each is relative to the true close before it, which float32 can hold."""

    def draw(row: tuple[Array, Parts]) -> tuple[Shocks, _Moments]:
        dynamics = Dynamics.of(row[1], series, STICKS)
        return dynamics.draw(as_key(row[0]), (_SLOTS,), periods), dynamics.moments

    def apply(
        parts: Parts, moments: _Moments, state: State, shocks: Shocks, starts: State
    ) -> tuple[State, Outcome]:
        dynamics = Dynamics.of(parts, series, STICKS)._replace(moments=moments)

        def step(state: State, row: tuple[Array, State, Shocks, Array]) -> tuple[State, Outcome]:
            restart, start, shock, duration = row
            state = jax.tree.map(lambda new, old: jnp.where(restart, new, old), start, state)
            return dynamics.apply(state._replace(end=jnp.zeros(())), shock, duration)

        state, outcomes = jax.lax.scan(step, state, (restarts[0], starts, shocks, periods.duration))
        return state, jax.tree.map(lambda x: jnp.where(parts.valid(), x, jnp.nan), outcomes)

    shocks, moments = jax.lax.map(draw, (words, parts))
    return jax.vmap(apply)(parts, moments, states, shocks, restarts[1])


def _chained(outcome: Outcome, start: np.ndarray) -> Outcome:
    """Put periods that are each relative to the true close before them on one scale, which begins at ``start``."""
    before = start[..., None] + np.cumsum(outcome.truth.end, axis=-1) - outcome.truth.end
    return Outcome(
        truth=outcome.truth.less(-before),
        opposite=outcome.opposite + before,
        reported=outcome.reported + before[..., None],
        reported_open=None if outcome.reported_open is None else outcome.reported_open + before,
    )


def require_finite(values: ArrayLike) -> None:
    """Refuse simulated values that have overflowed."""
    if not np.isfinite(values).all():
        raise ValueError(
            "Some posterior draws give no finite path: a parameter is at the edge of its range, or a "
            "period is too long for this process. Use shorter periods, or work inside "
            "`with jax.enable_x64(True):`."
        )
