"""This module draws whole series again, from the prior and from the posterior."""

import warnings

import numpy as np
import xarray as xr

from jaxlevy.analysis import replicates
from jaxlevy.data.observations import Observations
from jaxlevy.likelihoods.inputs import informative
from jaxlevy.model.misprints import MisprintNoise
from jaxlevy.model.trades import TradeNoise
from jaxlevy.purity import impure
from jaxlevy.results import compat, layout
from jaxlevy.results.compat import Result
from jaxlevy.results.draws import Draws, reports

_LARGEST_USUAL = 6.0  # standard deviations: a larger error is a misprint
_REPORT_TIME = "report_time"


@impure
def with_predictive(idata: Result, seed: int = 0) -> Result:
    """Draw the series again at each draw of the prior and of the posterior.

    Each draw gets one series of reported log prices from the data's start, with the data's durations and gaps.
    Those prices, ``end`` and ``high`` or ``low``, wander apart like any random walks, so they say little of the
    fit. ArviZ's checks need the returns: ``report``, the change in the reported log price since the last report,
    and ``high_return`` or ``low_return``, the extreme less that last report.

    Args:
        idata: A fit. It is not changed.
        seed: The same seed gives the same series.

    Returns:
        A new result with the groups ``prior_predictive`` and ``posterior_predictive``, and with the returns in
        ``observed_data`` too. After ``with_log_likelihood``, ``az.loo_pit`` takes ``report``.

    Example:
        >>> import jaxlevy as jl
        >>> jl.with_predictive(idata).posterior_predictive["end"].dims
        ('chain', 'draw', 'time')
    """
    draws = Draws.of(idata)
    random = replicates.generator(seed, 2)
    series = replicate(draws, random)
    data = informative(draws.parts(), draws.data)
    observed = compat.groups(idata)["observed_data"].assign(_returns(reports(data), data, ()))
    added = {"posterior_predictive": _group(draws, series), "observed_data": observed}
    if "prior" in compat.groups(idata):
        added["prior_predictive"] = _prior_predictive(Draws.of(idata, "prior"), random)
    else:
        warnings.warn(
            "A prior of this model cannot be drawn from, so there is no prior_predictive.", stacklevel=2
        )
    return with_aligned_reports(draws.result_with(**added))


def replicate(
    draws: Draws, random: np.random.Generator, repeats: int = 1, strict: bool = True, misprints: bool = True
) -> np.ndarray:
    """Draw reports of shape (draws x repeats, periods, 2), missing where the data's are."""
    parts = draws.parts()
    data = informative(parts, draws.data)
    replicates.require_sample(parts.noise)
    outcome = replicates.draw_periods(draws, random, data, replicates.first_states(draws, random, repeats))
    reported = np.asarray(outcome.reported)
    if not misprints and isinstance(parts.noise, MisprintNoise):
        truth = outcome.truth
        shown = np.stack(
            [truth.end - (0.0 if truth.unreported is None else truth.unreported), truth.extreme], axis=-1
        )
        usual = _LARGEST_USUAL * np.reshape(parts.noise.error, (-1, 1, 1, 1))
        if isinstance(noise := parts.noise, TradeNoise):
            of_extreme = noise.scatter * (1 + np.abs(noise.lift))
            usual = usual + _LARGEST_USUAL * np.reshape(of_extreme, (-1, 1, 1, 1)) * np.array([0, 1])
        reported = np.where(np.abs(reported - shown) > usual, shown, reported)
    series = data.start + np.reshape(reported, (-1, len(data), 2))
    if strict:
        replicates.require_finite(series)
    return np.where(np.isnan(reports(data)), np.nan, series)


def _prior_predictive(draws: Draws, random: np.random.Generator) -> xr.Dataset:
    with np.errstate(invalid="ignore"):
        series = replicate(draws, random, strict=False)
    if lost := np.sum(
        ~np.isfinite(series[:, np.isfinite(reports(informative(draws.parts(), draws.data)))]).all(axis=1)
    ):
        warnings.warn(
            f"{lost} of {len(draws)} prior draws are outside a parameter's range, so their series "
            "are NaN. The fit gives such values no weight.",
            stacklevel=3,
        )
    return _group(draws, series)


def _group(draws: Draws, series: np.ndarray) -> xr.Dataset:
    data = informative(draws.parts(), draws.data)
    prices = draws.group({"end": series[..., 0], data.side: series[..., 1]}, time=layout.times(data))
    return prices.assign(_returns(series.reshape(*draws.shape, -1, 2), data, layout.DRAWS))


def _returns(series: np.ndarray, data: Observations, dims: tuple[str, ...]) -> xr.Dataset:
    """Difference reports of shape (..., periods, 2). An extreme stands in for an end that is missing.

    ArviZ takes no NaN, so the returns of a series with empty periods lie along a dimension of their own.
    """
    seen = np.isfinite(reports(data))
    kept = seen.any(axis=1)
    latest = np.where(seen[:, 0], series[..., 0], series[..., 1])[..., kept]
    change = np.diff(latest, prepend=data.start)
    returns = {"report": change}
    if seen[:, 1].any():
        returns[f"{data.side}_return"] = series[..., kept, 1] - (latest - change)
    time = "time" if kept.all() else _REPORT_TIME
    return xr.Dataset(
        {name: ((*dims, time), x) for name, x in returns.items()}, {time: layout.times(data)[kept]}
    )


def with_aligned_reports(result: Result) -> Result:
    """Put the log-likelihood of the reports on the dimension of their returns, which ``az.loo_pit`` needs."""
    groups = compat.groups(result)
    terms = groups.get("log_likelihood")
    if terms is None or _REPORT_TIME in terms.dims or _REPORT_TIME not in groups["observed_data"].dims:
        return result
    terms = terms.assign_coords({_REPORT_TIME: ("time", terms["time"].values)}).swap_dims(time=_REPORT_TIME)
    return compat.assemble(groups | {"log_likelihood": terms}, result.attrs)
