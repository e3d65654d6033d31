"""The mixture of Kalman filters as a ``Likelihood``: what it takes, and how fine its quadratures are."""

import dataclasses
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Key

from jaxlevy.data.series import Series
from jaxlevy.likelihoods.accuracy import coarsest_accurate, grid_error_at
from jaxlevy.likelihoods.base import Choices, Evaluation, Evaluator, Facts, Likelihood, Path
from jaxlevy.likelihoods.kalman import filter
from jaxlevy.likelihoods.kalman.paths import draw_paths
from jaxlevy.likelihoods.kalman.quadrature import CLOCK_NODES, STUDENT_NOISE_NODES, clock_kind
from jaxlevy.likelihoods.kalman.states import draw_states
from jaxlevy.likelihoods.kalman.system import System
from jaxlevy.likelihoods.kalman.volatility import MOST_GAUSSIAN_NODES
from jaxlevy.model.long_lags import LongLags
from jaxlevy.model.misprints import MISPRINT_SIZES, MisprintNoise
from jaxlevy.model.noise import GaussianNoise, StudentNoise, has_built_in_density
from jaxlevy.model.parts import Parts
from jaxlevy.model.period import State

_MOST_REFINEMENTS = 2
_MOST_NODES = 128
#: These many nodes of h begin a Gaussian law, and a grid.
_GAUSSIAN_NODES = 5
_GRID_NODES = 16
#: The normal inverse Gaussian clock, which has 16 nodes, loses only its farthest tail with 12.
_DRAFT_CLOCK_NODES = {16: 12}


class KalmanLikelihood(Likelihood):
    """A deterministic, differentiable likelihood for closes alone.

    It is exact for a Gaussian model. For others it merges Gaussians after each period, which loses nothing
    as the reporting error goes to 0, unless closes are missing. More nodes do not reduce that loss.

    Attributes:
        volatility_nodes: The nodes of the log variance h. It is 1 if the model has no volatility.
        clock_nodes: The nodes of the clock. It is 1 for Brownian motion.
        error_nodes: The error's Gaussian components. Only Student noise has a choice of them.
        student: Whether the noise is Student's.
    """

    name = "kalman"
    takes_many_draws = True
    moves = {"independent": 0.6, "random_walk": 0.4}  # a dozen parameters leave more to the walks

    volatility_nodes: int = 1
    clock_nodes: int = 1
    error_nodes: int = 1
    student: bool = False

    @classmethod
    def refusal(cls, parts: Parts, series: Series) -> str | None:
        known_noise = isinstance(parts.noise, GaussianNoise | StudentNoise | MisprintNoise)
        if not series.ends_only:
            reason = f"takes closes alone, and this series reports {'highs' if series.sign > 0 else 'lows'}"
        elif parts.gap is not None:
            reason = "does not take a Gap"
        elif isinstance(parts.smoothing, LongLags):
            reason = "does not take LongLags"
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
        volatility_nodes = _GRID_NODES * (
            2 if CLOCK_NODES[kind] == 1 and isinstance(parts.noise, GaussianNoise) else 1
        )
        return cls(
            volatility_nodes=1 if parts.volatility is None else volatility_nodes,
            clock_nodes=CLOCK_NODES[kind],
            error_nodes=STUDENT_NOISE_NODES if student else errors,
            student=student,
        )

    def __call__(self, keys: Key[Array, " periods"], parts: Parts, series: Series) -> Evaluation:
        system = self._system(_one_draw(parts), series, skips_padding=False)

        def draw() -> Path:
            paths = draw_paths(keys[0], system, filter.run(system, self.volatility_nodes), series)
            return jax.tree.map(lambda x: x[..., 0], paths)

        increments = filter.increments(system, self.volatility_nodes)[:, 0]
        return Evaluation(jnp.where(_applies(parts, series), increments, jnp.nan), draw)

    def totals(self, parts: Parts, series: Series, skips_padding: bool = False) -> Float[Array, " draws"]:
        increments = filter.increments(self._system(parts, series, skips_padding), self.volatility_nodes)
        return jnp.where(jax.vmap(_applies, (0, None))(parts, series), increments.sum(axis=0), jnp.nan)

    def draw_paths(self, key: Array, parts: Parts, series: Series) -> Path:
        system = self._system(parts, series, skips_padding=True)
        paths = draw_paths(key, system, filter.run(system, self.volatility_nodes), series)
        return jax.tree.map(jnp.transpose, paths)

    def states(self, key: Array, parts: Parts, series: Series, count: int) -> State:
        system = self._system(_one_draw(parts), series, skips_padding=False)
        return draw_states(key, system, filter.run(system, self.volatility_nodes), count)

    def _system(self, parts: Parts, series: Series, skips_padding: bool) -> System:
        return System.of(parts, series, self.clock_nodes, self.error_nodes, skips_padding)

    def merges(self, parts: Parts) -> bool:
        return max(self.volatility_nodes, self.clock_nodes, self.error_nodes) > 1 or parts.jumps is not None

    def draft(self) -> Self:
        """Return the version that takes h to be Gaussian, which spares the flows between its nodes."""
        clocks = _DRAFT_CLOCK_NODES.get(self.clock_nodes, self.clock_nodes)
        return dataclasses.replace(
            self, volatility_nodes=min(self.volatility_nodes, _GAUSSIAN_NODES), clock_nodes=clocks
        )

    def refined(self) -> Self:
        """Return the version with twice the nodes in every quadrature, and with h on a grid."""

        def doubled(nodes: int) -> int:
            return 2 * nodes if nodes > 1 else 1

        is_gaussian = 1 < self.volatility_nodes <= MOST_GAUSSIAN_NODES
        return dataclasses.replace(
            self,
            volatility_nodes=_GRID_NODES if is_gaussian else doubled(self.volatility_nodes),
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


def _one_draw(parts: Parts) -> Parts:
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, float)[None], parts)


def _applies(parts: Parts, series: Series) -> Bool[Array, ""]:
    """Say whether the parameters are in range and the series has no extreme. Traced data cannot be refused."""
    return parts.valid() & ~jnp.any(series.periods.observed[:, 1])
