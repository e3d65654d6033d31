"""This module defines ``jaxlevy batch``, and the loop over funds that ``analyze`` shares with it."""

import contextlib
import dataclasses
import functools
import itertools
import re
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxlevy.cli import options as o
from jaxlevy.cli.output import cache_compilations, claim_run, echo
from jaxlevy.cli.reading import with_reader_options
from jaxlevy.files import remove_chunks, replacing

if TYPE_CHECKING:
    import pandas as pd

    from jaxlevy.fitting.funds import Fund
    from jaxlevy.fitting.many import Job
    from jaxlevy.results.compat import Result

Source = Annotated[
    Path, typer.Argument(help="A folder of price files, or one table with a column for each fund.")
]
#: Where a formula could begin. Many countries' spreadsheets start a cell after each semicolon.
_FORMULA = re.compile(r'(^|;)(?=[\s"]*[=+\-@])')


@with_reader_options
def batch(
    source: Source,
    reader_options: dict[str, Any],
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
    scheduler: o.Scheduler = None,
    seed: o.Seed = 0,
    overwrite: o.Overwrite = False,
    resume: o.Resume = False,
) -> None:
    """Fit many funds. Writes summary.csv and a result for each; the exit code is 1 if any failed."""
    from jaxlevy import arguments
    from jaxlevy.analysis.judged import reviewed
    from jaxlevy.fitting import many
    from jaxlevy.fitting.funds import folder_name, funds_in
    from jaxlevy.fitting.problem import Settings
    from jaxlevy.model.defaults import NOISES, PROCESSES, default_model
    from jaxlevy.results import compat

    arguments.choice("--process", process, PROCESSES)
    arguments.choice("--noise", noise, NOISES)
    own = {"warmup": warmup, "particles": particles, "sticks": sticks}
    sampler = o.sampler(method, draws, seed, chains=chains, thin_paths=thin_paths, **own)
    Settings(**sampler)  # a wrong flag is one error, before anything is replaced
    funds = funds_in(source, reader_options)
    checkpoint = out.absolute() / "checkpoint"
    files = {fund.name: out / f"{folder_name(fund.name)}.nc" for fund in funds}
    folders = [checkpoint / folder_name(fund.name) for fund in funds]
    claim_run([out / "summary.csv", *files.values()], folders, overwrite, resume, scheduler is not None)
    cache_compilations()

    def write(name: str, result: "Result") -> dict[str, Any]:
        review = reviewed(result)
        with replacing(files[name]) as scratch:
            compat.write(result, scratch)
        return review.verdict.columns | {"file": files[name].name}

    job = many.FitJob(checkpoint, functools.partial(default_model, process=process, noise=noise), sampler)
    run_batch(funds, job, scheduler, out / "summary.csv", folders if overwrite else [], resume, write)


def run_batch(
    funds: list["Fund"],
    job: "Job",
    scheduler: str | None,
    table: Path,
    stale_checkpoints: list[Path],
    resume: bool,
    write: Callable[[str, "Result"], dict[str, Any]],
    write_index: Callable[["pd.DataFrame"], None] | None = None,
) -> None:
    """Run every fund, and bring the summary up to date after each.

    ``write`` reviews and stores a result, and gives its further columns.
    """
    from jaxlevy.analysis.judged import with_columns
    from jaxlevy.fitting import many
    from jaxlevy.fitting.funds import describe

    for folder in stale_checkpoints:  # all at once, so that a later --resume finds no fund of the run before
        remove_chunks(folder)
    job = dataclasses.replace(job, fresh=not resume)  # a cluster may have disks of its own
    rows = {}
    # If every fund fails on resuming, a flag differs from the first run's, and that run's summary must stay.
    keep_summary = resume and table.exists()
    locked = False
    for name, row, result in many.outcomes(funds, job, scheduler):
        rows[name] = row | {"file": ""}
        if result is not None:
            try:
                rows[name] = with_columns(row, write(name, result))
            except Exception as error:
                rows[name] |= {"status": "failed", "notes": f"It could not be written: {describe(error)}"}
        keep_summary = keep_summary and result is None
        if not keep_summary:
            summary = many.summarise(funds, rows)
            locked = not _replaced(summary, table)
            if write_index is not None:
                with contextlib.suppress(PermissionError):
                    write_index(summary)
        said = " ".join(filter(None, map(rows[name].get, ("verdict", "notes", "changes"))))
        echo(f"[{len(rows)}/{len(funds)}] {name}: {rows[name]['status']}. {said}".rstrip())
    if locked:
        echo(f"Warning: {table} cannot be replaced. Another program may have it open.", err=True)
        others = (table.with_stem(f"{table.stem}-{number}") for number in itertools.count(2))
        table = next(other for other in others if not other.exists())
        write_summary(summary, table)
    echo(f"No fund could be resumed, so {table} is unchanged." if keep_summary else f"Wrote {table}")
    if any(row["status"] == "failed" for row in rows.values()):
        raise typer.Exit(1)


def _replaced(summary: "pd.DataFrame", path: Path) -> bool:
    """Write the summary, and return whether that worked. Windows refuses while a spreadsheet has the file open."""
    try:
        write_summary(summary, path)
    except PermissionError:
        return False
    return True


def write_summary(summary: "pd.DataFrame", path: Path) -> None:
    with replacing(path) as scratch:
        cells = summary.reset_index(allow_duplicates=True).map(as_text).rename(columns=as_text)
        cells.to_csv(scratch, index=False, encoding="utf-8-sig", float_format="%.6g")


def as_text(cell: object) -> object:
    """Put an apostrophe before text that a spreadsheet would run as a formula. Other cells stay as they are."""
    from jaxlevy.data.reader.options import printable

    return _FORMULA.sub(r"\1'", printable(cell)) if isinstance(cell, str) else cell
