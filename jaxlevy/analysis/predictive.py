"""Whole series drawn again, from the prior and from the posterior."""

import warnings

import numpy as np
import xarray as xr

from jaxlevy.analysis import replicates
from jaxlevy.likelihoods.inputs import informative
from jaxlevy.model.misprints import MisprintNoise
from jaxlevy.purity import impure
from jaxlevy.results import compat, layout
from jaxlevy.results.compat import Result
from jaxlevy.results.draws import Draws, reports

_LARGEST_USUAL = 6.0  # standard deviations: a larger error is a misprint


@impure("jaxlevy.simulate with a key as its seed")
def with_predictive(idata: Result, seed: int = 0) -> Result:
    """A new result with the groups ``prior_predictive`` and ``posterior_predictive``.

    Each draw of the parameters gets one series of reported log prices from the data's start, with the data's
    durations and gaps. ``idata`` is not changed.

    Example:
        >>> import jaxlevy as jl
        >>> jl.with_predictive(idata).posterior_predictive["end"].dims
        ('chain', 'draw', 'time')
    """
    draws = Draws.of(idata)
    random = replicates.generator(seed, 2)
    series = replicate(draws, random)
    added = {"posterior_predictive": _group(draws, series)}
    if "prior" in compat.groups(idata):
        added["prior_predictive"] = _prior_predictive(Draws.of(idata, "prior"), random)
    else:
        warnings.warn(
            "A prior of this model cannot be drawn from, so there is no prior_predictive.", stacklevel=2
        )
    return draws.result_with(**added)


def replicate(
    draws: Draws, random: np.random.Generator, repeats: int = 1, strict: bool = True, misprints: bool = True
) -> np.ndarray:
    """Reports of shape (draws x repeats, periods, 2), missing where the data's are."""
    parts = draws.parts()
    data = informative(parts, draws.data)
    replicates.require_sample(parts.noise)
    outcome = replicates.draw_periods(draws, random, data, replicates.first_states(draws, random, repeats))
    reported = np.asarray(outcome.reported)
    if not misprints and isinstance(parts.noise, MisprintNoise):
        shown = np.asarray(outcome.truth.shown, float)
        usual = _LARGEST_USUAL * np.reshape(parts.noise.error, (-1, 1, 1, 1))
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
    return draws.group(
        {"end": series[..., 0], draws.data.side: series[..., 1]}, time=layout.times(draws.data)
    )
