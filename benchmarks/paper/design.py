"""The study's sizes, data and models, and the choices that the paper leaves open."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import numpyro.distributions as dist

import jaxlevy as jl
from tests import references

ALPHA, BETA = 1.5, 2.0
SP500_NOISE = 0.01**2 * np.array([[1, 0.3], [0.3, 1]])


class Ladder(NamedTuple):
    """Levels one stick apart, on the first periods of the simulated series."""

    periods: int
    particles: int
    sticks: range
    draws: int  #: at each level
    checked_errors: tuple[
        float, ...
    ] = ()  #: root MSEs to reach by real runs, in posterior standard deviations
    repeats: int = 0


class Size(NamedTuple):
    levels: tuple[int, ...]
    draws: tuple[int, ...]  #: of PMMH at each level: one point of the cost-MSE plot each
    repeats: int  #: each is a chain of its own
    burn_in: int
    pilot: int  #: draws of each chain, from which the multilevel draws are allocated
    particles: int
    fund_weeks: int
    fund_draws: int
    coverage_runs: int
    ladders: tuple[Ladder, ...]
    periods: int | None = None  #: shortens the two BMG series


LEVELS = (5, 10, 15, 20, 30)
LADDERS = (
    Ladder(200, 128, range(3, 8), 6000),
    Ladder(25, 32, range(1, 8), 16_000, (0.3, 0.15, 0.08, 0.04), 24),
)
SIZES = {
    "quick": Size(
        (5, 10),
        (4, 16),
        4,
        10,
        20,
        64,
        20,
        60,
        2,
        (Ladder(20, 64, range(1, 5), 1200, (0.3,), 2),),
        periods=20,
    ),
    "full": Size(LEVELS, (40, 80, 160, 340, 720), 50, 40, 20, 200, 156, 4000, 200, LADDERS),
}


class Case(NamedTuple):
    name: str
    model: jl.Model
    data: jl.Observations


def simulated(periods: int, name: str = "simulated") -> Case:
    """Up to 200 periods with drift 1 and sigma 0.5. The noise has standard deviation 0.3 and correlation 0.3."""
    noise, data = references.load("vg_noisy", periods)
    process = jl.VarianceGamma(dist.Gamma(1.0, 1.0), dist.Gamma(0.5, 1.0), ALPHA, BETA)
    return Case(name, jl.Model(process, noise), data)


def sp500(path: Path) -> Case:
    data = jl.read_prices(path, period="W", since="2021-01-01", until="2023-11-01")
    prior = dist.Gamma(0.1, 10.0)  # shape 0.1 and scale 0.1
    return Case(
        "sp500", jl.Model(jl.VarianceGamma(prior, prior, ALPHA, BETA), jl.GaussianNoise(SP500_NOISE)), data
    )


def fund(path: Path | None, size: Size) -> Case:
    """The last weeks of a fund, with the paper's prior on cov and a fixed process."""
    if path is None:
        made = jl.Model(jl.StudentLevy(0.001, 0.015, ALPHA, BETA), jl.GaussianNoise(1e-5 * np.eye(2)))
        whole = jl.simulate(made, size.fund_weeks + 1).data
    else:
        whole = jl.read_prices(path, period="W")
    if len(whole) <= size.fund_weeks:
        raise ValueError(f"{path} has {len(whole)} weeks, and this size needs over {size.fund_weeks}.")
    kept = slice(-size.fund_weeks, None)
    data = jl.Observations(
        whole.end[kept],
        whole.high[kept],
        whole.end[-size.fund_weeks - 1],
        whole.durations[kept],
        dates=None if whole.dates is None else whole.dates[kept],
    )
    noise = jl.GaussianNoise(dist.InverseWishart(3.0, np.eye(2)))
    return Case("fund", jl.Model(_student_like(data), noise), data)


def _student_like(data: jl.Observations) -> jl.StudentLevy:
    """The process with the mean and the median absolute deviation of the weekly returns."""
    moves = np.diff(data.end, prepend=data.start)
    upper_quartile = 0.7649 * np.sqrt(BETA / ALPHA)  # of Student's t with 3 degrees of freedom, scaled
    drift = np.nanmean(moves)
    return jl.StudentLevy(drift, np.nanmedian(np.abs(moves - drift)) / upper_quartile, ALPHA, BETA)
