"""The simulated series in tests/reference, and their likelihoods from programs that share no code with ours."""

from pathlib import Path

import numpy as np
from scipy import stats

import jaxlevy as jl
from jaxlevy.results import compat, layout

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


def assert_mean(draws, expected, slack=0.0):
    """The mean is within 4.5 standard errors, plus the expected value's own error: 1 false alarm in 150,000."""
    draws = np.asarray(draws, float)
    error = draws.std(axis=0, ddof=1) / np.sqrt(len(draws))
    assert np.all(np.abs(draws.mean(axis=0) - expected) <= 4.5 * error + slack), (
        draws.mean(axis=0),
        expected,
        error,
    )


def assert_law(draws, cdf):
    """Kolmogorov and Smirnov's test, at the same rate of false alarms."""
    assert stats.kstest(np.asarray(draws, float), cdf).pvalue > 7e-6


def assert_posterior_mean(draws, exact, slack=0.0):
    """As ``assert_mean``, for the (chains, draws) of a Markov chain."""
    draws = layout.draw_group({"x": np.asarray(draws, float)})
    effective = float(compat.ess(draws, "mean")["x"])
    assert effective > 100
    error = float(draws["x"].std()) / np.sqrt(effective)
    assert abs(float(draws["x"].mean()) - exact) < 4.5 * np.hypot(error, slack)


def assert_posterior_moments(draws, mean, variance):
    assert_posterior_mean(draws, mean)
    assert_posterior_mean((np.asarray(draws, float) - mean) ** 2, variance)
