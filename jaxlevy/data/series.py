"""This module defines a series as a likelihood reads it: differences from an anchor, and a mask for any padding."""

import dataclasses
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

#: A fact about a series as ``certainty`` records it, or None if it is not known.
Certainty = np.ndarray | Array | None

#: Two log prices this close are one trade. It is under a tick of any usual price, and over float32's rounding.
SAME_PRICE = 5e-7


class Periods(NamedTuple):
    """These arrays have one row for each period.

    Prices are relative to an anchor, the latest reported value, so float32 serves at any price level.
    """

    reported: Float[Array, "*periods 2"]  #: the end and the extreme, less the previous anchor; 0 if missing
    observed: Bool[Array, "*periods 2"]  #: which of the two were reported
    shift: Float[Array, "*periods"]  #: this period's anchor less the previous one
    duration: Float[Array, "*periods"]
    points: Int[Array, "*periods"] | None = None
    open: Float[Array, "*periods"] | None = None  #: less the previous anchor; NaN if missing
    benchmark: Float[Array, "..."] | None = None  #: its log return, or a column a factor; NaN if missing


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Series:
    """A series holds the periods, and what is known of them when a program compiles.

    Attributes:
        real: Which periods are not padding. They come first. Padding reports nothing.
        sign: 1 for a series of highs, and -1 for one of lows: a minimum of X is -max(-X).
        most_points: The largest of ``periods.points``, or 0 if the extreme is over the whole path.
        fitted: In a backtest, how many periods the fit had. Later ones say nothing of what is usual.
        no_extremes: The ``certainty`` that no period reports an extreme.
        one_duration: The ``certainty`` that all periods are equally long.
        every_end, every_extreme: The ``certainty`` that none is missing, if the series is traced.
    """

    periods: Periods
    real: Any
    sign: float = dataclasses.field(metadata={"static": True})
    most_points: int = dataclasses.field(metadata={"static": True})
    fitted: Any = None
    no_extremes: Certainty = None
    one_duration: Certainty = None
    every_end: Certainty = None
    every_extreme: Certainty = None

    def __len__(self) -> int:
        return np.shape(self.real)[-1]

    @property
    def last(self) -> Int[Array, ""]:
        """Return the index of the last real period."""
        return jnp.sum(self.real, dtype=jnp.int32) - 1

    @property
    def usual_duration(self) -> Float[Array, ""]:
        """Return the mean duration, which stands for that of a period before the series."""
        return jnp.mean(self.periods.duration, where=self._usual)

    @property
    def known_benchmark(self) -> Float[Array, " periods ..."] | None:
        """Return the benchmark's returns that stand in for an unknown one. The others are NaN."""
        benchmark = self.periods.benchmark
        return None if benchmark is None else jnp.where(self._usual, benchmark.T, jnp.nan).T

    @property
    def _usual(self) -> Bool[Array, " periods"]:
        return self.real if self.fitted is None else jnp.arange(len(self)) < self.fitted

    @property
    def ends_only(self) -> bool:
        """Return whether it is known, inside a trace too, that no period reports an extreme."""
        observed = self.periods.observed
        if isinstance(observed, jax.core.Tracer):
            return _is_certain(self.no_extremes)
        return not np.any(np.asarray(observed)[..., 1])

    @property
    def equal_durations(self) -> bool:
        """Return whether it is known, inside a trace too, that all periods are equally long."""
        return _is_certain(self.one_duration)

    @property
    def no_holes(self) -> tuple[bool, bool]:
        """Return whether it is known of a traced series that it reports every end, and every extreme."""
        return _is_certain(self.every_end), _is_certain(self.every_extreme)

    def with_certainties(self, every_end: Certainty, every_extreme: Certainty) -> Self:
        """Return a traced series that knows these facts too.

        A fact can be untrue if a stack's leaves were written over. The prices are then NaN, and so is any likelihood.
        """
        observed, duration = self.periods.observed, self.periods.duration
        facts = (every_end, every_extreme, self.no_extremes, self.one_duration)
        found = (observed[..., 0], observed[..., 1], ~observed[..., 1], duration == duration[..., :1])
        true = [jnp.all(x) for fact, x in zip(facts, found, strict=True) if _is_certain(fact)]
        poison = jnp.where(jnp.array(true, bool).all(), 0.0, jnp.nan)
        periods = self.periods._replace(reported=self.periods.reported + poison)
        return dataclasses.replace(self, periods=periods, every_end=every_end, every_extreme=every_extreme)

    def without_padding(self) -> Self:
        """Return the real periods alone. The series must not be traced."""
        real = np.asarray(self.real)
        periods = jax.tree.map(lambda x: np.asarray(x)[real], self.periods)
        return dataclasses.replace(self, periods=periods, real=real[real])

    def padded(self, length: int) -> Self:
        """Return the series with empty periods after it, so that series of several lengths share compiled code."""
        real = np.arange(max(length, len(self))) < len(self)
        rows = np.where(real, np.arange(len(real)), 0)
        periods = jax.tree.map(lambda x: x[rows], self.periods)
        periods = periods._replace(
            reported=periods.reported * real[:, None],
            observed=periods.observed & real[:, None],
            shift=periods.shift * real,
            open=None if periods.open is None else np.where(real, periods.open, np.nan),
            benchmark=None if periods.benchmark is None else np.where(real, periods.benchmark.T, np.nan).T,
        )
        return dataclasses.replace(self, periods=periods, real=real)


def certainty(holds: bool) -> np.ndarray:
    """Return a fact about a series in a form that survives tracing: its type is Boolean only if the fact holds.

    A static field would stop series that differ in it from being stacked. Stacking these gives the safe answer.
    """
    return np.array(holds, bool if holds else np.int8)


def _is_certain(fact: Certainty) -> bool:
    return fact is not None and jnp.issubdtype(jnp.result_type(fact), bool)


def near_length(periods: int) -> int:
    """Return the next multiple of 8, which lets a series grow a little without new code. It is 0 for a tiny series."""
    return 0 if periods < 16 else periods + -periods % 8


def loop_length(periods: int) -> int:
    """Return the next of 512, 1024, 2048, ... It suits a loop that spends no time on padding."""
    return 1 << max(periods - 1, 511).bit_length()


def shared_length(periods: int) -> int:
    """Return the next of 48, 64, 96, 128, 192, ... Series that are padded to it share compiled code."""
    power = 1 << max(periods - 1, 63).bit_length()
    return power if 4 * periods > 3 * power else 3 * power // 4
