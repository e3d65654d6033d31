"""How often two standard errors of ``fit_multilevel`` cover the exact posterior mean, on Brownian data."""

import functools
import warnings
from typing import Any

import numpy as np

import jaxlevy as jl
from benchmarks.paper.design import Size
from benchmarks.paper.store import Arrays, Store
from tests import brownian_posterior as exact

LEVELS = (1, 4, 20)
NAMES = ("drift", "sigma", "last_end")


def run(store: Store, size: Size) -> Arrays:
    """Each of the runs' numbers, as (runs, names), and the exact means."""
    levels = LEVELS if size.periods is None else LEVELS[:2]
    runs = [
        store.once(f"coverage_{seed}", functools.partial(_fit, levels, seed))
        for seed in range(size.coverage_runs)
    ]
    truth = store.once("coverage_truth", lambda: {"exact": [exact.means()[name] for name in NAMES]})
    return {key: np.array([one[key] for one in runs]) for key in runs[0]} | truth


def _fit(levels: tuple[int, ...], seed: int) -> dict[str, Any]:
    """A whole fit to the default target, so that the pilot run and the stopping rule are tested too."""
    functions = {"last_end": lambda _, path: path[-1, 0]}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jl.FitWarning)  # they are counted
        result = jl.fit_multilevel(
            *exact.problem(), levels, seed, functions=functions, particles=64, warmup=60, progress=False
        )
    return {
        "mean": [result.mean[name] for name in NAMES],
        "error": [result.standard_error[name] for name in NAMES],
        "first": [result.table(name)["correction"].iloc[0] for name in NAMES],
        "warned": bool(result.problems),
    }
