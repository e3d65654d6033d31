"""This module says whether a fit can be trusted and, if not, what to do."""

import contextlib
import contextvars
import inspect
import itertools
import json
import traceback
import warnings
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from jaxlevy.data import faults
from jaxlevy.data.observations import Observations
from jaxlevy.likelihoods.accuracy import (
    DEGENERATE_VARIANCE,
    GRID_TOLERANCE,
    TOLERANCE_AT_DRAWS,
    degenerate_filter,
)
from jaxlevy.mcmc.ensemble import POPULATIONS
from jaxlevy.model.parts import Parts
from jaxlevy.results import compat, layout
from jaxlevy.results.compat import Result

#: The limits on the rank-normalised R-hat and effective sample sizes of Vehtari and others (2021).
MOST_RHAT = 1.05
LEAST_ESS = 100
MOST_PARETO_K = 0.7
#: With this many effective draws in the tails, a chain has been where a thin proposal seldom goes.
_AMPLE_TAIL_ESS = 400
_STUCK_SHARE = 0.2  # of a chain, spent at one point
_INVALID_SHARE = 0.2  # of the proposals
_TOO_STEEP_SHARE = 0.05  # of traded prices' proposals. Under a hundredth is usual
#: A chain of fewer draws is too short to be judged alone, if there are many.
_LONG_CHAIN = 250
#: The Kalman likelihood's error may vary by this much across the posterior.
_MOST_FILTER_ERROR = 0.3
#: A correction that leaves under this share of the draws effective reaches beyond them.
_LEAST_CORRECTION_EFFICIENCY = 0.3
#: With this variance, a few hundred runs of the unbiased filter still show an error of one standard deviation.
_NOISIEST_CHECK = 12.0
_EXACT = "method='pmmh'"
_EXACT_BARS = "method='bars' and particles=128"
_QUIET = contextvars.ContextVar("quiet", default=False)


class FitWarning(UserWarning):
    """A fit's result may not be reliable. The message says what to do.

    Example:
        >>> import warnings
        >>> import jaxlevy as jl
        >>> with warnings.catch_warnings(action="error", category=jl.FitWarning):
        ...     jl.fit(model, data, method="wiener-hopf", draws=5)
        Traceback (most recent call last):
        jaxlevy.results.diagnostics.FitWarning: Too few effective draws...
    """


def warn(message: str) -> None:
    """Issue a ``FitWarning`` at the user's own line, unless this thread is ``quiet``."""
    if _QUIET.get():
        return
    modules = (
        frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(inspect.currentframe())
    )
    ours = itertools.takewhile(lambda name: name.partition(".")[0] == "jaxlevy", modules)
    warnings.warn(message, FitWarning, stacklevel=len(list(ours)) + 1)


@contextlib.contextmanager
def quiet() -> Iterator[None]:
    """Silence ``warn`` in this thread. ``warnings.catch_warnings`` would change the filters of every thread."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)


class Faults(NamedTuple):
    """What the reports show that the model cannot explain."""

    grave: list[str]  #: these can wreck the run, too
    misleading: list[str]


def faults_in_data(data: Observations, parts: Parts) -> Faults:
    return _faults(data, type(parts.noise).__name__, [name.lower() for name in parts.optional])


def _faults(data: Observations, noise: str, parts: Collection[str]) -> Faults:
    grave = list(faults.impossible_reports(data)) if noise == "GaussianNoise" else []
    misdated = list(faults.misdated_benchmark(data))
    if "smoothing" in parts:
        return Faults(grave, misdated)
    stale = [*faults.frozen_prices(data), *faults.autocorrelated_returns(data)]
    return Faults(grave, [*misdated, *stale, *(() if noise == "TradeNoise" else faults.few_trades(data))])


def scalars(draws: xr.Dataset) -> xr.Dataset:
    """Return one variable for each distinct entry of each parameter, named as in ``cov[end, high]``."""
    entries = {}
    if draws.keys() & {"end_scale", "high_scale", "correlation"}:
        # It follows from those, and some of its entries may be fixed.
        draws = draws.drop_vars("cov", errors="ignore")
    for name, values in draws.items():
        inner = [dim for dim in values.dims if dim not in layout.DRAWS]
        for index in np.ndindex(*(values.sizes[dim] for dim in inner)):
            if name != "cov" or index != (1, 0):
                entry = values.isel(dict(zip(inner, index, strict=True)))
                labels = ", ".join(str(entry[dim].item()) for dim in inner)
                entries[f"{name}[{labels}]" if inner else name] = entry.reset_coords(drop=True)
    return xr.Dataset(entries)


def table(result: Result) -> pd.DataFrame:
    """Return each parameter's mean, standard deviation, 90% interval, effective sample sizes and R-hat."""
    return summarise(compat.groups(result)["posterior"])


def summarise(posterior: xr.Dataset) -> pd.DataFrame:
    draws = _nested(scalars(posterior))
    columns = {
        "mean": draws.mean(),
        "sd": draws.std(),
        "5%": draws.quantile(0.05),
        "95%": draws.quantile(0.95),
    }
    if draws.sizes["draw"] >= 8:
        # ArviZ takes a spread under 1e-15 for none.
        unit = (draws - columns["mean"]) / columns["sd"].where(columns["sd"] > 0, 1.0)
        with np.errstate(all="ignore"):
            columns |= {"ess_bulk": compat.ess(unit), "ess_tail": compat.ess(unit, "tail")}
            columns["r_hat"] = compat.rhat(unit if draws.sizes["chain"] > 1 else _halves(unit))
    frame = pd.DataFrame(
        {key: {name: float(x) for name, x in column.items()} for key, column in columns.items()}
    )
    return frame.reindex(columns=["mean", "sd", "5%", "95%", "ess_bulk", "ess_tail", "r_hat"])


def _nested(draws: xr.Dataset) -> xr.Dataset:
    """Lay many short chains end to end as four long ones.

    Neighbouring chains have common ancestors, and each quarter of them is independent of the others. R-hat is then
    the nested one (Margossian and others, 2024), and the effective sample size allows for the kinship.
    """
    chains = draws.sizes["chain"]
    if chains < 2 * POPULATIONS or draws.sizes["draw"] >= _LONG_CHAIN:
        return draws
    quarters = np.arange(POPULATIONS) * chains // POPULATIONS
    rows = quarters[:, None] + np.arange(chains // POPULATIONS)
    by_chain = draws.transpose(*layout.DRAWS)
    return layout.draw_group(
        {str(name): x.values[rows].reshape(POPULATIONS, -1) for name, x in by_chain.items()}
    )


def _halves(draws: xr.Dataset) -> xr.Dataset:
    half = draws.sizes["draw"] // 2
    return layout.draw_group(
        {str(name): x.values[0, : 2 * half].reshape(2, half) for name, x in draws.items()}
    )


def problems(result: Result) -> list[str]:
    """Return everything that speaks against a fit, each with its cure."""
    found = faults_of(result)
    return [*found.grave, *found.misleading, *run_problems(result)]


def faults_of(result: Result) -> Faults:
    described = json.loads(layout.settings_of(result)["model"])
    return _faults(layout.data_of(result), described["noise"]["class"], described)


def run_problems(result: Result) -> list[str]:
    """Return what speaks against the draws as a sample of the posterior."""
    settings = layout.settings_of(result)
    stats = compat.groups(result)["sample_stats"]
    found = [
        *_unconverged(settings),
        *_mixing(table(result), stats.sizes["chain"], stats.sizes["draw"], settings),
        *_stuck(stats["accepted"].values, settings),
        *_inaccurate(settings),
    ]
    if found and faults_of(result).grave:  # more draws or particles would not help
        found = ["The run is unreliable too, most likely because of that report. Fit again without it."]
    if interrupted(result):
        found.append(
            f"The run was interrupted before its {settings['draws']} draws. With its checkpoint, the same call "
            "goes on from there (on the command line, add --resume)."
        )
    share = float(stats["invalid"].mean())
    if "correction" in settings and share > _TOO_STEEP_SHARE:
        found.append(
            f"{share:.0%} of the proposals had no finite likelihood. Either a prior reaches outside its parameter's "
            "range, or the drift is near 5 standard deviations of a period's move, where the likelihood of traded "
            f"prices ends. Volatility is then overstated. Use shorter periods, or fit with {_EXACT_BARS}."
        )
    elif share > _INVALID_SHARE:
        found.append(
            f"{share:.0%} of the proposals were out of range or had no finite likelihood, and were rejected. "
            "Give priors that keep each parameter inside its range."
        )
    return found


def interrupted(result: Result) -> bool:
    return bool(layout.settings_of(result).get("interrupted", 0))


def _unconverged(settings: Mapping[str, Any]) -> Iterator[str]:
    if settings.get("converged", 1):
        return
    if settings["temperature"] < 1:
        yield (
            f"The walkers did not reach the posterior: they stopped at a temperature of {settings['temperature']:.2g}, "
            "where 1 is the posterior. Do not use these draws. The priors lie very far from the data, or a report is "
            "impossible under the model. Correct the one or the other."
        )
    else:
        yield (
            f"The independent populations do not agree, or their walkers hardly move: the nested R-hat is "
            f"{settings['nested_rhat']:.2f}, and the log evidence has an error of "
            f"{settings['log_evidence_error']:.2g}. Do not use these draws. Raise chains and draws; if it persists, "
            "tighten the priors."
        )


def _inaccurate(settings: Mapping[str, Any]) -> Iterator[str]:
    if settings.get("filter_error_at_least", 0.0) > _MOST_FILTER_ERROR:
        yield (
            f"The {settings['method'].capitalize()} likelihood is too rough for this series: against an unbiased "
            f"filter its error varies by {settings['filter_error']:.2g} across the posterior, and means may be off by "
            "as many standard deviations. Large errors or many missing or stale closes do this. Use longer periods, or "
            f"fit with {_EXACT_BARS if 'correction' in settings else _EXACT}."
        )
    if settings.get("correction_efficiency", 1.0) < _LEAST_CORRECTION_EFFICIENCY:
        yield (
            f"The draws needed a correction of {settings['correction']:.2g} standard deviations, which is too large to "
            f"be sure of. Many missing prices do this. Use longer periods, or fit with {_EXACT_BARS}."
        )
    variance = settings.get("log_likelihood_variance", 0.0)
    if "correction" in settings:
        if not variance < _NOISIEST_CHECK:
            yield (
                f"The likelihood's error could not be checked, and the true path is rough: the particle filter's "
                f"variance is {variance:.3g}. Large errors in a long series do this. Use longer periods."
            )
    elif not variance < DEGENERATE_VARIANCE:
        yield degenerate_filter(settings["log_likelihood_variance"], settings["particles"])
    at_probes = settings.get("grid_error", 0.0)
    at_draws = settings.get("grid_error_at_draws", 0.0)
    if not (at_probes <= GRID_TOLERANCE and at_draws <= TOLERANCE_AT_DRAWS):
        yield (
            f"The likelihood's grid is too coarse for this series: its error varies by {max(at_probes, at_draws):.2g} "
            "across the posterior, and means may be off by as many standard deviations. Use method='pmmh'."
        )


def _mixing(summary: pd.DataFrame, chains: int, draws: int, settings: Mapping[str, Any]) -> Iterator[str]:
    rhat = summary["r_hat"].fillna(np.inf)
    if rhat.max() > MOST_RHAT and draws >= 8:
        who = "The chains disagree" if chains > 1 else "The two halves of the chain disagree"
        yield (
            f"{who}: R-hat is {rhat.max():.2f} for {rhat.idxmax()}, and should be at most {MOST_RHAT}. "
            "Do not use these draws. Raise draws and warmup; if it persists, tighten that parameter's prior."
        )
    sizes = summary[["ess_bulk", "ess_tail"]].fillna(0.0)
    for kind in ("bulk", "tail"):
        if (ess := sizes[f"ess_{kind}"]).min() < LEAST_ESS:
            wanted = 100 * int(np.ceil(draws * 2 * LEAST_ESS / max(sizes.min(axis=None), 4) / 100))
            yield (
                f"Too few effective draws: the {kind} ESS is {ess.min():.0f} for {ess.idxmin()}, and should be at "
                f"least {LEAST_ESS}. Try draws={max(wanted, 500)}."
            )
            break
    if settings.get("pareto_k", 0.0) > MOST_PARETO_K and sizes["ess_tail"].min() < _AMPLE_TAIL_ESS:
        yield (
            f"The proposals may miss a part of the posterior: their weights have a Pareto k of "
            f"{settings['pareto_k']:.2f}, and it should be at most {MOST_PARETO_K}. Intervals may be too narrow. "
            "Raise warmup and draws."
        )


def _stuck(accepted: np.ndarray, settings: dict[str, Any]) -> list[str]:
    draws = accepted.shape[1]
    steps = np.arange(1, draws + 1)
    waits = (steps - np.maximum.accumulate(np.where(accepted, steps, 0), axis=1)).max(axis=1)
    stuck = np.flatnonzero(waits >= max(50, _STUCK_SHARE * draws))
    if not stuck.size:
        return []
    lucky = ", or particles, so that one lucky likelihood cannot hold it" if "particles" in settings else ""
    return [
        f"Chain {waits.argmax()} was stuck at one point for {waits.max()} of its {draws} draws ({stuck.size} of "
        f"{len(waits)} chains were stuck). Raise warmup{lucky}."
    ]
