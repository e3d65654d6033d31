"""The likelihood with its error under control: each value is checked against a second grid."""

import functools
import math
import warnings
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Float

from jaxlevy.compiling import compiled, is_traced
from jaxlevy.data.observations import Observations
from jaxlevy.data.series import Series
from jaxlevy.likelihoods.accuracy import grid_error
from jaxlevy.likelihoods.wiener_hopf.forward import increments
from jaxlevy.likelihoods.wiener_hopf.grid import Grid, coarsest_grid, refine
from jaxlevy.likelihoods.wiener_hopf.periods import masked_periods
from jaxlevy.likelihoods.wiener_hopf.scope import refusal, require_float64
from jaxlevy.model.noise import GaussianNoise, Noise
from jaxlevy.model.parameters import as_floats
from jaxlevy.model.parts import Parts
from jaxlevy.model.processes.base import Process

Inputs = tuple[Process, Noise, Series]


def log_likelihood(
    process: Process, noise: Noise, data: Observations, *, tolerance: float = 0.1
) -> Float[Array, ""]:
    """The paper's model with no truncation. The grids are refined until the estimated error is within tolerance."""
    require_float64()
    if reason := refusal(Parts(process, noise)):
        raise ValueError(reason)
    if not tolerance > 0:
        raise ValueError(f"tolerance must be positive, but it is {tolerance}.")
    inputs = (as_floats(process), as_floats(noise), data._series())
    constants = jax.lax.stop_gradient(inputs)
    if is_traced((constants, jax.lax.neg(0.0))):  # inside jit, even known inputs give a traced result
        return _traced(inputs, _stages(noise, inputs[2]), float(tolerance))
    search = _search(constants, tolerance)
    _warn_if_inexact(search.error, tolerance)
    if is_traced(inputs):  # under grad alone the values are known, so one grid is differentiated
        return _total(inputs, search.fine_grid)
    return jnp.sum(search.fine_increments)


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def _total(inputs: Inputs, grid: Grid) -> Array:
    """Its derivative is one compiled program. Outside ``jit`` JAX would compile two, and pass every residual."""
    return jnp.sum(increments(*inputs, grid))


@functools.partial(_total.defjvp, symbolic_zeros=True)
def _total_jvp(grid: Grid, primals: tuple[Inputs], tangents: tuple[Inputs]) -> tuple[Array, Array]:
    changes = {i: x for i, x in enumerate(jax.tree.leaves(tangents)) if not isinstance(x, SymbolicZero)}
    value, slopes = _value_and_gradient(primals[0], grid, tuple(changes))
    return value, sum((jnp.sum(slopes[i] * change) for i, change in changes.items()), jnp.zeros(()))


@compiled("grid", "varied", quick=True)
def _value_and_gradient(
    inputs: Inputs, grid: Grid, varied: tuple[int, ...]
) -> tuple[Array, dict[int, Array]]:
    """With respect to the leaves whose numbers are ``varied``."""
    leaves, structure = jax.tree.flatten(inputs)

    def total(chosen: dict[int, Array]) -> Array:
        given: Inputs = jax.tree.unflatten(structure, [chosen.get(i, leaf) for i, leaf in enumerate(leaves)])
        return jnp.sum(increments(*given, grid))

    return jax.value_and_grad(total)({i: leaves[i] for i in varied})


def choose_grid(
    process: Process, noise: Noise, data: Observations, tolerance: float = 0.1
) -> tuple[Grid, float]:
    """The coarsest grid whose estimated error is within ``tolerance``, or else the finest, and that error."""
    require_float64()
    search = _search((as_floats(process), as_floats(noise), data._series()), tolerance)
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


def _stages(noise: Noise, data: Series) -> tuple[Grid, ...]:
    """The grids that traced code tries in turn. Each is checked against the level below it."""
    general = coarsest_grid(noise, data)
    kinds = [general]
    if is_traced(masked_periods(data).observed) and isinstance(noise, GaussianNoise):
        kinds.insert(0, general._replace(uniform=True, gaps=False))  # in case nothing is missing
    return tuple(grid._replace(level=level) for grid in kinds for level in (1, 3))


@functools.partial(jax.jit, static_argnames=("stages", "tolerance"))
def _traced(inputs: Inputs, stages: tuple[Grid, ...], tolerance: float) -> Array:
    process, noise, data = inputs
    periods = masked_periods(data)
    valid = process.valid() & noise.valid()
    complete = jnp.all(periods.observed | ~periods.real[:, None])
    both_filters = stages[0].uniform != stages[-1].uniform  # it is not yet known whether values are missing
    value, error = _checked(inputs, stages[0])
    if both_filters:
        error = jnp.where(complete, error, jnp.inf)
    for grid in stages[1:]:
        applies = complete == grid.uniform if both_filters else True
        value, error = _improve(inputs, grid, valid & applies & (error > tolerance), value, error)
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
