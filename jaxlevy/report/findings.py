"""A fit's findings in plain words and familiar units."""

import json
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxlevy.analysis.performance import error_sizes
from jaxlevy.report import formats
from jaxlevy.report.figures import Figures
from jaxlevy.report.formats import label, percent, periods, price
from jaxlevy.results.draws import Draws, central, prices
from jaxlevy.results.priors import floor_of

__all__ = ["Finding", "answer", "errors", "percent", "subject"]

_VAGUE = 6.0  # the ratio of an interval's limits
_NEAR_FLOOR = 2.0
_SAME = 0.05  # a smaller relative difference is not worth a remark
_LIKELY = 0.9
_NAMES = {
    "BrownianMotion": "Brownian motion",
    "VarianceGamma": "a variance gamma process",
    "NormalInverseGaussian": "a normal inverse Gaussian process",
    "CentredNIG": "a normal inverse Gaussian process",
    "StudentLevy": "a Student-Lévy process",
    "CGMY": "a CGMY process",
    "GaussianNoise": "Gaussian errors",
    "StudentNoise": "Student errors",
    "MisprintNoise": "rare misprints",
}
_PARTS = {"volatility": "changing volatility", "gap": "gaps", "smoothing": "possible smoothing"}


class Finding(NamedTuple):
    text: str
    topic: str = ""  #: by which the verdict marks it. What was reported has none


def subject(draws: Draws) -> str:
    """The span of the series, and its model."""
    data = draws.data
    described = json.loads(draws.settings["model"])
    process, noise = (_NAMES.get(name := described[part]["class"], name) for part in ("process", "noise"))
    parts = ", ".join(words for part, words in _PARTS.items() if part in described)
    span = "" if data.dates is None else " ending {} to {}".format(*map(label, pd.Index(data.dates[[0, -1]])))
    return (
        f"{periods(data, len(data))}{span}, modelled as {process} with {parts}{' and ' * bool(parts)}{noise}."
    )


def answer(figures: Figures) -> dict[str, list[Finding]]:
    """The report's opening, under its headings."""
    found = {
        "Reported": _reported(figures),
        "Probably true": _true(figures),
        "Errors": [*_smoothing(figures), Finding(errors(figures.draws), "error")],
        "Look at": [*_backlog(figures), _suspects(figures), *_last_doubted(figures)],
        "Outlook": [_outlook(figures)],
    }
    return {heading: sentences for heading, sentences in found.items() if sentences}


def errors(draws: Draws) -> str:
    """The size of the errors of this series, which is defined for any noise law.

    Example:
        >>> from jaxlevy.report.findings import errors
        >>> from jaxlevy.results.draws import Draws
        >>> errors(Draws.of(idata)).startswith("The usual reporting error is")
        True
    """
    each = error_sizes(draws)
    lower, median, upper = np.quantile(each, central(0.9), axis=0)
    sizes = {
        name: f"{percent(median[i])} on the {name} (90% interval: {percent(lower[i])} to {percent(upper[i])})"
        for i, name in enumerate(("closing price", draws.data.side))
        if np.isfinite(median[i])
    }
    if len(sizes) == 2 and abs(median[1] - median[0]) < _SAME * median[0]:
        sizes[draws.data.side] = f"about the same on the {draws.data.side}"
    sentence = f"The usual reporting error is {' and '.join(sizes.values())}."
    if median[0] < _NEAR_FLOOR * floor_of(draws, "error"):
        return f"{sentence} That is about the least that the model allows, so there may be none."
    if (upper > _VAGUE * lower).any():
        return f"{sentence} Read the upper limit as a bound."
    return sentence


def _reported(figures: Figures) -> list[Finding]:
    reported = figures.performance["reported"]
    if not np.isfinite(reported["volatility"]):
        return []
    unit = formats.rate_unit(figures.data)
    text = (
        f"A log return of {percent(reported['return'])} {unit}, with a volatility of "
        f"{percent(reported['volatility'])} and a worst fall of {percent(reported['max_drawdown'])}."
    )
    return [Finding(text)]


def _true(figures: Figures) -> list[Finding]:
    volatility = figures.performance.loc["volatility"]
    fall = figures.performance.loc["max_drawdown"]
    found = [Finding(f"A worst fall of {percent(fall['true'])} {_interval(fall)}.", "max_drawdown")]
    if np.isfinite(volatility["true"]):
        size = f"{percent(volatility['true'])} {formats.rate_unit(figures.data)} {_interval(volatility)}"
        found.insert(0, Finding(f"A volatility of {size}{_against_reported(volatility)}.", "volatility"))
    return found


def _interval(row: pd.Series) -> str:
    return f"(90% interval: {percent(row['lower'])} to {percent(row['upper'])})"


def _against_reported(row: pd.Series) -> str:
    if not row["reported"] > 0:
        return ""
    ratio = row["true"] / row["reported"]
    if abs(ratio - 1) < _SAME:
        return ", about as reported"
    if row["lower"] <= row["reported"] <= row["upper"]:
        return ", which does not rule out the reported figure"
    return f", {ratio:.{1 if ratio > 1.5 else 2}f} times the reported figure"


def _smoothing(figures: Figures) -> list[Finding]:
    if figures.parts.smoothing is None:
        return []
    row = figures.performance.loc["smoothing"]
    held_back = f"a report holds back {percent(row['true'])} of its period's true move {_interval(row)}"
    chance = figures.draws.settings.get("smoothing_probability")
    if chance is None:
        return [Finding(f"The model's smoothing is given: {held_back}.", "smoothing")]
    odds = formats.probability(chance)
    if chance >= _LIKELY:
        text = f"The values are smoothed (probability {odds}): {held_back}."
    elif chance >= 0.5:
        text = f"The values may be smoothed (probability {odds}): {held_back}."
    else:
        text = f"The values are probably not smoothed: the probability that they are is {odds}."
    return [Finding(text, "smoothing")]


def _backlog(figures: Figures) -> list[Finding]:
    """What the last report has yet to show, if its sign is clear."""
    last = figures.path.iloc[-1]
    if figures.parts.smoothing is None or not last["end_error_lower"] * last["end_error_upper"] > 0:
        return []
    side, kind = ("above", "losses") if last["end_error"] > 0 else ("under", "gains")
    size = percent(abs(last["end_error"]))
    return [
        Finding(f"The last report is about {size} {side} the true value: {kind} not yet reported.", "path")
    ]


def _suspects(figures: Figures) -> Finding:
    times = figures.suspects.index
    if times.empty:
        return Finding("No single report stands out as suspect.", "suspects")
    worst = "it is" if len(times) == 1 else "the largest is"
    place = label(times[0]) if figures.data.dates is None else f"the one that ends on {label(times[0])}"
    return Finding(
        f"An error stands out in {periods(figures.data, len(times))}: {worst} in {place}.", "suspects"
    )


def _last_doubted(figures: Figures) -> list[Finding]:
    """Only the next report can tell a misprint from a real jump."""
    last = figures.path.iloc[-1]
    if not (last["suspect"] and abs(last["end_error"]) > _SAME):
        return []
    text = (
        "The last close is taken for an error, and no later report confirms that. If it is right, the true price now "
        "and the outlook are wrong."
    )
    return [Finding(text, "suspects")]


def _outlook(figures: Figures) -> Finding:
    loss = figures.outlook.value_at_risk().value
    risk = f"a loss of more than {percent(loss)}" if loss > 0 else f"a gain of less than {percent(-loss)}"
    text = (
        f"The true price is now about {price(prices(figures.outlook._now))}. Over the next "
        f"{periods(figures.data, figures.steps[-1])} there is a chance of 1 in 20 of {risk}."
    )
    return Finding(text, "outlook")
