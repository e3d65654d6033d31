"""This module checks a fund's dates against a benchmark: their returns should correlate best on the same dates.

Smoothing makes a fund follow its benchmark late, but never early, and it spreads a move over several periods.
A wrong date moves all of it by a whole period.
"""

import numpy as np

from jaxlevy.data.calendar import unit_name
from jaxlevy.data.observations import Observations

_LAGS = (-2, -1, 1, 2)
_LEAST_PAIRS = 8
_LEAST_CORRELATION = 0.35  # a weaker one at another date is no evidence of a shift
_SIGNIFICANT = 3.3  # standard errors of Fisher's z: about one false alarm in 2000 unrelated pairs
#: Appraisals can follow the market in a hump. The lag after its top then keeps over this share of the correlation.
_HUMP = 0.8


def shifted_dates(data: Observations, benchmark: np.ndarray) -> str:
    """Return a message if the fund goes with the benchmark of another period, and otherwise an empty string."""
    fund = np.diff(data.end, prepend=data.start)
    found = {lag: _correlation(fund, _lagged(benchmark, lag)) for lag in (*_LAGS, 0, max(_LAGS) + 1)}
    lag = max(_LAGS, key=lambda lag: abs(found[lag]))
    best = abs(found[lag])
    smoothed = lag > 0 and (abs(found[0]) > best / 2 or abs(found[lag + 1]) > _HUMP * best)
    if smoothed or not _far_better(best, found[0], fund + benchmark):
        return ""
    unit = unit_name(data)
    distance = f"{abs(lag)} {unit}{'s' * (abs(lag) > 1)} {'earlier' if lag > 0 else 'later'}"
    cure = "Check the dates of both."
    if unit == "day":
        cure += " If the two markets close at different hours, read the fund by the week."
    elif abs(lag) == 1:
        cure += f' If one is dated by the first day after its {unit}, read it with dated="end" (--dated end).'
    return (
        f"The dates look shifted: the fund's returns have a correlation of {found[lag]:.2f} with the benchmark's "
        f"{distance}, and of {found[0]:.2f} with those of the same dates. Smoothing does not explain that, so "
        f"alpha, beta and smoothing will be wrong. {cure}"
    )


def shifted_rows(data: Observations, benchmark: np.ndarray, shifted: dict[int, np.ndarray], row: str) -> str:
    """Return a message if the fund goes better with a finer benchmark's closes one ``row`` earlier (-1) or later."""
    fund = np.diff(data.end, prepend=data.start)
    same = _correlation(fund, benchmark)
    for shift, returns in shifted.items():
        moved = _correlation(fund, returns)
        if _far_better(abs(moved), same, fund + benchmark):
            return (
                f"The dates look shifted: the fund's returns have a correlation of {moved:.2f} with the benchmark's "
                f"one {row} {'earlier' if shift < 0 else 'later'}, and of {same:.2f} with those of the same dates. "
                "Beta will be too small. Check the dates of both."
            )
    return ""


def centred_ranks(values: np.ndarray) -> np.ndarray:
    """Return the ranks less their mean, with ties averaged. A fit would wait most of a second to import SciPy's."""
    _, places, ties = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(ties) - ties / 2)[places] - len(values) / 2


def _lagged(values: np.ndarray, lag: int) -> np.ndarray:
    gap = np.full(abs(lag), np.nan)
    return np.r_[gap, values][: len(values)] if lag >= 0 else np.r_[values, gap][-len(values) :]


def _correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Return Spearman's rank correlation, which no one crash decides. With too few pairs it is 0."""
    known = np.isfinite(first + second)
    if known.sum() < _LEAST_PAIRS or not (np.ptp(first[known]) and np.ptp(second[known])):
        return 0.0
    return float(np.corrcoef(centred_ranks(first[known]), centred_ranks(second[known]))[0, 1])


def _far_better(best: float, same: float, pairs: np.ndarray) -> bool:
    """Return whether the correlation ``best`` is significantly above ``same``, over the finite ``pairs``."""
    z_best, z_same = np.arctanh(np.minimum([best, abs(same)], 0.999))
    errors = (z_best - z_same) * np.sqrt(max(np.isfinite(pairs).sum() - 3, 0))
    return bool(best > _LEAST_CORRELATION and errors > _SIGNIFICANT)
