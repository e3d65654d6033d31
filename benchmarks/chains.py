"""Draws a second of many chains run as one batch, on whatever devices JAX finds.

    python benchmarks/chains.py
    JAX_NUM_CPU_DEVICES=2 python benchmarks/chains.py --periods 20 --particles 32

The model is the paper's, with a normal inverse Gaussian process, in float32 and with paths. Compilation is timed apart.
A CPU would run chains one after another; here it is made to take the accelerator's path.
"""

import argparse
import time

import jax
import numpy as np

import jaxlevy as jl
from jaxlevy.fitting.problem import Problem, Settings
from jaxlevy.mcmc.proposals import first_tuning
from jaxlevy.runtime import devices


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--chains", type=int, nargs="+", default=[4, 16, 64, 256, 1024])
    parser.add_argument("--periods", type=int, default=150)
    parser.add_argument("--particles", type=int, default=256)
    parser.add_argument("--seconds", type=float, default=3.0, help="of sampling for each number of chains")
    given = parser.parse_args()
    devices.batches = lambda: True
    truth = jl.Model(jl.NormalInverseGaussian(0.002, 0.02, 1.5), jl.GaussianNoise(0.004**2 * np.eye(2)))
    data = jl.simulate(truth, given.periods).data
    print(
        f"{jax.device_count()} x {jax.devices()[0].device_kind}, {given.periods} periods, {given.particles} particles"
    )
    print("chains  first step, s  chains x draws a second")
    for count in given.chains:
        problem = Problem.of(jl.default_model(data), data, Settings(chains=count, particles=given.particles))
        centre, spread, *_ = problem.guess
        likelihood = problem.cheapest(problem.settings.kind, centre, problem.settings.choices)
        chains = problem.chains(likelihood, "benchmark", latent=True)
        tuning = first_tuning(centre, np.diag(spread / 4))._replace(moves=problem.settings.shares())
        began = time.perf_counter()
        chains.place(tuning)
        first = time.perf_counter() - began
        began = time.perf_counter()
        steps = 0
        while (seconds := time.perf_counter() - began) < given.seconds:
            steps += next(chains.run(tuning, 10**6)).size
        print(f"{count:6d}  {first:13.1f}  {count * steps / seconds:23.0f}", flush=True)


if __name__ == "__main__":
    main()
