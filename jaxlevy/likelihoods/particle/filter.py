"""This module gives users the particle filter as a pure function."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxlevy.compiling import compiled
from jaxlevy.data.observations import Observations
from jaxlevy.data.series import Series
from jaxlevy.likelihoods.inputs import check_inputs
from jaxlevy.likelihoods.particle.sampling import ParticleLikelihood
from jaxlevy.model.exposure import Exposure
from jaxlevy.model.gap import Gap
from jaxlevy.model.jumps import Jumps
from jaxlevy.model.noise import Noise
from jaxlevy.model.parameters import as_floats
from jaxlevy.model.parts import Parts
from jaxlevy.model.processes.base import Process
from jaxlevy.model.smoothing import Smoothing
from jaxlevy.model.volatility import Volatility


class FilterResult(NamedTuple):
    log_likelihood: Float[Array, ""]  #: its exponential is unbiased. NaN for a traced parameter out of range
    increments: Float[Array, " periods"]  #: each period's share of it
    ess: Float[Array, " periods"]  #: each period's effective sample size
    path: Float[Array, "periods 2"] | None  #: one draw of the true end and extreme, if asked for


def particle_filter(
    key: Array,
    process: Process,
    noise: Noise,
    data: Observations,
    particles: int = 512,
    sticks: int = 15,
    proposal: str = "guided",
    *,
    resampling: str = "systematic",
    threshold: float = 0.5,
    path: bool = False,
    volatility: Volatility | None = None,
    gap: Gap | None = None,
    smoothing: Smoothing | None = None,
    exposure: Exposure | None = None,
    jumps: Jumps | None = None,
) -> FilterResult:
    """Estimate the likelihood of the stick-breaking model: the paper's Algorithm 2.

    Args:
        key: A JAX random key.
        process: The true log price's law.
        noise: The reporting error's law.
        data: The reported series.
        particles: The paper's N. The guided filter draws each several times in the few hardest periods.
        sticks: The paper's m.
        proposal: "guided" looks at each report, and at the next, before it draws. "bootstrap" is the paper's;
            it needs large noise, and ``jax.grad`` through it is a consistent estimate of the score.
        resampling: "systematic", "stratified" or "multinomial".
        threshold: Resample when the effective sample size is under this share of the particles.
        path: Also draw one path of the true (end, extreme). This keeps periods x particles values.
        volatility, gap, smoothing, exposure, jumps: As in ``Model``, with a number for every parameter.

    Returns:
        ``log_likelihood``, whose exponential is unbiased, each period's ``increments`` and ``ess``, and any ``path``.

    Example:
        >>> import jax
        >>> import jaxlevy as jl
        >>> import numpy as np
        >>> process, noise = jl.BrownianMotion(0.0, 0.02), jl.GaussianNoise(0.002**2 * np.eye(2))
        >>> data = jl.simulate(jl.Model(process, noise), periods=10).data
        >>> jl.particle_filter(jax.random.key(0), process, noise, data).increments.shape
        (10,)
    """
    parts = Parts(process, noise, volatility, gap, smoothing, exposure, jumps)
    check_inputs(parts, data)
    likelihood = ParticleLikelihood(particles, sticks, proposal, resampling, threshold, guesses_tries=True)
    likelihood = dataclasses.replace(likelihood, ends_only=data.relative_series.ends_only)
    result = _particle_filter(
        key, likelihood.checked(parts), as_floats(parts), data.likelihood_series(), path
    )
    if result.path is None:
        return result
    return result._replace(path=result.path + data.anchors(jnp))


@compiled("path")
def _particle_filter(
    key: Array, likelihood: ParticleLikelihood, parts: Parts, series: Series, path: bool
) -> FilterResult:
    run, draw = likelihood.filter(jax.random.split(key, len(series)), parts, series)
    prices = jnp.stack(draw().truth[:2], axis=-1) if path else None
    return FilterResult(run.increments.sum(), run.increments, run.ess, prices)
