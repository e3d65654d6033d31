"""The likelihoods that the kernel can run on."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.data.observations import Observations
from jaxlevy.filters import wiener_hopf
from jaxlevy.filters.particle import Options, filter_with_keys
from jaxlevy.inference.kernel import Estimate
from jaxlevy.processes.base import Process
from jaxlevy.processes.noise import Noise


class Extras(NamedTuple):
    path: Array | None  #: (periods, 2): the true end and extreme, less each period's anchor
    least_ess: Array | None  #: the filter's smallest effective sample size


@dataclasses.dataclass(frozen=True)
class ParticleLikelihood:
    options: Options

    def __call__(self, keys: Array, process: Process, noise: Noise, data: Observations) -> Estimate:
        result = filter_with_keys(keys, process, noise, data, self.options)
        return Estimate(result.increments, Extras(result.path, jnp.min(result.ess)))


@dataclasses.dataclass(frozen=True)
class GridLikelihood:
    """The Wiener-Hopf likelihood. It computes in float64, also inside a program in float32."""

    grid: wiener_hopf.Grid
    path: bool = False

    def __call__(self, keys: Array, process: Process, noise: Noise, data: Observations) -> Estimate:
        outer = jnp.result_type(float)
        with jax.enable_x64(True):
            given = jax.tree.map(_widen, (process, noise, data))
            increments, path = wiener_hopf.increments(*given, self.grid).astype(outer), None
            if self.path:
                errors = wiener_hopf.sample_paths(keys[0], *given, self.grid, 1)[0]
                path = (given[2]._periods.reported - errors - given[2]._periods.shift[:, None]).astype(outer)
        return Estimate(increments, Extras(path, None))


def _widen(leaf: Array) -> Array:
    return jnp.asarray(leaf, jnp.float64) if jnp.issubdtype(jnp.result_type(leaf), jnp.floating) else leaf
