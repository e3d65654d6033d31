"""This module makes a first guess at where the posterior lies, from the priors and the size of the data's moves.

The guess is a law on the unconstrained space with independent coordinates. Each coordinate is a mixture of two Student
laws. The larger is centred where the data suggest, so that a vague prior costs no time. The smaller is as wide as the
prior. It finds a plateau far from the peak, such as the log of a scale has if that scale may well be zero.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jax import Array

from jaxlevy.compiling import compiled, in_precision
from jaxlevy.data.faults import autocorrelation
from jaxlevy.data.observations import Observations
from jaxlevy.model.defaults import scales_of
from jaxlevy.model.model import Model, Values
from jaxlevy.model.parts import Parts
from jaxlevy.variates.basic import seed_key

#: A result holds this many draws of the prior.
PRIOR_DRAWS = 1000
#: A prior that cannot be drawn from counts as having this centre and spread, in the unconstrained space.
_IMPROPER = (0.0, 2.0)
_DEGREES = 6
#: The weight of the wide law in each coordinate. With six parameters, over a third of the draws then use none.
_WIDE_SHARE = 0.15

Draws = dict[str, np.ndarray]


class StartLaw(NamedTuple):
    """The law of a pilot population's first walkers. Each field has a number for each coordinate."""

    centre: np.ndarray
    spread: np.ndarray
    wide_centre: np.ndarray
    wide_spread: np.ndarray

    def draw(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Return this many positions, one a row."""
        z = random.standard_t(_DEGREES, (count, len(self.centre)))
        wide = random.random(z.shape) < _WIDE_SHARE
        return np.where(wide, self.wide_centre + self.wide_spread * z, self.centre + self.spread * z)

    def log_density(self, positions: np.ndarray) -> np.ndarray:
        """Return the log density of each row."""
        narrow = scipy.stats.t.logpdf(positions, _DEGREES, self.centre, self.spread)
        wide = scipy.stats.t.logpdf(positions, _DEGREES, self.wide_centre, self.wide_spread)
        return np.logaddexp(narrow + math.log1p(-_WIDE_SHARE), wide + math.log(_WIDE_SHARE)).sum(axis=1)

    def widened(self, factor: float) -> "StartLaw":
        """Return the law with every spread multiplied by this factor."""
        return self._replace(spread=factor * self.spread, wide_spread=factor * self.wide_spread)

    def near(self, positions: np.ndarray) -> "StartLaw":
        """Return the law with its larger part moved onto these draws of a similar posterior."""
        spread = positions.std(axis=0)
        return self._replace(centre=positions.mean(axis=0), spread=np.where(spread > 0, spread, self.spread))


def first_guess(model: Model, data: Observations, draws: Draws) -> StartLaw:
    """Guess where the posterior lies.

    Args:
        model: The model.
        data: The reported series.
        draws: What ``prior_draws`` returns.

    Returns:
        The law. It follows the data where they suggest values that the prior allows, and more sharply than the prior
        does. Elsewhere it follows the prior, so a narrow one is obeyed.
    """
    suggestions = _suggestions(data, model.smoothing is not None)
    from_prior, from_data = jax.device_get(_unconstrained(model, (draws, suggestions)))
    rows: list[tuple[float, ...]] = []
    for block in model.blocks():
        nothing = np.empty((0, math.prod(block.shape)))
        columns = (found.get(block.name, nothing).T for found in (from_prior, from_data))
        rows += map(_for_one_coordinate, *columns)
    return StartLaw(*np.array(rows).T)


def prior_draws(model: Model, seed: int) -> Draws:
    """Return ``PRIOR_DRAWS`` draws from each prior that can be drawn from, by name. An improper one cannot."""
    return jax.device_get(_prior_draws(model, seed_key(seed)))


def parts_at(model: Model, position: np.ndarray) -> Parts:
    """Return the model's parts, with known values, at a point of the unconstrained space."""
    return jax.device_get(_parts_at(model, in_precision(position)))


def log_priors(model: Model, positions: np.ndarray) -> np.ndarray:
    """Return the prior's log density at each unconstrained row. It is -inf if a parameter is out of its range."""
    # Blocks of one size compile once.
    blocks = np.resize(positions, (math.ceil(len(positions) / PRIOR_DRAWS), PRIOR_DRAWS, positions.shape[1]))
    values = [_log_priors(model, block) for block in in_precision(blocks)]
    return np.array(values, float).ravel()[: len(positions)]


@compiled(tiny=True)
def _prior_draws(model: Model, key: Array) -> Values:
    draws = {}
    for number, (name, prior) in enumerate(model.priors.items()):
        try:
            draws[name] = prior.sample(jax.random.fold_in(key, number), (PRIOR_DRAWS,))
        except NotImplementedError:
            continue
    return draws


@compiled(tiny=True)
def _parts_at(model: Model, position: np.ndarray) -> Parts:
    return model.fixed_at(model.constrain(jnp.asarray(position)))


@compiled(tiny=True)
def _log_priors(model: Model, positions: Array) -> Array:
    def one(position: Array) -> Array:
        value = model.log_prior(position)
        valid = model.fixed_at(model.constrain(position)).valid() & jnp.isfinite(value)
        return jnp.where(valid, value, -jnp.inf)

    return jax.vmap(one)(positions)


@compiled(tiny=True)
def _unconstrained(model: Model, sets: tuple[Draws, ...]) -> list[Values]:
    """Map each set of draws to the unconstrained space. Draws that are of no parameter's shape are left out."""
    return [
        {
            block.name: block.transform.inv(values[block.name]).reshape(PRIOR_DRAWS, -1)
            for block in model.blocks()
            if block.name in values and values[block.name].shape[1:] == block.prior.shape()
        }
        for values in sets
    ]


def _for_one_coordinate(prior: np.ndarray, suggested: np.ndarray) -> tuple[float, ...]:
    """Return one coordinate's fields of a ``StartLaw``, from its draws of the prior and of the data's suggestion."""
    prior = prior[np.isfinite(prior)]
    suggested = suggested[np.isfinite(suggested)]
    wide = _centre_and_spread(prior) if prior.size else _IMPROPER
    if len(suggested) > PRIOR_DRAWS / 2:
        centre, spread = _centre_and_spread(suggested)
        if not prior.size or (prior.min() < centre < prior.max() and spread < wide[1]):
            return centre, spread, *wide
    return *wide, *wide


def _centre_and_spread(values: np.ndarray) -> tuple[float, float]:
    low, middle, high = np.quantile(values, [0.16, 0.5, 0.84])
    return middle, max((high - low) / 2, 1e-6 * abs(middle), 1e-30)


def _suggestions(data: Observations, smoothed: bool) -> Draws:
    """Draw values of the parameters that the size of the moves and their autocorrelation suggest."""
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
