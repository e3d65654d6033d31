"""This module declares the options that several commands share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

_MODEL = "The model"
_SAMPLER = "The sampler"

Out = Annotated[Path, Option(metavar="DIR", help="The folder for the results.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace results that are already there.")]
Resume = Annotated[bool, Option("--resume", help="Go on from the checkpoint in --out, or extend it.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="A Dask scheduler on which to run many funds.")
]
Seed = Annotated[int, Option(help="The same seed gives the same draws.")]

ProcessName = Annotated[
    str, Option(metavar="NAME", help="nig, vg, student, cgmy or brownian.", rich_help_panel=_MODEL)
]
NoiseName = Annotated[
    str,
    Option(
        metavar="NAME", help="gaussian, or student for the odd misreported value.", rich_help_panel=_MODEL
    ),
]

Method = Annotated[
    str,
    Option(
        metavar="NAME",
        help="pmmh, wiener-hopf, pmmh-paper or, for closes alone, kalman.",
        rich_help_panel=_SAMPLER,
    ),
]
Chains = Annotated[int, Option(help="The number of chains.", rich_help_panel=_SAMPLER)]
Draws = Annotated[
    int | None,
    Option(help="For each chain. By default 1400, or 600 with wiener-hopf.", rich_help_panel=_SAMPLER),
]
Warmup = Annotated[
    int, Option(help="The effort spent on proposals before the draws.", rich_help_panel=_SAMPLER)
]
Sticks = Annotated[int, Option(help="Sticks for each period.", rich_help_panel=_SAMPLER)]
Particles = Annotated[int | None, Option(help="By default, chosen by measurement.", rich_help_panel=_SAMPLER)]
ThinPaths = Annotated[
    int, Option(help="Keep the true path of every this-many draws.", rich_help_panel=_SAMPLER)
]


def sampler(method: str, draws: int | None, seed: int, **more: int | None) -> dict[str, Any]:
    """Return the keywords for ``fit``. Wiener-Hopf has no particle noise, so by default it takes fewer draws."""
    usual = 600 if method == "wiener-hopf" else 1400
    return {"method": method, "draws": usual if draws is None else draws, "seed": seed, **more}
