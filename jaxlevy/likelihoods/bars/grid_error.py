"""The error of the table and of the nodes for h, measured with no particles.

Two filters on different grids resample differently, and that noise would swamp the difference of their grids.
So the grids are compared on one plausible set of true moves, which is read off the reports.
"""

from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Key

from jaxlevy.data.series import Series
from jaxlevy.likelihoods.bars.density import TABLE_BYTES
from jaxlevy.likelihoods.bars.errors import usual_errors
from jaxlevy.likelihoods.bars.filter import BarsFilter, Period
from jaxlevy.likelihoods.bars.volatility import NODES, NextVariance
from jaxlevy.likelihoods.base import Evaluation, Likelihood, traced
from jaxlevy.model.parts import Parts


class GridProbe(Likelihood):
    """The density of those moves. The level is traced, so one compiled program serves every level."""

    name = "bars grid probe"
    float64 = True

    durations: int = 1
    level: Any = traced(default=0)

    @classmethod
    def at(cls, level: int, durations: int) -> Self:
        return cls(durations, np.asarray(level, np.int32))

    def refined(self) -> Self:
        return self.at(int(self.level) + 1, self.durations)

    def __call__(self, keys: Key[Array, " periods"], parts: Parts, series: Series) -> Evaluation:
        level = jnp.asarray(self.level)
        model = BarsFilter.of(parts, series, self.durations, level, jnp.asarray(NODES)[level])

        def step(before: NextVariance | None, row: tuple[Array, Period]) -> tuple[NextVariance | None, Array]:
            gap, rise, fall = row[0][:, None]
            log_density, _, after = model.weigh(before, gap, rise, fall, row[1])
            return after, log_density[0]

        moves = _plausible_moves(model)
        increments = lax.scan(step, model.initial(1, NODES[-1]).variance, (moves, model.periods))[1]
        return Evaluation(jnp.where(series.real, increments.astype(float), 0.0), lambda: moves)

    def chain_bytes(self, periods: int) -> float:
        return TABLE_BYTES * self.durations + 1000 * periods


def _plausible_moves(model: BarsFilter) -> Float[Array, "periods 3"]:
    """Each period's gap, rise and fall. Usual sizes stand in for what is missing or suspect."""
    periods = model.periods
    opening, high, close = periods.reports.prices.T
    has_open, has_high, has_close = periods.reports.seen.T
    clean = jnp.ones_like(has_close) if periods.patterns is None else periods.patterns[:, 0] > 0.5
    from_close = clean & jnp.append(True, (clean & has_close)[:-1])
    error = usual_errors(model.parts.noise)[0]
    usual = jnp.sqrt(periods.move_variance) / 2
    rise = jnp.where(has_high & (has_open & clean | from_close), jnp.hypot(high - opening, error), usual)
    fall = jnp.where(has_high & has_close & clean, jnp.hypot(high - close, error), usual)
    variance = model.gap.variance
    seen_gap = opening * jnp.sqrt(variance / (variance + 2 * error**2))
    gap = jnp.where(has_open & from_close, seen_gap, (rise - fall) * jnp.sqrt(variance) / (2 * usual))
    return jnp.column_stack([gap, rise, fall])
