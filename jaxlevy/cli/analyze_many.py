"""This module runs ``jaxlevy analyze`` on many funds. It writes a report for each, one table and one page."""

import contextlib
import dataclasses
from pathlib import Path
from typing import Any

import pandas as pd
import typer

from jaxlevy.analysis.holdings import checked_weights
from jaxlevy.analysis.judged import name_benchmark, reviewed
from jaxlevy.analysis.performance import both_tables
from jaxlevy.cli.analyze import Run
from jaxlevy.cli.batch import run_batch
from jaxlevy.cli.book import BOOK_FILES, Ledger
from jaxlevy.cli.earlier import EarlierRun, renewed
from jaxlevy.cli.output import cache_compilations, claim_run, echo
from jaxlevy.cli.request import Markets, Request
from jaxlevy.cli.results import FUND_FILES, write_findings, write_posterior
from jaxlevy.data.observations import Observations
from jaxlevy.data.weights import read_weights
from jaxlevy.files import replacing
from jaxlevy.fitting import many
from jaxlevy.fitting.analyze import analyze_observations
from jaxlevy.fitting.funds import Fund, folder_name, funds_in
from jaxlevy.fitting.problem import Folder
from jaxlevy.model.automatic import is_traded
from jaxlevy.report.book import Book
from jaxlevy.report.figures import Figures
from jaxlevy.report.index import render_index
from jaxlevy.report.tables import SKILL
from jaxlevy.results.compat import Result
from jaxlevy.results.draws import load


@dataclasses.dataclass(frozen=True)
class AnalysisJob(many.Job):
    benchmark: Observations | dict[str, Observations] | None
    seed: int
    earlier: dict[str, Path | None]  #: each fund's earlier result, by name
    name: str = ""  #: of the fund in hand

    def __call__(self, fund: Fund) -> many.FundOutcome:
        return many.Job.__call__(dataclasses.replace(self, name=fund.name), fund)

    def fit(self, data: Observations, checkpoint: Folder | None) -> Result:
        def anew() -> Result:
            padded_to = self.padding(data, checkpoint)
            return analyze_observations(data, self.benchmark, self.seed, checkpoint, False, padded_to)

        earlier = self.earlier.get(self.name)
        return anew() if earlier is None else renewed(earlier, data, self.benchmark, self.seed, anew)

    def uses_one_core(self, data: Observations) -> bool:
        return not is_traded(data)

    def figures(self, result: Result) -> dict[str, Any]:
        return {"smoothing_probability": result.attrs.get("smoothing_probability")}


def analyze_many(
    source: Path, request: Request, markets: Markets, run: Run, earlier: EarlierRun | None
) -> None:
    """Analyze each fund of the source, and then the portfolio of them. With an ``earlier`` run, go on from it."""
    out = run.out
    funds = [fund for fund in funds_in(source, request.reader_options) if fund.name not in markets.skipped]
    if not funds:
        raise ValueError(f"{source} holds the benchmark and no fund.")
    names = [fund.name for fund in funds]
    weights = None if request.weights is None else read_weights(Path(request.weights), names)
    if weights is not None:
        checked_weights(names, weights)
    checkpoint = out.absolute() / "checkpoint"
    own = [out / folder_name(fund.name) / file for fund in funds if fund.data for file in FUND_FILES]
    folders = [checkpoint / folder_name(name) for name in names]
    shared = [out / file for file in ("summary.csv", "index.html", *BOOK_FILES)]
    claim_run([*shared, *own], folders, run.overwrite, run.resume, run.scheduler is not None)
    cache_compilations()
    before = {} if earlier is None else {name: earlier.posterior(name) for name in names}
    for name in [] if earlier is None else earlier.absent(names):
        echo(f"Warning: {name!r} has an earlier result, and is not in {source}. It is left out.", err=True)
    ledger = Ledger(out, weights, markets.risk_free)
    summaries: list[pd.DataFrame] = []

    def write(name: str, result: Result) -> dict[str, Any]:
        name_benchmark(result, markets.name)
        review = reviewed(result)
        folder = out / folder_name(name)
        write_posterior(result, folder, FUND_FILES)
        figures = Figures.of(review, markets.risk_free, load(file) if (file := before.get(name)) else None)
        write_findings(figures, folder, FUND_FILES)
        columns = {"changes": "It is new, so it was fitted from the start."} if earlier else {}
        columns |= ledger.add(name, figures) | {"file": f"{folder.name}/report.html"}
        return review.verdict.columns | _columns(figures) | columns

    def write_index(summary: pd.DataFrame, book: Book | None = None) -> None:
        for file in BOOK_FILES * (not summaries):  # none of an earlier run may stay beside the new summary
            with contextlib.suppress(PermissionError):
                (out / file).unlink(missing_ok=True)
        summaries[:] = [summary]
        with replacing(out / "index.html") as scratch:
            scratch.write_text(render_index(summary, markets.name, book), encoding="utf-8", errors="replace")

    job = AnalysisJob(checkpoint, markets.benchmark, run.seed, before)
    stale = folders if run.overwrite else []
    failed = False
    try:
        run_batch(funds, job, run.scheduler, out / "summary.csv", stale, run.resume, write, write_index)
    except typer.Exit:  # some fund failed, and the others still get their tables
        failed = True
    if summaries:
        request.save(out)
        book = ledger.book(summaries[0])
        write_index(summaries[0], book)
        ledger.write(summaries[0], book)
        failed = failed or (book is not None and not book.tables)
    if failed:
        raise typer.Exit(1)


def _columns(figures: Figures) -> dict[str, Any]:
    """Return a fund's figures for the summary. Those read as skill come first, with luck in their intervals."""
    both = both_tables(figures.performance, figures.expected)
    of_path = both[figures.performance.columns]
    of_process = both.drop(columns=of_path.columns)[[name.partition("[")[0] in SKILL for name in both.index]]
    row = {
        "red_flags": ", ".join(figures.review.raised.index),
        "unconfirmed": figures.review.last_move is not None,
    }
    for table in (of_process, of_path):
        for name, cells in table.iterrows():
            cells = cells.dropna() if table is of_process else cells
            row |= {f"{name} {column}": value for column, value in cells.items()}
    return row
