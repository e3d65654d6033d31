"""Data sets drawn from a model, with the truth behind them."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy import arguments
from jaxlevy.data.observations import Observations
from jaxlevy.model.model import Model
from jaxlevy.model.noise import Noise
from jaxlevy.model.processes.base import Process
from jaxlevy.model.sticks import Breaking, draw_pieces

#: Enough that the truncation is under float32's rounding.
STICKS = 50


class Simulation(NamedTuple):
    data: Observations
    path: np.ndarray  #: (periods, 2): the true end and extreme
    parameters: dict[str, np.ndarray]  #: the values drawn from the priors


@functools.partial(jax.jit, static_argnames="breaking")
def _draw_periods(
    key: Array,
    process: Process,
    noise: Noise,
    breaking: Breaking,
    sign: float,
    durations: Array,
    points: Array | None,
) -> tuple[Array, Array]:
    """Each period's true end and extreme less the previous end, and their errors. Both are (periods, 2)."""
    process_key, noise_key = jax.random.split(key)
    lengths, increments = draw_pieces(
        process_key, process._prepared(), breaking, durations.shape, durations, points
    )
    total, rise, _ = breaking.maximum(lengths, sign * increments)
    moves = jnp.where(process.valid() & noise.valid(), sign * jnp.stack([total, rise], axis=-1), jnp.nan)
    return moves, noise.sample(noise_key, durations.shape)


def simulate(
    model: Model,
    periods: int = 200,
    seed: int = 0,
    *,
    start: float = 0.0,
    durations: Any = None,
    extreme: str = "high",
    points: Any = None,
) -> Simulation:
    """Draw parameters from a model's priors, if it has any, then a true path, then its reports.

    Args:
        model: The model.
        periods: How many periods.
        seed: The same seed gives the same data.
        start, durations, points: As in ``Observations``.
        extreme: "high" or "low".
    """
    arguments.instance("model", model, Model, "a jaxlevy.Model(process, noise)")
    side, blank = (
        arguments.choice("extreme", extreme, ("high", "low")),
        np.zeros(arguments.count("periods", periods)),
    )
    frame = {"start": start, "durations": durations, "points": points}
    like = Observations._of_log_prices(end=blank, **{side: blank}, **frame)
    prior_key, key = jax.random.split(jax.random.key(arguments.count("seed", seed, 0)))
    values = jax.device_get(model._sample(prior_key))
    breaking = Breaking(STICKS, like._most_points)
    drawn = _draw_periods(key, *model.at(values), breaking, like._sign, like.durations, like.points)
    moves, errors = np.array(drawn, float)
    if not np.isfinite(moves + errors).all():
        raise ValueError(
            f"The model gives no finite path{f' at {values}' if values else ''}. Keep it in range."
        )
    path = start + np.r_[0.0, np.cumsum(moves[:-1, 0])][:, None] + moves
    end, reported = (path + errors).T
    return Simulation(Observations._of_log_prices(end=end, **{side: reported}, **frame), path, values)
