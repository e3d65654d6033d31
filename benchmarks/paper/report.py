"""The study's tables, as Markdown, and its figures."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.paper import coverage, decay, figures, fund, rates
from benchmarks.paper.design import Case
from benchmarks.paper.store import Arrays
from jaxlevy.multilevel import estimator

TITLES = {"simulated": "BMG on simulated data", "sp500": "BMG on the S&P 500"}
#: The paper's Table 1, for drift and sigma.
PAPER = {
    "simulated": {"PMMH": (-1.126, -1.115), "multilevel, paper": (-1.011, -1.023)},
    "sp500": {"PMMH": (-1.131, -1.112), "multilevel, paper": (-1.018, -1.021)},
}


def write(
    out: Path,
    bmg: dict[str, tuple[rates.Rates, Arrays]],
    bmig: tuple[Case, Arrays] | None,
    runs: Arrays | None,
    ladders: dict[int, tuple[decay.Decay, list[decay.Check]]],
) -> None:
    parts = []
    for periods, (found, checks) in ladders.items():
        parts += [f"## Rates of decay, {periods} periods", *_decay(found, checks)]
    if ladders:
        figures.predicted_cost(out / "paper_predicted.png", ladders)
    for name, (found, truth) in bmg.items():
        figures.cost_against_error(out / f"paper_{name}.png", TITLES[name], found, truth)
        parts += [f"## {TITLES[name]}", _truth(found, truth)]
        parts.append(_table("method|parameter|stick draws|seconds|the paper", _slopes(name, found, truth)))
        parts.append(
            _table("method|draws a level|stick draws|seconds|MSE, drift|MSE, sigma", _last(found, truth))
        )
        header = "coupling|level|draws|weight ESS|correction, sigma|variance, drift|variance, sigma|ms a step"
        parts.append(_table(header, _levels(found)))
        parts.append(
            _table("long-run cost of multilevel, over that of PMMH with|drift|sigma", _ratios(found))
        )
    if bmig:
        figures.covariance(out / "paper_fund.png", bmig[1])
        parts += ["## BMIG on the fund", _fund(*bmig)]
    if runs:
        parts += ["## Coverage", _coverage(runs)]
    (out / "tables.md").write_text(text := "\n\n".join(parts) + "\n", encoding="utf-8")
    print(text)


def _table(header: str, rows: Iterable[Iterable[Any]]) -> str:
    cells = [[x if isinstance(x, str) else f"{x:.3g}" for x in row] for row in rows]
    lines = ["| " + " | ".join(row) + " |" for row in (header.split("|"), *cells)]
    return "\n".join([lines[0], "|---" * (header.count("|") + 1) + "|", *lines[1:]])


def _decay(found: decay.Decay, checks: list[decay.Check]) -> Iterator[str]:
    levels = (
        [x.sticks, f"{x.term:.3g} ± {x.error:.1g}", x.variance, x.stick_draws, 1000 * x.seconds]
        for x in found.levels
    )
    yield _table("sticks|mean or correction|variance|stick draws a step|ms a step", levels)
    yield (
        f"With each stick a correction is multiplied by {found.correction.ratio:.2f} ± {found.correction.error:.2f}, "
        f"and its variance by {found.variance.ratio:.2f} ± {found.variance.error:.2f}. "
        f"The posterior's standard deviation is {found.sd:.3g}."
    )
    rows = []
    for most, least in ((0.3, 1e-2), (0.3, 1e-3), (1e-2, 1e-5), (1e-5, 1e-8), (1e-8, 1e-11)):
        curves = [found.curve(method, most, least) for method in decay.METHODS]
        slopes = [f"{np.polyfit(*np.log(curve), 1)[0]:.3f}" for curve in curves]
        last = max(found.plan("PMMH", (least * found.sd) ** 2).draws)
        rows.append([f"{most:g} to {least:g}", *slopes, last, curves[1][1, -1] / curves[0][1, -1]])
    yield _table("root MSE, in sd|predicted slope, PMMH|multilevel|sticks at the end|cost ratio there", rows)
    if checks:
        rows = [
            [x.method, str(x.plan.draws), x.plan.cost, x.plan.mse, _with_error(x.squared_errors / x.plan.mse)]
            for x in checks
        ]
        yield _table("method|draws by sticks|stick draws|predicted MSE|measured over predicted", rows)
    for method in decay.METHODS if len(checks) > len(decay.METHODS) else ():
        own = [x for x in checks if x.method == method]
        costs = np.array([x.plan.cost for x in own])
        predicted = 1 / np.polyfit(np.log(costs), np.log([x.plan.mse for x in own]), 1)[0]
        measured = _slope(costs, np.array([x.squared_errors for x in own]))
        yield f"{method}: over these runs the slope is {measured}, and {predicted:.2f} was predicted."


def _with_error(values: np.ndarray) -> str:
    return f"{values.mean():.2f} ± {values.std(ddof=1) / np.sqrt(len(values)):.2f}"


def _truth(found: rates.Rates, truth: Arrays) -> str:
    errors = [rates.squared_errors(curve, truth["mean"]).mean(axis=1) for curve in found.curves.values()]
    first = found.levels["shared"][0].draws
    rough = [
        f"{x.value:.4g} ± {np.sqrt(x.variance / first['accepted'].size):.1g}" for x in rates.terms(first)
    ]
    columns = (
        [f"{x:.5g}" for x in truth["mean"]],
        truth["sd"],
        truth["error"],
        np.sqrt(np.min(errors, axis=(0, 1))),
    )
    header = "parameter|true mean|posterior sd|error of the truth|least root MSE|first level alone"
    return _table(header, zip(rates.PARAMETERS, *columns, rough, strict=True))


def _slopes(series: str, found: rates.Rates, truth: Arrays) -> Iterator[list[str]]:
    for method, curve in found.curves.items():
        errors = rates.squared_errors(curve, truth["mean"])
        for index, name in enumerate(rates.PARAMETERS):
            slopes = [_slope(cost, errors[..., index]) for cost in (curve.stick_draws, curve.seconds)]
            theirs = PAPER[series].get(method)
            yield [method, name, *slopes, f"{theirs[index]:.3f}" if theirs else ""]


def _slope(cost: np.ndarray, errors: np.ndarray) -> str:
    value, error = rates.slope(cost, errors)
    return f"{value:.2f} ± {error:.2f}" if value < 0 and error < -value / 2 else "no clear fall"


def _last(found: rates.Rates, truth: Arrays) -> Iterator[list[Any]]:
    for method, curve in found.curves.items():
        errors = rates.squared_errors(curve, truth["mean"])[-1].mean(axis=0)
        yield [
            method,
            ", ".join(map(str, curve.draws[-1])),
            curve.stick_draws[-1],
            curve.seconds[-1],
            *errors,
        ]


def _levels(found: rates.Rates) -> Iterator[list[Any]]:
    for coupling, streams in found.levels.items():
        for index, (sticks, (draws, _, seconds)) in enumerate(zip(found.sticks, streams, strict=True)):
            if index or coupling == "shared":
                (drift, sigma), size = rates.terms(draws), draws["accepted"].size
                share = f"{estimator.weight_share(draws['log_weight']):.1%}"
                correction = f"{sigma.value:.3g} ± {np.sqrt(sigma.variance / size):.1g}"
                name = coupling if index else "none"
                yield [
                    name,
                    sticks,
                    str(size),
                    share,
                    correction,
                    drift.variance,
                    sigma.variance,
                    1000 * seconds,
                ]


def _ratios(found: rates.Rates) -> Iterator[list[Any]]:
    """In stick draws, for equal variance and the best allocation. PMMH has the first level's variance."""
    streams = found.levels["shared"]
    variances = np.array([[term.variance for term in rates.terms(x.draws)] for x in streams])
    costs = np.array([x.stick_draws for x in streams])
    least = np.sum(np.sqrt(variances * costs[:, None]), axis=0) ** 2
    for sticks, cost in zip(found.sticks, costs, strict=True):
        yield [f"{sticks} sticks", *(f"{x:.2f}" for x in least / (variances[0] * cost))]


def _fund(case: Case, draws: Arrays) -> str:
    rows = (
        [
            name,
            x.mean(),
            x.std(),
            *np.quantile(x, [0.05, 0.95]),
            f"{estimator.effective_draws({name: x}):.0f}",
        ]
        for name, x in draws.items()
        if name in fund.ENTRIES
    )
    facts = (
        f"{case.data}, {case.model.process}. The weekly returns' standard deviation is "
        f"{np.nanstd(np.diff(case.data.end)):.3g}. Of {draws['accepted'].size} steps, "
        f"{draws['accepted'].mean():.0%} were accepted."
    )
    return facts + "\n\n" + _table("entry|mean|sd|5%|95%|effective draws", rows)


def _coverage(runs: Arrays) -> str:
    count, misses = len(runs["mean"]), runs["mean"] - runs["exact"]
    covered = np.mean(np.abs(misses) <= 2 * runs["error"], axis=0)
    means = [f"{x.mean():.4f} ± {x.std() / np.sqrt(count):.4f}" for x in runs["mean"].T]
    exact, first = ([f"{x:.4f}" for x in row] for row in (runs["exact"], runs["first"].mean(axis=0)))
    errors = (np.sqrt(np.mean(x**2, axis=0)) for x in (runs["error"], misses))
    rows = zip(coverage.NAMES, exact, first, means, *errors, (f"{x:.1%}" for x in covered), strict=True)
    header = "quantity|exact|first level alone|multilevel|reported error|actual error|covered"
    return f"{count} runs, of which {runs['warned'].sum()} gave a warning.\n\n" + _table(header, rows)
