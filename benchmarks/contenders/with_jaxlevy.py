"""jaxlevy's side of the speed benchmark."""

import contextlib
import os
import time
import warnings
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from common import ALPHA, BETA, COV, DRIFT, PARTICLES, SIGMA, STICKS, reports, serve, timed

import jaxlevy as jl
from jaxlevy.compiling import compiled
from jaxlevy.fitting.problem import Problem, Settings
from jaxlevy.likelihoods.particle.sampling import ParticleLikelihood
from jaxlevy.mcmc.proposals import Mixture, Tuning
from jaxlevy.runtime.chains import join
from jaxlevy.runtime.devices import on_threads
from jaxlevy.variates.basic import subkeys, to_uniform, words

PROCESS = jl.VarianceGamma(DRIFT, SIGMA, ALPHA, BETA)


def filtering(proposal: str) -> dict[str, float]:
    given = (PROCESS, jl.GaussianNoise(COV), jl.Observations(*reports().T), PARTICLES, STICKS, proposal)
    return timed(lambda seed: jl.particle_filter(jax.random.key(seed), *given).log_likelihood, repeats=20)


def guided_over_bootstrap(repeats: int) -> dict[str, float]:
    """The median ratio of calls made in turn, on which a drift in the machine's speed has no effect."""
    given = (PROCESS, jl.GaussianNoise(COV), jl.Observations(*reports().T), PARTICLES, STICKS)

    def seconds(seed: int, proposal: str) -> float:
        began = time.perf_counter()
        float(jl.particle_filter(jax.random.key(seed), *given, proposal).log_likelihood)
        return time.perf_counter() - began

    return {
        "value": float(np.median([seconds(i, "guided") / seconds(i, "bootstrap") for i in range(repeats)]))
    }


def variance(repeats: int) -> dict[str, float]:
    given = (PROCESS, jl.GaussianNoise(COV / 100), jl.Observations(*reports("vg_precise").T), 2048, 20)
    values = [jl.particle_filter(jax.random.key(seed), *given).log_likelihood for seed in range(repeats)]
    return {"value": float(np.var(values, ddof=1))}


def floor_program() -> Callable[[jax.Array], jax.Array]:
    """What a variance-gamma stick cannot do without: 3 Threefry blocks, 3 logs, 1 exp and 4 square roots."""

    def period(total: jax.Array, key: jax.Array) -> tuple[jax.Array, None]:
        blocks = [words(part, (STICKS + 1, PARTICLES)) for part in subkeys(key, 3)]
        a, b, c, d = map(to_uniform, (blocks[0][0], *blocks[1], blocks[2][0]))
        value = jnp.sqrt(-jnp.log(b)) + jnp.sqrt(-jnp.log(d)) + jnp.sqrt(jnp.exp(jnp.log(c) + jnp.sqrt(a)))
        return total + value, None

    @compiled()
    def run(key: jax.Array) -> jax.Array:
        return jax.lax.scan(period, jnp.zeros((STICKS + 1, PARTICLES)), jax.random.split(key, 200))[0].sum()

    return run


def floor() -> dict[str, float]:
    run = floor_program()
    return timed(lambda seed: run(jax.random.key(seed)), repeats=20)


def problem(periods: int) -> tuple[jl.Model, jl.Observations]:
    model = jl.Model(jl.VarianceGamma(dist.Normal(1, 1), SIGMA, ALPHA, BETA), jl.GaussianNoise(COV))
    return model, jl.Observations(*reports()[:periods].T)


def sampling(periods: int, particles: int, draws: int, chains: int) -> Callable[[], float]:
    """A function that times ``fit``'s sampling stage, already compiled."""
    settings = Settings(chains=chains)
    run = Problem.of(*problem(periods), settings).chains(ParticleLikelihood(particles), "speed", latent=True)
    tuning = Tuning(np.ones(1), np.eye(1) * SIGMA / periods**0.5, 1.0, settings.shares(), Mixture.none(1))

    def seconds(steps: int = draws) -> float:
        began = time.perf_counter()
        join(list(run.run(tuning, steps)))
        return time.perf_counter() - began

    seconds(2)
    return seconds


def tenfold(sizes: dict[str, int]) -> dict[str, float]:
    base, ratios = sampling(**sizes), {}
    for name, size in sizes.items():
        larger = sampling(**sizes | {name: 10 * size})
        ratios[name] = float(np.median([larger() / base() for _ in range(3)]))
    return ratios


def on_cores(sizes: dict[str, int]) -> dict[str, float]:
    """One core's time over two cores': of sampling, and of the floor, which shares nothing between threads."""
    cores, run = sorted(os.sched_getaffinity(0)), floor_program()
    run(jax.random.key(0))

    def bare() -> float:
        began = time.perf_counter()
        on_threads(lambda seed: [float(run(jax.random.key(seed))) for _ in range(10)], range(2))
        return time.perf_counter() - began

    def on(count: int, work: Callable[[], float]) -> float:
        for thread in os.listdir("/proc/self/task"):
            with contextlib.suppress(ProcessLookupError):
                os.sched_setaffinity(int(thread), cores[:count])
        return work()

    works = {"sampling": sampling(**sizes), "floor": bare}
    return {name: float(np.median([on(1, f) / on(2, f) for _ in range(5)])) for name, f in works.items()}


def memory(draws: int) -> dict[str, float]:
    """A whole fit with a filter so small that the paths are most of the work."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jl.FitWarning)
        result = jl.fit(*problem(200), draws=draws, warmup=0, particles=16, sticks=2)
    return {"output_mb": sum(x.nbytes for x in result.latent.values()) / 1e6}


serve({f.__name__: f for f in (filtering, guided_over_bootstrap, variance, floor, tenfold, on_cores, memory)})
