"""This module defines ``jaxlevy analyze``, which chooses a model and reports on it, and ``jaxlevy demo``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from jaxlevy.cli import options as o
from jaxlevy.cli.output import cache_compilations, claim_run
from jaxlevy.cli.reading import with_reader_options
from jaxlevy.cli.results import ANALYSIS_FILES, run_and_write

if TYPE_CHECKING:
    from jaxlevy.cli.earlier import EarlierRun
    from jaxlevy.cli.request import Markets, Request
    from jaxlevy.data.observations import Observations
    from jaxlevy.data.reader import Reading
    from jaxlevy.fitting.problem import Folder
    from jaxlevy.results.compat import Result

Source = Annotated[
    Path,
    typer.Argument(
        metavar="FILE", help="Prices or returns. A folder, or a table of several series, gives each."
    ),
]
Benchmark = Annotated[
    list[str] | None,
    typer.Option(
        metavar="FILE_OR_COLUMN", help="A liquid series: a file, or a column of FILE. Give up to 8."
    ),
]
Excess = Annotated[
    list[str] | None,
    typer.Option(metavar="FILE_OR_COLUMN", help="A benchmark that is net of the risk-free rate already."),
]
RiskFree = Annotated[
    str,
    typer.Option(
        metavar="RATE",
        help="A yearly rate, such as 0.03, or a file or a column of them, for Sharpe and alpha.",
    ),
]
Weights = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Each fund's name and its weight, for the portfolio of them."),
]
DemoMethod = Annotated[
    str | None, typer.Option(metavar="NAME", help="Fit the paper's model with this method, as fit does.")
]
DemoDraws = Annotated[int | None, typer.Option(help="Fit the paper's model with this many draws a chain.")]


class Run(NamedTuple):
    """These options say where and how a command runs."""

    out: Path
    seed: int
    overwrite: bool
    resume: bool
    scheduler: str | None = None


@with_reader_options
def analyze(
    source: Source,
    reader_options: dict[str, Any],
    out: o.Out = Path("out"),
    benchmark: Benchmark = None,
    excess: Excess = None,
    risk_free: RiskFree = "0.0",
    weights: Weights = None,
    scheduler: o.Scheduler = None,
    seed: o.Seed = 0,
    overwrite: o.Overwrite = False,
    resume: o.Resume = False,
) -> None:
    """Say what a series is really worth and how risky it is. It chooses the model, and writes a report."""
    from jaxlevy.cli.request import Request

    request = Request(
        reader_options, benchmark or [], excess or [], risk_free, str(weights) if weights else None
    )
    run_analysis(source, request, Run(out, seed, overwrite, resume, scheduler))


def run_analysis(source: Path, request: "Request", run: Run, earlier: "EarlierRun | None" = None) -> None:
    """Analyze one series or many. With an ``earlier`` run, go on from its results."""
    from jaxlevy import arguments
    from jaxlevy.data.reader import read_history
    from jaxlevy.fitting.funds import series_names

    arguments.count("--seed", run.seed, 0)
    markets = request.markets(source)
    many = source.is_dir() or len(series_names(source, request.reader_options)) > 1
    if earlier is not None and many == earlier.is_one_fund:
        kinds = ("one fund", "several funds")
        raise ValueError(
            f"{earlier.folder} is of {kinds[not many]}, and {source} holds {kinds[many]}. Give the newer file or "
            "folder of the same funds, or pick one with --column."
        )
    if many:
        from jaxlevy.cli.analyze_many import analyze_many

        analyze_many(source, request, markets, run, earlier)
    elif request.weights is not None:
        raise ValueError(
            f"--weights needs a folder or a table of several funds, and {source} holds one series."
        )
    else:
        stored = None if earlier is None else earlier.posteriors[0]
        _analyze_one(read_history(source, **request.reader_options), markets, run, stored)
        request.save(run.out)


def demo(
    out: o.Out = Path("out"),
    method: DemoMethod = None,
    draws: DemoDraws = None,
    seed: o.Seed = 0,
    overwrite: o.Overwrite = False,
    resume: o.Resume = False,
) -> None:
    """Analyze the weekly prices of Google, 2005 to 2007, from Matplotlib's sample data."""
    from jaxlevy.cli.fit import fit_reading
    from jaxlevy.cli.request import Markets
    from jaxlevy.data.sample import goog_reading
    from jaxlevy.runtime.checkpoint import stored_identity

    begun = stored_identity(out / "checkpoint") if resume else {}
    if method is None and draws is None and begun.get("method") != "wiener-hopf":
        _analyze_one(goog_reading(), Markets(), Run(out, seed, overwrite, resume), None)
    else:
        sampler = o.sampler(method or "wiener-hopf", draws, seed)
        fit_reading(goog_reading(), out, overwrite, resume, "nig", "gaussian", sampler)


def _analyze_one(reading: "Reading", markets: "Markets", run: Run, earlier: Path | None) -> None:
    claim_run(
        [run.out / name for name in ANALYSIS_FILES], [run.out / "checkpoint"], run.overwrite, run.resume
    )
    typer.echo(reading.describe(short=True))

    from jaxlevy.analysis.judged import name_benchmark
    from jaxlevy.cli.earlier import renewed
    from jaxlevy.fitting import analyze as automatic
    from jaxlevy.results.draws import load
    from jaxlevy.runtime.checkpoint import holding

    def fit(data: "Observations", checkpoint: "Folder") -> "Result":
        def anew() -> "Result":
            with holding(checkpoint):
                return automatic.analyze_observations(data, markets.benchmark, run.seed, checkpoint, True)

        result = anew() if earlier is None else renewed(earlier, data, markets.benchmark, run.seed, anew)
        name_benchmark(result, markets.name)
        return result

    cache_compilations()
    before = None if earlier is None else load(earlier)
    run_and_write(reading, fit, run.out, ANALYSIS_FILES, run.overwrite, markets.risk_free, before)
