"""This module computes the likelihood on a given grid, with whichever of the two filters suits the series."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxlevy.compiling import compiled
from jaxlevy.data.series import Series
from jaxlevy.likelihoods.wiener_hopf import lattice, stretched
from jaxlevy.likelihoods.wiener_hopf.factors import Factors, MoveLaws, factors_of, move_laws
from jaxlevy.likelihoods.wiener_hopf.grid import Grid
from jaxlevy.likelihoods.wiener_hopf.series import Filtered, GridSeries, prepare
from jaxlevy.model.noise import Noise
from jaxlevy.model.processes.base import Process


@compiled("grid", quick=True)
def increments(process: Process, noise: Noise, data: Series, grid: Grid) -> Float[Array, " periods"]:
    """Return the log density of each period's report given the earlier ones.

    It is NaN if a parameter is invalid, and always 0 in a padded period.
    """
    series = prepare(noise, data, grid)
    return masked_increments(process, series, _filtered(process, series, grid))


def summands(process: Process, series: GridSeries, grid: Grid) -> Float[Array, " periods"]:
    """Return terms with the same sum as the increments. They leave out the shifts between periods, which cancel."""
    return masked_increments(process, series, _filtered(process, series, grid)._replace(shifts=0.0))


def _filtered(process: Process, series: GridSeries, grid: Grid) -> Filtered:
    factors = factors_of(process, series, grid) if grid.highs else None
    moves = move_laws(process, series, grid) if grid.gaps else None
    return run(series, factors, moves, grid)


def run(series: GridSeries, factors: Factors | None, moves: MoveLaws | None, grid: Grid) -> Filtered:
    """Filter the series, with ``factors`` in the periods that have a high, and ``moves`` in the others."""
    if not grid.uniform:
        return stretched.run(series, factors, moves, grid)
    if grid.highs:
        assert factors is not None
        return lattice.run(series, factors, grid)
    assert moves is not None
    return lattice.run_ends(series, moves, grid)


def masked_increments(process: Process, series: GridSeries, filtered: Filtered) -> Float[Array, " periods"]:
    values = jnp.where(process.valid() & series.noise.valid(), filtered.totals + filtered.shifts, jnp.nan)
    return jnp.where(series.real, values, 0.0)
