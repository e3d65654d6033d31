"""``jaxlevy fit`` and ``jaxlevy demo``."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from jaxlevy.cli import options as o
from jaxlevy.cli.output import cache_compilations, claim_run
from jaxlevy.cli.reading import with_reading
from jaxlevy.files import FreshFolder, replacing

if TYPE_CHECKING:
    from jaxlevy.data.reader import Reading


@with_reading
def fit(
    reading: "Reading",
    out: o.Out = Path("out"),
    process: o.ProcessName = "nig",
    noise: o.NoiseName = "gaussian",
    method: o.Method = "pmmh",
    chains: o.Chains = 4,
    draws: o.Draws = None,
    warmup: o.Warmup = 100,
    particles: o.Particles = None,
    sticks: o.Sticks = 15,
    thin_paths: o.ThinPaths = 1,
    seed: o.Seed = 0,
    overwrite: o.Overwrite = False,
    resume: o.Resume = False,
) -> None:
    """Fit a price file, print a summary, and write the results."""
    sampler = o.sampler(
        method,
        draws,
        seed,
        chains=chains,
        warmup=warmup,
        particles=particles,
        sticks=sticks,
        thin_paths=thin_paths,
    )
    _run(reading, out, overwrite, resume, process, noise, sampler)


def demo(
    out: o.Out = Path("out"),
    method: o.Method = "wiener-hopf",
    draws: o.Draws = None,
    seed: o.Seed = 0,
    overwrite: o.Overwrite = False,
    resume: o.Resume = False,
) -> None:
    """Fit the weekly prices of Google, 2005 to 2007, from Matplotlib's sample data."""
    from jaxlevy.data.sample import goog_reading

    _run(goog_reading(), out, overwrite, resume, "nig", "gaussian", o.sampler(method, draws, seed))


def _run(
    reading: "Reading",
    out: Path,
    overwrite: bool,
    resume: bool,
    process: str,
    noise: str,
    sampler: dict[str, Any],
) -> None:
    posterior, table, report = out / "posterior.nc", out / "path.csv", out / "report.html"
    claim_run([posterior, table, report], [checkpoint := out / "checkpoint"], overwrite, resume)
    typer.echo(reading.describe(short=True))

    import jaxlevy as jl
    from jaxlevy.cli.summary import print_summary
    from jaxlevy.data.prices import to_observations
    from jaxlevy.results import compat, diagnostics, layout

    cache_compilations()
    data = to_observations(reading)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=jl.FitWarning, module=__name__)  # the summary gives them
        result = jl.fit(
            jl.default_model(data, process, noise),
            data,
            checkpoint=FreshFolder(checkpoint) if overwrite else checkpoint,
            progress=True,
            **sampler,
        )
    layout.label(result, reading.name, reading.warnings)
    with replacing(posterior) as scratch:
        compat.write(result, scratch)
    print_summary(result)
    typer.echo(f"Wrote {posterior}")
    if diagnostics.interrupted(result):
        for stale in (table, report):
            stale.unlink(missing_ok=True)
        raise typer.Exit(130)
    _write_findings(result, table, report)


def _write_findings(result: Any, table: Path, report: Path) -> None:
    from jaxlevy.analysis.path import write_path
    from jaxlevy.report.page import write_report

    for file in (table, report):  # if a step fails, none of an earlier fit may stay beside the new posterior
        file.unlink(missing_ok=True)
    for file, write in ((table, write_path), (report, write_report)):
        with replacing(file) as scratch:
            write(result, scratch)
        typer.echo(f"Wrote {file}")
