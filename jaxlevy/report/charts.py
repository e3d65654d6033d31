"""This module computes the geometry of a chart for a web page.

The marks are SVG paths in a square that the browser stretches, and the labels are ordinary text. So a chart fits
any screen with its labels at full size, which a scaled image cannot do.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from matplotlib import dates, ticker

from jaxlevy.data.calendar import SECONDS_A_DAY, seconds_a_unit
from jaxlevy.data.observations import Observations
from jaxlevy.results import layout

LOG_FROM = 3.0  #: an axis of prices is logarithmic from this ratio of the largest price to the smallest
SIDE = 2000  #: of the square
HISTORY = 3  #: a fan chart shows this many times its own length of the past
_COLUMNS = 600  # a longer series is reduced to the least and the greatest value in each
_MARGIN = 0.04  # of an axis's range, left free at each end


class Layer(NamedTuple):
    kind: Literal["line", "band", "dots", "rings"]
    style: str  #: a class of the style sheet
    label: str  #: for the legend, which leaves out an empty one
    x: Any  #: dates or numbers, in order
    y: Any  #: for a band, its lower and upper limits. Missing values are passed over


class Mark(NamedTuple):
    kind: str
    style: str
    label: str
    path: str


class Tick(NamedTuple):
    position: float  #: in percent, from the left or from the top
    text: str


class Chart(NamedTuple):
    marks: list[Mark]
    x_ticks: list[Tick]
    y_ticks: list[Tick]
    log: bool = False


class _Scale(NamedTuple):
    """A scale takes ``first`` to 0 and ``last`` to 1."""

    first: float
    last: float
    log: bool = False

    def __call__(self, values: np.ndarray | float) -> np.ndarray:
        bend = np.log if self.log else np.asarray
        return (bend(values) - bend(self.first)) / (bend(self.last) - bend(self.first))


def chart(layers: Sequence[Layer], y_text: Callable[[float], str], log: bool = False) -> Chart:
    """Lay the layers over each other, on axes that hold them all.

    Example:
        >>> from jaxlevy.report.charts import Layer, chart
        >>> chart([Layer("line", "true", "price", [1, 2, 3], [0.0, 2.0, 1.0])], str).marks[0].path
        'M74 1926 1000 74 1926 1000'
    """
    dated = np.asarray(layers[0].x).dtype.kind == "M"
    layers = [found for layer in layers if len((found := _finite(layer, dated, log)).x)]
    if not layers:
        return Chart([], [], [])
    left, right = _limits(np.concatenate([layer.x for layer in layers]), False)
    bottom, top = _limits(np.concatenate([layer.y.ravel() for layer in layers]), log)
    across = _Scale(left, right)
    down = _Scale(top, bottom, log)
    marks = [Mark(*layer[:3], _path(layer.kind, across(layer.x), down(layer.y))) for layer in layers]
    x_ticks = _dates(left, right) if dated else _whole_numbers(left, right)
    y_ticks = ((value, y_text(value)) for value in _levels(bottom, top, log))
    return Chart(marks, _placed(x_ticks, across), _placed(y_ticks, down), log)


def future_times(data: Observations, durations: np.ndarray) -> np.ndarray:
    """Return the end of the last period and of the next ones, on the data's axis and at the data's own pace."""
    times = layout.times(data)
    ahead = np.r_[0, np.cumsum(durations)]
    if data.dates is None:
        return times[-1] + ahead / np.median(data.durations)
    seconds = seconds_a_unit(data) or SECONDS_A_DAY
    return times[-1].astype("M8[s]") + (ahead * seconds).astype("m8[s]")


def log_locator(ratio: float) -> ticker.Locator:
    """Return the ticks for a logarithmic axis whose ends have this ratio."""
    multiples = (1, 1.5, 2, 3, 5, 7) if ratio < 12 else (1, 2, 5) if ratio < 300 else (1,)
    return ticker.LogLocator(subs=multiples, numticks=9)


def _finite(layer: Layer, dated: bool, log: bool) -> Layer:
    """Return the layer's drawable points, with x as numbers and y of shape (1 or 2, points)."""
    x = dates.date2num(np.asarray(layer.x)) if dated else np.asarray(layer.x, float)
    y = np.atleast_2d(np.asarray(layer.y, float))
    kept = (np.isfinite(y) & (y > 0 if log else True)).all(axis=0)
    return layer._replace(x=x[kept], y=y[:, kept])


def _limits(values: np.ndarray, log: bool) -> tuple[float, float]:
    if log:
        lowest, highest = np.exp(_limits(np.log(values), False))
        return lowest, highest
    margin = _MARGIN * np.ptp(values) or 1.0
    return values.min() - margin, values.max() + margin


def _path(kind: str, x: np.ndarray, y: np.ndarray) -> str:
    if kind in ("dots", "rings"):  # a line of no length, with round ends
        return "".join(f"M{point}h0" for point in _points(x, y[0]))
    if len(x) > 2 * _COLUMNS:
        x, y = _reduced(kind, x, y)
    if kind == "band":
        return "M" + " ".join(_points(np.r_[x, x[::-1]], np.r_[y[0], y[1, ::-1]])) + "z"
    return "M" + " ".join(_points(x, y[0]))


def _reduced(kind: str, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return fewer points with the same outline, so that no peak is lost."""
    groups = np.array_split(np.arange(len(x)), _COLUMNS)
    if kind == "band":
        limits = [(y[:, group].max(), y[:, group].min()) for group in groups]
        return np.array([x[group].mean() for group in groups]), np.transpose(limits)
    kept = np.unique([group[pick(y[0, group])] for group in groups for pick in (np.argmin, np.argmax)])
    return x[kept], y[:, kept]


def _points(x: np.ndarray, y: np.ndarray) -> list[str]:
    return [f"{across:.0f} {down:.0f}" for across, down in SIDE * np.c_[x, y]]


def _levels(bottom: float, top: float, log: bool) -> Sequence[float]:
    if not log:
        return ticker.MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(bottom, top)
    return log_locator(top / bottom).tick_values(bottom, top)


def _whole_numbers(left: float, right: float) -> Iterator[tuple[float, str]]:
    for value in ticker.MaxNLocator(6, steps=[1, 2, 5, 10], integer=True).tick_values(left, right):
        yield value, f"{value:g}"


def _dates(left: float, right: float) -> Iterator[tuple[float, str]]:
    locator = dates.AutoDateLocator(minticks=2, maxticks=7)
    values: Any = locator.tick_values(dates.num2date(left), dates.num2date(right))
    times = dates.num2date(values)
    if any(time.hour or time.minute for time in times):
        form = "%d %b %H:%M"
    elif any(time.day > 1 for time in times):
        form = "%d %b"
    else:
        form = "%b %Y" if any(time.month > 1 for time in times) else "%Y"
    for value, time in zip(values, times, strict=True):
        yield value, time.strftime(form)


def _placed(ticks: Iterator[tuple[float, str]], scale: _Scale) -> list[Tick]:
    placed = (Tick(round(100 * float(scale(value)), 2), text) for value, text in ticks)
    return [tick for tick in placed if 0 <= tick.position <= 100]
