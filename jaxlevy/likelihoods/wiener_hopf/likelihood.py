"""The likelihood with its error under control: each value is checked against a second grid."""

import functools
import math
import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import custom_vmap

from jaxlevy.compiling import is_traced
from jaxlevy.data.observations import Observations
from jaxlevy.likelihoods.wiener_hopf.forward import increments
from jaxlevy.likelihoods.wiener_hopf.grid import Grid, coarsest_grid, refine
from jaxlevy.likelihoods.wiener_hopf.scope import refusal, require_float64
from jaxlevy.model.noise import GaussianNoise, Noise
from jaxlevy.model.parameters import as_floats
from jaxlevy.model.processes.base import Process

Inputs = tuple[Process, Noise, Observations]


def log_likelihood(process: Process, noise: Noise, data: Observations, *, tolerance: float = 0.1) -> Array:
    """The log-likelihood of the untruncated model, by Wiener-Hopf factors and a grid filter.

    It is deterministic, and works under ``jit``, ``vmap``, ``grad`` and ``hessian``. It needs float64.

    Args:
        process: A built-in process, or any other that states its exponent.
        noise: ``GaussianNoise`` or ``StudentNoise``.
        data: The reported ends and extremes.
        tolerance: The grids are refined until the estimated error is below this. If the finest grid
            does not reach it, a ``RuntimeWarning`` says so, also from compiled code.

    Returns:
        A scalar. It is NaN only if a traced parameter is outside its range.
    """
    require_float64()
    if reason := refusal(process, noise, data):
        raise ValueError(reason)
    if not tolerance > 0:
        raise ValueError(f"tolerance must be positive, but it is {tolerance}.")
    inputs = (as_floats(process), as_floats(noise), data)
    if is_traced((inputs, jax.lax.neg(0.0))):  # inside jit, even known inputs give a traced result
        return _traced(inputs, _stages(noise, data), float(tolerance))
    _, values, error = _search(inputs, tolerance)
    _warn_if_inexact(error, tolerance)
    return jnp.sum(values)


def choose_grid(
    process: Process, noise: Noise, data: Observations, tolerance: float = 0.1
) -> tuple[Grid, float]:
    """The coarsest grid whose estimated error is within ``tolerance``, or else the finest, and that error."""
    require_float64()
    grid, _, error = _search((as_floats(process), as_floats(noise), data), tolerance)
    return grid, error


def _search(inputs: Inputs, tolerance: float) -> tuple[Grid, Array, float]:
    """Refine until two grids agree. Returns the coarser grid, the finer one's increments, and the error."""
    grid = coarsest_grid(*inputs[1:])
    coarse = increments(*inputs, grid)
    while True:
        fine = increments(*inputs, refine(grid))
        error = float(grid_error(np.asarray(coarse), np.asarray(fine)))
        if error <= tolerance or math.isnan(error):
            return grid, fine, error
        grid, coarse = refine(grid), fine
        if grid.finest:
            return grid, fine, error


def grid_error(coarse: Any, fine: Any) -> Any:
    """The error of the coarser grid. The second term counts errors that cancel by chance."""
    change = fine - coarse
    return abs(change.sum()) + (change**2).sum() ** 0.5


def _stages(noise: Noise, data: Observations) -> tuple[Grid, ...]:
    """The grids that traced code tries in turn. Each is checked against the level below it."""
    first = coarsest_grid(noise, data)
    if is_traced(data._periods.observed) and isinstance(noise, GaussianNoise):
        complete = first._replace(uniform=True, gaps=False)
        return complete._replace(level=1), complete._replace(level=3), first._replace(level=1)
    return first._replace(level=1), first._replace(level=3)


@functools.partial(jax.jit, static_argnames=("stages", "tolerance"))
def _traced(inputs: Inputs, stages: tuple[Grid, ...], tolerance: float) -> Array:
    valid, complete = inputs[0].valid() & inputs[1].valid(), jnp.all(inputs[2]._periods.observed)
    unseen = stages[0].uniform != stages[-1].uniform  # it is not yet known whether values are missing
    value, error = _checked(inputs, stages[0])
    error = jnp.where(complete | (not unseen), error, jnp.inf)
    for grid in stages[1:]:
        suits = complete == grid.uniform if unseen else True
        value, error = _improve(inputs, grid, valid & suits & (error > tolerance), value, error)
    warn = functools.partial(_warn_if_inexact, tolerance=tolerance)
    jax.lax.cond(_in_any(valid & (error > tolerance)), lambda: jax.debug.callback(warn, error), lambda: None)
    return value


def _checked(inputs: Inputs, grid: Grid) -> tuple[Array, Array]:
    fine = increments(*inputs, grid)
    coarse = increments(*jax.lax.stop_gradient(inputs), grid._replace(level=grid.level - 1))
    return jnp.sum(fine), grid_error(coarse, jax.lax.stop_gradient(fine))


def _improve(inputs: Inputs, grid: Grid, needed: Array, value: Array, error: Array) -> tuple[Array, Array]:
    """Replace a value and its error where ``needed``. No work is done if none of a batch needs it."""
    compute = jax.checkpoint(functools.partial(_checked, grid=grid))
    finer = jax.lax.cond(_in_any(needed), compute, lambda _: (jnp.zeros(()), jnp.zeros(())), inputs)
    return jnp.where(needed, finer[0], value), jnp.where(needed, finer[1], error)


@custom_vmap
def _in_any(flag: Array) -> Array:
    """``flag``, or under ``vmap`` whether it holds anywhere. A ``cond`` on it remains a branch."""
    return flag


@_in_any.def_vmap
def _in_any_of_batch(size: int, batched: list[bool], flag: Array) -> tuple[Array, bool]:
    return _in_any(jnp.any(flag)), False


def _warn_if_inexact(error: Any, tolerance: float) -> None:
    if np.asarray(error) > tolerance:
        warnings.warn(
            f"The Wiener-Hopf log-likelihood did not reach its tolerance of {tolerance:g}. "
            "The data may be nearly impossible under these parameters, or the drift very large against the "
            'noise. Check the value with particle_filter, or fit with method="pmmh".',
            RuntimeWarning,
            stacklevel=3,
        )
