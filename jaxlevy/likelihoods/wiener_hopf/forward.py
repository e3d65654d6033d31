"""The likelihood on a given grid."""

import jax.numpy as jnp
from jax import Array

from jaxlevy.compiling import compiled
from jaxlevy.data.observations import Observations
from jaxlevy.likelihoods.wiener_hopf import lattice, stretched
from jaxlevy.likelihoods.wiener_hopf.factors import factors, moves
from jaxlevy.likelihoods.wiener_hopf.grid import Grid
from jaxlevy.likelihoods.wiener_hopf.series import Filtered, Series, prepare
from jaxlevy.model.noise import Noise
from jaxlevy.model.processes.base import Process


@compiled("grid")
def increments(process: Process, noise: Noise, data: Observations, grid: Grid) -> Array:
    """The log density of each period's report given the earlier ones. NaN if a parameter is invalid."""
    values = run(process, prepare(noise, data), grid).increments
    return jnp.where(process.valid() & noise.valid(), values, jnp.nan)


def run(process: Process, series: Series, grid: Grid) -> Filtered:
    if grid.uniform and grid.highs:
        return lattice.run(series, factors(process, series, grid), grid)
    if grid.uniform:
        return lattice.run_ends(series, moves(process, series, grid), grid)
    with_high = factors(process, series, grid) if grid.highs else None
    return stretched.run(series, with_high, moves(process, series, grid) if grid.gaps else None, grid)
