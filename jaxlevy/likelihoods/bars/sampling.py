"""The likelihood of traded prices, as the sampler sees it."""

import dataclasses
import math
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Key

from jaxlevy.data.series import Series
from jaxlevy.likelihoods import accuracy
from jaxlevy.likelihoods.bars import scope
from jaxlevy.likelihoods.bars.density import TABLE_BYTES
from jaxlevy.likelihoods.bars.filter import BarParticles, BarsFilter, Period, Record, random_shifts
from jaxlevy.likelihoods.bars.grid_error import GridProbe
from jaxlevy.likelihoods.bars.paths import draw_path, draw_states
from jaxlevy.likelihoods.bars.volatility import NODES
from jaxlevy.likelihoods.base import Choices, Evaluation, Evaluator, Facts, Likelihood
from jaxlevy.model.parts import Parts
from jaxlevy.model.period import State
from jaxlevy.variates.basic import subkeys

PARTICLES = (16, 32, 64, 128, 256)
#: For a short series and a long one. Most moves keep most of their random numbers, so that the noise partly cancels.
#: But a short series's parameters move so far in a step that little of it does.
_TOLERATED_VARIANCES = (0.9, 1.5)
_SHORT = 384  # periods. A batch pads to this length, so no series is short alone and long in a batch
_STATE_PARTICLES = 128


class BarsLikelihood(Likelihood):
    """An unbiased estimate, up to a grid's error, from a few particles that each hold the law of h.

    Attributes:
        particles: Their number.
        level: The accuracy of the table and of the nodes for h.
        durations: The number of distinct durations, each of which needs a table.
        particles_fixed: Whether the user chose their number.
    """

    name = "bars"
    float64 = True
    random = True
    compiles_quickly = True
    moves = {"correlated_independent": 0.6, "independent": 0.1, "correlated": 0.3}

    particles: int = PARTICLES[0]
    level: int = 0
    durations: int = 1
    particles_fixed: bool = False

    @classmethod
    def refusal(cls, parts: Parts, series: Series) -> str | None:
        return scope.refusal(parts, series)

    @classmethod
    def cheapest(cls, parts: Parts, series: Series, choices: Choices) -> Self:
        return cls(
            particles=choices.particles or PARTICLES[0],
            durations=scope.distinct_durations(series),
            particles_fixed=choices.particles is not None,
        )

    def __call__(self, keys: Key[Array, " periods"], parts: Parts, series: Series) -> Evaluation:
        model = self._filter(parts, series)

        def step(before: BarParticles, row: tuple[Array, Array, Period]) -> tuple[BarParticles, Record]:
            return model.step(row[0], row[1], before, row[2])

        first = model.initial(self.particles, NODES[self.level])
        last, records = lax.scan(step, first, (keys, random_shifts(keys), model.periods))
        increments = jnp.where(series.real, records.increment.astype(float), 0.0)
        return Evaluation(
            increments=jnp.where(parts.valid(), increments, jnp.nan),
            draw=lambda: draw_path(keys, model, last, records, series.sign),
            least_ess=jnp.min(records.ess, where=series.real, initial=self.particles).astype(float),
        )

    def states(self, key: Array, parts: Parts, series: Series, count: int) -> State:
        model = self._filter(parts, series, causal=True)
        keys = jax.random.split(key, len(series))

        def step(before: BarParticles, row: tuple[Array, Array, Period]) -> tuple[BarParticles, State]:
            # A close drawn with a look ahead would need very uneven weights to forget what it saw.
            after, _ = model.step(row[0], row[1], before, row[2], look_ahead=False)
            return after, draw_states(subkeys(row[0])[0], before, count, series.sign)

        first = model.initial(max(self.particles, _STATE_PARTICLES), NODES[self.level])
        states = lax.scan(step, first, (keys, random_shifts(keys), model.periods))[1]
        return jax.tree.map(lambda x: jnp.where(parts.valid(), x, jnp.nan), states)

    def calibrated(self, evaluate: Evaluator, centre: np.ndarray, probes: np.ndarray) -> tuple[Self, Facts]:
        coarsest = GridProbe.at(0, self.durations)
        _, facts = accuracy.coarsest_accurate(coarsest, GridProbe.refined, len(NODES) - 2, evaluate, probes)
        chosen = dataclasses.replace(self, level=facts["grid_level"])
        tolerated = _TOLERATED_VARIANCES[evaluate(chosen, centre[None]).shape[1] > _SHORT]

        def variance_of(likelihood: Self) -> float:
            return accuracy.variance_over(lambda x: evaluate(likelihood, x).sum(axis=1), probes)

        variance = variance_of(chosen)
        while variance > tolerated and not self.particles_fixed and chosen.particles < PARTICLES[-1]:
            # On a lattice the variance falls faster than 1 / particles, and a large one much faster.
            wanted = chosen.particles * min(math.sqrt(variance / tolerated), 4)
            particles = next((size for size in PARTICLES if size >= wanted), PARTICLES[-1])
            chosen = dataclasses.replace(chosen, particles=particles)
            variance = variance_of(chosen)
        return chosen, {**facts, "particles": chosen.particles, "log_likelihood_variance": variance}

    @property
    def check(self) -> Likelihood:
        return GridProbe.at(0, self.durations)

    def checked_at(self, evaluate: Evaluator, draws: np.ndarray) -> Facts:
        probe = GridProbe.at(self.level, self.durations)
        return accuracy.grid_error_at(probe, probe.refined(), evaluate, draws)

    def chain_bytes(self, periods: int) -> float:
        per_period = 64 * self.particles + 32 * NODES[self.level] + 1000
        return TABLE_BYTES * self.durations + 32 * self.particles**2 + periods * per_period

    def _filter(self, parts: Parts, series: Series, causal: bool = False) -> BarsFilter:
        return BarsFilter.of(parts, series, self.durations, self.level, NODES[self.level], causal)
