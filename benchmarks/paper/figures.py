"""The study's figures."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter
from scipy import stats

from benchmarks.paper import decay, fund, rates
from benchmarks.paper.store import Arrays

_STYLES = (("#0072b2", "o", "-"), ("#d55e00", "s", "-"), ("#cc79a7", "^", "-"), ("#777777", ".", "--"))
_COSTS = {"stick_draws": "cost, stick draws", "seconds": "cost, processor seconds"}
_LAGS = 40


def cost_against_error(path: Path, title: str, found: rates.Rates, truth: Arrays) -> None:
    figure = Figure((9, 6.5), layout="constrained")
    for row, (cost, label) in zip(figure.subplots(2, 2), _COSTS.items(), strict=True):
        for index, (axes, name) in enumerate(zip(row, rates.PARAMETERS, strict=True)):
            for (method, curve), (colour, marker, line) in zip(found.curves.items(), _STYLES, strict=True):
                errors = rates.squared_errors(curve, truth["mean"])[..., index]
                style = {"color": colour, "marker": marker, "ls": line, "elinewidth": 0.6, "label": method}
                axes.errorbar(errors.mean(1), getattr(curve, cost), xerr=stats.sem(errors, axis=1), **style)
            axes.set(xscale="log", yscale="log", xlabel=f"MSE of {name}", ylabel=label)
            axes.xaxis.set_minor_formatter(NullFormatter())
            axes.grid(alpha=0.3)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    figure.suptitle(title)
    figure.savefig(path, dpi=80)


def predicted_cost(path: Path, ladders: dict[int, tuple[decay.Decay, list[decay.Check]]]) -> None:
    """Cost times MSE is flat at a slope of -1, so the small differences between slopes can be seen."""
    figure = Figure((9, 3.8), layout="constrained")
    panels = figure.subplots(1, len(ladders), squeeze=False)[0]
    for axes, (periods, (found, checks)) in zip(panels, ladders.items(), strict=True):
        for method, (colour, marker, _) in zip(decay.METHODS, _STYLES, strict=False):
            mse, cost = found.curve(method, 0.3, 1e-5)
            axes.plot(mse, cost * mse, color=colour, label=f"{method}, predicted")
            if own := [x for x in checks if x.method == method]:
                work = np.array([x.plan.cost * x.squared_errors for x in own])
                style = {"color": colour, "marker": marker, "ls": "", "label": f"{method}, measured"}
                axes.errorbar([x.plan.mse for x in own], work.mean(1), stats.sem(work, axis=1), **style)
        axes.set(xscale="log", xlabel="planned MSE of sigma", ylabel="stick draws × MSE", ylim=0)
        axes.set_title(f"{periods} periods")
        axes.grid(alpha=0.3)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=80)


def covariance(path: Path, draws: Arrays) -> None:
    figure = Figure((10, 6.5), layout="constrained")
    for (density, trace, lags), name in zip(figure.subplots(3, 3), fund.ENTRIES, strict=True):
        for chain, (colour, *_) in zip(draws[name], _STYLES, strict=False):
            density.hist(
                chain, np.histogram_bin_edges(draws[name], 25), density=True, histtype="step", color=colour
            )
            trace.plot(chain, color=colour, lw=0.4, alpha=0.8)
            lags.plot(_autocorrelation(chain)[: _LAGS + 1], color=colour)
        lags.axhline(0, color="black", lw=0.5)
        density.set(xlabel=name, ylabel="density")
        density.locator_params(axis="x", nbins=5)
        trace.set(xlabel="draw", ylabel=name)
        lags.set(xlabel="lag", ylabel="autocorrelation")
    figure.suptitle(f"BMIG on the fund, {fund.STICKS} sticks: two chains")
    figure.savefig(path, dpi=80)


def _autocorrelation(chain: np.ndarray) -> np.ndarray:
    centred = chain - chain.mean()
    return np.correlate(centred, centred, "full")[len(chain) - 1 :] / (centred @ centred)
