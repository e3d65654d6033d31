"""The grid on which a Wiener-Hopf fit samples, and the error that it leaves."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.data.observations import Observations
from jaxlevy.fitting.preparation import Problem
from jaxlevy.likelihoods import wiener_hopf
from jaxlevy.likelihoods.wiener_hopf.grid import coarsest_grid
from jaxlevy.mcmc.kernel import State
from jaxlevy.model.model import Model
from jaxlevy.runtime.devices import map_chains

GRID_TOLERANCE = 0.1
#: Draws reach further than the probes did, and a spread from so few of them is rough.
TOLERANCE_AT_DRAWS = 0.25
PROBES = 32
_FINEST_FOR_SAMPLING = 3  # a finer grid is slower than particles


def choose(problem: Problem, grid: wiener_hopf.Grid, probes: State) -> tuple[wiener_hopf.Grid, float, float]:
    """The coarsest grid that gives the posterior's shape, with the mean and the spread of its error.

    A constant error does not move a posterior, and one of spread e moves no mean by more than about e
    standard deviations. So grids are compared at draws from the posterior.
    """
    points, coarse = (np.concatenate(x)[:PROBES] for x in (probes.position, probes.log_likelihood))
    while True:
        fine = values(problem, wiener_hopf.refine(grid), points)
        offset, error = _mean_and_spread(fine - coarse)
        if error <= GRID_TOLERANCE or grid.level == _FINEST_FOR_SAMPLING:
            return grid, offset, error
        grid, coarse = wiener_hopf.refine(grid), fine


def error_at_draws(problem: Problem, level: int, draws: State) -> float:
    """The spread of the grid's error over a finished run, which may have gone where no probe did."""
    points, coarse = (np.concatenate(x) for x in (draws.position, draws.log_likelihood))
    chosen = np.linspace(0, len(points) - 1, PROBES).astype(int)
    finer = coarsest_grid(problem.model.noise, problem.data)._replace(level=level + 1)
    return _mean_and_spread(values(problem, finer, points[chosen]) - coarse[chosen])[1]


def _mean_and_spread(changes: np.ndarray) -> tuple[float, float]:
    finite = changes[np.isfinite(changes)]
    return (float(finite.mean()), float(finite.std(ddof=1))) if finite.size > 2 else (0.0, math.inf)


def values(problem: Problem, grid: wiener_hopf.Grid, points: np.ndarray) -> np.ndarray:
    return map_chains(_value, grid, (problem.model, problem.data), points, 1)


def _value(grid: wiener_hopf.Grid, shared: tuple[Model, Observations], position: Array) -> Array:
    model, data = shared
    return jnp.sum(
        wiener_hopf.increments(*model.at(model._constrain(position)), data, grid), where=data._real
    )
