"""This module places the nodes for a true price: densely around two points, and geometrically sparser beyond."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from jaxlevy.likelihoods.wiener_hopf.grid import Grid
from jaxlevy.likelihoods.wiener_hopf.series import GridSeries, following


class Axis(NamedTuple):
    """Nodes from ``low`` to ``high``, equally spaced in the sum of two asinh((x - centre) / width)."""

    centre: Float[Array, "*#batch"]
    width: Float[Array, "*#batch"]
    other_centre: Float[Array, "*#batch"]
    other_width: Float[Array, "*#batch"]
    low: Float[Array, "*#batch"]
    high: Float[Array, "*#batch"]

    def at(self, n: Array) -> "Axis":
        return Axis(*(field[n] for field in self))

    def moved(self, by: Array) -> "Axis":
        return self._replace(
            centre=self.centre + by,
            other_centre=self.other_centre + by,
            low=self.low + by,
            high=self.high + by,
        )

    def mirrored(self) -> "Axis":
        return Axis(-self.centre, self.width, -self.other_centre, self.other_width, -self.high, -self.low)

    def positive(self) -> "Axis":
        """Return the part above zero. If there is none, a short piece that starts at zero."""
        shortest = jnp.minimum(self.width, (self.high - self.low) / 8)
        return self._replace(low=jnp.maximum(self.low, 0.0), high=jnp.maximum(self.high, shortest))

    def nodes(self, size: int, phase: Array | float = 0.5) -> Array:
        """Return ``size`` nodes along a new last axis. ``phase``, from 0 to 1, slides the inner ones by a step."""
        axis = Axis(*(field[..., None] for field in jnp.broadcast_arrays(*self)))
        first = axis._coordinate(axis.low)
        last = axis._coordinate(axis.high)
        inner = axis._price(first + (last - first) * _shares(size, phase))
        return jnp.where(np.arange(size) == 0, axis.low, inner)

    def position(self, x: Array, size: int) -> Array:
        """Return the fractional index of x among the nodes."""
        first = self._coordinate(self.low)
        last = self._coordinate(self.high)
        return (self._coordinate(x) - first) / (last - first) * (size - 1)

    def _coordinate(self, x: Array) -> Array:
        return jnp.arcsinh((x - self.centre) / self.width) + jnp.arcsinh(
            (x - self.other_centre) / self.other_width
        )

    def _price(self, coordinate: Array) -> Array:
        # w = exp(asinh((x - centre) / width)) is the positive root of a quadratic.
        ratio = self.width / self.other_width
        apart = (self.centre - self.other_centre) / self.other_width
        up = jnp.exp(coordinate) + ratio
        down = jnp.exp(-coordinate) + ratio
        root = jnp.sqrt(apart**2 + up * down) + jnp.abs(apart)
        w = jnp.where(apart > 0, up / root, root / down)
        return self.centre + self.width * (w - 1 / w) / 2


class EvenAxis(NamedTuple):
    """Equally spaced nodes from ``low`` to ``high``. Its methods are those of ``Axis``, and cost far less."""

    low: Float[Array, "*#batch"]
    high: Float[Array, "*#batch"]

    def at(self, n: Array) -> "EvenAxis":
        return EvenAxis(self.low[n], self.high[n])

    def moved(self, by: Array) -> "EvenAxis":
        return EvenAxis(self.low + by, self.high + by)

    def mirrored(self) -> "EvenAxis":
        return EvenAxis(-self.high, -self.low)

    def positive(self) -> "EvenAxis":
        return EvenAxis(jnp.maximum(self.low, 0.0), jnp.maximum(self.high, (self.high - self.low) / 8))

    def nodes(self, size: int, phase: Array | float = 0.5) -> Array:
        return self.low[..., None] + (self.high - self.low)[..., None] * _shares(size, phase)

    def position(self, x: Array, size: int) -> Array:
        return (x - self.low) / (self.high - self.low) * (size - 1)


def _shares(size: int, phase: Array | float) -> Array:
    """Return equal steps from 0 to 1, with the inner ones slid by ``phase``."""
    return jnp.asarray(np.linspace(0, 1, size) + (phase - 0.5) * np.pad(np.ones(size - 2), 1) / (size - 1))


def around(series: GridSeries, grid: Grid, centre: Array, deviation: Array, median: Array) -> Axis:
    """Return the axis of a reported price. With heavy tails the truth may lie near its neighbours' ``median``."""
    if not series.heavy_tailed:
        reach = grid.reach * deviation
        return Axis(
            *jnp.broadcast_arrays(centre, reach / 2, centre, reach / 2, centre - reach, centre + reach)
        )
    width = 2 * series.scale
    reach = grid.reach * (width + 2 * deviation)
    low = jnp.minimum(centre, median) - reach
    high = jnp.maximum(centre, median) + reach
    return Axis(*jnp.broadcast_arrays(centre, deviation, median, width, low, high))


def conditional(
    series: GridSeries, grid: Grid, n: Array, which: int, other: Array, own: Axis | EvenAxis
) -> Axis:
    """Return the axis of period n's true end (``which`` is 0) or high (1) given the other, if both are reported.

    ``own`` is the axis of that price when the other is not given.
    """
    cov = series.cov
    variance = cov[1 - which, 1 - which]
    slope = cov[0, 1] / variance
    apart = other - series.centre[n, 1 - which]
    deviation = jnp.sqrt(cov[which, which] - slope * cov[0, 1])
    centre = series.centre[n, which] + slope * apart
    if not series.heavy_tailed:
        return around(series, grid, centre, deviation, centre)
    assert isinstance(own, Axis)
    df = jax.lax.stop_gradient(getattr(series.noise, "df", 4.0))
    deviation = deviation * jnp.sqrt((df + apart**2 / variance) / (df + 1))
    return around(series, grid, centre, deviation, own.other_centre)._replace(other_width=own.other_width)


def select(condition: Array, first: Axis, second: Axis) -> Axis:
    return Axis(*(jnp.where(condition, a, b) for a, b in zip(first, second, strict=True)))


def price_axes(series: GridSeries, grid: Grid) -> tuple[Axis, Axis]:
    """Return the axes of every period's true end and true high."""
    deviations = jnp.sqrt(jnp.diag(series.cov))
    median = _running_median(series)
    end = around(series, grid, series.centre[:, 0], deviations[0], median)
    high = around(series, grid, series.centre[:, 1], deviations[1], median)
    if series.heavy_tailed and series.points is None:
        end = _under_next_high(series, end)
    return select(series.observed[:, 0], end, _unreported(series, grid)), high


def _running_median(series: GridSeries) -> Array:
    """Return the median of each period's anchor and its neighbours', which one outlier does not move."""
    after = series.shift + following(series.shift, 0.0)
    return jnp.clip(series.shift, jnp.minimum(after, 0.0), jnp.maximum(after, 0.0))


def _under_next_high(series: GridSeries, end: Axis) -> Axis:
    """Put dense nodes at the next high after an outlier, where the true end is as good as missing."""
    ceiling = series.shift + following(series.centre[:, 1], 0.0)
    outlier = jnp.any(
        series.observed & (jnp.abs(series.centre - end.other_centre[:, None]) > 4 * series.scale), 1
    )
    usable = following(series.observed[:, 1], False) & (
        jnp.abs(ceiling - end.other_centre) < 4 * series.scale
    )
    return select(outlier & usable, end._replace(other_centre=ceiling, other_width=2 * end.width), end)


def _unreported(series: GridSeries, grid: Grid) -> Axis:
    """Return the axis of a missing end, whose density is sharp only at the reports on each side of it."""
    count = len(series.shift)
    has_high = series.observed[:, 1]
    anchor = jnp.cumsum(series.shift) - series.shift
    first_report = anchor + jnp.where(has_high, series.centre[:, 1], series.centre[:, 0])
    index = jax.lax.cummin(jnp.where(series.observed.any(axis=1), jnp.arange(count), count), reverse=True)
    next_report = jnp.append(first_report, anchor[-1] + series.shift[-1])[following(index, count)] - anchor
    width = jnp.minimum(jnp.sqrt(jnp.trace(series.cov)), series.scale)
    reach = 6 * grid.reach * series.scale * jnp.sqrt(jnp.maximum(series.relative_duration, 1))
    low = jnp.minimum(next_report, series.shift) - reach
    high = jnp.maximum(next_report, series.shift) + reach
    high = jnp.where(has_high, series.centre[:, 1] + 2 * grid.reach * width, high)
    own_width = series.scale
    if series.points is not None:  # the end equals the high with positive probability
        own_width = jnp.where(has_high, width / 2, series.scale)
    return Axis(*jnp.broadcast_arrays(next_report, width, series.shift, own_width, low, high))
