"""This module writes the report's tables as text."""

import functools
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxlevy.analysis.estimates import Estimate
from jaxlevy.analysis.flags import accrues
from jaxlevy.report import formats
from jaxlevy.report.figures import Figures
from jaxlevy.report.formats import measure, number, percent, price
from jaxlevy.results import diagnostics
from jaxlevy.results.draws import prices

_MOST_SUSPECTS = 25
_FALL = 0.1  # the outlook gives the chance of touching a price this far down
SKILL = ("return", "sharpe", "alpha", "beta")
#: These parameters are shown under other names, so that none is taken for a fund's alpha or beta.
_PARAMETERS = {
    "alpha": "tail_lightness",
    "beta": "clock_rate",
    "gap_alpha": "gap_tail_lightness",
    "exposure_alpha": "own_drift",
    "exposure_beta": "benchmark_loading",
}
_MEASURES = formats.TITLES | {"error": "Usual error of a close", "smoothing": "Share of a move held back"}


class Row(NamedTuple):
    name: str
    cells: list[str]
    topic: str = ""  #: the name under which the verdict can put it in doubt


class Table(NamedTuple):
    headings: list[str]
    rows: list[Row]


def expected(figures: Figures) -> Table:
    """Tabulate the figures that are read as skill, with intervals that include luck."""
    return _measures(figures, figures.expected, SKILL, "Expected")


def performance(figures: Figures) -> Table:
    """Tabulate the reported figures against the true ones. A model that cannot find smoothing says nothing of it."""
    smoothed = figures.parts.smoothing is not None and not accrues(figures.data)
    names = ("volatility", "max_drawdown", "error", *["smoothing"] * smoothed, "variance_share")
    return _measures(figures, figures.performance, names, "True")


def _measures(figures: Figures, frame: pd.DataFrame, names: tuple[str, ...], heading: str) -> Table:
    rows = []
    for name in frame.dropna(subset="true").index:
        kind, bracket, factor = name.partition("[")
        if kind not in names:
            continue
        reported, true, lower, upper = (measure(kind, value) for value in frame.loc[name])
        if name in ("error", "smoothing"):
            reported = formats.MISSING
        title = (
            _MEASURES[kind].format(unit=formats.rate_unit(figures.data))
            + bracket.replace("[", " to ")
            + factor[:-1]
        )
        rows.append(Row(title, [reported, true, f"{lower} to {upper}"], kind))
    return Table(["", "Reported", heading, "90% interval"], rows)


def suspects(figures: Figures) -> Table:
    """Tabulate the suspect periods with the largest errors, in order of time."""
    found = figures.suspects.head(_MOST_SUSPECTS).sort_index()
    columns = {}
    for name, word in (("open", "open"), ("end", "close"), (figures.data.side, figures.data.side)):
        if name in found and figures.path[f"reported_{name}"].notna().any():
            columns[f"Reported {word}"] = found[f"reported_{name}"].map(price)
            columns[f"True {word}"] = found[name].map(price)
            columns[f"Error of {word}"] = found[f"{name}_error"].map(percent)
    return _of_frame(pd.DataFrame(columns).rename(index=formats.label), "Period")


def risk(figures: Figures) -> Table:
    """Tabulate each measure of the outlook at each horizon."""
    outlook = figures.outlook
    if outlook is None:
        return Table([], [])
    barrier = (1 - _FALL) * prices(outlook.log_price_now)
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
    """Tabulate how often a loss passed the value at risk."""
    rows = []
    record = figures.review.record
    for level, row in () if record is None else record.breaches.iterrows():
        cells = [f"{row['count']:.0f}", f"{row['expected']:.1f}", f"{row['lower']:.0f} to {row['upper']:.0f}"]
        rows.append(Row(f"{level}%", cells))
    return Table(["Value at risk", "Losses beyond it", "Expected", "Within chance"], rows)


def flags(figures: Figures) -> Table:
    """Tabulate the red flags that could be tested."""
    found = figures.review.flags
    rows = []
    for name, row in () if found is None else found.dropna().iterrows():
        value = f"{row['value']:.0f}" if float(row["value"]).is_integer() else f"{row['value']:.2f}"
        chance = "under 0.001" if row["p_value"] < 0.001 else f"{row['p_value']:.3f}"
        rows.append(Row(str(name), [value.replace("-", "−"), chance, "raised" if row["raised"] else "no"]))
    return Table(["", "Value", "p-value", "Flag"], rows)


def checks(figures: Figures) -> Table:
    found = figures.review.checks
    passed = np.where(found["passed"], "yes", "no")
    return _of_frame(found.drop(columns="advice").assign(passed=passed), "check")


def parameters(figures: Figures) -> Table:
    return _of_frame(renamed(diagnostics.table(figures.draws.result)), "parameter")


def renamed(parameters: pd.DataFrame) -> pd.DataFrame:
    """Rename the rows of a table by parameter, so that none can be taken for a fund's alpha or beta."""
    parts = (str(name).partition("[") for name in parameters.index)
    return parameters.set_axis(
        [_PARAMETERS.get(name, name) + bracket + rest for name, bracket, rest in parts]
    )


def _with_error(estimate: Estimate) -> str:
    """Write an estimate in percent with its standard error. A negative loss is written as a gain."""
    if estimate.value < 0:
        return f"a gain of {percent(-estimate.value)}"
    decimals = 1 if estimate.standard_error >= 0.001 else 2 if estimate.standard_error >= 0.0001 else 3
    return f"{estimate:.{decimals}%}".replace("± ", "±\N{NO-BREAK SPACE}")


def _of_frame(frame: pd.DataFrame, corner: str) -> Table:
    rows = [Row(str(row[0]), [number(value) for value in row[1:]]) for row in frame.itertuples()]
    return Table([corner, *map(str, frame.columns)], rows)
