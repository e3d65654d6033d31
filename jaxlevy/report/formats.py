"""This module writes numbers, dates and spans of time as a reader expects them."""

import numpy as np
import pandas as pd

from jaxlevy.data.calendar import unit_name
from jaxlevy.data.observations import Observations

MISSING = "–"
#: The rows of ``performance`` that are plain numbers. The others are shares.
_RATIOS = ("sharpe", "beta")
#: The titles of the rows that the tables of a fund and of a portfolio share.
TITLES = {
    "return": "Log return, {unit}",
    "volatility": "Volatility, {unit}",
    "sharpe": "Sharpe ratio",
    "max_drawdown": "Maximum drawdown",
    "alpha": "Alpha, {unit}",
    "beta": "Beta",
    "variance_share": "Share of the variance",
}


def percent(share: float) -> str:
    """Write a share in percent, with two significant digits or more, and no exponent.

    Example:
        >>> from jaxlevy.report.formats import percent
        >>> percent(0.1234), percent(0.00051)
        ('12.3%', '0.051%')
    """
    if not np.isfinite(share):
        return MISSING
    share = round(share, 8)
    size = abs(100 * share)
    decimals = 1 if size >= 1 or size == 0 else min(1 - int(np.floor(np.log10(size))), 6)
    return f"{100 * share + 0.0:.{decimals}f}%".replace("-", "−")


def probability(share: float) -> str:
    """Write a probability in whole percent, but never 0% or 100%: draws cannot show that anything is certain.

    Example:
        >>> from jaxlevy.report.formats import probability
        >>> probability(0.5), probability(1.0)
        ('50%', 'over 99%')
    """
    if not np.isfinite(share):
        return MISSING
    return "over 99%" if share > 0.99 else "under 1%" if share < 0.01 else f"{share:.0%}"


def price(value: float) -> str:
    """Write a price with four significant digits or more.

    Example:
        >>> from jaxlevy.report.formats import price
        >>> price(1234.5), price(1.5)
        ('1,234.50', '1.500')
    """
    if not np.isfinite(value):
        return MISSING
    return f"{value:,.2f}" if 10 <= value < 1e12 else f"{value:#.4g}"


def measure(name: str, value: float) -> str:
    """Write a value from the row of ``performance`` with this name, as a ratio or in percent.

    Example:
        >>> from jaxlevy.report.formats import measure
        >>> measure("sharpe", 0.5), measure("volatility", 0.5)
        ('0.50', '50.0%')
    """
    if name in _RATIOS and np.isfinite(value):
        return f"{value:.2f}".replace("-", "−")
    return percent(value)


def number(value: str | float | np.integer) -> str:
    """Write text and counts as they are, and three significant digits or more of anything else.

    Example:
        >>> from jaxlevy.report.formats import number
        >>> number(4), number(0.012345)
        ('4', '0.0123')
    """
    if isinstance(value, str | int | np.integer):
        return str(value)
    if not np.isfinite(value):
        return MISSING
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:#.3g}"


def periods(data: Observations, count: int) -> str:
    """Write a number of the series's periods, such as "12 weeks"."""
    return f"{count} {unit_name(data)}{'s' * (count != 1)}"


def span(data: Observations) -> str:
    """Write the series's length and, if it has dates, those of its first and last period."""
    dates = (
        "" if data.dates is None else " ending {} to {}".format(*map(label, pd.Index(data.dates[[0, -1]])))
    )
    return periods(data, len(data)) + dates


def rate_unit(data: Observations) -> str:
    """Return the span of time that ``performance`` gives returns and volatilities for."""
    return "a period" if data.dates is None or len(data) < 2 else "a year"


def label(time: object) -> str:
    """Return a period's date or, with no dates, its number."""
    return str(time).removesuffix(" 00:00:00") if isinstance(time, pd.Timestamp) else f"period {time}"
