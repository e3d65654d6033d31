"""This module defines ``jaxlevy compare``, which ranks processes by their evidence and by leave-one-out prediction."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Option

from jaxlevy.cli import options as o
from jaxlevy.cli.output import INTERRUPTED, cache_compilations, claim
from jaxlevy.cli.reading import with_reading
from jaxlevy.files import replacing

if TYPE_CHECKING:
    import pandas as pd

    from jaxlevy.data.observations import Observations
    from jaxlevy.data.reader import Reading
    from jaxlevy.model.model import Model
    from jaxlevy.results.compat import Result

_PROCESSES_HELP = "A process to fit; repeat it for others. By default nig, vg, student, cgmy and brownian."
_METHOD_HELP = "wiener-hopf or pmmh. By default the first."
_LOO_HELP = "Also rank by leave-one-out prediction, which depends less on the priors and takes longer."
_OUT_HELP = "A folder in which to keep each fit, as nig.nc and so on."
#: A lead in log evidence of less than this is weak (odds of 10 to 1).
_EVIDENCE_MARGIN = 2.3


@with_reading
def compare(
    reading: "Reading",
    process: Annotated[list[str] | None, Option(metavar="NAME", help=_PROCESSES_HELP)] = None,
    noise: o.NoiseName = "gaussian",
    loo: Annotated[bool, Option("--loo", help=_LOO_HELP)] = False,
    method: Annotated[str | None, Option(metavar="NAME", help=_METHOD_HELP)] = None,
    chains: o.Chains = 4,
    draws: Annotated[int, Option(help="For each chain.", rich_help_panel="The sampler")] = 500,
    warmup: o.Warmup = 200,
    seed: o.Seed = 0,
    out: Annotated[Path | None, Option(metavar="DIR", help=_OUT_HELP)] = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Fit several processes to a price file, and rank them."""
    from jaxlevy import arguments
    from jaxlevy.data.prices import to_observations

    data = to_observations(reading)
    models = _models(data, process, noise)
    sampler = {
        "method": arguments.choice("--method", method or "wiener-hopf", ("wiener-hopf", "pmmh")),
        "chains": chains,
        "draws": draws,
        "warmup": warmup,
        "seed": seed,
    }
    if out is not None:
        claim([out / f"{name}.nc" for name in models], overwrite)
    typer.echo(reading.describe(short=True))
    cache_compilations()
    fits = {}
    for name, model in models.items():
        typer.echo(f"Fitting {name}.", err=True)
        fits[name] = _fit(model, data, sampler, reading, None if out is None else out / f"{name}.nc")
    _print_evidence(fits)
    if loo:
        _print_leave_one_out(fits, seed)


def _models(data: "Observations", processes: list[str] | None, noise: str) -> dict[str, "Model"]:
    from jaxlevy.model.defaults import PROCESSES, default_model

    models = {name: default_model(data, name, noise) for name in processes or PROCESSES}
    if len(models) < 2:
        raise ValueError(
            "A comparison needs two processes or more. Repeat --process, or leave it out for all."
        )
    return models


def _fit(
    model: "Model", data: "Observations", sampler: dict[str, Any], reading: "Reading", file: Path | None
) -> "Result":
    import jaxlevy as jl
    from jaxlevy.results import compat, diagnostics, layout

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=jl.FitWarning)  # given under the table
        result = jl.fit(model, data, thin_paths=None if file is None else 1, **sampler)
    if diagnostics.interrupted(result):
        raise typer.Exit(INTERRUPTED)
    if file is not None:
        layout.label(result, reading.name, reading.warnings)
        with replacing(file) as scratch:
            compat.write(result, scratch)
    return result


def _print_evidence(fits: dict[str, "Result"]) -> None:
    from jaxlevy.analysis import ranking
    from jaxlevy.cli.summary import console
    from jaxlevy.results import diagnostics

    problems = [f"{name}: {text}" for name, fit in fits.items() for text in diagnostics.problems(fit)]
    table = ranking.by_evidence(fits)
    problems += [
        f"{name}: It has no evidence. Raise --draws." for name in table.index[table["log_evidence"].isna()]
    ]
    heading = "By evidence, under the default priors. The error is the Monte Carlo error of the difference."
    _print_ranking(heading, table, _EVIDENCE_MARGIN, doubtful=bool(problems))
    for problem in problems:
        console().print(f"Warning: {problem}", style="yellow")


def _print_leave_one_out(fits: dict[str, "Result"], seed: int) -> None:
    from jaxlevy.analysis import ranking
    from jaxlevy.analysis.leave_one_out import with_log_likelihood
    from jaxlevy.cli.summary import console
    from jaxlevy.results import diagnostics

    scored = {}
    for name, fit in fits.items():
        typer.echo(f"Leaving out each period for {name}.", err=True)
        scored[name] = with_log_likelihood(fit, seed=seed)
    table = ranking.by_leave_one_out(scored)
    heading = "By leave-one-out prediction. The error is the standard error of the difference over periods."
    _print_ranking(
        heading, table, 0.0, table["high_k"].any() or any(map(diagnostics.problems, fits.values()))
    )
    if table["high_k"].any():
        message = (
            "high_k counts periods that sway a fit too much to be left out reliably. They flatter its score."
        )
        console().print(f"Warning: {message}", style="yellow")


def _print_ranking(heading: str, table: "pd.DataFrame", margin: float, doubtful: bool) -> None:
    from jaxlevy.analysis.ranking import contenders
    from jaxlevy.cli.summary import console, print_table

    console().print(f"\n{heading}")
    print_table(table.rename_axis("process"), dict.fromkeys(table, ".2f") | {"high_k": ".0f"})
    best, *close = contenders(table, margin)
    verdict = f"{best} ranks first" + (
        f", but not clearly ahead of {', '.join(close)}." if close else ", clearly."
    )
    console().print(verdict + " The warnings put this in doubt." * bool(doubtful))
