"""The report's tables, as text."""

import functools
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxlevy.analysis.estimates import Estimate
from jaxlevy.report import formats
from jaxlevy.report.figures import Figures
from jaxlevy.report.formats import measure, number, percent, price
from jaxlevy.results import diagnostics
from jaxlevy.results.draws import prices

_MOST_SUSPECTS = 25
_FALL = 0.1
_MEASURES = {
    "return": "Log return, {unit}",
    "volatility": "Volatility, {unit}",
    "sharpe": "Sharpe ratio",
    "max_drawdown": "Maximum drawdown",
    "error": "Usual error of a close",
    "smoothing": "Share of a move held back",
    "alpha": "Alpha, {unit}",
    "beta": "Beta",
}


class Row(NamedTuple):
    name: str
    cells: list[str]
    topic: str = ""  #: by which the verdict marks it


class Table(NamedTuple):
    headings: list[str]
    rows: list[Row]


def performance(figures: Figures) -> Table:
    """Reported against true. A model that cannot find smoothing says nothing of it."""
    frame = figures.performance.dropna(subset="true")
    if figures.parts.smoothing is None:
        frame = frame.drop("smoothing")
    rows = []
    for name in frame.index:
        reported, true, lower, upper = (measure(name, value) for value in frame.loc[name])
        if name in ("error", "smoothing"):
            reported = formats.MISSING
        title = _MEASURES[name].format(unit=formats.rate_unit(figures.data))
        rows.append(Row(title, [reported, true, f"{lower} to {upper}"], name))
    return Table(["", "Reported", "True", "90% interval"], rows)


def suspects(figures: Figures) -> Table:
    """The largest, in order of time."""
    found = figures.suspects.head(_MOST_SUSPECTS).sort_index()
    columns = {}
    for name, word in (("open", "open"), ("end", "close"), (figures.data.side, figures.data.side)):
        if name in found and figures.path[f"reported_{name}"].notna().any():
            columns[f"Reported {word}"] = found[f"reported_{name}"].map(price)
            columns[f"True {word}"] = found[name].map(price)
            columns[f"Error of {word}"] = found[f"{name}_error"].map(percent)
    return _of_frame(pd.DataFrame(columns).rename(index=formats.label), "Period")


def risk(figures: Figures) -> Table:
    """Each measure of the outlook at each horizon."""
    outlook = figures.outlook
    barrier = (1 - _FALL) * prices(outlook._now)
    measures: dict[str, Callable[[int], Estimate]] = {
        "Value at risk, 95%": functools.partial(outlook.value_at_risk, 0.95),
        "Expected shortfall, 95%": functools.partial(outlook.expected_shortfall, 0.95),
        "Value at risk, 99%": functools.partial(outlook.value_at_risk, 0.99),
    }
    if figures.parts.smoothing is not None and "reported_end" in outlook.draws:
        as_reported = functools.partial(outlook.value_at_risk, 0.95, reported=True)
        measures["Value at risk of the reported value, 95%"] = as_reported
    measures[f"Chance of a new {figures.data.side}"] = outlook.record_probability
    touch = functools.partial(outlook.touch_probability, barrier)
    measures[f"Chance of touching {price(barrier)}, {_FALL:.0%} down"] = touch
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "None of the")  # the table shows 0 with its error
        rows = [
            Row(name, [_with_error(estimate(step)) for step in figures.steps], "outlook")
            for name, estimate in measures.items()
        ]
    return Table(["", *(formats.periods(figures.data, step) for step in figures.steps)], rows)


def breaches(figures: Figures) -> Table:
    """How often a loss passed the value at risk."""
    rows = []
    for level, row in figures.breaches.iterrows():
        cells = [f"{row['count']:.0f}", f"{row['expected']:.1f}", f"{row['lower']:.0f} to {row['upper']:.0f}"]
        rows.append(Row(f"{level}%", cells))
    return Table(["Value at risk", "Losses beyond it", "Expected", "Within chance"], rows)


def checks(figures: Figures) -> Table:
    passed = np.where(figures.checks["passed"], "yes", "no")
    return _of_frame(figures.checks.drop(columns="advice").assign(passed=passed), "check")


def parameters(figures: Figures) -> Table:
    return _of_frame(diagnostics.table(figures.draws.result), "parameter")


def _with_error(estimate: Estimate) -> str:
    decimals = 1 if estimate.standard_error >= 0.001 else 2 if estimate.standard_error >= 0.0001 else 3
    return f"{estimate:.{decimals}%}".replace("-", "−").replace("± ", "±\N{NO-BREAK SPACE}")


def _of_frame(frame: pd.DataFrame, corner: str) -> Table:
    rows = [Row(str(row[0]), [number(value) for value in row[1:]]) for row in frame.itertuples()]
    return Table([corner, *map(str, frame.columns)], rows)
