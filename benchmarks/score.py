"""The mean and the spread of the bootstrap filter's gradient, beside the exact score of a Brownian series.

python benchmarks/score.py
"""

from pathlib import Path

import jax
import numpy as np

import jaxlevy as jl

EXACT, RUNS = (14.72, -7.36), 30

end, high = np.loadtxt(
    Path(__file__).parents[1] / "tests/reference/brownian_noisy.csv", delimiter=",", skiprows=1
).T
data, noise = jl.Observations(end, high), jl.GaussianNoise(0.3**2 * np.array([[1, 0.3], [0.3, 1]]))


def estimate(theta: jax.Array, key: jax.Array, particles: int) -> jax.Array:
    return jl.particle_filter(
        key, jl.BrownianMotion(*theta), noise, data, particles, 20, "bootstrap"
    ).log_likelihood


score = jax.jit(jax.grad(estimate), static_argnums=2)
print(f"exact score in (drift, sigma): {EXACT}")
for count in (512, 4096):
    draws = np.array(
        [score(np.array([1.0, 0.5]), key, count) for key in jax.random.split(jax.random.key(0), RUNS)]
    )
    print(
        f"{count} particles, {RUNS} runs: mean {draws.mean(axis=0).round(1)}, sd {draws.std(axis=0, ddof=1).round(1)}"
    )
