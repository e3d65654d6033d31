"""The Brownian model by its closed-form density and quadrature, in NumPy. It shares no code with jaxlevy."""

import numpy as np
from scipy import stats

NODES, WEIGHTS = np.polynomial.legendre.leggauss(24)


def density(rise, fall, drift, sigma, t):
    """The joint density of the rise to the maximum and the fall from it (the reflection principle)."""
    span, variance = rise + fall, sigma**2 * t
    tilt = drift * (rise - fall) / sigma**2 - (drift * t) ** 2 / (2 * variance)
    return 2 * span / np.sqrt(2 * np.pi * variance**3) * np.exp(tilt - span**2 / (2 * variance))


def kernels(drift, sigma, cov, data, cells=48):
    """For each period, a grid of true ends and the matrix p(this end, the report | the previous end) d(end)."""
    cov, sign = np.asarray(cov, float), 1 if data.side == "high" else -1
    scale, slope = np.sqrt(np.diag(cov)), cov[0, 1] / cov[0, 0]
    drift, before = sign * drift, np.array([sign * data.start])
    for end, high, t in zip(sign * data.end, sign * data.extreme, data.durations, strict=True):
        if np.isnan(end):
            reach = 6 * sigma * np.sqrt(t) + abs(drift) * t
            top = before.max() + reach if np.isnan(high) else high + 6 * scale[1]
            grid = np.linspace(min(before.min(), top) - reach, top, 10 * cells)
            weight, centre, spread = 1.0, high, scale[1]
        else:
            grid = end + np.linspace(-6.5, 6.5, cells) * scale[0]
            weight = stats.norm.pdf(end, grid, scale[0])
            centre, spread = high - slope * (end - grid), np.sqrt(cov[1, 1] - slope * cov[0, 1])
        if np.isnan(high):
            move = stats.norm.pdf(grid - before[:, None], drift * t, sigma * np.sqrt(t))
        else:
            low = np.maximum(np.maximum(before[:, None], grid), centre - 6 * spread)
            half = np.maximum(centre + 6 * spread - low, spread)[..., None] / 2
            peak = low[..., None] + half * (1 + NODES)
            report = np.exp(-(((peak - np.reshape(centre, (-1, 1))) / spread) ** 2) / 2) / spread
            joint = density(peak - before[:, None, None], peak - grid[:, None], drift, sigma, t)
            move = (joint * report * half) @ WEIGHTS / np.sqrt(2 * np.pi)
        yield sign * grid, move * weight * (grid[1] - grid[0])
        before = grid


def increments(drift, sigma, cov, data, cells=48):
    belief, logs = np.ones(1), []
    for _, kernel in kernels(drift, sigma, cov, data, cells):
        belief = belief @ kernel
        logs.append(np.log(belief.sum()))
        belief /= belief.sum()
    return np.array(logs)


def log_likelihood(drift, sigma, cov, data, cells=48):
    return increments(drift, sigma, cov, data, cells).sum()


def smoothed_ends(drift, sigma, cov, data, cells=48):
    """The mean and standard deviation of each true end, given all the reports."""
    steps = list(kernels(drift, sigma, cov, data, cells))
    forward = [np.ones(1)]
    for _, kernel in steps:
        forward.append(forward[-1] @ kernel / np.sum(forward[-1] @ kernel))
    backward, moments = np.ones(len(forward[-1])), []
    for (grid, kernel), belief in zip(steps[::-1], forward[::-1], strict=False):
        mass = belief * backward / (belief @ backward)
        moments.append((mass @ grid, np.sqrt(mass @ (grid - mass @ grid) ** 2)))
        backward = kernel @ backward / np.sum(kernel @ backward)
    return np.array(moments[::-1]).T
