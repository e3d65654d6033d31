"""This module defines ``jaxlevy update``, which carries an earlier analysis forward to newer prices."""

from pathlib import Path
from typing import Annotated, Any

import typer

from jaxlevy.cli import options as o
from jaxlevy.cli.analyze import Benchmark, Excess, Run, Source, Weights, run_analysis
from jaxlevy.cli.reading import with_reader_options

Earlier = Annotated[
    Path, typer.Argument(metavar="DIR", help="The folder that analyze, or the last update, wrote.")
]
RiskFree = Annotated[str | None, typer.Option(metavar="RATE", help="As in analyze. By default, as in DIR.")]


@with_reader_options
def update(
    earlier: Earlier,
    source: Source,
    reader_options: dict[str, Any],
    out: o.Out = Path("out"),
    benchmark: Benchmark = None,
    excess: Excess = None,
    risk_free: RiskFree = None,
    weights: Weights = None,
    scheduler: o.Scheduler = None,
    seed: o.Seed = 0,
    overwrite: o.Overwrite = False,
    resume: o.Resume = False,
) -> None:
    """Take in the new periods, and say what changed. DIR stays as it is, and its options hold unless given again."""
    from jaxlevy.cli.earlier import EarlierRun
    from jaxlevy.cli.request import Request

    if out.resolve() == earlier.resolve():
        raise ValueError(f"--out is {earlier}, whose results are to be kept. Choose another --out.")
    before = EarlierRun.of(earlier)
    given = {key: value for key, value in reader_options.items() if value is not None}
    then = before.request(source, given, needs_benchmark=not (benchmark or excess))
    request = Request(
        reader_options={key: value for key, value in then.reader_options.items() if key != "until"} | given,
        benchmarks=benchmark or ([] if excess else then.benchmarks),
        excess=excess or ([] if benchmark else then.excess),
        risk_free=risk_free or then.risk_free,
        weights=str(weights) if weights else then.weights,
    )
    run_analysis(source, request, Run(out, seed, overwrite, resume, scheduler), before)
