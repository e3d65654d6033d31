"""This module chooses what each of the report's charts shows."""

import numpy as np
import pandas as pd

from jaxlevy.analysis.forecasts import Forecast
from jaxlevy.analysis.performance import drawdowns
from jaxlevy.data.calendar import time_in_a_year, unit_name
from jaxlevy.report import formats
from jaxlevy.report.charts import HISTORY, LOG_FROM, Chart, Layer, chart, future_times
from jaxlevy.report.figures import Figures
from jaxlevy.results.draws import Draws, central, prices

_DRAWDOWN_DRAWS = 400  # paths, which are enough for a 90% band
_WINDOWS = {"day": 21, "week": 13, "quarter": 8}  # periods in the moving window of the reported volatility
_OTHER_WINDOW = 12
_MOST_CHAINS = 4  # the style sheet has so many colours


def path(figures: Figures) -> Chart:
    table = figures.path
    shown = _shown(figures)
    word = shown_word(figures)
    layers = [
        *_estimate(table, shown, f"true {word}"),
        Layer("line", "reported", f"reported {word}", table.index, table[f"reported_{shown}"]),
        _suspects(table, f"reported_{shown}"),
        Layer(
            "rings", "second", "unconfirmed", table.index, table["reported_end"].where(table["unconfirmed"])
        ),
    ]
    return _price_chart(layers, table[[shown, f"reported_{shown}"]].to_numpy())


def drawdown(figures: Figures) -> Chart:
    data = figures.data
    times = figures.path.index
    falls = -drawdowns(figures.draws.thinned(_DRAWDOWN_DRAWS).ends())[:, 1:]
    lower, median, upper = np.quantile(falls, central(0.9), axis=0)
    layers = [
        Layer("band", "true", "90% interval", times, (lower, upper)),
        Layer("line", "true", "true", times, median),
        Layer("line", "reported", "reported", times, -drawdowns(np.r_[data.start, data.end])[1:]),
    ]
    return chart(layers, _share)


def volatility(figures: Figures) -> Chart:
    """Chart the true volatility, by period if it changes, beside that of the reported returns in a moving window."""
    data = figures.data
    table = figures.path
    if "volatility" in table:
        layers = _estimate(table, "volatility", "true")
    else:
        constant = np.full(len(table), figures.performance.loc["volatility", "true"])
        layers = [Layer("line", "true", "true, over the whole span", table.index, constant)]
    window = _WINDOWS.get(unit_name(data), _OTHER_WINDOW)
    moves = pd.Series(np.diff(data.end, prepend=data.start) * np.sqrt(time_in_a_year(data) / data.durations))
    reported = moves.rolling(window, min_periods=window // 2, center=True).std()
    words = f"reported, in a window of {formats.periods(data, window)}"
    zero = Layer("line", "axis", "", table.index[[0, -1]], [0.0, 0.0])
    return chart([zero, *layers, Layer("line", "reported", words, table.index, reported)], _share)


def errors(figures: Figures) -> Chart:
    name = f"{_shown(figures)}_error"
    return chart([*_estimate(figures.path, name, "median"), _suspects(figures.path, name)], _share)


def outlook(figures: Figures, forecast: Forecast) -> Chart:
    now = prices(forecast.log_price_now)
    future = future_times(figures.data, forecast.draws["duration"].values)
    layers = []
    for width, style in ((0.98, "true faint"), (0.9, "true"), (0.5, "true strong")):
        fan = np.insert(forecast.quantiles(central(width)).to_numpy(), 0, now, axis=0).T
        layers.append(Layer("band", style, f"{width:.0%}", future, fan[[0, 2]]))
    past = figures.path.tail(HISTORY * figures.steps[-1])
    layers += [
        Layer("line", "true", "true, median", future, fan[1]),
        Layer("line", "true", "", past.index, past["end"]),
        Layer("line", "reported", "reported", past.index, past["reported_end"]),
    ]
    return _price_chart(layers, np.r_[layers[0].y.ravel(), past["end"]])


def record(forecasts: pd.DataFrame) -> Chart:
    """Chart the reported returns against the losses that were forecast for them."""
    times = forecasts.index
    returns = np.expm1(forecasts["return"])
    limits = {level: -forecasts[f"value_at_risk_{level}"] for level in (95, 99)}
    layers = [
        Layer("dots", "reported faint", "reported return", times, returns),
        Layer("line", "true", "95% value at risk", times, limits[95]),
        Layer("line", "second", "99%", times, limits[99]),
        Layer("dots", "suspect", "loss beyond 95%", times, returns.where(returns < limits[95])),
    ]
    return chart(layers, _share)


def chains(figures: Figures) -> Chart:
    """Chart the log posterior along the first chains."""
    stats = Draws.of(figures.draws.result, "sample_stats").parameters
    rows = enumerate(stats["lp"].values[:_MOST_CHAINS])
    layers = [Layer("line", f"chain chain-{i}", f"chain {i}", stats["draw"].values, row) for i, row in rows]
    return chart(layers, _number)


def shown_word(figures: Figures) -> str:
    """Return what users call the price that the charts show."""
    return _shown(figures).replace("end", "close")


def _shown(figures: Figures) -> str:
    return "end" if np.isfinite(figures.data.end).any() else figures.data.side


def _estimate(table: pd.DataFrame, name: str, label: str) -> list[Layer]:
    limits = (table[f"{name}_lower"], table[f"{name}_upper"])
    return [
        Layer("band", "true", "90% interval", table.index, limits),
        Layer("line", "true", label, table.index, table[name]),
    ]


def _suspects(table: pd.DataFrame, name: str) -> Layer:
    return Layer("rings", "suspect", "suspect", table.index, table[name].where(table["suspect"]))


def _price_chart(layers: list[Layer], span: np.ndarray) -> Chart:
    return chart(layers, _number, log=bool(np.nanmax(span) > LOG_FROM * np.nanmin(span)))


def _number(value: float) -> str:
    for size, suffix in ((1e9, "bn"), (1e6, "m")):
        if abs(value) >= size:
            return f"{value / size:,.6g}{suffix}".replace("-", "−")
    return f"{value:,.7g}".replace("-", "−")


def _share(value: float) -> str:
    return f"{round(100 * value, 8) + 0.0:g}%".replace("-", "−")
