"""This module offers the grid filter to the samplers."""

import dataclasses
from typing import ClassVar, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Key

from jaxlevy.data.series import Series
from jaxlevy.likelihoods import accuracy
from jaxlevy.likelihoods.base import Choices, Evaluation, Evaluator, Facts, Likelihood, Path
from jaxlevy.likelihoods.particle.sampling import ParticleLikelihood
from jaxlevy.likelihoods.wiener_hopf import scope
from jaxlevy.likelihoods.wiener_hopf.grid import DRAFT, Grid, coarsest_grid
from jaxlevy.likelihoods.wiener_hopf.paths import filter_then_sample
from jaxlevy.model.parts import Parts
from jaxlevy.model.period import State, Truth

_MOST_REFINEMENTS = 3  # a finer grid is slower than particles
#: A draft is sampled only if it moves no mean by more than the Monte Carlo error of 400 effective draws.
DRAFT_TOLERANCE = 0.05
_BYTES = (40e6, 0.3e6)  # a fixed part, and one a period, on the usual grids


class GridLikelihood(Likelihood):
    """The paper's model with no truncation. The fields are those of ``Grid``."""

    name: ClassVar[str] = "wiener-hopf"
    float64: ClassVar[bool] = True
    compiles_quickly: ClassVar[bool] = True

    level: int
    uniform: bool
    highs: bool
    gaps: bool
    durations: int
    slots: int

    @classmethod
    def refusal(cls, parts: Parts, series: Series) -> str | None:
        return scope.refusal(parts)

    @classmethod
    def cheapest(cls, parts: Parts, series: Series, choices: Choices) -> Self:
        return cls(*coarsest_grid(parts.noise, series))

    def __call__(self, keys: Key[Array, " periods"], parts: Parts, series: Series) -> Evaluation:
        scope.require_float64()
        increments, sample = filter_then_sample(parts.process, parts.noise, series, Grid(**vars(self)))

        def draw() -> Path:
            periods = series.periods
            end, extreme = (periods.reported - sample(keys[0]) - periods.shift[:, None]).T
            return Path(Truth(end, extreme), State(jnp.asarray(end)[series.last]))

        return Evaluation(increments, draw)

    def states(self, key: Array, parts: Parts, series: Series, count: int) -> State:
        """Draw the states with a particle filter, since the grid's own masses lean towards the next report."""
        particles = ParticleLikelihood(max(2 * count, 512), self.forecast_sticks)
        return particles.checked(parts).states(key, parts, series, count)

    def calibrated(self, evaluate: Evaluator, centre: np.ndarray, probes: np.ndarray) -> tuple[Self, Facts]:
        refinements = 0 if self.level == DRAFT else _MOST_REFINEMENTS  # a draft has a ``replacement``
        chosen, facts = accuracy.coarsest_accurate(self, lambda x: x.check, refinements, evaluate, probes)
        return chosen, facts | {"grid_level": chosen.level}

    def checked_at(self, evaluate: Evaluator, draws: np.ndarray) -> Facts:
        return accuracy.grid_error_at(self, self.check, evaluate, draws)

    def chain_bytes(self, periods: int) -> float:
        return _BYTES[0] + _BYTES[1] * periods

    def draft(self) -> Self:
        return dataclasses.replace(self, level=DRAFT) if self.uniform else self

    def replacement(self, facts: Facts) -> Self | None:
        return self.refined() if self.level == DRAFT and facts["grid_error"] > DRAFT_TOLERANCE else None

    def refined(self) -> Self:
        return dataclasses.replace(self, level=self.level + 1)

    @property
    def finest(self) -> bool:
        return Grid(**vars(self)).finest

    @property
    def check(self) -> Self:
        """A draft is held to the same grid as level 0 is, so its stated error and the evidence are as good."""
        return dataclasses.replace(self, level=max(self.level, 0) + 1)
