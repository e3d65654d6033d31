"""Running one series, and the files that it leaves."""

import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from jaxlevy.cli.output import echo
from jaxlevy.files import FreshFolder, replacing

if TYPE_CHECKING:
    from jaxlevy.data.observations import Observations
    from jaxlevy.data.reader import Reading

FIT_FILES = ("posterior.nc", "path.csv", "report.html")
ANALYSIS_FILES = ("posterior.nc", "path.csv", "performance.csv", "report.html")


def run_and_write(
    reading: "Reading",
    run: Callable[["Observations", Any], Any],
    out: Path,
    files: tuple[str, ...],
    overwrite: bool,
    risk_free: float = 0.0,
) -> None:
    """``run`` takes the data and the checkpoint's folder, and gives a result."""
    from jaxlevy.cli.summary import print_summary
    from jaxlevy.data.prices import to_observations
    from jaxlevy.results import diagnostics, layout

    checkpoint = out / "checkpoint"
    with warnings.catch_warnings():
        # The summary gives the final ones. What is said before sampling is still shown.
        warnings.filterwarnings(
            "ignore", category=diagnostics.FitWarning, module=r"jaxlevy\.(cli|fitting\.analyze)"
        )
        result = run(to_observations(reading), FreshFolder(checkpoint) if overwrite else checkpoint)
    layout.label(result, reading.name, reading.warnings)
    write_posterior(result, out, files)
    print_summary(result, risk_free)
    echo(f"Wrote {out / files[0]}")
    if diagnostics.interrupted(result):
        raise typer.Exit(130)
    for file in _written(result, out, files, risk_free):
        echo(f"Wrote {file}")


def write_posterior(result: Any, out: Path, files: tuple[str, ...]) -> None:
    """The files of an earlier run go first, so that none can stay beside the new posterior."""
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


def write_findings(result: Any, out: Path, files: tuple[str, ...], risk_free: float) -> list[Path]:
    return list(_written(result, out, files, risk_free))


def _written(result: Any, out: Path, files: tuple[str, ...], risk_free: float) -> Iterator[Path]:
    from jaxlevy.analysis.path import write_path
    from jaxlevy.analysis.performance import performance
    from jaxlevy.report.page import write_report

    writers: dict[str, Callable[[Path], Any]] = {
        "path.csv": lambda file: write_path(result, file),
        "performance.csv": lambda file: performance(result, risk_free=risk_free).to_csv(
            file, float_format="%.6g", index_label="measure"
        ),
        "report.html": lambda file: write_report(result, file, risk_free=risk_free),
    }
    for name in files[1:]:
        with replacing(out / name) as scratch:
            writers[name](scratch)
        yield out / name
