"""``jaxlevy analyze`` on a folder or a wide table: a report for each fund, one table and one page."""

import dataclasses
from pathlib import Path
from typing import Any

from jaxlevy.analysis.performance import performance
from jaxlevy.cli.batch import run_batch
from jaxlevy.cli.output import cache_compilations, claim_run
from jaxlevy.cli.results import ANALYSIS_FILES, write_findings, write_posterior
from jaxlevy.data.benchmark import with_benchmark
from jaxlevy.data.observations import Observations
from jaxlevy.files import replacing
from jaxlevy.fitting import many
from jaxlevy.fitting.analyze import analyze_observations
from jaxlevy.fitting.funds import folder_name, funds_in
from jaxlevy.fitting.problem import Folder
from jaxlevy.report.index import render_index
from jaxlevy.results.compat import Result


@dataclasses.dataclass(frozen=True)
class AnalysisJob(many.Job):
    benchmark: Observations | None
    risk_free: float
    seed: int

    def fit(self, data: Observations, checkpoint: Folder | None) -> Result:
        if self.benchmark is not None:
            data = with_benchmark(data, self.benchmark)
        return analyze_observations(data, self.seed, checkpoint, progress=False, padded=self.pads(checkpoint))

    def figures(self, result: Result) -> dict[str, Any]:
        row = {"smoothing_probability": result.attrs.get("smoothing_probability")}
        for name, figures in performance(result, risk_free=self.risk_free).iterrows():
            row |= {f"{name} {column}": value for column, value in figures.items()}
        return row


def analyze_many(
    source: Path,
    reader_options: dict[str, Any],
    benchmark: Observations | None,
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

    def write(name: str, result: Result) -> str:
        folder = out / folder_name(name)
        write_posterior(result, folder, ANALYSIS_FILES)
        write_findings(result, folder, ANALYSIS_FILES, risk_free)
        return f"{folder.name}/report.html"

    def write_index(summary: Any) -> None:
        with replacing(out / "index.html") as scratch:
            scratch.write_text(render_index(summary), encoding="utf-8", errors="replace")

    job = AnalysisJob(checkpoint, benchmark, risk_free, seed)
    run_batch(
        funds, job, scheduler, out / "summary.csv", folders if overwrite else [], resume, write, write_index
    )
