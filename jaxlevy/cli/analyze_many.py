"""``jaxlevy analyze`` on a folder or a wide table: a report for each fund, one table and one page."""

import dataclasses
from pathlib import Path
from typing import Any

from jaxlevy.analysis.judged import name_benchmark
from jaxlevy.analysis.performance import both_tables
from jaxlevy.cli.batch import run_batch
from jaxlevy.cli.output import cache_compilations, claim_run
from jaxlevy.cli.results import ANALYSIS_FILES, reviewed, write_findings, write_posterior
from jaxlevy.data.benchmark import with_benchmark
from jaxlevy.data.observations import Observations
from jaxlevy.files import replacing
from jaxlevy.fitting import many
from jaxlevy.fitting.analyze import analyze_observations
from jaxlevy.fitting.funds import folder_name, funds_in
from jaxlevy.fitting.problem import Folder
from jaxlevy.report.figures import Figures
from jaxlevy.report.index import render_index
from jaxlevy.report.tables import SKILL
from jaxlevy.results.compat import Result


@dataclasses.dataclass(frozen=True)
class AnalysisJob(many.Job):
    benchmark: Observations | None
    seed: int

    def fit(self, data: Observations, checkpoint: Folder | None) -> Result:
        if self.benchmark is not None:
            data = with_benchmark(data, self.benchmark)
        return analyze_observations(data, self.seed, checkpoint, progress=False, padded=self.pads(checkpoint))

    def figures(self, result: Result) -> dict[str, Any]:
        return {"smoothing_probability": result.attrs.get("smoothing_probability")}


def analyze_many(
    source: Path,
    reader_options: dict[str, Any],
    benchmark: Observations | None,
    benchmark_name: str | None,
    skipped: str | None,
    out: Path,
    risk_free: float,
    scheduler: str | None,
    seed: int,
    overwrite: bool,
    resume: bool,
) -> None:
    """``skipped`` names the series of the source that is the benchmark."""
    funds = [fund for fund in funds_in(source, reader_options) if fund.name != skipped]
    if not funds:
        raise ValueError(f"{source} holds the benchmark and no fund.")
    checkpoint = out.absolute() / "checkpoint"
    own = [out / folder_name(fund.name) / file for fund in funds if fund.data for file in ANALYSIS_FILES]
    folders = [checkpoint / folder_name(fund.name) for fund in funds]
    claim_run(
        [out / "summary.csv", out / "index.html", *own], folders, overwrite, resume, scheduler is not None
    )
    cache_compilations()

    def write(name: str, result: Result) -> dict[str, Any]:
        name_benchmark(result, benchmark_name)
        review = reviewed(result)
        folder = out / folder_name(name)
        write_posterior(result, folder, ANALYSIS_FILES)
        figures = Figures.of(review, risk_free)
        write_findings(figures, folder, ANALYSIS_FILES)
        return review.verdict.columns | _columns(figures) | {"file": f"{folder.name}/report.html"}

    def write_index(summary: Any) -> None:
        with replacing(out / "index.html") as scratch:
            scratch.write_text(render_index(summary, benchmark_name), encoding="utf-8", errors="replace")

    job = AnalysisJob(checkpoint, benchmark, seed)
    run_batch(
        funds, job, scheduler, out / "summary.csv", folders if overwrite else [], resume, write, write_index
    )


def _columns(figures: Figures) -> dict[str, Any]:
    """A fund's figures in the summary. Those that are read as skill come first, with luck in their intervals."""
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
