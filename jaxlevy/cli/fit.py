"""This module defines ``jaxlevy fit``, which fits the paper's model to one price file."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from jaxlevy.cli import options as o
from jaxlevy.cli.output import cache_compilations, claim_run
from jaxlevy.cli.reading import with_reading
from jaxlevy.cli.results import FIT_FILES, run_and_write

if TYPE_CHECKING:
    from jaxlevy.data.observations import Observations
    from jaxlevy.data.reader import Reading
    from jaxlevy.fitting.problem import Folder
    from jaxlevy.results.compat import Result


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
    """Fit the paper's model to a price file, print a summary, and write the results."""
    own = {"warmup": warmup, "particles": particles, "sticks": sticks}
    sampler = o.sampler(method, draws, seed, chains=chains, thin_paths=thin_paths, **own)
    fit_reading(reading, out, overwrite, resume, process, noise, sampler)


def fit_reading(
    reading: "Reading",
    out: Path,
    overwrite: bool,
    resume: bool,
    process: str,
    noise: str,
    sampler: dict[str, Any],
) -> None:
    claim_run([out / name for name in FIT_FILES], [out / "checkpoint"], overwrite, resume)
    typer.echo(reading.describe(short=True))

    import jaxlevy as jl

    def run(data: "Observations", checkpoint: "Folder") -> "Result":
        return jl.fit(
            jl.default_model(data, process, noise), data, checkpoint=checkpoint, progress=True, **sampler
        )

    cache_compilations()
    run_and_write(reading, run, out, FIT_FILES, overwrite)
