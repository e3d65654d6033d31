"""Exact posterior means of drift and sigma, by quadrature. No particle filter has a part in them."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from numpy.polynomial import chebyshev
from scipy import stats

from benchmarks.paper.design import Case
from benchmarks.paper.store import Arrays, Store
from jaxlevy.likelihoods import wiener_hopf
from jaxlevy.likelihoods.wiener_hopf.grid import coarsest_grid

_REACH = 6.0  # posterior standard deviations on each side
_FINE = 2000


def truth(store: Store, case: Case, draws: Arrays, size: str) -> Arrays:
    """``mean``, ``sd``, and ``error``: the change with a coarser likelihood, fewer nodes and a smaller box.

    The draws only say where to put the nodes.
    """
    nodes, levels = (13, (3, 4)) if size == "full" else (9, (0, 0))
    located = np.array([draws["drift"].ravel(), np.log(draws["sigma"].ravel())], float)
    centre, spread = located.mean(axis=1), located.std(axis=1)
    if centre[0] < 3 * spread[0]:  # the prior's pole at 0 makes the draws narrower than the likelihood
        spread[0] = np.exp(centre[1]) / np.sqrt(len(case.data))

    def moments(name: str, nodes: int, reach: float, level: int) -> Arrays:
        box = centre[:, None] + reach * spread[:, None] * [-1, 1]
        box[0, 0] = max(box[0, 0], 0.0)
        return store.once(name, lambda: _moments(case, box, nodes, _likelihood(case, level)))

    check = moments(f"{case.name}_truth_check", nodes - 2, _REACH - 1, levels[0])
    best = moments(f"{case.name}_truth", nodes, _REACH, levels[1])
    return best | {"error": np.abs(best["mean"] - check["mean"])}


def _likelihood(case: Case, level: int) -> Callable[[float, float], float]:
    grid = coarsest_grid(case.model.noise, case.data.relative_series)._replace(level=level)

    def value(drift: float, log_sigma: float) -> float:
        with jax.enable_x64(True):
            parts = case.model.at({"drift": drift, "sigma": np.exp(log_sigma)})
            return float(wiener_hopf.increments(*parts, case.data.likelihood_series(), grid).sum())

    return value


def _moments(
    case: Case, box: np.ndarray, nodes: int, likelihood: Callable[[float, float], float]
) -> dict[str, Any]:
    """The smooth log-likelihood is interpolated from a few Chebyshev nodes, and integrated on many."""
    unit, middle, half = chebyshev.chebpts1(nodes), box.mean(axis=1), np.ptp(box, axis=1) / 2
    values = np.array([[likelihood(*(middle + half * (u, v))) for v in unit] for u in unit])
    inverse = np.linalg.inv(chebyshev.chebvander(unit, nodes - 1))
    edges = np.linspace(*box.T, _FINE + 1, axis=1)
    priors = case.model.priors
    (drift, drift_mass), (sigma, sigma_mass) = (
        _cells(priors["drift"], edges[0]),
        _cells(priors["sigma"], np.exp(edges[1])),
    )
    scaled = (np.array([drift, np.log(sigma)]) - middle[:, None]) / half[:, None]
    log_likelihood = chebyshev.chebgrid2d(*scaled, inverse @ values @ inverse.T)
    mass = np.exp(log_likelihood - log_likelihood.max()) * drift_mass[:, None] * sigma_mass
    margins = [(drift, mass.sum(axis=1) / mass.sum()), (sigma, mass.sum(axis=0) / mass.sum())]
    return {
        "mean": [p @ x for x, p in margins],
        "sd": [np.sqrt(p @ (x - p @ x) ** 2) for x, p in margins],
    }


def _cells(prior: Any, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A gamma prior's mean and mass in each cell. They are exact, also at its pole."""
    shape, scale = float(prior.concentration), 1 / float(prior.rate)
    mass, moment = (np.diff(stats.gamma.cdf(edges, a, scale=scale)) for a in (shape, shape + 1))
    return shape * scale * moment / mass, mass
