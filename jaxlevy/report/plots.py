"""This module plots a fit. Each function draws on the given Matplotlib axes, or on new ones, and returns them."""

from typing import Any

import numpy as np
import pandas as pd
import scipy
from matplotlib import dates, ticker
from matplotlib.axes import Axes

from jaxlevy import arguments
from jaxlevy.analysis.forecasts import Forecast
from jaxlevy.analysis.one_step import one_step
from jaxlevy.analysis.path import true_path
from jaxlevy.report.charts import HISTORY, LOG_FROM, future_times, log_locator
from jaxlevy.results import layout
from jaxlevy.results.compat import Result
from jaxlevy.results.draws import central, prices

SIZE = (7.2, 3.7)
END = "#0b62a4"
EXTREME = "#d98a1f"
REPORTED = "#222222"
SUSPECT = "#c4262e"


def plot_path(idata: Result, ax: Axes | None = None, *, interval: float = 0.9) -> Axes:
    """Plot the reported prices, the true path with its intervals, and the suspect periods.

    Args:
        idata: A fit that kept its paths.
        ax: The axes to draw on. By default a new figure is made.
        interval: The posterior probability inside each band.

    Returns:
        The axes.

    Example:
        >>> import jaxlevy as jl
        >>> jl.plot_path(idata).get_ylabel()
        'Price'
    """
    table = true_path(idata, interval)
    side = layout.data_of(idata).side
    ax = _axes(ax)
    for name, colour, marker in ((side, EXTREME, "_"), ("end", END, ".")):
        if name == "end" or table[f"reported_{name}"].notna().any():
            _band(ax, table, name, colour, f"true {name} ({_percent(interval)})")
            ax.plot(
                table[f"reported_{name}"], marker, color=REPORTED, ms=3, mew=0.7, label=f"reported {name}"
            )
    _ring(ax, table.loc[table["suspect"], "end"])
    _price_axis(ax)
    return _finish(ax, table.index, "Price", _title(idata, "reported and true prices"))


def plot_errors(idata: Result, ax: Axes | None = None, *, of: str = "end", interval: float = 0.9) -> Axes:
    """Plot each period's reporting error, which is the reported price over the true one, less 1.

    Args:
        idata: A fit that kept its paths.
        ax: The axes to draw on. By default a new figure is made.
        of: The price whose error is shown: "end", or the series's "high" or "low".
        interval: The posterior probability inside each bar.

    Returns:
        The axes.

    Example:
        >>> import jaxlevy as jl
        >>> jl.plot_errors(idata, of="high").get_ylabel()
        'Reported over true'
    """
    table = true_path(idata, interval)
    name = arguments.choice("of", of, ("end", layout.data_of(idata).side)) + "_error"
    if table[name].isna().all():
        raise ValueError(f"No {of} was reported, so there is no error of it to plot. Choose another `of`.")
    ax = _axes(ax)
    colour = END if of == "end" else EXTREME
    limits = (table[f"{name}_lower"], table[f"{name}_upper"])
    label = f"{_percent(interval)} interval"
    ax.axhline(0, color=REPORTED, lw=0.6)
    ax.vlines(table.index, *limits, color=colour, alpha=0.35, lw=1.5, label=label)
    ax.plot(table[name], ".", color=colour, ms=4, label="median")
    _ring(ax, table.loc[table["suspect"], name])
    ax.yaxis.set_major_formatter(ticker.FuncFormatter(lambda x, _: _percent(x)))
    return _finish(ax, table.index, "Reported over true", _title(idata, f"error of the reported {of}"))


def plot_forecast(forecast: Forecast, ax: Axes | None = None, *, of: str = "end") -> Axes:
    """Plot a fan chart after the last reports, with 50, 90 and 98% intervals.

    Args:
        forecast: What ``jaxlevy.forecast`` returns.
        ax: The axes to draw on. By default a new figure is made.
        of: The price to show: a variable of ``forecast.draws``, "running_high" or "running_low".

    Returns:
        The axes.

    Example:
        >>> import jaxlevy as jl
        >>> jl.plot_forecast(jl.forecast(idata, periods=4)).get_title("left")
        'Forecast of the true end'
    """
    arguments.instance("forecast", forecast, Forecast, "what jaxlevy.forecast returns")
    data = forecast.data
    now = prices(forecast.log_price_now)
    past = pd.Index(layout.times(data))
    future = future_times(data, forecast.draws["duration"].values)
    fans = {width: forecast.quantiles(central(width), of).to_numpy() for width in (0.98, 0.9, 0.5)}
    ax = _axes(ax)
    for (width, fan), alpha in zip(fans.items(), (0.12, 0.22, 0.4), strict=True):
        lower, median, upper = np.insert(fan, 0, now, axis=0).T
        ax.fill_between(future, lower, upper, color=END, alpha=alpha, lw=0, label=_percent(width))
    ax.plot(future, median, color=END, label="median")
    shown = slice(-max(HISTORY * len(fan), 12), None)
    ax.plot(past[shown], prices(data.end[shown]), ".-", color=REPORTED, lw=0.7, ms=3, label="reported end")
    _price_axis(ax)
    words = of.replace("_", " ")
    return _finish(ax, past, "Price", f"Forecast of the {words if 'reported' in of else 'true ' + words}")


def plot_calibration(idata: Result, ax: Axes | None = None, *, seed: int = 0) -> Axes:
    """Plot the empirical distribution function of the ranks from ``one_step``, less the uniform one.

    The ranks are probability integral transforms (Rosenblatt, 1952), so under the right model they are uniform.
    The dotted lines are the 95% Kolmogorov-Smirnov band.

    Args:
        idata: A fit.
        ax: The axes to draw on. By default a new figure is made.
        seed: The seed of the one-step forecasts.

    Returns:
        The axes.

    Example:
        >>> import jaxlevy as jl
        >>> jl.plot_calibration(idata).get_xlabel()
        'Level of the one-step forecast'
    """
    ranks = one_step(idata, seed).drop(columns="effective_share")
    ax = _axes(ax)
    levels = np.linspace(0, 1, 401)
    for name, colour in zip(ranks, (END, EXTREME), strict=True):
        if len(values := np.sort(ranks[name].dropna())):
            ax.plot(
                levels,
                np.searchsorted(values, levels, "right") / len(values) - levels,
                color=colour,
                label=name,
            )
            limit = scipy.stats.kstwo.ppf(0.95, len(values))
            ax.hlines([-limit, limit], 0, 1, color=colour, ls=":", lw=1)
    ax.plot([], [], ":", color=REPORTED, label="95% band")
    ax.axhline(0, color=REPORTED, lw=0.6)
    ax.set_xlabel("Level of the one-step forecast")
    return _finish(ax, None, "Share of reports below, less the level", _title(idata, "one-step calibration"))


def plot_filter(idata: Result, ax: Axes | None = None, *, seed: int = 0) -> Axes:
    """Plot each period's effective sample size, as a share of the particles. Deep dips make the likelihood noisy.

    Args:
        idata: A fit.
        ax: The axes to draw on. By default a new figure is made.
        seed: The seed of the particle filters.

    Returns:
        The axes.

    Example:
        >>> import jaxlevy as jl
        >>> jl.plot_filter(idata).get_ylabel()
        'Effective share of particles'
    """
    shares = one_step(idata, seed)["effective_share"]
    ax = _axes(ax)
    ax.plot(shares, ".-", color=END, lw=0.6, ms=4, label="mean over posterior draws")
    ax.set_yscale("log")
    ax.set_ylim(min(shares.min() / 2, 0.009) or 1e-4, 1.2)
    ax.yaxis.set_major_formatter(ticker.FuncFormatter(lambda x, _: _percent(x)))
    return _finish(ax, shares.index, "Effective share of particles", _title(idata, "the filter's health"))


def _axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot  # it picks a backend, which the report must not need

        return pyplot.subplots(figsize=SIZE, layout="constrained")[1]
    arguments.instance("ax", ax, Axes, "one Matplotlib Axes, or None")
    return ax


def _band(ax: Axes, table: pd.DataFrame, name: str, colour: str, label: str) -> None:
    ax.fill_between(
        table.index, table[f"{name}_lower"], table[f"{name}_upper"], color=colour, alpha=0.3, lw=0
    )
    ax.plot(table[name], color=colour, lw=1, label=label)


def _ring(ax: Axes, values: pd.Series) -> None:
    if values.notna().any():
        ax.plot(values, "o", mfc="none", mec=SUSPECT, ms=8, label="suspect")


def _price_axis(ax: Axes) -> None:
    lowest, highest = ax.dataLim.intervaly
    if highest > LOG_FROM * lowest > 0:
        ax.set_yscale("log")
        ax.yaxis.set_major_locator(log_locator(highest / lowest))
        ax.yaxis.set_minor_formatter(ticker.NullFormatter())
    ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.7g}"))


def _percent(share: float) -> str:
    return f"{round(100 * share, 8) + 0.0:g}%"


def _title(idata: Result, subject: str) -> str:
    name = " ".join(str(layout.settings_of(idata).get("name", "")).split())
    name = name if len(name) <= 40 else name[:39] + "…"
    return f"{name}: {subject}" if name else subject.capitalize()


def _finish(ax: Axes, index: pd.Index | None, label: str, title: str) -> Axes:
    if isinstance(index, pd.DatetimeIndex):
        locator = dates.AutoDateLocator(minticks=3, maxticks=9)
        ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    elif index is not None:
        ax.set_xlabel("Period")
    ax.set_ylabel(label)
    ax.set_title(title, loc="left", pad=24, parse_math=False, usetex=False)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", alpha=0.2)
    above: Any = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.2, "borderpad": 0}
    ax.legend(frameon=False, fontsize="small", ncols=8, columnspacing=1.2, handlelength=1.2, **above)
    return ax
