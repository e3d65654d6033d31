"""This module draws data sets from a model, and keeps the true path behind them."""

from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpy.typing as npt
from jax import Array

from jaxlevy import arguments
from jaxlevy.compiling import compiled, is_traced, is_tracing
from jaxlevy.data.observations import Observations
from jaxlevy.data.series import Series
from jaxlevy.model.model import Model
from jaxlevy.model.noise import can_sample
from jaxlevy.model.parts import Parts
from jaxlevy.model.period import Dynamics, Outcome, Shocks, State
from jaxlevy.variates.basic import seed_key

STICKS = 50  #: With this many sticks, the extreme's truncation error is under float32's rounding.


class Simulation(NamedTuple):
    """A simulated data set, and the truth behind it."""

    data: Observations
    path: np.ndarray  #: (periods, 2): the true end and extreme
    parameters: dict[str, np.ndarray]  #: the values drawn from the priors


@compiled(quick=True)
def _draw_series(key: Array, parts: Parts, series: Series) -> tuple[State, Outcome]:
    """Draw the first state, and each period relative to the true close before it, which float32 can hold."""
    dynamics = Dynamics.of(parts, series, STICKS)
    initial = dynamics.initial(jax.random.fold_in(key, 1), ())
    shocks = dynamics.draw(key, (len(series),), series.periods)

    def step(state: State, row: tuple[Shocks, Array]) -> tuple[State, Outcome]:
        return dynamics.apply(state._replace(end=jnp.zeros(())), *row)

    outcomes = jax.lax.scan(step, initial, (shocks, series.periods.duration))[1]
    return initial, jax.tree.map(lambda x: jnp.where(parts.valid(), x, jnp.nan), outcomes)


def simulate(
    model: Model,
    periods: int = 200,
    seed: int | Array = 0,
    *,
    start: float = 0.0,
    durations: npt.ArrayLike | None = None,
    extreme: str = "high",
    points: npt.ArrayLike | None = None,
) -> Simulation:
    """Draw parameters from a model's priors, if it has any, then a true path, then its reports.

    A model with a gap reports opens too. One with smoothing, an exposure or jumps reports closes alone.

    Args:
        model: The model.
        periods: How many periods.
        seed: A whole number, or a JAX random key. With a key it is pure, and works under ``jit`` and ``vmap``; a
            path that is out of range is then NaN.
        start: The log price before the first period.
        durations: The length of each period, 1 by default.
        extreme: "high" or "low".
        points: Take each extreme over this many equally spaced prices. By default it is over the whole path.

    Returns:
        The reports (``data``), the true ends and extremes (``path``), and the ``parameters`` that were drawn.

    Example:
        >>> import jaxlevy as jl
        >>> import numpy as np
        >>> model = jl.Model(jl.BrownianMotion(0.0, 0.02), jl.GaussianNoise(0.001**2 * np.eye(2)))
        >>> jl.simulate(model, periods=52).data
        Observations(52 periods of end and high)
    """
    arguments.instance("model", model, Model, "a jaxlevy.Model(process, noise)")
    if not can_sample(model.noise):
        raise NotImplementedError(f"{type(model.noise).__name__} must define sample(key, shape).")
    side = arguments.choice("extreme", extreme, ("high", "low"))
    blank = np.zeros(arguments.count("periods", periods))
    like = Observations.of_log_prices(
        end=blank, start=start, durations=durations, points=points, **{side: blank}
    )
    pure = isinstance(seed, Array | np.ndarray) and (
        jnp.issubdtype(seed.dtype, jax.dtypes.prng_key) or seed.shape == (2,)
    )
    if not pure and (is_traced((model, seed, like)) or is_tracing()):
        raise TypeError(
            "jaxlevy.simulate is pure only if its seed is a PRNG key. Under jit, vmap or scan, pass "
            "seed=jax.random.key(...)."
        )
    prior_key, key = jax.random.split(seed if pure else seed_key(arguments.count("seed", seed, 0)))
    values = model.sample_prior(prior_key)
    drawn = _draw_series(key, model.fixed_at(values), like.likelihood_series())
    xp: ModuleType = jnp if is_traced(drawn) else np
    initial, outcome = jax.tree.map(lambda x: xp.asarray(x, float), drawn)
    values = jax.tree.map(xp.asarray, values)
    if xp is np and not np.isfinite(outcome.reported).all():
        raise ValueError(
            f"The model gives no finite path{f' at {values}' if values else ''}. Keep it in range."
        )
    before = start + initial.end + xp.append(0.0, xp.cumsum(outcome.truth.end[:-1]))
    reported = {"end": before + outcome.reported[:, 0], side: before + outcome.reported[:, 1]}
    if model.parts.takes_closes_alone:
        reported[side] = blank + np.nan
    elif model.gap is not None:
        reported["open"] = before + outcome.reported_open
    path = before[:, None] + xp.stack([outcome.truth.end, outcome.truth.extreme], axis=1)
    return Simulation(like.replaced(**reported), path, values)
