"""The cost of one stick of each process, and its ratio to variance gamma's in the same run.

    taskset -c 0 python benchmarks/samplers.py [--sticks 15] [--particles 1024] [--float64]

A stick is its length, its increment and its share of the end and the maximum, drawn inside a loop over
periods as the filters draw it. The cost of preparing the process, once for each loop, is included.
"""

import argparse
import time

import jax
import jax.numpy as jnp
from jax import Array, lax

import jaxlevy as jl
from jaxlevy.compiling import compiled
from jaxlevy.model.parameters import as_floats
from jaxlevy.model.processes.base import Process
from jaxlevy.model.sticks import Breaking, draw_pieces

PERIODS, REPEATS = 100, 9
PROCESSES = [
    jl.BrownianMotion(0.1, 0.5),
    jl.VarianceGamma(0.1, 0.5, 1.5, 2.0),
    jl.NormalInverseGaussian(0.1, 0.5, 1.5, 2.0),
    jl.StudentLevy(0.1, 0.5, 1.5, 2.0),
    jl.CGMY(0.1, 1.0, 4.0, 6.0, 0.5),
]


@compiled("sticks", "particles")
def run(key: Array, process: Process, sticks: int, particles: int) -> Array:
    prepared, breaking = process.prepared_for_draws(), Breaking(sticks)

    def period(total: Array, key: Array) -> tuple[Array, None]:
        drawn = breaking.maximum(*draw_pieces(key, prepared, breaking, (particles,), jnp.ones(())))
        return total + drawn.end + drawn.maximum, None

    return lax.scan(period, jnp.zeros(particles), jax.random.split(key, PERIODS))[0]


def seconds(process: Process, sticks: int, particles: int) -> float:
    key, process = jax.random.key(0), as_floats(process)
    start = time.perf_counter()
    run(key, process, sticks=sticks, particles=particles).block_until_ready()
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--sticks", type=int, default=15)
    parser.add_argument("--particles", type=int, default=1024)
    parser.add_argument("--float64", action="store_true")
    options = parser.parse_args()
    with jax.enable_x64(options.float64):
        rounds = [[seconds(p, options.sticks, options.particles) for p in PROCESSES] for _ in range(REPEATS)]
    best = [min(times) for times in zip(*rounds, strict=True)]
    print(f"JAX {jax.__version__}\n{'process':24}{'ns a stick':>12}{'ratio':>8}")
    for process, cost in zip(PROCESSES, best, strict=True):
        each = cost * 1e9 / (PERIODS * (options.sticks + 1) * options.particles)
        print(f"{type(process).__name__:24}{each:12.1f}{cost / best[1]:8.2f}")


if __name__ == "__main__":
    main()
