"""A series of reported ends and extremes, as a pytree."""

import copy
import dataclasses
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.data.checks import check_log_scale, check_series


class Periods(NamedTuple):
    """The series as a filter reads it, one row a period.

    Values are relative to an anchor, the latest reported value, so float32 serves at any price level.
    """

    reported: Array  #: (periods, 2): the end and the extreme, less the previous anchor; 0 where missing
    observed: Array  #: (periods, 2): which of the two were reported
    shift: Array  #: this period's anchor less the previous one
    duration: Array
    points: Array | None


@jax.tree_util.register_pytree_node_class
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Observations:
    """Reported log prices: each period's ``end``, and its ``high`` or its ``low``. NaN is missing.

    Args:
        end: The log price at the end of each period (the paper's Y).
        high: The highest log price in each period. Leave it out if there is none.
        start: The log price before the first period, taken as exact.
        durations: The length of each period, 1 by default. Parameters are per unit of this time.
        low: The lowest log price in each period, in place of ``high``.
        points: Says that the extreme is the best of this many equally spaced prices, the last of which is
            the period's end. One number, or one a period. By default it is over the whole path.
        dates: The date on which each period ends. Dates label results and do not pass through ``jit``.
    """

    end: Any
    high: Any = None
    start: Any = 0.0
    durations: Any = None
    _: dataclasses.KW_ONLY
    low: Any = None
    points: Any = None
    dates: Any = None
    _periods: Periods = dataclasses.field(init=False)
    _most_points: int = dataclasses.field(init=False)
    _length: Any = dataclasses.field(init=False, default=None)  # of the real part of a padded series
    _pad_to: int = dataclasses.field(init=False, default=0)

    def __post_init__(self) -> None:
        self._complete()
        if isinstance(self.end, np.ndarray):
            check_log_scale(self.end, self.extreme, float(self.start), self.durations)

    @classmethod
    def _of_log_prices(cls, **values: Any) -> Self:
        """Build from values that are log prices for certain, however wild they look."""
        self = object.__new__(cls)
        vars(self).update(values)
        self._complete()
        return self

    def _complete(self) -> None:
        if self.high is not None and self.low is not None:
            raise ValueError("Give high or low, not both: the model sees one extreme of each period.")
        given = (self.end, self.extreme, self.start, self.durations)
        xp: Any = jnp if any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves(given)) else np
        arrays: list[Any] = [x if x is None else xp.array(x, dtype=float) for x in given]
        end, extreme, start, durations = arrays
        extreme = xp.full_like(end, np.nan) if extreme is None else extreme
        durations = _each(xp, 1.0 if durations is None else durations, end)
        points = None if self.points is None else _each(np, np.array(self.points, float), end)
        dates = None if self.dates is None else _as_dates(self.dates)
        check_series(
            end, {self.side: extreme, "durations": durations, "points": points, "dates": dates}, start
        )
        points = None if points is None else points.astype(np.int32)
        vars(self).update({self.side: extreme}, end=end, start=start[()], durations=durations)
        vars(self).update(points=points, dates=dates, _most_points=0 if points is None else int(points.max()))
        vars(self).update(_periods=Periods(*_relative(xp, end, extreme, start), durations, points))

    @property
    def side(self) -> str:
        """Which extreme was reported: "high" or "low"."""
        return "high" if self.low is None else "low"

    @property
    def extreme(self) -> Any:
        """``high`` or ``low``, whichever was reported."""
        return getattr(self, self.side)

    @property
    def _sign(self) -> float:
        return 1.0 if self.low is None else -1.0

    def _anchors(self, xp: Any = np) -> Any:
        """(periods, 1): what to add to a filter's path for log prices."""
        return self.start + xp.cumsum(xp.asarray(self._periods.shift, float))[:, None]

    def __len__(self) -> int:
        return np.shape(self.end)[-1]

    def __repr__(self) -> str:
        size = f"{len(self)} periods of " if getattr(self.end, "ndim", 0) else ""
        span = "" if self.dates is None else ", {} to {}".format(*self.dates[[0, -1]].astype("M8[D]"))
        return f"Observations({size}end and {self.side}{span})"

    def _sharing_compilation(self) -> Self:
        """A copy that a fit pads to the next of 48, 64, 96, 128, ... periods."""
        twin, power = copy.copy(self), 1 << max(len(self) - 1, 63).bit_length()
        vars(twin).update(_pad_to=power if 4 * len(self) > 3 * power else 3 * power // 4)
        return twin

    def _padded(self) -> Self:
        """The series that chains see. Its padding repeats the real periods, and likelihoods leave it out."""
        if not self._pad_to:
            return self
        rows = np.arange(self._pad_to) % len(self)
        twin = jax.tree.map(lambda x: x[rows] if np.ndim(x) else x, self)
        vars(twin).update(_length=np.int32(len(self)), dates=None if self.dates is None else self.dates[rows])
        return twin

    @property
    def _real(self) -> Array:
        """Which periods are not padding."""
        return jnp.arange(len(self)) < (len(self) if self._length is None else self._length)

    def tree_flatten(self) -> tuple[tuple[Any, ...], tuple[str, int]]:
        return (self.end, self.extreme, self.start, self._periods, self._length), (
            self.side,
            self._most_points,
        )

    @classmethod
    def tree_unflatten(cls, static: tuple[str, int], leaves: tuple[Any, ...]) -> Self:
        (side, most_points), (end, extreme, start, periods, length) = static, leaves
        self = object.__new__(cls)
        vars(self).update({side: extreme}, end=end, start=start, _periods=periods, _most_points=most_points)
        vars(self).update(_length=length)
        vars(self).update({name: getattr(periods, row, None) for name, row in _ROWS.items()})
        return self


_ROWS = {"durations": "duration", "points": "points"}


def _each(xp: Any, value: Any, like: Any) -> Any:
    return xp.full(like.shape, value) if np.ndim(value) == 0 else value


def _as_dates(dates: Any) -> np.ndarray:
    local = dates.tz_localize(None) if getattr(dates, "tz", None) is not None else dates
    return np.array(local, dtype="datetime64[ns]")


def _relative(xp: Any, end: Any, extreme: Any, start: Any) -> tuple[Any, Any, Any]:
    """Differences from the anchors. For known data they are taken in float64, before JAX can round."""
    reported = xp.stack([end, extreme], axis=-1)
    observed = ~xp.isnan(reported)
    latest = xp.concatenate([start[None], xp.where(observed[:, 0], end, extreme)])
    index = xp.maximum.accumulate(xp.where(xp.isnan(latest), 0, xp.arange(len(latest))))
    anchor = latest[index]
    return xp.where(observed, reported - anchor[:-1, None], 0.0), observed, xp.diff(anchor)
