"""This module tests reported returns for patterns that honest funds seldom show. It needs no fit."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

from jaxlevy import arguments
from jaxlevy.analysis import honest
from jaxlevy.data import faults
from jaxlevy.data.calendar import time_in_a_year, unit_name
from jaxlevy.data.observations import Observations
from jaxlevy.data.prices import as_observations
from jaxlevy.data.reader.files.sources import Source

#: Each of the nine flags is raised at this p-value, so that under 5% of honest funds get any.
LEVEL = 0.005
LEAST_RETURNS = 24
#: The yearly Sharpe ratio, before smoothing and with no risk-free rate, that an honest fund is allowed.
_BEST_SHARPE = 2.5
_MOST_RETURNS = 1000  #: only the latest are tested
_HONEST_FUNDS = (2000, 4000)  # the least and the most
_HONEST_RETURNS = 600_000  # over all those funds, which bounds the time
#: A series accrues like cash if at most this share of its returns are losses, and their autocorrelation is over this.
_CASH = (0.02, 0.8)
_SAME = 1e-10  # numbers closer than this differ by rounding alone
_POOR = -0.5  # the normal score under which a return is poor
_COINCIDENCES = 0.02  # a share of the periods
_NEAR_ZERO = 0.6  # in mean absolute deviations
_LEAST_STEPS = 10  # of rounding in a mean absolute deviation, for a last digit to be arbitrary

MEANINGS = {
    "few losses": (
        "Losses are rarer than in honest funds with this mean and spread. Ask how a losing period is valued."
    ),
    "kink at zero": (
        "Small gains far outnumber small losses, as if losses were marked up to just over zero. Ask who sets the marks."
    ),
    "bias ratio": (
        "Within one standard deviation of zero, gains outnumber losses by more than this fund's mean explains. Ask "
        "how holdings with no market price are valued."
    ),
    "sharpe ratio": (
        f"Even allowing for smoothing and luck, the Sharpe ratio is over {_BEST_SHARPE}, which liquid strategies "
        "seldom keep up. Unless the return is interest on cash, ask where it comes from."
    ),
    "smoothed losses": (
        "Poor returns carry over into the next period more than good ones do. Ask whether losses are reported late."
    ),
    "repeated returns": (
        "The same return comes twice in a row more often than rounding explains. Ask whether it is set by a formula."
    ),
    "zero returns": "The value stays the same more often than rounding explains. Ask how often the fund is valued.",
    "last digits": "The returns' last digits are uneven, as in numbers that people choose. Ask how they are computed.",
    "december": "December is better than the other months. Ask whether values are raised when fees fall due.",
}


def red_flags(data: Observations | Source, seed: int = 0) -> pd.DataFrame:
    """Test reported returns for patterns that have gone with misreporting. A flag is a reason to ask questions.

    It is no proof, and no flag is no clearance. Each statistic is compared with those of simulated honest funds that
    have this one's length, mean, spread, smoothing and rounding, and a range of tails and skews. The statistics are
    from Bollen and Pool (2012), Abdulali (2006) and Agarwal, Daniel and Naik (2011).

    Args:
        data: Observations, or a path or a frame as ``analyze`` takes them. Daily closes are tested by the week.
        seed: The same seed gives the same p-values.

    Returns:
        A row for each flag: the statistic's ``value``, its ``p_value``, whether it is ``raised``, and its ``meaning``
        if it is. A flag that cannot be tested, as none can with under 24 returns, has no value and no p-value.
        A series that accrues like cash has honest reasons for all but a high Sharpe ratio, so it gets that test alone.

    Example:
        >>> import jaxlevy as jl
        >>> list(jl.red_flags(monthly_prices))
        ['value', 'p_value', 'raised', 'meaning']
    """
    random = np.random.default_rng([7, arguments.count("seed", seed, 0)])
    table = pd.DataFrame(np.nan, pd.Index(MEANINGS, name="flag"), ["value", "p_value"])
    data = as_observations(data, None)
    cash = accrues(data)
    for name, values in _tests(data, random):
        if cash and name != "sharpe ratio":
            continue
        beyond = (values - values[0]) * (-1 if name == "few losses" else 1)
        table.loc[name] = values[0], np.mean(beyond >= -_SAME)
    return table.assign(raised=table["p_value"] <= LEVEL, meaning=list(MEANINGS.values()))


def accrues(data: Observations) -> bool:
    """Return whether a series hardly ever falls and its return changes slowly, as a cash fund's does."""
    most_losses, least_autocorrelation = _CASH
    returns = faults.returns(data)
    steady = len(returns) > 0 and np.mean(returns < 0) <= most_losses
    return bool(steady and faults.autocorrelation(data) > least_autocorrelation)


def _tests(data: Observations, random: np.random.Generator) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each statistic, for the data and then for each honest fund."""
    rows = _closes(data)[-_MOST_RETURNS - 1 :]
    prices = np.exp(np.r_[data.start, data.end][rows])
    returns = prices[1:] / prices[:-1] - 1
    if len(returns) < LEAST_RETURNS:
        return
    rounding = honest.Rounding.of(prices)
    count = int(np.clip(_HONEST_RETURNS // len(returns), *_HONEST_FUNDS))
    shapes, deviations = honest.shapes(returns, count, random)
    series = rounding.applied(np.vstack([returns, honest.matched(shapes, returns)]))
    spread = max(np.abs(returns - returns.mean()).mean(), _SAME)
    losses = series < -_SAME
    gains = series > _SAME

    yield "few losses", losses.sum(axis=1)
    near = np.abs(series) < _NEAR_ZERO * spread
    small_gains, small_losses = ((near & side).sum(axis=1) for side in (gains, losses))
    yield "kink at zero", (small_gains - small_losses) / np.sqrt(np.maximum(small_gains + small_losses, 1))
    near = np.abs(series) <= series.std(axis=1, keepdims=True)
    yield "bias ratio", (near & ~losses).sum(axis=1) / (1 + (near & losses).sum(axis=1))
    yield "smoothed losses", _asymmetry(series)
    yield "zero returns", _excused((~gains & ~losses).sum(axis=1), len(returns))
    # With rounded prices, two equal changes of price are two returns that differ a little.
    same = np.abs(np.diff(series)) < _SAME + (0.0 if rounding.of_returns else rounding.of_prices[1:] / 2)
    yield "repeated returns", _excused((same & (gains | losses)[:, 1:]).sum(axis=1), len(returns))
    if spread > _LEAST_STEPS * rounding.of_returns > 0:
        yield "last digits", _uneven_digits(series, rounding.of_returns)
    if data.dates is None:
        return
    in_a_year = time_in_a_year(data) * len(returns) / data.durations[rows[0] : rows[-1]].sum()
    best = shapes + _BEST_SHARPE / np.sqrt(in_a_year) * deviations[:, None]
    best = np.vstack([returns, best])
    yield "sharpe ratio", np.sqrt(in_a_year) * best.mean(axis=1) / np.maximum(best.std(axis=1, ddof=1), _SAME)
    december = pd.DatetimeIndex(data.dates[rows[1:] - 1]).month == 12
    if unit_name(data) == "month" and 2 <= december.sum() < len(december) / 2 and np.all(np.diff(rows) == 1):
        bent = np.tanh((series - returns.mean()) / (2 * spread))
        yield "december", 2 * (bent[:, december].mean(axis=1) - bent[:, ~december].mean(axis=1))


def _closes(data: Observations) -> np.ndarray:
    """Return which of the start and the closes to use.

    A daily series gives each week's last, since holidays repeat one.
    """
    rows = np.flatnonzero(np.isfinite(data.end))
    if unit_name(data) == "day" and len(rows):
        weeks = (data.dates[rows].astype("M8[D]").astype(int) + 3) // 7
        return rows[np.r_[np.diff(weeks) > 0, True]] + 1
    return np.r_[0, rows + 1]


def _excused(counts: np.ndarray, periods: int) -> np.ndarray:
    """Grant honest funds a few coincidences, since a conversion or an adjustment can hide how values were rounded."""
    return np.r_[counts[0], np.maximum(counts[1:], 1 + int(_COINCIDENCES * periods))]


def _asymmetry(series: np.ndarray) -> np.ndarray:
    """Return the autocorrelation of the poor returns less that of the others, each as Fisher's z.

    The returns are replaced by their normal scores, so that no one crash decides it.
    """
    periods = series.shape[1]
    scores = np.empty_like(series)
    quantiles = special.ndtri(np.arange(1, periods + 1) / (periods + 1))
    np.put_along_axis(scores, np.argsort(series, axis=1, kind="stable"), quantiles, axis=1)

    def carried(part: np.ndarray) -> np.ndarray:
        part = part - part.mean(axis=1, keepdims=True)
        return np.arctanh(np.sum(part[:, 1:] * part[:, :-1], axis=1) / np.sum(part**2, axis=1))

    return carried(np.minimum(scores, _POOR)) - carried(np.maximum(scores, _POOR))


def _uneven_digits(series: np.ndarray, step: float) -> np.ndarray:
    """Return Pearson's statistic for equal counts of the last digits. Returns of zero have a flag of their own."""
    steps = np.round(np.abs(series) / step).astype(np.int64)
    digits = np.where(steps > 0, steps % 10, -1).astype(np.int8)
    counts = np.stack([(digits == digit).sum(axis=1) for digit in range(10)])
    return 10 * counts.var(axis=0) / np.maximum(counts.mean(axis=0), 1)
