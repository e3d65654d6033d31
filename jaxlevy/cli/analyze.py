"""``jaxlevy analyze`` and ``jaxlevy demo``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxlevy.cli import options as o
from jaxlevy.cli.output import cache_compilations, claim_run, echo
from jaxlevy.cli.reading import with_reader_options
from jaxlevy.cli.results import ANALYSIS_FILES, run_and_write

if TYPE_CHECKING:
    from jaxlevy.data.observations import Observations
    from jaxlevy.data.reader import Reading

Source = Annotated[
    Path,
    typer.Argument(
        metavar="FILE", help="Prices or returns. A folder, or a table of several series, gives each."
    ),
]
Benchmark = Annotated[
    str | None, typer.Option(metavar="FILE_OR_COLUMN", help="A liquid series: a file, or a column of FILE.")
]
RiskFree = Annotated[
    float, typer.Option(metavar="RATE", help="A yearly rate, such as 0.03, for Sharpe and alpha.")
]
DemoMethod = Annotated[
    str | None, typer.Option(metavar="NAME", help="Fit the paper's model with this method, as fit does.")
]
DemoDraws = Annotated[int | None, typer.Option(help="Fit the paper's model with this many draws a chain.")]

#: The reader's options that pick the fund's own cells, and so do not apply to a benchmark in the same table.
_FUNDS_OWN = ("column", "ticker", "extreme_column", "since", "until", "period")


@with_reader_options
def analyze(
    source: Source,
    reader_options: dict[str, Any],
    out: o.Out = Path("out"),
    benchmark: Benchmark = None,
    risk_free: RiskFree = 0.0,
    scheduler: o.Scheduler = None,
    seed: o.Seed = 0,
    overwrite: o.Overwrite = False,
    resume: o.Resume = False,
) -> None:
    """Say what a series is really worth and how risky it is. It chooses the model, and writes a report."""
    from jaxlevy import arguments
    from jaxlevy.data.reader import list_series, read_history

    arguments.count("--seed", seed, 0)
    arguments.rate("--risk-free", risk_free)
    liquid, name = (None, None) if benchmark is None else _read_benchmark(benchmark, source, reader_options)
    if source.is_dir():
        names = None
    else:
        listing = {
            key: value for key, value in reader_options.items() if key not in ("period", "since", "until")
        }
        names = list_series(source, **listing)
    if names is None or len(names) > 1:
        from jaxlevy.cli.analyze_many import analyze_many

        skipped = name
        if benchmark and Path(benchmark).is_file():
            skipped = Path(benchmark).name if source.is_dir() else None
        analyze_many(
            source, reader_options, liquid, name, skipped, out, risk_free, scheduler, seed, overwrite, resume
        )
    else:
        _analyze_one(
            read_history(source, **reader_options), liquid, name, out, risk_free, seed, overwrite, resume
        )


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
    from jaxlevy.data.sample import goog_reading
    from jaxlevy.runtime.checkpoint import stored_identity

    begun = stored_identity(out / "checkpoint") if resume else {}
    if method is None and draws is None and begun.get("method") != "wiener-hopf":
        _analyze_one(goog_reading(), None, None, out, 0.0, seed, overwrite, resume)
    else:
        sampler = o.sampler(method or "wiener-hopf", draws, seed)
        fit_reading(goog_reading(), out, overwrite, resume, "nig", "gaussian", sampler)


def _read_benchmark(name: str, source: Path, options: dict[str, Any]) -> tuple["Observations", str]:
    """The benchmark's own rows, and its name."""
    from jaxlevy.data.prices import to_observations
    from jaxlevy.data.reader import read_history

    if Path(name).is_file():
        reading = read_history(name, "rows", extreme_column="none")
    elif source.is_dir():
        raise ValueError(
            f"--benchmark {name} is not a file. With a folder of funds, give the benchmark's file."
        )
    else:
        shared = {key: value for key, value in options.items() if key not in _FUNDS_OWN}
        pick = {"ticker": name, "column": options.get("column")} if "ticker" in options else {"column": name}
        try:
            reading = read_history(source, "rows", extreme_column="none", **shared, **pick)
        except ValueError as error:
            raise ValueError(
                f"--benchmark {name} is neither a file nor a series of {source.name}. {error}"
            ) from None
    for warning in reading.warnings:
        if not warning.startswith("The table has no highs"):  # none are wanted
            echo(f"Warning: the benchmark: {warning}", err=True)
    return to_observations(reading), reading.name


def _analyze_one(
    reading: "Reading",
    benchmark: "Observations | None",
    benchmark_name: str | None,
    out: Path,
    risk_free: float,
    seed: int,
    overwrite: bool,
    resume: bool,
) -> None:
    claim_run([out / name for name in ANALYSIS_FILES], [out / "checkpoint"], overwrite, resume)
    typer.echo(reading.describe(short=True))

    from jaxlevy.analysis.judged import name_benchmark
    from jaxlevy.fitting import analyze as automatic

    def run(data: "Observations", checkpoint: Any) -> Any:
        result = automatic.analyze(data, benchmark, seed, checkpoint=checkpoint, progress=True)
        name_benchmark(result, benchmark_name)
        return result

    cache_compilations()
    run_and_write(reading, run, out, ANALYSIS_FILES, overwrite, risk_free)
