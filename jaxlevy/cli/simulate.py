"""This module defines ``jaxlevy simulate``, which writes weekly prices that are drawn from a model."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from jaxlevy.cli import options as o
from jaxlevy.cli.output import claim, echo
from jaxlevy.files import replacing

if TYPE_CHECKING:
    from jaxlevy.model.model import Model

_START_PRICE = 100.0
_LAST_FRIDAY_OF_1999 = "1999-12-31"
_MOST_LOG_PRICE = 600  # exp overflows near 709
_MOST_WEEKS = 13_000  # pandas's dates end in 2262
#: A weekly equity index, roughly.
_DEFAULTS = {"drift": 0.001, "sigma": 0.02, "alpha": 2.0, "c": 0.2, "g": 90.0, "m": 90.0, "y": 0.5}
_DEFAULTS |= {"end_scale": 0.002, "high_scale": 0.002, "correlation": 0.9}
_SET_HELP = (
    "A parameter, such as sigma=0.03; repeat it for others. The process's own, and the noise's end_scale, "
    "high_scale, correlation and df. The defaults are like a weekly equity index."
)


def simulate(
    out: o.Out = Path("out"),
    process: o.ProcessName = "nig",
    noise: o.NoiseName = "gaussian",
    parameter: Annotated[list[str] | None, Option("--set", metavar="NAME=VALUE", help=_SET_HELP)] = None,
    periods: Annotated[int, Option(help="How many weeks.", max=_MOST_WEEKS)] = 200,
    extreme: Annotated[str, Option(metavar="high|low", help="Which extreme to report.")] = "high",
    seed: o.Seed = 0,
    overwrite: o.Overwrite = False,
) -> None:
    """Draw weekly prices from a model: prices.csv, which fit reads, and truth.csv with the true ones."""
    import numpy as np
    import pandas as pd

    import jaxlevy as jl

    model = _model(process, noise, _parse(parameter or []))
    files = [out / "prices.csv", out / "truth.csv"]
    claim(files, overwrite)
    data, path, _ = jl.simulate(model, periods, seed, extreme=extreme)
    if np.abs(path).max() > _MOST_LOG_PRICE:
        raise ValueError(
            "These prices leave the range of floating-point numbers. Lower drift, sigma or periods."
        )
    dates = pd.date_range(_LAST_FRIDAY_OF_1999, periods=periods + 1, freq="W-FRI", name="Date")
    for file, logs in zip(files, (np.c_[data.end, data.extreme], path), strict=True):
        prices = _START_PRICE * np.exp(np.r_[np.zeros((1, 2)), logs])
        with replacing(file) as scratch:
            pd.DataFrame(prices, dates, ["Close", extreme.title()]).to_csv(scratch)
    echo(f"{model.process}\n{model.noise}\nWrote {files[0]} and {files[1]}")


def _parse(assignments: list[str]) -> dict[str, float]:
    try:
        return {name.strip(): float(value) for name, value in (text.split("=") for text in assignments)}
    except ValueError:
        raise ValueError(
            f"--set takes NAME=NUMBER, such as sigma=0.03, but got {', '.join(assignments)}."
        ) from None


def _model(process: str, noise: str, given: dict[str, float]) -> "Model":
    import jaxlevy as jl
    from jaxlevy import arguments
    from jaxlevy.model.defaults import NOISES, PROCESSES

    process_class = PROCESSES[arguments.choice("--process", process, PROCESSES)]
    noise_class = NOISES[arguments.choice("--noise", noise, NOISES)]
    names = [
        [f.name for f in dataclasses.fields(c) if f.name != "cov"]
        for c in (process_class, jl.Covariance, noise_class)
    ]
    for name in given:
        arguments.choice("The name in --set", name, [known for part in names for known in part])
    values = _DEFAULTS | given
    own, scales, rest = ({name: values[name] for name in part if name in values} for part in names)
    return jl.Model(process_class(**own), noise_class(jl.Covariance(**scales), **rest))
