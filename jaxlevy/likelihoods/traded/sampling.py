"""The filter for traded prices as a ``Likelihood``: what it takes, and how fine its quadratures are."""

import dataclasses
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Key

from jaxlevy.compiling import is_traced
from jaxlevy.data.series import Series
from jaxlevy.likelihoods.arrays import TINY
from jaxlevy.likelihoods.bars import scope
from jaxlevy.likelihoods.bars.sampling import BarsLikelihood
from jaxlevy.likelihoods.base import Choices, Evaluation, Likelihood, Path
from jaxlevy.likelihoods.kalman.quadrature import clock_kind
from jaxlevy.likelihoods.traded import filter
from jaxlevy.likelihoods.traded.filter import Belief, Nodes
from jaxlevy.model.misprints import MisprintNoise
from jaxlevy.model.noise import GaussianNoise, has_built_in_density
from jaxlevy.model.parts import Parts
from jaxlevy.model.period import State
from jaxlevy.model.processes.subordinated import BrownianMotion, NormalInverseGaussian
from jaxlevy.variates.basic import normal, subkeys, uniform

#: These are the quadratures at each level of accuracy.
_LEVELS = (Nodes(5, 12, 3, 3), Nodes(7, 16, 4, 4), Nodes(9, 24, 5, 5))
#: In a liquid market, under this share of the periods miss a price or have a high that is not above the other two.
_FEW_UNSURE = 0.15
_SHORT = 400  # periods


class TradedLikelihood(Likelihood):
    """A deterministic, differentiable likelihood for opens, highs or lows, and closes.

    It merges Gaussians in each period, which more nodes do not undo. ``BarsLikelihood`` measures that error.

    Attributes:
        level: The accuracy of its quadratures.
        every_open: Whether every period is known to report its open.
    """

    name = "bars"
    takes_many_draws = True

    level: int = 0
    every_open: bool = False

    @classmethod
    def refusal(cls, parts: Parts, series: Series) -> str | None:
        known_noise = isinstance(parts.noise, GaussianNoise | MisprintNoise) and has_built_in_density(
            parts.noise
        )
        if clock_kind(parts.process) not in (BrownianMotion, NormalInverseGaussian):
            reason = f"takes BrownianMotion or NormalInverseGaussian, and not {type(parts.process).__name__}"
        elif not known_noise:
            reason = f"takes GaussianNoise, MisprintNoise or TradeNoise, and not {type(parts.noise).__name__}"
        else:
            return scope.refusal(parts, series)
        return f'The deterministic likelihood of traded prices {reason}. Use method="pmmh".'

    @classmethod
    def cheapest(cls, parts: Parts, series: Series, choices: Choices) -> Self:
        opens = series.periods.open
        if opens is None or is_traced(series):
            return cls()
        return cls(every_open=bool(np.isfinite(np.asarray(opens))[np.asarray(series.real)].all()))

    def __call__(self, keys: Key[Array, " periods"], parts: Parts, series: Series) -> Evaluation:
        def draw() -> Path:
            raise TypeError("This likelihood has no paths of its own. Its unbiased filter draws them.")

        increments = self._run(_one_draw(parts), series, skips=False)[0][:, 0]
        return Evaluation(jnp.where(parts.valid(), increments, jnp.nan), draw)

    def totals(self, parts: Parts, series: Series, skips_padding: bool = False) -> Float[Array, " draws"]:
        increments = self._run(parts, series, skips=True)[0]
        return jnp.where(jax.vmap(Parts.valid)(parts), increments.sum(axis=0), jnp.nan)

    def states(self, key: Array, parts: Parts, series: Series, count: int) -> State:
        beliefs = self._run(_one_draw(parts), series, skips=True, causal=True)[1]
        choice_key, normal_key = subkeys(key)
        levels = (jnp.arange(count) + uniform(choice_key, (len(series), 1))) / count
        sound = levels < jnp.exp(beliefs.log_weights[:, 0])
        law: Belief = jax.tree.map(lambda x: jnp.where(sound, x[:, 0], x[:, -1]), beliefs)
        first, second = normal(normal_key, (2, len(series), count))
        if parts.volatility is None:
            return State(series.sign * (law.close + jnp.sqrt(law.close_variance) * first))
        deviation = jnp.sqrt(law.h_variance + TINY)
        slope = law.covariance / deviation
        close = law.close + slope * second + jnp.sqrt(jnp.maximum(law.close_variance - slope**2, 0.0)) * first
        return State(series.sign * close, law.h + deviation * second)

    def refined(self) -> Self:
        return dataclasses.replace(self, level=self.level + 1)

    @property
    def finest(self) -> bool:
        return self.level == len(_LEVELS) - 1

    def chain_bytes(self, periods: int) -> float:
        return 200.0 * periods + 1e5

    def _run(self, parts: Parts, series: Series, skips: bool, causal: bool = False) -> tuple[Array, Belief]:
        split_gap = parts.gap is not None and not self.every_open
        return filter.run(
            parts, series, _LEVELS[self.level], split_gap, self.level == 0 and not causal, skips
        )


def unbiased_filter(parts: Parts, series: Series) -> BarsLikelihood:
    """Return the particle filter that draws the paths of a series, and measures the deterministic filter's error.

    Where errors are large or opens are missing, more is left to chance, and it takes more particles.
    """
    periods = jax.device_get(series.periods)
    opens = np.full(len(series), np.nan) if periods.open is None or parts.gap is None else periods.open
    close, high = (series.sign * np.where(periods.observed, periods.reported, np.nan)).T
    unsure = np.isnan(opens + close + high) | (high <= np.fmax(series.sign * opens, close))
    particles = 16 if unsure.mean() < _FEW_UNSURE else 32 if len(series) < _SHORT else 64
    return BarsLikelihood(particles=particles, level=1, durations=scope.distinct_durations(series))


def _one_draw(parts: Parts) -> Parts:
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, float)[None], parts)
