"""This module defines ``jaxlevy multilevel``, which estimates posterior means by multilevel PMMH."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxlevy.cli import options as o
from jaxlevy.cli.output import cache_compilations, claim_run, echo
from jaxlevy.cli.reading import with_reading
from jaxlevy.files import FreshFolder

if TYPE_CHECKING:
    from jaxlevy.data.reader import Reading
    from jaxlevy.multilevel.result import MultilevelResult


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel="The levels")


Levels = Annotated[
    str | None, _option("M,M,...", "Increasing numbers of sticks. By default a pilot run chooses the first.")
]
Draws = Annotated[str | None, _option("N,N,...", "Draws for each chain: one number, or one a level.")]
Targets = Annotated[
    str | None,
    _option("NAME=E,...", "Standard errors to reach, or one for all. By default 5% of each posterior sd."),
]
MaxDraws = Annotated[int, _option("N", "The most draws that a target may ask of one chain.")]
Coupling = Annotated[str, _option("NAME", "shared or paper.")]

_LEVELS_FOR_LISTED_DRAWS = [15, 20, 30]
_FORMATS = {"mean": ".5g", "correction": ".5g", "draws": "d", "weight_ess": ".0f", "seconds": ".1f"}


@with_reading
def multilevel(
    reading: "Reading",
    out: o.Out = Path("out"),
    process: o.ProcessName = "nig",
    noise: o.NoiseName = "gaussian",
    levels: Levels = None,
    draws: Draws = None,
    target_error: Targets = None,
    max_draws: MaxDraws = 20_000,
    coupling: Coupling = "shared",
    chains: o.Chains = 4,
    warmup: o.Warmup = 200,
    particles: o.Particles = None,
    seed: o.Seed = 0,
    overwrite: o.Overwrite = False,
    resume: o.Resume = False,
) -> None:
    """Estimate posterior means by multilevel PMMH, print each level's share, and write the result."""
    counts = None if draws is None else _numbers("--draws", draws)
    sticks = None if levels is None else _numbers("--levels", levels)
    if sticks is None and counts and len(counts) > 1:  # a number for each level leaves a pilot run no choice
        sticks = _LEVELS_FOR_LISTED_DRAWS
    sampler: dict[str, Any] = {"draws": counts[0] if counts and len(counts) == 1 else counts}
    sampler |= {"target_error": _targets(target_error), "max_draws": max_draws, "coupling": coupling}
    sampler |= {"chains": chains, "warmup": warmup, "particles": particles}
    claim_run(
        [path := out / "multilevel.nc"], [checkpoint := out / "multilevel-checkpoint"], overwrite, resume
    )
    sampler["checkpoint"] = FreshFolder(checkpoint) if overwrite else checkpoint
    typer.echo(reading.describe(short=True))
    result = _fit(reading, process, noise, sticks, seed, sampler)
    result.save(path)
    _print(result)
    echo(f"Wrote {path}")


def _numbers(flag: str, text: str) -> list[int]:
    try:
        return [int(part) for part in text.replace(",", " ").split()]
    except ValueError:
        raise ValueError(
            f"{flag} takes whole numbers with commas between them, but it is {text!r}."
        ) from None


def _targets(text: str | None) -> float | dict[str, float] | None:
    try:
        if text is None or "=" not in text:
            return None if text is None else float(text)
        return {name.strip(): float(error) for name, error in (part.split("=") for part in text.split(","))}
    except ValueError:
        raise ValueError(
            f"--target-error takes a number, or names as in sigma=1e-4,alpha=0.05, but it is {text!r}."
        ) from None


def _fit(
    reading: "Reading", process: str, noise: str, levels: list[int] | None, seed: int, sampler: dict[str, Any]
) -> "MultilevelResult":
    import jaxlevy as jl
    from jaxlevy.data.prices import to_observations

    cache_compilations()
    data = to_observations(reading)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=jl.FitWarning, module=__name__)  # the summary gives them
        model = jl.default_model(data, process, noise)
        return jl.fit_multilevel(model, data, levels, seed, progress=True, **sampler)


def _print(result: "MultilevelResult") -> None:
    from jaxlevy.cli.summary import console, print_table

    screen = console()
    summary = result.summary()
    for name in summary.index:
        print_table(
            result.table(name)[["correction", "standard_error", "variance"]].rename_axis(name), _FORMATS
        )
    screen.print("Each level's draws, and its cost in stick draws:")
    print_table(result.table(summary.index[0])[["draws", "weight_ess", "cost", "seconds"]], _FORMATS)
    screen.print("Posterior means in log price per period, with their Monte Carlo error and remaining bias:")
    print_table(summary, _FORMATS)
    for problem in result.problems:
        screen.print(f"Warning: {problem}", style="yellow")
    if not result.problems:
        screen.print(
            "The run shows no problem. The model itself was not checked: fit and analyze do that.",
            style="green",
        )
