"""Whether a fit can be trusted and, if not, what to do."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxlevy.fitting.grids import GRID_TOLERANCE, TOLERANCE_AT_DRAWS
from jaxlevy.fitting.preparation import DEGENERATE_VARIANCE, degenerate_filter
from jaxlevy.results import compat, layout
from jaxlevy.results.compat import Result

MOST_RHAT = 1.05
LEAST_ESS = 100
_STUCK_SHARE = 0.2  # of a chain, spent at one point
_INVALID_SHARE = 0.2


def scalars(draws: xr.Dataset) -> xr.Dataset:
    """One variable for each distinct entry of each parameter, named as in ``cov[end, high]``."""
    entries = {}
    if draws.keys() & {"end_scale", "high_scale", "correlation"}:
        draws = draws.drop_vars(
            "cov", errors="ignore"
        )  # it follows from those, and some entries may be fixed
    for name, values in draws.items():
        inner = [dim for dim in values.dims if dim not in layout.DRAWS]
        for index in np.ndindex(*(values.sizes[dim] for dim in inner)):
            if name != "cov" or index != (1, 0):
                entry = values.isel(dict(zip(inner, index, strict=True)))
                labels = ", ".join(str(entry[dim].item()) for dim in inner)
                entries[f"{name}[{labels}]" if inner else name] = entry.reset_coords(drop=True)
    return xr.Dataset(entries)


def table(result: Result) -> pd.DataFrame:
    """Each parameter's mean, standard deviation, 90% interval, effective sample sizes and R-hat."""
    draws = scalars(compat.groups(result)["posterior"])
    columns = {
        "mean": draws.mean(),
        "sd": draws.std(),
        "5%": draws.quantile(0.05),
        "95%": draws.quantile(0.95),
    }
    if draws.sizes["draw"] >= 8:
        unit = (draws - columns["mean"]) / columns["sd"].where(
            columns["sd"] > 0, 1.0
        )  # ArviZ takes 1e-15 for constant
        with np.errstate(all="ignore"):
            columns |= {"ess_bulk": compat.ess(unit), "ess_tail": compat.ess(unit, "tail")}
            columns["r_hat"] = compat.rhat(unit if draws.sizes["chain"] > 1 else _halves(unit))
    frame = pd.DataFrame(
        {key: {name: float(x) for name, x in column.items()} for key, column in columns.items()}
    )
    return frame.reindex(columns=["mean", "sd", "5%", "95%", "ess_bulk", "ess_tail", "r_hat"])


def _halves(draws: xr.Dataset) -> xr.Dataset:
    half = draws.sizes["draw"] // 2
    return layout.draw_group(
        {str(name): x.values[0, : 2 * half].reshape(2, half) for name, x in draws.items()}
    )


def problems(result: Result) -> list[str]:
    """Everything that speaks against a fit, each with its cure. An empty list is a clean bill."""
    settings, stats = layout.settings_of(result), compat.groups(result)["sample_stats"]
    found = [*_mixing(table(result), stats.sizes["draw"]), *_stuck(stats["accepted"].values, settings)]
    if not settings.get("log_likelihood_variance", 0.0) < DEGENERATE_VARIANCE:
        found.append(degenerate_filter(settings["log_likelihood_variance"], settings["particles"]))
    at_probes, at_draws = (settings.get(name, 0.0) for name in ("grid_error", "grid_error_at_draws"))
    if not (at_probes <= GRID_TOLERANCE and at_draws <= TOLERANCE_AT_DRAWS):
        found.append(
            f"The likelihood's grid is too coarse for this series: its error varies by {max(at_probes, at_draws):.2g} "
            "across the posterior, and means may be off by as many standard deviations. Use method='pmmh'."
        )
    if interrupted(result):
        found.append(
            f"The run was interrupted after {stats.sizes['draw']} of {settings['draws']} draws. With its "
            "checkpoint, the same call goes on from there (on the command line, add --resume)."
        )
    if (share := float(stats["invalid"].mean())) > _INVALID_SHARE:
        found.append(
            f"{share:.0%} of the proposals were out of range or had no finite likelihood, and were rejected. "
            "Give priors that keep each parameter inside its range."
        )
    return found


def interrupted(result: Result) -> bool:
    return bool(result.posterior.sizes["draw"] < layout.settings_of(result)["draws"])


def _mixing(summary: pd.DataFrame, draws: int) -> list[str]:
    found = []
    rhat, ess = summary["r_hat"].fillna(np.inf), summary["ess_bulk"].fillna(0.0)
    if rhat.max() > MOST_RHAT and draws >= 8:
        found.append(
            f"The chains disagree: R-hat is {rhat.max():.2f} for {rhat.idxmax()}, and should be at most {MOST_RHAT}. "
            "Do not use these draws. Raise draws and warmup; if it persists, tighten that parameter's prior."
        )
    if ess.min() < LEAST_ESS:
        wanted = 100 * int(np.ceil(draws * 2 * LEAST_ESS / max(ess.min(), 4) / 100))
        found.append(
            f"Too few effective draws: the bulk ESS is {ess.min():.0f} for {ess.idxmin()}, and should be at least "
            f"{LEAST_ESS}. Try draws={max(wanted, 500)}."
        )
    return found


def _stuck(accepted: np.ndarray, settings: dict[str, Any]) -> list[str]:
    draws = accepted.shape[1]
    waits = np.array([np.diff(np.flatnonzero(np.r_[True, row, True])).max() - 1 for row in accepted])
    stuck = np.flatnonzero(waits >= max(50, _STUCK_SHARE * draws))
    if not stuck.size:
        return []
    lucky = ", or particles, so that one lucky likelihood cannot hold it" if "particles" in settings else ""
    return [
        f"Chain {waits.argmax()} was stuck at one point for {waits.max()} of its {draws} draws ({stuck.size} of "
        f"{len(waits)} chains were stuck). Raise warmup{lucky}."
    ]
