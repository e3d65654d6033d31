"""This module summarises the true path given all the reports, and each report's error."""

from os import PathLike

import numpy as np
import pandas as pd
import scipy
from scipy.special import ndtri

from jaxlevy.analysis import moments
from jaxlevy.analysis.unconfirmed import held, last_move
from jaxlevy.data.calendar import time_in_a_year
from jaxlevy.data.observations import Observations
from jaxlevy.likelihoods.inputs import informative
from jaxlevy.results import layout
from jaxlevy.results.compat import Result
from jaxlevy.results.draws import Draws, central, prices

#: If the errors are Gaussian, at most this share of series have any period marked as suspect.
FALSE_ALARMS = 0.05
_SUFFIXES = ("_lower", "", "_upper")
_MOST_VALUES = 4e6  # draws times periods
_MEDIAN_EFFICIENCY = 0.37  # of a median size as an estimate of a Gaussian's standard deviation


def true_path(idata: Result, interval: float = 0.9) -> pd.DataFrame:
    """Estimate each period's true prices and reporting errors, as posterior medians with central intervals.

    Args:
        idata: A fit.
        interval: The probability of each interval.

    Returns:
        A row for each period, by date. For ``end``, and the same for ``high`` or ``low``: ``reported_end``
        and the true ``end`` as prices, and ``end_error``, the reported price over the true one, less 1. Each
        estimate has a ``_lower`` and an ``_upper`` limit. ``suspect`` marks an error that is more
        likely than not too large to be a usual one; a series with no such error has any in at most 5% of cases.
        A model with volatility, a gap or smoothing adds ``return``, the true simple return, beside
        ``reported_return``, and ``volatility``, that of the period at a yearly rate. One that read opens has
        the columns of ``open`` too. ``unconfirmed`` marks a large last move, which counts as real for now.

    Example:
        >>> import jaxlevy as jl
        >>> table = jl.true_path(idata)
        >>> bool((table["end_lower"] < table["end_upper"]).all())
        True
    """
    levels = central(interval)
    draws = held(Draws.of(idata))
    data = draws.data
    draws = _manageable(draws)

    def of_price(name: str, reported: np.ndarray) -> dict[str, np.ndarray]:
        truth = np.quantile(np.asarray(draws.latent(name)), levels, axis=0)
        errors = _with_limits(f"{name}_error", prices(reported - truth[::-1]) - 1)
        return {f"reported_{name}": prices(reported)} | _with_limits(name, prices(truth)) | errors

    columns = of_price("end", data.end) | of_price(data.side, data.extreme)
    columns["suspect"] = suspect(draws)
    if draws.parts().optional:
        columns["reported_return"] = prices(np.diff(data.end, prepend=data.start)) - 1
        columns |= _with_limits("return", prices(np.quantile(np.diff(draws.ends()), levels, axis=0)) - 1)
    if (volatility := _volatility(draws)) is not None:
        columns |= _with_limits("volatility", np.quantile(volatility, levels, axis=0))
    if data.open is not None and draws.parts().gap is not None:
        columns |= of_price("open", data.open)
    move = last_move(Draws.of(idata))
    columns["unconfirmed"] = np.arange(len(data)) == (-1 if move is None else move.period)
    return pd.DataFrame(columns, period_index(data))


def _manageable(draws: Draws) -> Draws:
    return draws.thinned(max(int(_MOST_VALUES / len(draws.data)), 1000))


def _with_limits(name: str, quantiles: np.ndarray) -> dict[str, np.ndarray]:
    return {name + _SUFFIXES[k]: quantiles[k] for k in (1, 0, 2)}


def fresh_errors(draws: Draws) -> np.ndarray:
    """Return the errors (draws, periods, 2) of the reports that the fit read. That of a stale close is NaN."""
    errors = draws.errors()
    errors[:, np.isnan(informative(draws.parts(), draws.data).end), 0] = np.nan
    return errors


def suspect(draws: Draws) -> np.ndarray:
    """Return where a price's error exceeds a limit with a posterior probability over one half.

    By Bonferroni's bound, some usual error exceeds that limit in at most FALSE_ALARMS / 2 of all series. By
    Markov's, the posterior then thinks it likely in at most twice as many. The limit is Student's, because
    the usual size is estimated from the series.
    """
    draws = _manageable(draws)
    errors = fresh_errors(draws)
    if (opens := draws.latent("open")) is not None and draws.data.open is not None:
        errors = np.concatenate([errors, (draws.data.open - opens)[..., None]], axis=-1)
    counts = np.isfinite(errors[0]).sum(axis=0)
    limits = scipy.stats.t.isf(
        FALSE_ALARMS / 4 / max(counts.sum(), 1), np.maximum(_MEDIAN_EFFICIENCY * counts, 1)
    )
    large = np.abs(errors) > limits * usual_errors(errors, axis=1)[:, None]
    return (large.mean(axis=0) > 0.5).any(axis=1)


def _volatility(draws: Draws) -> np.ndarray | None:
    """Return the yearly standard deviation of the true return given h, with shape (draws, periods)."""
    log_variance = draws.latent("log_variance")
    parts = draws.parts()
    variance = None if log_variance is None else moments.variance(parts.process)
    if log_variance is None or variance is None:
        return None
    data = draws.data
    if parts.gap is not None:
        of_gap = moments.variance(parts.gap.unit_process) / np.median(data.durations)
        variance = parts.move_weight**2 * variance + of_gap
    variances = variance[:, None] * np.exp(log_variance)
    if parts.exposure is not None and data.benchmark is not None:
        factors = np.c_[data.benchmark] / np.sqrt(data.durations)[:, None]
        betas = np.broadcast_to(np.c_[parts.exposure.beta], (len(variances), factors.shape[1]))
        variances += np.nanvar(betas @ factors.T, axis=1, keepdims=True)
    return np.sqrt(time_in_a_year(data) * variances)


def usual_errors(errors: np.ndarray, axis: int | None = None) -> np.ndarray:
    """Return the standard deviation of Gaussian errors with the same median size, for each entry of a report.

    The median is over the periods along ``axis`` or, with none, over all. Missing errors do not count.
    """
    if axis is None:
        return usual_errors(errors.reshape(-1, errors.shape[-1]), axis=0)
    sizes = np.sort(np.abs(errors), axis=axis)  # NaN sorts last
    counts = np.isfinite(sizes).sum(axis=axis, keepdims=True)
    middle = [
        np.take_along_axis(sizes, np.maximum(index, 0), axis) for index in ((counts - 1) // 2, counts // 2)
    ]
    return np.squeeze(middle[0] + middle[1], axis) / 2 / ndtri(0.75)


def period_index(data: Observations) -> pd.Index:
    return pd.Index(layout.times(data), name="period" if data.dates is None else "date")


def write_path(table: pd.DataFrame, path: str | PathLike[str]) -> None:
    """Write the table of ``true_path`` as CSV. It holds no text of the user's, so none can be read as a formula."""
    table.to_csv(path, float_format="%.10g")
