"""The particle filter as users call it."""

import functools
import warnings
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxlevy import arguments
from jaxlevy.compiling import compiled
from jaxlevy.data.observations import Observations
from jaxlevy.likelihoods.particle.bootstrap import Point, Setting, bootstrap
from jaxlevy.likelihoods.particle.guided import guided
from jaxlevy.likelihoods.particle.loop import Proposal, run_filter
from jaxlevy.likelihoods.particle.resampling import SCHEMES
from jaxlevy.model.noise import GaussianMixtureNoise, Noise, StudentNoise, can_sample
from jaxlevy.model.parameters import as_floats
from jaxlevy.model.processes.base import Process, Subordinated
from jaxlevy.model.sticks import check_process


class FilterResult(NamedTuple):
    log_likelihood: Array  #: its exponential is unbiased. NaN if a traced parameter is out of range
    increments: Array  #: each period's share of it
    ess: Array  #: each period's effective sample size
    path: Array | None  #: (periods, 2): one draw of the true end and extreme, if asked for


class Options(NamedTuple):
    """A filter's static settings."""

    particles: int = 512
    sticks: int = 15
    proposal: str = "guided"
    resampling: str = "systematic"
    threshold: float = 0.5
    path: bool = False

    def checked(self, process: Process, noise: Noise, quiet: bool = False) -> "Options":
        """These options, with the bootstrap proposal (and a warning) if the model cannot be guided."""
        options = self._replace(
            particles=arguments.count("particles", self.particles),
            sticks=arguments.count("sticks", self.sticks),
        )
        arguments.choice("proposal", self.proposal, ("guided", "bootstrap"))
        arguments.choice("resampling", self.resampling, SCHEMES)
        if not 0 <= self.threshold <= 1:
            raise ValueError(
                f"threshold is a share of the particles, from 0 to 1, but it is {self.threshold}."
            )
        if not quiet and self.proposal == "guided" and (reason := _cannot_guide(process, noise)):
            warnings.warn(
                f"{reason}, so the bootstrap proposal is used in place of the guided one. It needs many more "
                "particles when the noise is small. Pass proposal='bootstrap' to accept this quietly.",
                stacklevel=3,
            )
            return options._replace(proposal="bootstrap")
        return options


def _cannot_guide(process: Process, noise: Noise) -> str | None:
    if not isinstance(process, Subordinated):
        return f"{type(process).__name__} is not drawn as a Brownian motion on a clock"
    if not can_sample(noise):
        return f"{type(noise).__name__} does not define sample(key, shape)"
    return None


def check_inputs(process: Process, noise: Noise, data: Observations) -> None:
    check_process(process)
    arguments.instance("noise", noise, Noise, "a noise law, such as jaxlevy.GaussianNoise(cov)")
    arguments.instance(
        "data", data, Observations, "jaxlevy.Observations, or what jaxlevy.read_prices returns"
    )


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
) -> FilterResult:
    """Estimate the likelihood of the stick-breaking model: the paper's Algorithm 2.

    Args:
        key: A JAX random key.
        process: The true log price's law.
        noise: The reporting error's law.
        data: The reported series.
        particles: The paper's N.
        sticks: The paper's m.
        proposal: "guided" looks at each report before it draws. "bootstrap" is the paper's; it needs large
            noise, and ``jax.grad`` through it is a consistent estimate of the score.
        resampling: "systematic", "stratified" or "multinomial".
        threshold: Resample when the effective sample size is under this share of the particles.
        path: Also draw one path of the true (end, extreme). This keeps periods x particles values.
    """
    check_inputs(process, noise, data)
    options = Options(particles, sticks, proposal, resampling, threshold, path).checked(process, noise)
    return _particle_filter(key, as_floats(process), as_floats(noise), data, options)


@compiled("options")
def _particle_filter(
    key: Array, process: Process, noise: Noise, data: Observations, options: Options
) -> FilterResult:
    result = filter_with_keys(jax.random.split(key, len(data)), process, noise, data, options)
    if result.path is None:
        return result
    return result._replace(path=result.path + data._anchors(jnp))


def filter_with_keys(
    keys: Array, process: Process, noise: Noise, data: Observations, options: Options
) -> FilterResult:
    """The filter with one key a period. Its path is relative to each period's anchor."""
    if options.proposal == "guided":
        process, noise, data = _refuse_derivatives((process, noise, data))
    propose = proposal_for(Setting.of(process, noise, data, options.sticks), options)
    zeros, scheme = jnp.zeros(options.particles), SCHEMES[options.resampling]
    periods = data._periods._replace(observed=data._periods.observed & data._real[:, None])
    run = run_filter(keys, propose, Point(zeros, zeros), periods, scheme, options.threshold, options.path)
    increments = jnp.where(process.valid() & noise.valid(), run.increments, jnp.nan)
    path = None if run.path is None else jnp.stack(run.path, axis=-1)
    return FilterResult(increments.sum(), increments, run.ess, path)


def proposal_for(setting: Setting, options: Options) -> Proposal:
    if options.proposal == "guided":
        return functools.partial(guided, setting, guide_for(setting.noise))
    return functools.partial(bootstrap, setting)


def guide_for(noise: Noise) -> GaussianMixtureNoise:
    """The noise itself if it can steer the guided proposal, or else a Student law of about its shape."""
    if isinstance(noise, GaussianMixtureNoise):
        return noise
    draws = noise.sample(jax.random.key(0), (256,))
    typical = jnp.abs(draws).mean(axis=0)
    tamed = draws / jnp.sqrt(1 + jnp.sum((draws / typical) ** 2, axis=-1, keepdims=True) / 16)
    return StudentNoise(jnp.matmul(tamed.T, tamed, precision="highest") / len(draws), df=3.0)


@jax.custom_jvp
def _refuse_derivatives(tree: Any) -> Any:
    return tree


@_refuse_derivatives.defjvp
def _(primals: Any, tangents: Any) -> Any:
    raise TypeError(
        "The guided filter cannot be differentiated: its weights jump, so the gradient would be biased. Use "
        "jaxlevy.log_likelihood, or particle_filter(..., proposal='bootstrap')."
    )
