"""This module defines appraisals that follow the true value for up to two years, and catch up more in one season.

A true return of period n is shown in the reports of periods n to n + 24, in shares that add up to 1:

    w_k  ∝  (k + 1)^rise decay^k (reach - k)^taper for k < reach,    times ``season`` if period n + k ends a cycle,
    and times ``carry`` for each cycle that ends before that period.

The benchmark's part of the return has ``rise + delay`` in place of ``rise``. With no taper the weights are like
Solow's (1960) distributed lags, and with no decay they are the beta lags of Ghysels, Sinko and Valkanov (2007).
"""

import dataclasses
from types import ModuleType
from typing import ClassVar, NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxlevy.model.parameters import POSITIVE, Parameter, is_known, is_prior
from jaxlevy.model.smoothing import Smoothing

MOST_LAG = 24
#: Every cycle divides this many periods, so a period's place among them fixes its weights.
CALENDAR = 12


class Pending(NamedTuple):
    """The true returns that reports have not yet caught up with, after period n."""

    amounts: Float[Array, "*batch 24"]  #: what the reports of periods n + 1, n + 2, ... will show of them
    place: Float[Array, "*batch"]  #: n, modulo ``CALENDAR``


class LongLags(Smoothing):
    """Smoothing whose weights may rise before they fall, reach over 24 periods, and depend on the season.

    The weight of lag k is proportional to (k + 1)^rise decay^k (reach - k)^taper. Lags count periods, whatever their
    lengths.

    Args:
        decay: With no ``rise``, it is each weight over the one before.
        rise: Over 0 it makes a hump. Under 0 it puts more on the first weights, as for a fund with listed holdings.
        reach: How many weights are not 0, up to 25. A fraction keeps that share of the last.
        taper: Over 0, the weights end gently at ``reach``.
        delay: This is added to ``rise`` for the benchmark's part of the return, which appraisers may follow later.
        season: The report that ends a cycle shows this many times as much as another would.
        carry: The weights after such a report are multiplied by this. Under 1, it clears more of the backlog.
        cycle: The periods between two such reports: 1, 2, 3, 4, 6 or 12.
        cycle_end: The number of any one period that ends a cycle, counting the series's first as 1.
        extra: A vector that is added to the first weights, once they add up to 1. It gives them any shape.

    References:
        Solow (1960), "On a family of lag distributions". Ghysels, Sinko and Valkanov (2007), "MIDAS regressions".

    Example:
        >>> import jaxlevy as jl
        >>> geometric = jl.LongLags(decay=0.8)
        >>> hump = jl.LongLags(decay=0.6, rise=1.5)
        >>> yearly_appraisals = jl.LongLags(decay=1.0, reach=4, season=3.0, cycle=4, cycle_end=4)
    """

    first: ClassVar[Parameter] = None  # type: ignore[misc]
    second: ClassVar[Parameter] = None  # type: ignore[misc]
    decay: Parameter = 0.8
    rise: Parameter = 0.0
    reach: Parameter = MOST_LAG + 1.0
    taper: Parameter = 0.0
    delay: Parameter = 0.0
    season: Parameter = 1.0
    carry: Parameter = 1.0
    cycle: Parameter = 4.0
    cycle_end: Parameter = 4.0
    extra: Parameter = dataclasses.field(default_factory=lambda: np.zeros(1))
    ranges = {"decay": POSITIVE, "reach": POSITIVE, "season": POSITIVE, "carry": POSITIVE}

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("cycle", "cycle_end"):
            value = getattr(self, name)
            if is_prior(value) or (is_known(value) and value != round(float(value))):
                raise ValueError(f"LongLags: {name} must be a whole number, but it is {value}.")
        if is_known(self.cycle) and (self.cycle < 1 or CALENDAR % self.cycle):
            raise ValueError(f"LongLags: cycle must be 1, 2, 3, 4, 6 or 12, but it is {self.cycle:g}.")
        shape = self.extra.shape() if is_prior(self.extra) else np.shape(self.extra)
        if len(shape) != 1 or shape[0] > MOST_LAG + 1:
            raise ValueError(
                f"LongLags: extra must be a vector of up to {MOST_LAG + 1}, but its shape is {shape}."
            )

    def weights(
        self, place: ArrayLike, of_benchmark: bool = False, xp: ModuleType = jnp
    ) -> Float[Array, "*batch 25"]:
        """Return the shares of a period's true return that its own report and the next 24 show.

        Args:
            place: How many periods of the series come before that one.
            of_benchmark: Whether the weights are those of the benchmark's part.
            xp: NumPy's functions, or JAX's.
        """
        decay, rise, reach, taper, delay, season, carry, cycle, cycle_end, place = (
            xp.asarray(value)[..., None]
            for value in (*(getattr(self, name) for name in self.parameter_field_names()[:-1]), place)
        )
        lags = np.arange(MOST_LAG + 1.0, dtype=np.float32)
        logs = (rise + delay * of_benchmark) * np.log1p(lags) + lags * xp.log(decay)
        shape = xp.exp(logs) * xp.maximum(reach - lags, 1.0) ** taper * xp.clip(reach - lags, 0.0, 1.0)
        extra = xp.asarray(self.extra)
        extra = xp.concatenate(
            [extra, xp.zeros((*extra.shape[:-1], len(lags) - extra.shape[-1]), extra.dtype)], axis=-1
        )
        shape = shape / shape.sum(axis=-1, keepdims=True) + extra
        shape = shape * xp.where((place + 1 + lags - cycle_end) % cycle == 0, season, 1.0)
        shape = shape * carry ** ((place + lags - cycle_end) // cycle - (place - cycle_end) // cycle)
        return shape / shape.sum(axis=-1, keepdims=True)

    def share_shown(self, xp: ModuleType = jnp) -> Array:
        """Return w_0, as a mean over the seasons."""
        shares = (self.weights(place, xp=xp)[..., 0] for place in range(CALENDAR))
        return cast(Array, sum(shares) / CALENDAR)

    def share_shown_next(self, backlog: Pending) -> Array:
        return self.weights(backlog.place)[..., 0]

    def backlog_after(self, backlog: Pending, move: Array, steady: ArrayLike = 0.0) -> Pending:
        own, market = (jnp.asarray(part)[..., None] for part in (move - steady, steady))
        added = own * self.weights(backlog.place) + market * self.weights(backlog.place, of_benchmark=True)
        kept = jnp.concatenate([backlog.amounts[..., 1:], jnp.zeros_like(backlog.amounts[..., :1])], axis=-1)
        amounts = kept + added[..., 1:]
        return Pending(amounts, jnp.broadcast_to((backlog.place + 1) % CALENDAR, amounts.shape[:-1]))

    def unreported_return(self, backlog: Pending) -> Array:
        return jnp.sum(backlog.amounts, axis=-1)

    def backlog_of(self, moves: Array, steady: Array) -> Pending:
        ages = np.arange(1, MOST_LAG + 1)
        # The return of ``age`` periods ago reaches the j-th report of the series at the lag age + j - 1.
        lags = ages[:, None] + np.arange(MOST_LAG)

        def pending(returns: Array, of_benchmark: bool) -> Array:
            weights = jnp.pad(self.weights(-ages, of_benchmark), [(0, 0), (0, MOST_LAG)])
            return jnp.tensordot(returns, weights[ages[:, None] - 1, lags], (0, 0))

        return Pending(pending(moves - steady, False) + pending(steady, True), jnp.zeros(moves.shape[1:]))
