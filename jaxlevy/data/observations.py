"""This module defines ``Observations``, a series of reported log prices that passes through JAX as a pytree."""

import dataclasses
from types import ModuleType
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxlevy.compiling import in_precision, is_traced
from jaxlevy.data.checks import check_log_scale, check_series, factor_names
from jaxlevy.data.series import Certainty, Periods, Series, certainty

#: The fields that hold one value a period.
ROWS = ("end", "high", "low", "open", "benchmark", "durations", "points", "dates")


@jax.tree_util.register_pytree_node_class
@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Observations:
    """A series holds reported log prices: each period's ``end``, and its ``high`` or its ``low``. NaN is missing.

    Args:
        end: The log price at the end of each period (the paper's Y).
        high: The highest log price in each period. Leave it out if there is none.
        start: The log price before the first period, taken as exact.
        durations: The length of each period, 1 by default. Parameters are per unit of this time.
        low: The lowest log price in each period, in place of ``high``.
        open: The first log price of each period. Only a model with a ``Gap`` reads it.
        benchmark: A liquid series's log return over each period, or a column for each of several. ``analyze``
            fills it in.
        factors: The names of the columns of ``benchmark``, if it has columns. By default they are "1", "2", ...
        points: The extreme is the best of this many equally spaced prices, the last of which is
            the period's end. One number, or one a period. By default it is over the whole path.
        dates: The date on which each period ends. Dates label results and do not pass through ``jit``.
        excess: Which of "end" and "benchmark" are net of the risk-free rate already, so that ``performance``
            does not take it off again. The reader fills it in from a header such as "Excess return". The
            first column of several is "benchmark[0]".

    Example:
        >>> import jaxlevy as jl
        >>> import numpy as np
        >>> jl.Observations(np.log([101, 99, 102]), np.log([102, 101, 103]), start=np.log(100))
        Observations(3 periods of end and high)
    """

    # These come in as anything array-like, and are kept as NumPy arrays or, if traced, as JAX's.
    end: Any
    high: Any = None
    start: Any = 0.0
    durations: Any = None
    _: dataclasses.KW_ONLY
    low: Any = None
    points: Any = None
    dates: Any = None
    open: Any = None
    benchmark: Any = None
    excess: tuple[str, ...] = ()
    factors: tuple[str, ...] = ()
    _relative: Series = dataclasses.field(init=False)
    #: The ``certainty`` that every end is reported, and every extreme. Only a traced ``Series`` is told, so that
    #: a fit's programs serve series with holes and without.
    _no_holes: tuple[Certainty, Certainty] = dataclasses.field(init=False, default=(None, None))

    def __post_init__(self) -> None:
        self._complete()
        if isinstance(self.end, np.ndarray):
            check_log_scale(self.end, self.extreme, float(self.start), self.durations)

    @classmethod
    def of_log_prices(cls, **values: Any) -> Self:
        """Build from values that are log prices for certain, however wild they look."""
        self = object.__new__(cls)
        vars(self).update(values)
        self._complete()
        return self

    def replaced(self, **changes: Any) -> Self:
        """Return a copy with other values in some fields."""
        return self.of_log_prices(
            **{name: getattr(self, name) for name in (*ROWS, "start", "excess", "factors")} | changes
        )

    def sliced(self, rows: slice, start: float) -> Self:
        """Return these periods alone, starting from the log price ``start``."""
        kept = {name: values[rows] for name in ROWS if (values := getattr(self, name)) is not None}
        return self.of_log_prices(start=start, excess=self.excess, factors=self.factors, **kept)

    def _complete(self) -> None:
        if self.high is not None and self.low is not None:
            raise ValueError("Give high or low, not both: the model sees one extreme of each period.")
        names = ("end", self.side, "start", "durations", "open", "benchmark")
        given = {name: value for name in names if (value := getattr(self, name)) is not None}
        xp: ModuleType = jnp if is_traced(given) else np
        rows = {name: xp.array(value, dtype=float) for name, value in given.items()}
        end = rows.pop("end")
        start = rows.pop("start")
        rows.setdefault(self.side, xp.full_like(end, np.nan))
        rows["durations"] = _each(xp, rows.get("durations", 1.0), end)
        rows["points"] = None if self.points is None else _each(np, np.array(self.points, float), end)
        rows["dates"] = None if self.dates is None else _as_dates(self.dates)
        check_series(end, rows, start)
        vars(self)["factors"] = factor_names(rows.get("benchmark"), self.factors)
        if rows["points"] is not None:
            rows["points"] = rows["points"].astype(np.int32)
        vars(self).update(rows, end=end, start=start[()])
        extreme = given.get(self.side, np.nan)
        durations = given.get("durations", 1.0)
        no_extremes = not is_traced(extreme) and np.isnan(np.asarray(extreme, float)).all()
        one_duration = jnp.asarray(durations).ndim == 0 if is_traced(durations) else np.ptp(durations) == 0
        facts: Any = {"no_extremes": certainty(no_extremes), "one_duration": certainty(one_duration)}
        vars(self).update(_relative=dataclasses.replace(_from_anchors(xp, self), **facts))
        filled = (
            not is_traced(x) and np.isfinite(np.asarray(x, float)).all() for x in (given["end"], extreme)
        )
        vars(self).update(_no_holes=tuple(map(certainty, filled)))

    @property
    def side(self) -> str:
        """Return which extreme was reported: "high" or "low"."""
        return "high" if self.low is None else "low"

    @property
    def extreme(self) -> Any:
        """Return the log prices ``high`` or ``low``, whichever were reported."""
        return getattr(self, self.side)

    @property
    def extreme_sign(self) -> float:
        return 1.0 if self.low is None else -1.0

    @property
    def relative_series(self) -> Series:
        """Return the series as differences from its anchors, in the precision in which it was built."""
        return self._relative

    def likelihood_series(self) -> Series:
        """Return the series as a likelihood reads it, in the precision that is in force."""
        series = in_precision(self._relative)
        return series.with_certainties(*self._no_holes) if is_traced(series) else series

    def anchors(self, xp: ModuleType = np) -> Any:
        """Return each period's anchor, of shape (periods, 1). Adding it to a likelihood's path gives log prices."""
        return self.start + xp.cumsum(xp.asarray(self._relative.periods.shift, float))[:, None]

    def period_name(self, index: int) -> str:
        date = "" if self.dates is None else f", ending {self.dates[index].astype('M8[D]')}"
        return f"period {index + 1} (index {index}{date})"

    def __len__(self) -> int:
        return np.shape(self.end)[-1]

    def __repr__(self) -> str:
        size = f"{len(self)} periods of " if getattr(self.end, "ndim", 0) else ""
        span = "" if self.dates is None else ", {} to {}".format(*self.dates[[0, -1]].astype("M8[D]"))
        opens = "" if self.open is None else "open, "
        return f"Observations({size}{opens}end and {self.side}{span})"

    def tree_flatten(self) -> tuple[tuple[Any, ...], str]:
        return (self.end, self.extreme, self.start, self.open, self._relative, self._no_holes), self.side

    @classmethod
    def tree_unflatten(cls, side: str, leaves: tuple[Any, ...]) -> Self:
        self = object.__new__(cls)
        vars(self).update(zip(("end", side, "start", "open", "_relative", "_no_holes"), leaves, strict=True))
        periods = getattr(self._relative, "periods", None)  # JAX also rebuilds pytrees around placeholders
        for name, row in {"durations": "duration", "points": "points", "benchmark": "benchmark"}.items():
            vars(self)[name] = getattr(periods, row, None)
        return self


def _each(xp: ModuleType, value: np.ndarray | jax.Array | float, like: np.ndarray | jax.Array) -> Any:
    return xp.full(like.shape, value) if np.ndim(value) == 0 else value


def _as_dates(dates: Any) -> np.ndarray:
    """Return the dates as their own clocks show them. A time zone is dropped, not converted."""
    local = [
        date.replace(tzinfo=None) if getattr(date, "tzinfo", None) else date for date in _elements(dates)
    ]
    return np.array(local or dates, dtype="datetime64[ns]")


def _elements(dates: Any) -> Any:
    """Return the dates that may hold a time zone. A plain NumPy array has none."""
    plain = isinstance(getattr(dates, "dtype", None), np.dtype) and dates.dtype != object
    return () if plain or np.ndim(dates) != 1 else dates


def _from_anchors(xp: ModuleType, data: Observations) -> Series:
    """Subtract from each report the latest one before it. Known data do so in float64, before JAX can round."""
    reported = xp.stack([data.end, data.extreme], axis=-1)
    observed = ~xp.isnan(reported)
    latest = xp.concatenate([xp.reshape(data.start, 1), xp.where(observed[:, 0], data.end, data.extreme)])
    anchor = latest[xp.maximum.accumulate(xp.where(xp.isnan(latest), 0, xp.arange(len(latest))))]
    periods = Periods(
        reported=xp.where(observed, reported - anchor[:-1, None], 0.0),
        observed=observed,
        shift=xp.diff(anchor),
        duration=data.durations,
        points=data.points,
        open=None if data.open is None else data.open - anchor[:-1],
        benchmark=data.benchmark,
    )
    most_points = 0 if data.points is None else int(data.points.max())
    return Series(periods, np.ones(len(data), bool), data.extreme_sign, most_points)
