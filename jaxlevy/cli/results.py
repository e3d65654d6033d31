"""This module runs the fit of one series, prints its summary and writes its files."""

import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from jaxlevy.cli.output import INTERRUPTED, echo
from jaxlevy.files import FreshFolder, replacing

if TYPE_CHECKING:
    from jaxlevy.data.observations import Observations
    from jaxlevy.data.rates import Rates
    from jaxlevy.data.reader import Reading
    from jaxlevy.fitting.problem import Folder
    from jaxlevy.report.figures import Figures
    from jaxlevy.results.compat import Result

FIT_FILES = ("posterior.nc", "path.csv", "report.html")
WORKBOOK = "results.xlsx"
#: These are written only if they have rows.
_FURTHER_FILES = ("nowcast.csv", "changes.csv", "new_returns.csv", "restated.csv")
FUND_FILES = ("posterior.nc", "path.csv", "performance.csv", *_FURTHER_FILES, "report.html")
ANALYSIS_FILES = (*FUND_FILES, WORKBOOK)


def run_and_write(
    reading: "Reading",
    run: Callable[["Observations", "Folder"], "Result"],
    out: Path,
    files: tuple[str, ...],
    overwrite: bool,
    risk_free: "Rates" = 0.0,
    earlier: "Result | None" = None,
) -> None:
    """Call ``run`` with the data and the checkpoint's folder. Report on its result, and compare it with ``earlier``."""
    from jaxlevy.analysis.judged import reviewed
    from jaxlevy.cli.summary import print_figures, print_news, print_run, print_verdict
    from jaxlevy.data.prices import to_observations
    from jaxlevy.report.figures import Figures
    from jaxlevy.results import diagnostics, layout

    checkpoint = out / "checkpoint"
    with diagnostics.quiet():  # the verdict gives the warnings
        result = run(to_observations(reading), FreshFolder(checkpoint) if overwrite else checkpoint)
    layout.label(result, reading.name, reading.warnings)
    review = reviewed(result)
    write_posterior(result, out, files)
    print_run(result)
    if diagnostics.interrupted(result):
        print_verdict(review.verdict)
        echo(f"Wrote {out / files[0]}")
        raise typer.Exit(INTERRUPTED)
    figures = Figures.of(review, risk_free, earlier)
    if "performance.csv" in files:
        print_figures(figures)
        print_news(figures)
    print_verdict(review.verdict)
    echo(f"Wrote {out / files[0]}")
    for file in _written(figures, out, files):
        echo(f"Wrote {file}")


def write_posterior(result: "Result", out: Path, files: tuple[str, ...]) -> None:
    """Write the posterior. An earlier run's other files are removed first, so that none can stay beside it."""
    from jaxlevy.results import compat

    with replacing(out / files[0]) as scratch:
        compat.write(result, scratch)
        for name in files[1:]:
            _remove(out / name)


def _remove(file: Path) -> None:
    try:
        file.unlink(missing_ok=True)
    except OSError as error:
        raise OSError(
            f"Cannot replace {file} ({error.strerror}), so the earlier posterior stays too. Close any program that "
            "has it open, and run the command with --resume in place of --overwrite: the draws are kept."
        ) from None


def write_findings(figures: "Figures", out: Path, files: tuple[str, ...]) -> list[Path]:
    return list(_written(figures, out, files))


def _written(figures: "Figures", out: Path, files: tuple[str, ...]) -> Iterator[Path]:
    from jaxlevy.analysis.path import write_path
    from jaxlevy.analysis.performance import both_tables
    from jaxlevy.cli.batch import as_text
    from jaxlevy.report.page import write_page
    from jaxlevy.report.today import sheets
    from jaxlevy.report.workbook import write_workbook

    def write_performance(file: Path) -> None:
        table = both_tables(figures.performance, figures.expected)
        table["unconfirmed"] = figures.review.last_move is not None
        table.rename(as_text).to_csv(file, float_format="%.6g", index_label="measure")

    writers: dict[str, Callable[[Path], object]] = {
        "path.csv": lambda file: write_path(figures.path, file),
        "performance.csv": write_performance,
        "report.html": lambda file: write_page(figures, file),
        WORKBOOK: lambda file: write_workbook(sheets(figures), file),
    }
    for key, table in figures.further_tables.items():
        writers[f"{key}.csv"] = functools.partial(table.to_csv, float_format="%.8g")
    for name in (name for name in files[1:] if name in writers):
        with replacing(out / name) as scratch:
            writers[name](scratch)
        yield out / name
