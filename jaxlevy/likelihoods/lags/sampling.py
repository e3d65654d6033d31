"""This module offers the Kalman filter for ``LongLags`` to the samplers."""

from typing import Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Key

from jaxlevy.data.series import Series
from jaxlevy.likelihoods.base import Choices, Evaluation, Likelihood, Path
from jaxlevy.likelihoods.lags.paths import draw_paths, draw_states
from jaxlevy.likelihoods.lags.system import System
from jaxlevy.model.long_lags import MOST_LAG, LongLags
from jaxlevy.model.noise import GaussianNoise
from jaxlevy.model.parts import Parts
from jaxlevy.model.period import State
from jaxlevy.model.processes.subordinated import BrownianMotion


class LagsLikelihood(Likelihood):
    """The exact likelihood of closes under ``LongLags``, for Brownian motion with Gaussian noise.

    A benchmark's return that is not known, as before the series, enters by its mean and variance.
    """

    name = "lags"
    takes_many_draws = True
    moves = {"independent": 0.6, "random_walk": 0.4}

    @classmethod
    def refusal(cls, parts: Parts, series: Series) -> str | None:
        gaussian = type(parts.process) is BrownianMotion and type(parts.noise) is GaussianNoise
        plain = parts.volatility is None and parts.gap is None and parts.jumps is None
        if isinstance(parts.smoothing, LongLags) and gaussian and plain and series.ends_only:
            return None
        return (
            'The method "lags" takes closes under LongLags, with BrownianMotion, GaussianNoise and no volatility, gap '
            'or jumps. Use method="pmmh".'
        )

    @classmethod
    def cheapest(cls, parts: Parts, series: Series, choices: Choices) -> Self:
        return cls()

    def __call__(self, keys: Key[Array, " periods"], parts: Parts, series: Series) -> Evaluation:
        system = System.of(_one_draw(parts), series, skips_padding=False)

        def draw() -> Path:
            return jax.tree.map(lambda x: x[0], draw_paths(keys[0], system, series))

        return Evaluation(jnp.where(_applies(parts, series), system.increments()[:, 0], jnp.nan), draw)

    def totals(self, parts: Parts, series: Series, skips_padding: bool = False) -> Float[Array, " draws"]:
        totals = jnp.sum(System.of(parts, series, skips_padding).increments(), axis=0)
        return jnp.where(jax.vmap(_applies, (0, None))(parts, series), totals, jnp.nan)

    def draw_paths(self, key: Array, parts: Parts, series: Series) -> Path:
        return draw_paths(key, System.of(parts, series, skips_padding=True), series)

    def states(self, key: Array, parts: Parts, series: Series, count: int) -> State:
        return draw_states(key, System.of(_one_draw(parts), series, skips_padding=False), count)

    def chain_bytes(self, periods: int) -> float:
        size = MOST_LAG + 1
        return 8.0 * (periods * (3 * size + 32) + 8 * size**2)


def _one_draw(parts: Parts) -> Parts:
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, float)[None], parts)


def _applies(parts: Parts, series: Series) -> Bool[Array, ""]:
    """Return whether the value holds. Traced data with extremes cannot be refused, so they give NaN."""
    return parts.valid() & ~jnp.any(series.periods.observed[:, 1])
