"""A short Brownian series whose posterior moments are known by quadrature, and which one stick gets wrong."""

import functools

import numpy as np
import numpyro.distributions as dist

import jaxlevy as jl
from tests import exact_brownian, references

PERIODS = 12
NAMES = ("drift", "sigma", "last_end")
DRIFT, LOG_SIGMA = (0.0, 2.0), (-0.7, 0.5)  # the means and standard deviations of normal priors


def problem():
    noise, data = references.load("brownian_noisy", PERIODS)
    return jl.Model(jl.BrownianMotion(dist.Normal(*DRIFT), dist.LogNormal(*LOG_SIGMA)), noise), data


def means():
    return dict(zip(NAMES, _moments()[0], strict=True))


def variances():
    first, second = _moments()
    return dict(zip(NAMES, second - first**2, strict=True))


@functools.cache
def _moments(nodes=15, cells=32):
    """The first and the second of drift, sigma and the last true end, by the trapezoid rule."""
    model, data = problem()
    rows = []
    for log_sigma in np.linspace(-2.6, 0.4, nodes):
        sigma = np.exp(log_sigma)
        step = np.hypot(sigma / np.sqrt(PERIODS), 0.3 / PERIODS)  # about the drift's standard deviation
        for drift in data.end[-1] / PERIODS + step * np.linspace(-5.5, 5.5, nodes - 4):
            belief = np.ones(1)
            for ends, kernel in exact_brownian.kernels(drift, sigma, model.noise.cov, data, cells):
                belief, last = belief @ kernel, ends
            z = (drift - DRIFT[0]) / DRIFT[1], (log_sigma - LOG_SIGMA[0]) / LOG_SIGMA[1]
            mass = step * np.exp(-np.dot(z, z) / 2) * belief
            values = np.array(np.broadcast_arrays(drift, sigma, last))
            rows.append([values**power @ mass for power in range(3)])
    total, *moments = np.sum(rows, axis=0)
    return np.array(moments) / total
