"""A first, rough idea of where the posterior lies, from the priors and the size of the data's moves."""

import math
from typing import Any

import jax
import numpy as np

from jaxlevy.compiling import compiled
from jaxlevy.data.faults import autocorrelation
from jaxlevy.data.observations import Observations
from jaxlevy.model.defaults import scales_of
from jaxlevy.model.model import Model, Values
from jaxlevy.model.parts import Parts
from jaxlevy.variates.basic import seed_key

#: A result holds this many draws of the prior.
PRIOR_DRAWS = 1000


def prior_draws(model: Model, seed: int) -> dict[str, np.ndarray]:
    """Draws from each prior that can be drawn from. An improper one cannot."""
    return jax.device_get(_prior_draws(model, seed_key(seed)))


@compiled(tiny=True)
def _prior_draws(model: Model, key: jax.Array) -> Values:
    draws = {}
    for number, (name, prior) in enumerate(model.priors.items()):
        try:
            draws[name] = prior.sample(jax.random.fold_in(key, number), (PRIOR_DRAWS,))
        except NotImplementedError:
            continue
    return draws


def parts_at(model: Model, position: np.ndarray) -> Parts:
    """The model's parts at a point of the unconstrained space, with known values."""
    return jax.device_get(_parts_at(model, np.asarray(position, jax.dtypes.canonicalize_dtype(float))))


@compiled(tiny=True)
def _parts_at(model: Model, position: Any) -> Parts:
    return model.fixed_at(model.constrain(position))


def log_priors(model: Model, positions: np.ndarray) -> np.ndarray:
    """At points of the unconstrained space. They go in blocks of one size, which compiles once."""
    rows = np.zeros(
        (-(-len(positions) // PRIOR_DRAWS) * PRIOR_DRAWS, positions.shape[1]),
        jax.dtypes.canonicalize_dtype(float),
    )
    rows[: len(positions)] = positions
    blocks = [_log_priors(model, block) for block in rows.reshape(-1, PRIOR_DRAWS, positions.shape[1])]
    return np.array(blocks, float).ravel()[: len(positions)]


@compiled(tiny=True)
def _log_priors(model: Model, positions: Any) -> jax.Array:
    return jax.vmap(model.log_prior)(positions)


def first_guess(
    model: Model, data: Observations, draws: dict[str, np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """A centre and a spread for each unconstrained coordinate.

    Where the data suggest values that the prior allows, and more sharply, they are used. So a vague prior
    costs no time, and a narrow one is obeyed.
    """
    from_prior, from_data = jax.device_get(
        _unconstrain(model, (draws, _suggestions(data, model.smoothing is not None)))
    )
    guesses = []
    for block in model.blocks():
        size = math.prod(block.shape)
        prior = from_prior.get(block.name, np.linspace(-30, 30, PRIOR_DRAWS)[:, None].repeat(size, axis=1))
        suggested = from_data.get(block.name, np.full((PRIOR_DRAWS, size), np.nan))
        guesses += [
            _choose(*columns, block.name in draws) for columns in zip(prior.T, suggested.T, strict=True)
        ]
    centre, spread = np.array(guesses, float).T
    return centre, spread


@compiled(tiny=True)
def _unconstrain(model: Model, sets: tuple[Any, ...]) -> list[Values]:
    def fits(values: Values, name: str, shape: tuple[int, ...]) -> bool:
        return name in values and values[name].shape[1:] == shape

    return [
        {
            block.name: block.transform.inv(values[block.name]).reshape(PRIOR_DRAWS, -1)
            for block in model.blocks()
            if fits(values, block.name, block.prior.shape())
        }
        for values in sets
    ]


def _choose(prior: np.ndarray, suggested: np.ndarray, proper: bool) -> tuple[float, float]:
    prior = prior[np.isfinite(prior)]
    suggested = suggested[np.isfinite(suggested)]
    if not prior.size:
        return 0.0, 2.0
    centre, spread = _summary(prior) if proper else (0.0, 2.0)
    if len(suggested) > PRIOR_DRAWS / 2:
        middle, width = _summary(suggested)
        if prior.min() < middle < prior.max() and (width < spread or not proper):
            return middle, width
    return centre, spread


def _summary(values: np.ndarray) -> tuple[float, float]:
    low, middle, high = np.quantile(values, [0.16, 0.5, 0.84])
    return middle, max((high - low) / 2, 1e-6 * abs(middle), 1e-30)


def _suggestions(data: Observations, smoothed: bool) -> dict[str, np.ndarray]:
    """Draws of the parameters that the size of the moves and their autocorrelation suggest."""
    if (scales := scales_of(data)) is None:
        return {}
    z = np.random.default_rng(0).standard_normal((8, PRIOR_DRAWS))
    error = 2 * scales.sigma / math.sqrt(np.sum(data.durations))
    end = 0.15 * scales.volatility * np.exp(0.7 * z[3])
    slope = 0.7 + 0.4 * z[4]
    high = np.hypot(slope * end, 0.07 * scales.volatility * np.exp(z[5]))
    # Geometric weights with this ratio give that autocorrelation. A start with none would find no slope.
    ratio = float(np.clip(autocorrelation(data), 0.05, 0.8)) if smoothed else 0.0
    return {
        "drift": scales.drift + error * z[0],
        "exposure_alpha": scales.drift + error * z[0],
        "skew": error * z[6],
        "sigma": scales.sigma * math.sqrt((1 + ratio) / (1 - ratio)) * np.exp(0.25 * z[1]),
        "alpha": 2 / scales.period * np.exp(z[2]),
        "cov": np.stack([end**2, slope * end**2, slope * end**2, high**2], axis=-1).reshape(-1, 2, 2),
        "end_scale": end,
        "high_scale": high,
        "smoothing_first": ratio + 0.1 * z[7],
    }
