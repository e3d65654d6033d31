"""The simulated series in tests/reference, and their likelihoods from programs that share no code with ours."""

from pathlib import Path

import numpy as np

import jaxlevy as jl

NOISE_SCALES = {
    "brownian_noisy": 0.3,
    "brownian_precise": 0.02,
    "vg_noisy": 0.3,
    "vg_precise": 0.03,
    "nig_noisy": 0.3,
}


def load(name, periods=200):
    """The noise law and the observations of a reference series."""
    end, high = np.loadtxt(Path(__file__).parent / "reference" / f"{name}.csv", delimiter=",", skiprows=1).T
    noise = jl.GaussianNoise(NOISE_SCALES[name] ** 2 * np.array([[1, 0.3], [0.3, 1]]))
    return noise, jl.Observations(end[:periods], high[:periods])
