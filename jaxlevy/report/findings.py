"""This module states a fit's findings in plain words and familiar units."""

import json
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxlevy.analysis.flags import accrues
from jaxlevy.analysis.performance import error_sizes
from jaxlevy.data.calendar import time_in_a_year
from jaxlevy.report import formats
from jaxlevy.report.figures import Figures
from jaxlevy.report.formats import label, measure, percent, periods, price
from jaxlevy.report.today import value_today
from jaxlevy.results.draws import Draws, central
from jaxlevy.results.priors import floor_of

_VAGUE = 6.0  # an interval whose upper limit is this many times its lower one is only a bound
_NEAR_FLOOR = 2.0  # an error under this many times the prior's least may be none
_SAME = 0.05  # a smaller relative difference is not worth a remark
_LIKELY = 0.9  # from this probability, smoothing is stated as a fact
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
    "TradeNoise": "the errors of trades",
}
_PARTS = {"volatility": "changing volatility", "gap": "gaps", "smoothing": "possible smoothing"}


class Finding(NamedTuple):
    text: str
    topic: str = ""  #: the name under which the verdict can put it in doubt. What was reported has none


def title(draws: Draws) -> str:
    """Return the series's name or, if it has none, what tells it from another."""
    data = draws.data
    years = "" if data.dates is None else ", {} to {}".format(*data.dates[[0, -1]].astype("M8[Y]"))
    return draws.settings.get("name") or f"Prices over {periods(data, len(data))}{years}"


def subject(draws: Draws) -> str:
    """Describe the span of the series, and its model."""
    described = json.loads(draws.settings["model"])
    process, noise = (_NAMES.get(name := described[part]["class"], name) for part in ("process", "noise"))
    parts = ", ".join(words for part, words in _PARTS.items() if part in described)
    if described.get("smoothing", {}).get("class") == "LongLags":
        parts = parts.replace(_PARTS["smoothing"], "long lags")
    against = f", against {draws.settings['benchmark_name']}" if "benchmark_name" in draws.settings else ""
    model = f"{process} with {parts}{' and ' * bool(parts)}{noise}"
    return f"{formats.span(draws.data)}{against}. Modelled as {model}."


def answer(figures: Figures) -> dict[str, list[Finding]]:
    """Return the report's opening, under its headings."""
    found = {
        "Today": [Finding(text, "path") for text in value_today(figures)],
        "What changed": [Finding(text) for text in (figures.changes.sentences if figures.changes else [])],
        "Reported": _reported(figures),
        "Allowing for luck": [*_expected(figures), *evidence(figures)],
        "Probably true": _true(figures),
        "Errors": [*smoothing(figures), Finding(errors(figures.draws), "error")],
        "Look at": [*_backlog(figures), _suspects(figures)],
        "Outlook": [_price_now(figures), _outlook(figures)],
    }
    return {heading: sentences for heading, sentences in found.items() if sentences}


def errors(draws: Draws) -> str:
    """State the size of this series's errors, which is defined for any noise law.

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


def _expected(figures: Figures) -> list[Finding]:
    def estimate(name: str, unit: str = "") -> str:
        true, lower, upper = (
            measure(name, x) for x in figures.expected.loc[name, ["true", "lower", "upper"]]
        )
        return f"{true}{unit} (90% interval: {lower} to {upper})"

    if not np.isfinite(figures.expected.loc["sharpe", "true"]):
        return []
    unit = f" {formats.rate_unit(figures.data)}"
    found = [
        Finding(f"An expected log return of {estimate('return', unit)}.", "return"),
        Finding(f"A Sharpe ratio of {estimate('sharpe')}.", "sharpe"),
    ]
    if "alpha" in figures.expected.index:
        beta = f" and a beta of {estimate('beta')}" if "beta" in figures.expected.index else ""
        text = f"Against {figures.benchmark_name}, an alpha of {estimate('alpha', unit)}{beta}."
        found.append(Finding(text, "alpha"))
    return found


def evidence(figures: Figures) -> list[Finding]:
    """Say whether the record shows skill: a positive alpha or, with no benchmark, a return above the risk-free rate."""
    name = "alpha" if "alpha" in figures.expected.index else "sharpe"
    row = figures.expected.loc[name]
    if not np.isfinite(row["true"]):
        return []
    claim = "alpha is positive" if name == "alpha" else "the expected return is above the risk-free rate"
    chance = formats.probability(figures.expected.attrs["probability_positive"][name])
    text = f"The chance that {claim} is {chance}."
    if row["lower"] < 0 < row["upper"]:
        data = figures.data
        years = data.durations.sum() / time_in_a_year(data)
        length = f"{years:.3g} years" if data.dates is not None and years >= 2 else periods(data, len(data))
        text += f" A record of {length} is too short to tell."
    return [Finding(text, name)]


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


def smoothing(figures: Figures) -> list[Finding]:
    """Say whether the values are smoothed, if the model can tell."""
    if figures.parts.smoothing is None:
        return []
    if accrues(figures.data):
        return [Finding("The series accrues like cash, so the model cannot tell whether it is smoothed.")]
    row = figures.performance.loc["smoothing"]
    held_back = f"a report holds back {percent(row['true'])} of its period's true move {_interval(row)}"
    chance = figures.draws.settings.get("smoothing_probability")
    if chance is None:
        return [Finding(f"The model takes the values for smoothed: {held_back}.", "smoothing")]
    odds = formats.probability(chance)
    if chance >= _LIKELY:
        text = f"The values are smoothed (probability {odds}): {held_back}."
    elif chance >= 0.5:
        text = f"The values may be smoothed (probability {odds}): {held_back}."
    else:
        text = f"The values are probably not smoothed: the probability that they are is {odds}."
    return [Finding(text, "smoothing")]


def _backlog(figures: Figures) -> list[Finding]:
    """State the gain or loss that the last report has yet to show, if its sign is clear."""
    last = figures.path.iloc[-1]
    if figures.outlook is None or figures.parts.smoothing is None:
        return []
    if not last["end_error_lower"] * last["end_error_upper"] > 0:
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


def _price_now(figures: Figures) -> Finding:
    last = figures.path.iloc[-1]
    when = f"{'after' if figures.data.dates is None else 'on'} {label(figures.path.index[-1])}"
    reported = (
        f", and {price(last['reported_end'])} was reported" if np.isfinite(last["reported_end"]) else ""
    )
    limits = f"90% interval: {price(last['end_lower'])} to {price(last['end_upper'])}"
    return Finding(f"The true price {when} was about {price(last['end'])} ({limits}){reported}.", "path")


def _outlook(figures: Figures) -> Finding:
    if figures.outlook is None:
        return Finding("No value at risk is given: the model does not suit a series that accrues like cash.")
    loss = figures.outlook.value_at_risk().value
    span = periods(figures.data, figures.steps[-1])
    if loss > 0:
        return Finding(
            f"Over the next {span} there is a chance of 1 in 20 of a loss of more than {percent(loss)}.",
            "outlook",
        )
    text = f"Over the next {span} a loss is unlikely: in 19 cases out of 20 the price gains {percent(-loss)} or more."
    return Finding(text, "outlook")
