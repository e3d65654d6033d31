"""This module controls the Wiener-Hopf likelihood's error, by checking each value against a second grid."""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Float

from jaxlevy.compiling import compiled, is_traced
from jaxlevy.data.observations import Observations
from jaxlevy.data.series import Series
from jaxlevy.likelihoods.accuracy import grid_error
from jaxlevy.likelihoods.wiener_hopf.forward import increments, summands
from jaxlevy.likelihoods.wiener_hopf.grid import Grid, coarsest_grid, refine
from jaxlevy.likelihoods.wiener_hopf.periods import masked_periods
from jaxlevy.likelihoods.wiener_hopf.scope import refusal, require_float64
from jaxlevy.likelihoods.wiener_hopf.series import GridSeries, prepare
from jaxlevy.model.noise import GaussianNoise, Noise
from jaxlevy.model.parameters import as_floats
from jaxlevy.model.parts import Parts
from jaxlevy.model.processes.base import Process
from jaxlevy.purity import in_any, warn_if

Inputs = tuple[Process, Noise, Series]

#: The levels that traced code tries in turn. It must compile them all, so it skips every second one.
_TRACED_LEVELS = (1, 3)


def log_likelihood(
    process: Process, noise: Noise, series: Series, *, tolerance: float = 0.1, level: int | None = None
) -> Float[Array, ""]:
    """Return the paper's log-likelihood with no truncation. With no ``level``, refine until within tolerance."""
    require_float64()
    if reason := refusal(Parts(process, noise)):
        raise ValueError(reason)
    inputs = (as_floats(process), as_floats(noise), series)
    constants = jax.lax.stop_gradient(inputs)
    if level is None and not is_traced((constants, jax.lax.neg(0.0))):  # inside jit the last is traced
        search = _search(constants, tolerance)
        warn_if(search.error > tolerance, _inexact(tolerance, level))
        if is_traced(inputs):  # under grad alone the values are known, so one grid is differentiated
            return _total(inputs, (search.fine_grid,), math.inf)[0]
        return jnp.sum(search.fine_increments)
    checks = tolerance < math.inf
    levels = _TRACED_LEVELS[: 1 + checks] if level is None else (level,)
    stages = tuple(grid._replace(level=each) for grid in _filters(noise, series) for each in levels)
    value, error = _total(inputs, stages, tolerance)
    if checks:
        warn_if(error > tolerance, _inexact(tolerance, level))
    return value


def _inexact(tolerance: float, level: int | None) -> str:
    cure = "" if level is None else f"If this goes on near the posterior, raise level from {level}. "
    return (
        f"The Wiener-Hopf log-likelihood did not reach its tolerance of {tolerance:g}. {cure}"
        "The data may be nearly impossible under these parameters, or the drift very large against the "
        'noise. Check the value with particle_filter, or fit with method="pmmh".'
    )


def choose_grid(
    process: Process, noise: Noise, data: Observations, tolerance: float = 0.1
) -> tuple[Grid, float]:
    """Return the coarsest grid whose estimated error is within ``tolerance``, or else the finest, and that error."""
    require_float64()
    search = _search((as_floats(process), as_floats(noise), data.likelihood_series()), tolerance)
    return search.fine_grid if search.error > tolerance else search.coarse_grid, search.error


class _Search(NamedTuple):
    """The last two grids that were compared."""

    coarse_grid: Grid
    fine_grid: Grid
    fine_increments: Float[Array, " periods"]
    error: float


def _search(inputs: Inputs, tolerance: float) -> _Search:
    """Refine until two grids agree, or until the finest."""
    grid = coarsest_grid(*inputs[1:])
    coarse = increments(*inputs, grid)
    while True:
        fine_grid = refine(grid)
        fine = increments(*inputs, fine_grid)
        error = float(grid_error(np.asarray(coarse), np.asarray(fine)))
        if error <= tolerance or math.isnan(error) or fine_grid.finest:
            return _Search(grid, fine_grid, fine, error)
        grid = fine_grid
        coarse = fine


def _filters(noise: Noise, data: Series) -> list[Grid]:
    """Return the filter that suits the series. The fast one comes first if only running code can tell that it does."""
    general = coarsest_grid(noise, data)
    if general.uniform or not (is_traced(masked_periods(data).observed) and isinstance(noise, GaussianNoise)):
        return [general]
    return [general._replace(uniform=True, gaps=not general.highs), general]


class _Answer(NamedTuple):
    value: Float[Array, ""]
    error: Float[Array, ""]  #: NaN if the value is, and 0 if no check was asked for
    slopes: dict[int, Array]  #: the gradient, by the number of each leaf that is varied


@functools.partial(jax.custom_jvp, nondiff_argnums=(1, 2))
def _total(inputs: Inputs, stages: tuple[Grid, ...], tolerance: float) -> tuple[Array, Array]:
    """Return the value and its error. Each stage finds its own gradient, so no residual passes through a branch."""
    return _staged(inputs, stages, tolerance, ())[:2]


@functools.partial(_total.defjvp, symbolic_zeros=True)
def _total_jvp(
    stages: tuple[Grid, ...], tolerance: float, primals: tuple[Inputs], tangents: tuple[Inputs]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    changes = {i: x for i, x in enumerate(jax.tree.leaves(tangents)) if not isinstance(x, SymbolicZero)}
    value, error, slopes = _staged(primals[0], stages, tolerance, tuple(changes))
    change = sum((jnp.sum(slopes[i] * x) for i, x in changes.items()), jnp.zeros(()))
    return (value, error), (change, jnp.zeros_like(error))


@compiled("stages", "tolerance", "varied", quick=True)
def _staged(inputs: Inputs, stages: tuple[Grid, ...], tolerance: float, varied: tuple[int, ...]) -> _Answer:
    """Return the answer of the first stage that applies and is within tolerance, or else of the last that applies."""
    process, noise, data = inputs
    valid = process.valid() & noise.valid()
    answer = _on_grid(inputs, stages[0], tolerance < math.inf, varied)
    settled = ~(answer.error > tolerance)
    both_filters = stages[0].uniform != stages[-1].uniform
    if both_filters:
        periods = masked_periods(data)
        complete = jnp.all(periods.observed[:, : 1 + stages[0].highs] | ~periods.real[:, None])
        settled &= complete
    for grid in stages[1:]:
        needed = valid & ~settled & (complete == grid.uniform if both_filters else True)
        compute = functools.partial(_on_grid, inputs, grid, tolerance < math.inf, varied)
        skip = functools.partial(jax.tree.map, jnp.zeros_like, answer)
        finer = jax.lax.cond(in_any(needed), compute, skip)  # no work is done if none of a batch needs it
        answer = jax.tree.map(functools.partial(jnp.where, needed), finer, answer)
        settled |= needed & ~(answer.error > tolerance)
    return answer


def _on_grid(inputs: Inputs, grid: Grid, checks: bool, varied: tuple[int, ...]) -> _Answer:
    """Evaluate on one grid, and check against the level below or, for level 0, the one above."""
    leaves, structure = jax.tree.flatten(inputs)

    def total(chosen: dict[int, Array]) -> tuple[Array, tuple[Array, Array]]:
        process, noise, data = jax.tree.unflatten(structure, [chosen.get(i, x) for i, x in enumerate(leaves)])
        series = prepare(noise, data, grid)
        terms = summands(process, series, grid)
        value = jnp.sum(terms)
        return value, (value, _error(process, series, grid, terms) if checks else jnp.zeros(()))

    if not varied:
        value, error = total({})[1]
        return _Answer(value, error, {})
    slopes, (value, error) = jax.grad(total, has_aux=True)({i: leaves[i] for i in varied})
    return _Answer(value, error, slopes)


def _error(process: Process, series: GridSeries, grid: Grid, terms: Array) -> Array:
    def constant(leaf: Array) -> Array:
        return jax.lax.stop_gradient(leaf) if is_traced(leaf) else leaf

    other = grid._replace(level=abs(grid.level - 1))
    process, series, terms = jax.tree.map(constant, (process, series, terms))
    return grid_error(summands(process, series, other), terms)
