"""This module draws the next periods from their posterior predictive law, and measures the risk that follows."""

import dataclasses
import math
import warnings
from collections.abc import Sequence
from numbers import Real
from typing import Any

import jax
import numpy as np
import numpy.typing as npt
import pandas as pd
import xarray as xr

from jaxlevy import arguments
from jaxlevy.analysis import estimates, moments, replicates
from jaxlevy.analysis.estimates import Estimate
from jaxlevy.analysis.unconfirmed import held, last_move
from jaxlevy.data.observations import Observations
from jaxlevy.model.noise import Noise, can_sample
from jaxlevy.model.parts import Parts
from jaxlevy.purity import impure
from jaxlevy.results.compat import Result
from jaxlevy.results.draws import Draws, check_confidence, prices, share

_FURTHEST = {"high": np.maximum, "low": np.minimum}
_OPPOSITE = {"high": "low", "low": "high"}
_LEAST_DRAWS = 1000  # of the posterior, if it has that many
_PATHS_A_DRAW = 20
_LEAST_TAIL_PATHS = 20


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """Simulated futures. ``jaxlevy.forecast`` builds it.

    Attributes:
        draws: Log prices by chain, draw, path and step: the true ``end``, ``high`` and ``running_high``, and
            ``reported_end`` and ``reported_high`` (``low`` for a series of lows).
            ``start`` is the true price now. If the last move is large and unconfirmed, ``attrs["unconfirmed"]``
            says so, and most paths take it for real.
        data: The fitted series.

    Example:
        >>> import jaxlevy as jl
        >>> jl.forecast(idata, periods=3).quantiles().shape
        (3, 3)
    """

    draws: xr.Dataset
    data: Observations
    _parts: Parts
    _record: np.ndarray  #: the true extreme of the fitted series, for each draw
    #: The running extreme on the other side. It is not joint with the one in ``draws``, so it is kept apart.
    _opposite: np.ndarray

    def quantiles(self, levels: Sequence[float] = (0.05, 0.5, 0.95), of: str = "end") -> pd.DataFrame:
        """Return a table of prices, by step and level.

        Args:
            levels: The probabilities.
            of: A variable of ``draws``, or "running_high" or "running_low".
        """
        levels = [share("levels", level) for level in np.ravel(levels).tolist()]
        values = prices(np.quantile(self.paths_of(of), levels, axis=(0, 1, 2)))
        return pd.DataFrame(values.T, self.draws.indexes["step"], levels)

    def mean(self, step: int | None = None) -> Estimate:
        """Return the mean of the true price. If it does not exist, a ``ValueError`` says why and gives quantiles.

        Args:
            step: The period, counted from 1. By default the last.
        """
        index = self._index(step)
        if reason := moments.why_no_mean_price(self._parts):
            lower, median, upper = self.quantiles().iloc[index]
            raise ValueError(
                f"{reason} Use quantiles(): the median is {median:.6g}, "
                f"and 90% lies from {lower:.6g} to {upper:.6g}."
            )
        start = self.draws["start"].values
        growth = self.draws["duration"].values[: index + 1].sum() * moments.growth_rate(self._parts.process)
        if self._parts.gap is not None:
            growth += (index + 1) * moments.growth_rate(self._parts.gap.unit_process)
        return estimates.average(prices(start + growth.reshape(start.shape))[..., None])

    def value_at_risk(
        self, level: float = 0.95, step: int | None = None, *, reported: bool = False
    ) -> Estimate:
        """Return the loss, as a share of the true price now, that is not exceeded with probability ``level``.

        Args:
            level: The confidence, at least 0.5.
            step: The period, counted from 1. By default the last.
            reported: Take the loss of the reported price from the last reported close. Under smoothing that
                includes losses that have happened and are not yet reported.
        """
        return estimates.quantile(self._losses(level, step, reported), level)

    def expected_shortfall(
        self, level: float = 0.95, step: int | None = None, *, reported: bool = False
    ) -> Estimate:
        """Return the mean loss beyond the value at risk. It exists under any tails, because a loss is at most 1.

        Args:
            level, step, reported: As in ``value_at_risk``.
        """
        return estimates.upper_mean(self._losses(level, step, reported), level)

    def touch_probability(self, barrier: float, step: int | None = None) -> Estimate:
        """Return the probability that the true price reaches a barrier.

        Args:
            barrier: A price above or below the present one.
            step: The last period that counts, from 1. By default the last of all.
        """
        if isinstance(barrier, bool) or not isinstance(barrier, Real) or not 0 < float(barrier) < math.inf:
            raise ValueError(f"barrier must be a positive price (not a log price), but it is {barrier!r}.")
        level = math.log(barrier)
        now = self.log_price_now
        side, sign = ("high", 1) if level >= now else ("low", -1)
        touched = sign * self.paths_of(f"running_{side}")[..., self._index(step)] >= sign * level
        if not touched.any():
            warnings.warn(
                f"None of the {touched.size} paths reaches {barrier:g}. A barrier is a price, and the price "
                f"now is {prices(now):.6g}. To measure so small a probability, raise paths.",
                stacklevel=2,
            )
        return estimates.probability(touched)

    def record_probability(self, step: int | None = None) -> Estimate:
        """Return the probability of a true high above all in the fitted series or, for lows, of a new low.

        Args:
            step: The last period that counts, from 1. By default the last of all.
        """
        running = self.paths_of(f"running_{self.data.side}")[..., self._index(step)]
        return estimates.probability(self.data.extreme_sign * (running - self._record[..., None]) > 0)

    @property
    def log_price_now(self) -> float:
        return float(self.draws["start"].median())

    def paths_of(self, name: str) -> np.ndarray:
        stepped = {str(key): x.values for key, x in self.draws.items() if key != "start"}
        stepped[f"running_{_OPPOSITE[self.data.side]}"] = self._opposite
        return stepped[arguments.choice("of", name, stepped)]

    def _index(self, step: int | None) -> int:
        last = self.draws.sizes["step"]
        if step is not None and arguments.count("step", step) > last:
            raise ValueError(f"step is {step}, but this forecast has {last} periods. Forecast more periods.")
        return (last if step is None else step) - 1

    def _losses(self, level: float, step: int | None, reported: bool) -> np.ndarray:
        closes = np.r_[self.data.start, self.data.end]
        now = closes[np.isfinite(closes)][-1] if reported else self.draws["start"].values[..., None]
        change = self.paths_of("reported_end" if reported else "end")[..., self._index(step)] - now
        check_confidence(level)
        if change.size * (1 - level) < _LEAST_TAIL_PATHS:
            raise ValueError(
                f"Of {change.size} paths, too few lie beyond the level {level:g}. Forecast with at least "
                f"paths={math.ceil(1.1 * _LEAST_TAIL_PATHS / (1 - level))}."
            )
        return 1 - prices(change)

    def __repr__(self) -> str:
        sizes = self.draws["end"].shape
        lower, median, upper = self.quantiles().iloc[-1]
        text = (
            f"Forecast of {sizes[-1]} periods by {math.prod(sizes[:-1])} paths. The true price goes from "
            f"{prices(self.log_price_now):.6g} to {median:.6g} (90%: {lower:.6g} to {upper:.6g})."
        )
        return " ".join(
            filter(None, [text, self.draws.attrs.get("unconfirmed"), moments.why_no_mean_price(self._parts)])
        )


@impure
def forecast(
    idata: Result,
    periods: int = 12,
    seed: int = 0,
    *,
    paths: int = 20_000,
    durations: npt.ArrayLike | None = None,
    points: npt.ArrayLike | None = None,
) -> Forecast:
    """Simulate the next periods. Each path starts from a draw of the parameters and of the last state.

    That state holds the true price and, if the model has them, today's volatility and the returns not yet reported.

    Args:
        idata: A fit.
        periods: How many periods.
        seed: The same seed gives the same paths.
        paths: At least this many are drawn.
        durations: The length of each period, or one for all. By default the median of the fitted ones.
        points: As in ``Observations``. By default at the same rate as in the fitted series, if that has any.

    Returns:
        A ``Forecast``, whose methods give quantiles, the value at risk and the probabilities of barriers.

    Example:
        >>> import jaxlevy as jl
        >>> outlook = jl.forecast(idata, periods=4)
        >>> 0.03 < outlook.value_at_risk(0.95).value < 0.1
        True
    """
    paths = arguments.count("paths", paths)
    random = replicates.generator(seed, 1)
    draws = held(Draws.of(idata)).thinned(min(paths, max(_LEAST_DRAWS, paths // _PATHS_A_DRAW)))
    data = draws.data
    side = data.side
    past: Any = draws.paths()
    parts = draws.parts()
    future = _future(data, arguments.count("periods", periods), durations, points)
    repeats = -(-paths // len(draws))
    last = draws.last_states()._replace(end=past[:, -1, 0])
    outcome: Any = replicates.draw_periods(
        draws, random, future, jax.tree.map(lambda x: np.repeat(x[:, None], repeats, axis=1), last)
    )
    replicates.require_finite(outcome.truth.end)
    # Rounding may leave the extreme a little short of the end.
    extreme = _FURTHEST[side](outcome.truth.extreme, outcome.truth.end)
    values = {
        "end": outcome.truth.end,
        side: extreme,
        f"running_{side}": _FURTHEST[side].accumulate(extreme, axis=-1),
    }
    values |= _reported(outcome.reported, data, parts.noise)
    group = draws.group(values, path=np.arange(repeats), step=np.arange(1, periods + 1))
    group = group.assign(draws.group({"start": past[:, -1, 0]})).assign_coords(
        duration=("step", future.durations)
    )
    if move := last_move(Draws.of(idata)):
        group.attrs["unconfirmed"] = str(move)
    record = _FURTHEST[side].reduce(past[..., 1], axis=1, initial=data.start).reshape(draws.shape)
    opposite = (
        _FURTHEST[_OPPOSITE[side]]
        .accumulate(_FURTHEST[_OPPOSITE[side]](outcome.opposite, outcome.truth.end), axis=-1)
        .reshape(group["end"].shape)
    )
    return Forecast(group, data, parts, record, opposite)


def _reported(values: np.ndarray, data: Observations, noise: Noise) -> dict[str, np.ndarray]:
    """Return the reported prices by name. One that was never reported is left out, as its error has only a prior."""
    if not can_sample(noise):
        name = type(noise).__name__
        warnings.warn(
            f"{name} does not define sample(key, shape), so only true prices are forecast.", stacklevel=3
        )
        return {}
    names = enumerate(("end", data.side))
    return {f"reported_{name}": values[..., i] for i, name in names if np.isfinite(getattr(data, name)).any()}


def _future(
    data: Observations, periods: int, durations: npt.ArrayLike | None, points: npt.ArrayLike | None
) -> Observations:
    for name, given in {"durations": durations, "points": points}.items():
        if given is not None and np.shape(given) not in ((), (periods,)):
            raise ValueError(
                f"{name} must be one number, or one for each of the {periods} periods to forecast."
            )
    blank = {"end": np.zeros(periods), "start": 0.0}
    lengths = np.median(data.durations) if durations is None else durations
    lengths = Observations.of_log_prices(**blank, durations=lengths).durations
    if points is None and data.points is not None:
        points = np.maximum(np.round(np.median(data.points / data.durations) * lengths), 1)
    return Observations.of_log_prices(**blank, durations=lengths, points=points)
