"""The likelihoods that the kernel can run on."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy.data.observations import Observations
from jaxlevy.likelihoods import wiener_hopf
from jaxlevy.likelihoods.particle.filter import Options, filter_with_keys
from jaxlevy.mcmc.kernel import Estimate
from jaxlevy.model.noise import Noise
from jaxlevy.model.processes.base import Process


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
            wide: tuple[Process, Noise, Observations] = jax.tree.map(_widen, (process, noise, data))
            increments, sample = wiener_hopf.filter_then_sample(*wide, self.grid)
            increments = jnp.where(data._real, increments, 0.0).astype(outer)

        def extras() -> Extras:
            with jax.enable_x64(True):
                errors = sample(keys[0]).astype(outer)
            return Extras(data._periods.reported - errors - data._periods.shift[:, None], None)

        return Estimate(increments, extras if self.path else Extras(None, None))


def _widen(leaf: Array) -> Array:
    return jnp.asarray(leaf, jnp.float64) if jnp.issubdtype(jnp.result_type(leaf), jnp.floating) else leaf
