"""The bootstrap filter on cuthbert, with stock ``jax.random`` draws in float32."""

import cuthbert
import jax
import jax.numpy as jnp
from common import ALPHA, BETA, COV, DRIFT, PARTICLES, SIGMA, STICKS, reports, serve, timed
from cuthbert.smc import particle_filter
from cuthbertlib.resampling import adaptive, systematic
from jax import Array
from jax.scipy.stats import multivariate_normal


def propagate(key: Array, state: Array, report: Array) -> Array:
    length_key, clock_key, normal_key = jax.random.split(key, 3)
    left = jnp.cumprod(jax.random.uniform(length_key, (STICKS,)))
    lengths = jnp.maximum(-jnp.diff(left, prepend=1.0, append=0.0), 1e-30)
    clock = jax.random.gamma(clock_key, ALPHA * lengths) / BETA
    moves = DRIFT * lengths + SIGMA * jnp.sqrt(clock) * jax.random.normal(normal_key, lengths.shape)
    return state[0] + jnp.stack([moves.sum(), jnp.maximum(moves, 0).sum()])


def bootstrap() -> dict[str, float]:
    smc = particle_filter.build_filter(
        lambda key: jnp.zeros(2),
        propagate,
        lambda previous, state, report: multivariate_normal.logpdf(report, state, COV),
        PARTICLES,
        adaptive.ess_decorator(systematic.resampling, 0.5),
    )

    @jax.jit
    def run(seed: int, data: Array) -> Array:
        first_key, key = jax.random.split(jax.random.key(seed))
        return cuthbert.filter(smc, data, smc.init_prepare(key=first_key), key=key).log_normalizing_constant[
            -1
        ]

    program = timed(lambda _: run.lower(0, reports()).compile() is None, repeats=1)
    return timed(lambda seed: run(seed, reports()), repeats=1) | {"compile": program["compile"]}


serve({"bootstrap": bootstrap})
