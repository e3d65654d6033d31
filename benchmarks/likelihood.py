"""The Wiener-Hopf likelihood on real prices: its value against particle filters, and its cost.

    taskset -c 0 python benchmarks/likelihood.py FILE... [--since DATE] [--until DATE] [--process nig vg]

A FILE is anything that ``read_prices`` reads, or "goog" for Matplotlib's sample data. The parameters are
plausible, not fitted: the series' own mean and volatility, and noise of 12% of that with correlation 0.99.
"""

import argparse
import functools
import time
from collections.abc import Callable

import jax
import numpy as np
import pandas as pd
from matplotlib import cbook
from scipy import special, stats

import jaxlevy as jl
from jaxlevy.likelihoods.wiener_hopf import choose_grid, filter_then_sample, increments, refine
from jaxlevy.model.processes.base import Process

PROCESSES: dict[str, Callable[[float, float], Process]] = {
    "brownian": jl.BrownianMotion,
    "vg": lambda mean, sd: jl.VarianceGamma(mean + sd / 10, sd, 2.0, skew=-sd / 10),
    "nig": lambda mean, sd: jl.NormalInverseGaussian(mean + sd / 10, sd, 1.5, skew=-sd / 10),
    "student": lambda mean, sd: jl.StudentLevy(mean, 0.8 * sd, 2.5),
    "cgmy": lambda mean, sd: jl.CGMY(mean, 1.6 / sd**0.5, 2 / sd, 2 / sd, 0.5),
}


def read(source: str, since: str | None, until: str | None) -> jl.Observations:
    if source == "goog":
        return jl.read_prices(pd.DataFrame(cbook.get_sample_data("goog.npz")["price_data"]))
    return jl.read_prices(source, since=since, until=until)


def cost(function: Callable[[], object]) -> str:
    """The time of a first call, which includes compilation, and the median of later ones."""
    times = []
    for _ in range(10):
        start = time.perf_counter()
        jax.block_until_ready(function())
        times.append(time.perf_counter() - start)
    return f"{1e3 * np.median(times[1:]):.1f} ms (first call {times[0]:.1f} s)"


def compare(process: Process, noise: jl.Noise, data: jl.Observations, particles: int, runs: int) -> str:
    grid, error = choose_grid(process, noise, data)
    value = increments(process, noise, data.likelihood_series(), refine(grid)).sum()
    run = functools.partial(jl.particle_filter, process=process, noise=noise, data=data, particles=particles)
    logs = np.array([run(key).log_likelihood for key in jax.random.split(jax.random.key(0), runs)])
    mean = special.logsumexp(logs, b=1 / runs)
    return (
        f"{value:.2f} (level {grid.level}, error {error:.0e}); particles {mean:.2f} ± {stats.sem(logs):.2f}, "
        f"variance {logs.var(ddof=1):.2f}"
    )


def timings(process: Process, noise: jl.Noise, data: jl.Observations) -> str:
    grid = choose_grid(process, noise, data)[0]
    series = data.likelihood_series()
    jax.clear_caches()
    gradient = jax.jit(jax.grad(lambda model, series: increments(*model, series, grid).sum()))
    path = jax.jit(lambda key, *inputs: filter_then_sample(*inputs, grid)[1](key))
    calls = {
        "value": lambda: increments(process, noise, series, grid),
        "gradient": lambda: gradient((process, noise), series),
        "value and one path": lambda: path(jax.random.key(0), process, noise, series),
    }
    return "; ".join(f"{name} {cost(call)}" for name, call in calls.items())


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("files", nargs="+")
    parser.add_argument("--since")
    parser.add_argument("--until")
    parser.add_argument("--process", nargs="+", choices=PROCESSES, default=["nig"])
    parser.add_argument("--particles", type=int, default=8192)
    parser.add_argument("--runs", type=int, default=8)
    parser.add_argument("--ends", action="store_true", help="leave out the extremes")
    parser.add_argument("--mode", action="store_true", help="at the default model's posterior mode")
    parser.add_argument("--time", action="store_true", help="measure the cost in place of the value")
    return parser.parse_args()


def main() -> None:
    options = arguments()
    for source in options.files:
        data = read(source, options.since, options.until)
        if options.ends:
            data = jl.Observations(data.end, start=data.start, durations=data.durations)
        mean = float(np.nanmean(np.diff(data.end)))
        sd = float(np.nanstd(np.diff(data.end)))
        noise = jl.GaussianNoise((0.12 * sd) ** 2 * np.array([[1, 0.99], [0.99, 1]]))
        print(f"{source}: {data}")
        for name in options.process:
            inputs = PROCESSES[name](mean, sd), noise, data
            if options.mode:
                model = jl.default_model(data, name)
                inputs = *model.at(jl.optimize(model, data).parameters), data
            result = timings(*inputs) if options.time else compare(*inputs, options.particles, options.runs)
            print(f"  {name}: {result}", flush=True)


if __name__ == "__main__":
    with jax.enable_x64(True):
        main()
