"""jaxlevy's side of the speed benchmark."""

import warnings
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from common import ALPHA, BETA, COV, DRIFT, PARTICLES, SIGMA, STICKS, reports, serve, timed

import jaxlevy as jl
from jaxlevy.compiling import compiled
from jaxlevy.variates.basic import subkeys, to_uniform, words

PROCESS = jl.VarianceGamma(DRIFT, SIGMA, ALPHA, BETA)


def filtering(proposal: str) -> dict[str, float]:
    given = (PROCESS, jl.GaussianNoise(COV), jl.Observations(*reports().T), PARTICLES, STICKS, proposal)
    return timed(lambda seed: jl.particle_filter(jax.random.key(seed), *given).log_likelihood, repeats=20)


def variance(repeats: int) -> dict[str, float]:
    given = (PROCESS, jl.GaussianNoise(COV / 100), jl.Observations(*reports("vg_precise").T), 2048, 20)
    values = [jl.particle_filter(jax.random.key(seed), *given).log_likelihood for seed in range(repeats)]
    return {"value": float(np.var(values, ddof=1))}


def floor() -> dict[str, float]:
    """What a variance-gamma stick cannot do without: 3 Threefry blocks, 3 logs, 1 exp and 4 square roots."""

    def period(total: jax.Array, key: jax.Array) -> tuple[jax.Array, None]:
        blocks = [words(part, (STICKS + 1, PARTICLES)) for part in subkeys(key, 3)]
        a, b, c, d = map(to_uniform, (blocks[0][0], *blocks[1], blocks[2][0]))
        value = jnp.sqrt(-jnp.log(b)) + jnp.sqrt(-jnp.log(d)) + jnp.sqrt(jnp.exp(jnp.log(c) + jnp.sqrt(a)))
        return total + value, None

    @compiled()
    def run(key: jax.Array) -> jax.Array:
        return jax.lax.scan(period, jnp.zeros((STICKS + 1, PARTICLES)), jax.random.split(key, 200))[0].sum()

    return timed(lambda seed: run(jax.random.key(seed)), repeats=20)


def fitting(sizes: dict[str, int]) -> dict[str, Any]:
    """The time and the output of a fit's sampling stage, which is all that grows with the draws."""
    from jaxlevy.fitting import fit as module

    model = jl.Model(jl.VarianceGamma(dist.Normal(1, 1), SIGMA, ALPHA, BETA), jl.GaussianNoise(COV))
    data, sample, found = jl.Observations(*reports()[: sizes.pop("periods")].T), module._sample, {}

    def timed_sample(*given: Any) -> Any:
        traces: list[Any] = []
        found.update(timed(lambda _: traces.append(sample(*given)) is None, repeats=2, patience=3))
        return traces[0]

    module._sample = timed_sample
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jl.FitWarning)
        result = jl.fit(model, data, warmup=0, use_grid=False, **sizes)
    return found | {"output_mb": sum(x.nbytes for x in result.latent.values()) / 1e6}


serve({"filtering": filtering, "variance": variance, "floor": floor, "fitting": fitting})
