"""This module checks whether the model describes the series, and whether the fit had enough sticks."""

import dataclasses
import json
import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxlevy.analysis import replicates
from jaxlevy.analysis.path import suspect
from jaxlevy.analysis.predictive import replicate
from jaxlevy.analysis.statistics import statistics
from jaxlevy.analysis.truncation import sticks_rows
from jaxlevy.analysis.unconfirmed import held, last_move
from jaxlevy.likelihoods.inputs import informative
from jaxlevy.model.long_lags import LongLags
from jaxlevy.model.misprints import MisprintNoise
from jaxlevy.results.compat import Result
from jaxlevy.results.draws import Draws, reports

Rows = Iterator[tuple[str, tuple[float, float, float, str]]]  #: a name; the value, its limits and the advice

_SERIES = 512
_LEVELS = (0.005, 0.995)
_EDGE = 0.02  # the share of a parameter's range that counts as its bound
_MOST_AT_EDGE = 0.5  # of the draws
#: In standard deviations, from the bound to the median: 0.7 for an exponential law, and 1.1 for a half normal.
_PEAK_AT_EDGE = 1.5

#: A topic is a row of ``performance``, or one of "path", "suspects" and "outlook".
RISK = frozenset({"volatility", "sharpe", "max_drawdown", "path"})
ERRORS = frozenset({"error", "suspects"})
EVERYTHING = RISK | ERRORS | {"return", "smoothing", "alpha", "beta", "outlook"}


class Check(NamedTuple):
    topics: frozenset[str]  #: the figures that it vouches for
    advice: str  #: of "{a|b}" in it, a is for a value that is too high and b for one that is too low
    plain_advice: str = ""  #: in its place, for a model whose volatility is constant
    harmless: float = 0.0  #: a value this near to the drawn series' median passes, however long the series
    too_low: bool = True  #: whether a low value can fail


CHECKS = {
    "volatility": Check(
        RISK | ERRORS | {"outlook"},
        "The model's moves are {smaller|larger} than the data's, so its risk figures may be too {low|high}.",
        "The model's moves are not the data's size. Look at the priors and fixed parameters.",
    ),
    "largest move": Check(
        ERRORS | {"max_drawdown", "path", "outlook"},
        "The model does not expect the data's largest move, so it may misjudge the worst losses.",
        "The tails do not match the data's largest move. Try another process, or Student noise.",
    ),
    "autocorrelation": Check(
        EVERYTHING,
        "Returns follow each other {more|less} than the model expects. That affects long-run risk.",
        "Returns follow each other {more|less} than the model allows. Smoothed or stale prices do this, "
        "and then volatility and risk are understated.",
    ),
    "volatility clustering": Check(
        ERRORS | {"outlook"},
        "Calm and wild spells last {longer|for less time} than the model expects.",
        "Calm and wild spells alternate, but the model's volatility is constant. Its risk figures are "
        "averages over both. Use analyze, or add jaxlevy.Volatility.",
    ),
    "share of losses": Check(
        frozenset({"outlook"}),
        "Losses are {more common|rarer} than the model expects, so its value at risk may be wrong.",
        harmless=0.04,
    ),
    "drifting mean": Check(
        EVERYTHING - ERRORS,
        "The mean return changes over time, and the model holds it constant. It may take that for smoothing, and "
        "its expected return is an average over unlike times.",
        harmless=0.1,
        too_low=False,
    ),
    "seasons": Check(
        EVERYTHING - {"return"},
        "Returns repeat those of a year before. The model has no seasons, and takes them for risk and smoothing.",
        harmless=0.15,
        too_low=False,
    ),
    "time of year": Check(
        RISK | {"smoothing", "outlook"},
        "Returns depend on the time of year. The model has no seasons, and takes them for risk.",
        harmless=0.1,
        too_low=False,
    ),
    "benchmark lead": Check(
        frozenset({"alpha", "beta", "smoothing"}),
        "The fund moves with the benchmark's next return. Its dates may be too early, or the benchmark may be stale.",
    ),
    "benchmark lags": Check(
        EVERYTHING - {"return"},
        "The fund follows the benchmark's earlier returns {more|less} than the model allows. So beta and risk may be "
        "{understated|overstated}, and alpha is in doubt too.",
    ),
    "reach of the extreme": Check(
        ERRORS,
        "The extremes lie {further from|nearer to} the closes than the model expects.",
        "The extremes lie {further from|nearer to} the ends than the model expects. If they are the "
        "best of a few prices, give points. Otherwise try another process.",
    ),
}


def check(idata: Result, seed: int = 0) -> pd.DataFrame:
    """Compare the series with ones drawn from the posterior (Gelman, Meng and Stern, 1996), and check the fit's limits.

    Args:
        idata: A fit.
        seed: The same seed gives the same table.

    Returns:
        A row for each check that applies: the data's ``value``, the ``lower`` and ``upper`` limits (at least 99%
        of the drawn series lie between them), whether it ``passed`` and, if not, ``advice``.

    Example:
        >>> import jaxlevy as jl
        >>> list(jl.check(idata))
        ['value', 'lower', 'upper', 'passed', 'advice']
    """
    return table(Draws.of(idata), seed, predictive=True)


def table(draws: Draws, seed: int, predictive: bool, sticks: bool = True) -> pd.DataFrame:
    """Return the table of ``check``. The ``predictive`` rows need a noise law that can be drawn from."""
    random = replicates.generator(seed, 3)
    rows = dict(_predictive_rows(draws, random) if predictive else ())
    rows |= dict(_bound_rows(draws)) | dict(sticks_rows(draws, random) if sticks else ())
    frame = pd.DataFrame(
        list(rows.values()), pd.Index(rows, name="check"), ["value", "lower", "upper", "advice"]
    )
    passed = frame["value"].between(frame["lower"], frame["upper"])
    frame.insert(3, "passed", passed)
    return frame.assign(advice=frame["advice"].where(~passed, ""))


def _predictive_rows(draws: Draws, random: np.random.Generator) -> Rows:
    some = draws.thinned(_SERIES)
    parts = some.parts()
    data = informative(parts, draws.data)
    # Drawn misprints would widen the limits until any series passed. So they are left out on both sides.
    cleaned = isinstance(parts.noise, MisprintNoise) and draws.has_paths
    if cleaned:
        kept = np.where(suspect(held(draws)), np.nan, 1.0)
        data = data.replaced(**{"end": kept * data.end, data.side: kept * data.extreme})
    if (move := last_move(draws)) is not None:  # it may be a misprint, and the verdict says so anyway
        data = data.sliced(slice(move.period), data.start)
        some = dataclasses.replace(some, data=data)
    drawn = replicate(some, random, -(-_SERIES // len(some)), misprints=not cleaned)
    for name, values in statistics(np.concatenate([reports(data)[None], drawn]), data):
        kind = CHECKS[name]
        lower, upper = np.quantile(values[1:], _LEVELS)
        centre = np.median(values[1:])
        lower = min(lower, centre - kind.harmless) if kind.too_low else -math.inf
        chosen = parts.volatility or isinstance(parts.smoothing, LongLags)  # as ``analyze`` does
        advice = kind.advice if chosen else kind.plain_advice or kind.advice
        advice = re.sub(r"{(.*?)\|(.*?)}", r"\1" if values[0] > centre else r"\2", advice)
        yield name, (values[0], lower, max(upper, centre + kind.harmless), advice)


def _bound_rows(draws: Draws) -> Rows:
    """Yield the largest share of a parameter's draws that is piled on a bound, if any parameter has two bounds."""
    shares = {}
    for name, (low, high) in _bounds(draws).items():
        values = draws.parameters[name].values
        # A ratio of smoothing under 0 only says that there is none, as does a rate of stray trades near 0.
        for bound in (high,) if name.startswith(("smoothing_", "stray_")) else (low, high):
            distances = np.abs(values - bound)
            piled = np.median(distances) < _PEAK_AT_EDGE * values.std()
            shares[name, bound] = piled * np.mean(distances < _EDGE * (high - low))
    if shares:
        name, bound = max(shares, key=shares.__getitem__)
        advice = (
            f"The estimate of {name} is piled on its bound, {bound:.3g}. The data ask for more than the model "
            "allows, so its estimates may be biased and its intervals too narrow."
        )
        yield "bounds", (shares[name, bound], 0.0, _MOST_AT_EDGE, advice)


def _bounds(draws: Draws) -> dict[str, tuple[float, float]]:
    """Return the finite limits that each estimated parameter has from its range and from its prior."""
    found = {}
    described = json.loads(draws.settings["model"])
    for part_name, part in draws.parts()._asdict().items():
        for field, entry in described.get(part_name, {}).get("fields", {}).items():
            if not isinstance(entry, dict) or entry.get("variable") not in draws.parameters:
                continue
            low, high = part.ranges.get(field, (-math.inf, math.inf))
            stated = dict(re.findall(r"\b(low|high)=(-?[\d.]+(?:e[+-]?\d+)?)[,)]", entry["prior"]))
            low, high = max(low, float(stated.get("low", low))), min(high, float(stated.get("high", high)))
            if math.isfinite(high - low):
                found[entry["variable"]] = (low, high)
    return found
