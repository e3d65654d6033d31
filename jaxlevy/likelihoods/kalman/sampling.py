"""The mixture of Kalman filters as a ``Likelihood``: what it takes, and how fine its quadratures are."""

import dataclasses
from typing import Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Key

from jaxlevy.data.series import Series
from jaxlevy.likelihoods.accuracy import coarsest_accurate, grid_error_at
from jaxlevy.likelihoods.base import Choices, Evaluation, Evaluator, Facts, Likelihood
from jaxlevy.likelihoods.kalman import filter
from jaxlevy.likelihoods.kalman.paths import draw_path
from jaxlevy.likelihoods.kalman.quadrature import CLOCK_NODES, STUDENT_NOISE_NODES, clock_kind
from jaxlevy.likelihoods.kalman.states import draw_states
from jaxlevy.likelihoods.kalman.system import System
from jaxlevy.model.misprints import MISPRINT_SIZES, MisprintNoise
from jaxlevy.model.noise import GaussianNoise, StudentNoise, has_built_in_density
from jaxlevy.model.parts import Parts
from jaxlevy.model.period import State

_MOST_REFINEMENTS = 2
_MOST_NODES = 128


class KalmanLikelihood(Likelihood):
    """A deterministic, differentiable likelihood for closes alone.

    It is exact for a Gaussian model. For others it merges Gaussians after each period, which loses nothing
    as the reporting error goes to 0, unless closes are missing. A finer grid does not reduce that loss.

    Attributes:
        volatility_nodes: The nodes of the log variance h. It is 1 if the model has no volatility.
        clock_nodes: The nodes of the clock. It is 1 for Brownian motion.
        error_nodes: The error's Gaussian components. Only Student noise has a choice of them.
        student: Whether the noise is Student's.
    """

    name = "kalman"
    compiles_quickly = True
    moves = {"independent": 0.6, "random_walk": 0.4}  # a dozen parameters leave more to the walks

    volatility_nodes: int = 1
    clock_nodes: int = 1
    error_nodes: int = 1
    student: bool = False

    @classmethod
    def refusal(cls, parts: Parts, series: Series) -> str | None:
        known_noise = isinstance(parts.noise, GaussianNoise | StudentNoise | MisprintNoise)
        if np.any(np.asarray(series.periods.observed)[..., 1]):
            reason = f"takes closes alone, and this series reports {'highs' if series.sign > 0 else 'lows'}"
        elif parts.gap is not None:
            reason = "does not take a Gap"
        elif clock_kind(parts.process) is None:
            reason = f"does not know the clock of {type(parts.process).__name__}"
        elif not (known_noise and has_built_in_density(parts.noise)):
            reason = f"does not know the density of {type(parts.noise).__name__}"
        else:
            return None
        return f'The Kalman likelihood {reason}. Use method="pmmh".'

    @classmethod
    def cheapest(cls, parts: Parts, series: Series, choices: Choices) -> Self:
        kind = clock_kind(parts.process)
        assert kind is not None
        student = isinstance(parts.noise, StudentNoise)
        errors = 1 + len(MISPRINT_SIZES) if isinstance(parts.noise, MisprintNoise) else 1
        # With nothing else to sum over, more nodes of h cost little, and thousands of days need them.
        volatility_nodes = 32 if CLOCK_NODES[kind] == 1 and isinstance(parts.noise, GaussianNoise) else 16
        return cls(
            volatility_nodes=1 if parts.volatility is None else volatility_nodes,
            clock_nodes=CLOCK_NODES[kind],
            error_nodes=STUDENT_NOISE_NODES if student else errors,
            student=student,
        )

    def __call__(self, keys: Key[Array, " periods"], parts: Parts, series: Series) -> Evaluation:
        system = System.of(parts, series, self.clock_nodes, self.error_nodes)
        filtered = filter.run(system, self.volatility_nodes)
        return Evaluation(
            increments=jnp.where(parts.valid(), filtered.increments, jnp.nan),
            draw=lambda: draw_path(keys[0], system, filtered, series, self.volatility_nodes),
        )

    def states(self, key: Array, parts: Parts, series: Series, count: int) -> State:
        system = System.of(parts, series, self.clock_nodes, self.error_nodes)
        filtered = filter.run(system, self.volatility_nodes)
        return draw_states(key, system, filtered, self.volatility_nodes, count)

    def refined(self) -> Self:
        """The version with twice the nodes in every quadrature."""

        def doubled(nodes: int) -> int:
            return 2 * nodes if nodes > 1 else 1

        return dataclasses.replace(
            self,
            volatility_nodes=doubled(self.volatility_nodes),
            clock_nodes=doubled(self.clock_nodes),
            error_nodes=doubled(self.error_nodes) if self.student else self.error_nodes,
        )

    @property
    def _has_quadrature(self) -> bool:
        return self.volatility_nodes > 1 or self.clock_nodes > 1 or self.student

    @property
    def finest(self) -> bool:
        return (
            not self._has_quadrature
            or max(self.volatility_nodes, self.clock_nodes, self.error_nodes) >= _MOST_NODES
        )

    @property
    def check(self) -> Self | None:
        return self.refined() if self._has_quadrature else None

    def calibrated(self, evaluate: Evaluator, centre: np.ndarray, probes: np.ndarray) -> tuple[Self, Facts]:
        if not self._has_quadrature:
            return self, {"grid_level": 0, "grid_offset": 0.0, "grid_error": 0.0}
        return coarsest_accurate(self, type(self).refined, _MOST_REFINEMENTS, evaluate, probes)

    def checked_at(self, evaluate: Evaluator, draws: np.ndarray) -> Facts:
        if not self._has_quadrature:
            return {"grid_error_at_draws": 0.0}
        return grid_error_at(self, self.refined(), evaluate, draws)

    def chain_bytes(self, periods: int) -> float:
        cells = self.volatility_nodes * min(self.error_nodes, 2)
        pieces = cells * self.error_nodes
        stored = 24 * pieces + 10 * cells + 10 * self.clock_nodes + 64
        working = 8 * pieces * self.clock_nodes + 16 * cells * cells
        return 8.0 * (periods * stored + working) + 2e6  # the last is for a clock's table
