"""The bootstrap filter as a plain Numba loop."""

import numba
import numpy as np
from common import ALPHA, BETA, COV, DRIFT, PARTICLES, SIGMA, STICKS, reports, serve, timed


@numba.njit(fastmath=True)
def period(rng: np.random.Generator) -> tuple[float, float]:
    left, total, rise = 1.0, 0.0, 0.0
    for stick in range(STICKS + 1):
        length = left * rng.random() if stick < STICKS else left
        left -= length
        clock = rng.standard_gamma(ALPHA * length) / BETA
        move = DRIFT * length + SIGMA * np.sqrt(clock) * rng.standard_normal()
        total, rise = total + move, rise + max(move, 0.0)
    return total, rise


@numba.njit
def log_likelihood(rng: np.random.Generator, data: np.ndarray, whiten: np.ndarray) -> float:
    ends, weights, total = np.zeros(PARTICLES), np.full(PARTICLES, 1 / PARTICLES), 0.0
    for end, high in data:
        if 1 / np.sum(weights**2) < PARTICLES / 2:
            points = (np.arange(PARTICLES) + rng.random()) / PARTICLES
            ends = ends[np.minimum(np.searchsorted(np.cumsum(weights), points), PARTICLES - 1)]
            weights[:] = 1 / PARTICLES
        for i in range(PARTICLES):
            move, rise = period(rng)
            a, b = end - ends[i] - move, high - ends[i] - rise
            weights[i] *= np.exp(-((whiten[0, 0] * a) ** 2 + (whiten[1, 0] * a + whiten[1, 1] * b) ** 2) / 2)
            ends[i] += move
        total += np.log(weights.sum() * whiten[0, 0] * whiten[1, 1] / (2 * np.pi))
        weights /= weights.sum()
    return total


def bootstrap() -> dict[str, float]:
    data, whiten = reports(), np.linalg.inv(np.linalg.cholesky(COV))
    return timed(lambda seed: log_likelihood(np.random.default_rng(seed), data, whiten))


serve({"bootstrap": bootstrap})
