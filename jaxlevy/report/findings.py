"""A fit's findings in plain words and familiar units."""

import json
from typing import Any

import numpy as np
import pandas as pd

from jaxlevy.analysis import moments
from jaxlevy.analysis.forecasts import Forecast
from jaxlevy.analysis.performance import error_sizes
from jaxlevy.data.calendar import seconds_a_unit
from jaxlevy.data.observations import Observations
from jaxlevy.results.draws import Draws, central, prices

_DAY = 86400.0
_YEAR = 365.25 * _DAY
#: The calendar days between the ends of such periods.
_UNITS = {"day": (0.9, 1.6), "week": (6.5, 7.5), "month": (28, 33), "quarter": (86, 97), "year": (350, 380)}
_VAGUE = 6.0  # the ratio of an interval's limits
_NAMES = {
    "BrownianMotion": "Brownian motion",
    "VarianceGamma": "a variance gamma process",
    "NormalInverseGaussian": "a normal inverse Gaussian process",
    "StudentLevy": "a Student-Lévy process",
    "CGMY": "a CGMY process",
    "GaussianNoise": "Gaussian errors",
    "StudentNoise": "Student errors",
}


def percent(share: float) -> str:
    """With two significant digits or more, and no exponent."""
    size = abs(100 * share)
    decimals = 1 if size >= 1 or size == 0 else min(1 - int(np.floor(np.log10(size))), 6)
    return f"{100 * share:.{decimals}f}%".replace("-", "−")


def price(value: float) -> str:
    return f"{value:,.2f}" if 10 <= value < 1e12 else f"{value:#.4g}"


def periods(data: Observations, count: int) -> str:
    """Such as "12 weeks"."""
    days = (seconds_a_unit(data) or 0.0) * np.median(data.durations) / _DAY
    unit = next((name for name, (least, most) in _UNITS.items() if least <= days <= most), "period")
    return f"{count} {unit}{'s' * (count != 1)}"


def label(time: Any) -> str:
    return str(time).removesuffix(" 00:00:00") if isinstance(time, pd.Timestamp) else f"period {time}"


def subject(draws: Draws) -> str:
    data, described = draws.data, json.loads(draws.settings["model"])
    process, noise = (
        _NAMES.get(described[part]["class"], described[part]["class"]) for part in ("process", "noise")
    )
    span = "" if data.dates is None else " ending {} to {}".format(*map(label, pd.Index(data.dates[[0, -1]])))
    return f"{periods(data, len(data))}{span}, modelled as {process} with {noise}."


def volatility(draws: Draws) -> str:
    data, seconds = draws.data, seconds_a_unit(draws.data)
    time, per = (_YEAR / seconds, "a year") if seconds else (np.median(data.durations), "a period")
    variances, observed = moments.variance(draws.parts()[0]), _realised(data, data.end)
    reported = (
        f" The reported closes alone show {percent(np.sqrt(time * observed))}."
        if np.isfinite(observed)
        else ""
    )
    if variances is None:
        found = _realised(data, draws.with_paths().paths()[..., 0]) if draws.has_paths else np.nan
        own = (
            f"The true path had a volatility of {_spread(np.sqrt(time * found), per)}."
            if np.isfinite(found).all()
            else ""
        )
        return (own + reported).strip()
    if (infinite := np.isinf(variances).mean()) >= 0.04:
        return f"Heavy tails make the volatility infinite with probability {infinite:.0%}.{reported}"
    return f"The true price has a volatility of {_spread(np.sqrt(time * variances), per)}.{reported}"


def _realised(data: Observations, ends: np.ndarray) -> Any:
    """The variance of a path's changes, per unit of time."""
    seen = np.isfinite(ends).reshape(-1, len(data)).all(axis=0)
    if seen.sum() < 3:
        return np.nan
    changes = np.diff(ends[..., seen], prepend=data.start)
    spans = np.diff(np.cumsum(data.durations)[seen], prepend=0)
    moves = changes - changes.sum(-1, keepdims=True) * spans / spans.sum()
    return np.sum(moves**2 / spans, axis=-1) / (len(spans) - 1)


def _spread(values: np.ndarray, unit: str) -> str:
    lower, median, upper = map(percent, np.quantile(values, central(0.9), method="nearest"))
    return f"{median} {unit} (90% interval: {lower} to {upper})"


def errors(draws: Draws) -> str:
    """The size of the errors of this series, which is defined for any noise law."""
    each = error_sizes(draws)
    names = ("on the closing price", f"on the {draws.data.side}")
    sizes = [_spread(x, name) for x, name in zip(each.T, names, strict=True) if np.isfinite(x).all()]
    lower, upper = np.quantile(each, [0.05, 0.95], axis=0)
    vague = " These data say little about it: read the upper limit as a bound." * bool(
        (upper > _VAGUE * lower).any()
    )
    return f"The usual reporting error is {' and '.join(sizes)}.{vague}"


def suspects(data: Observations, table: pd.DataFrame) -> str:
    found = by_size(table[table["suspect"]], data.side)
    if found.empty:
        return "No report stands out as suspect."
    worst = "it is" if len(found) == 1 else "the largest is"
    count, place = periods(data, len(found)), _place(found.index[0])
    return f"An error stands out in {count}: {worst} in {place}."


def _place(time: Any) -> str:
    return f"the one that ends on {label(time)}" if isinstance(time, pd.Timestamp) else label(time)


def by_size(table: pd.DataFrame, side: str) -> pd.DataFrame:
    sizes = table[["end_error", f"{side}_error"]].abs().max(axis=1)
    return table.iloc[np.argsort(-sizes.to_numpy(), kind="stable")]


def outlook(forecast: Forecast) -> str:
    lower, median, upper = map(price, forecast.quantiles().iloc[-1])
    now, ahead = (
        prices(forecast._now),
        periods(forecast._data, forecast.draws.sizes["step"]),
    )
    loss = forecast.value_at_risk().value
    risk = f"a loss of more than {percent(loss)}" if loss > 0 else f"a gain of less than {percent(-loss)}"
    return (
        f"The true price is now about {price(now)}. After {ahead} its median is {median} "
        f"(90% interval: {lower} to {upper}), and there is a chance of 1 in 20 of {risk}."
    )
