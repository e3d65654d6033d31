"""This module finds the posterior mode, or the likelihood's maximum, by L-BFGS on a deterministic likelihood."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import scipy.optimize
from jax import Array

from jaxlevy import arguments
from jaxlevy.compiling import compiled, in_precision, precision
from jaxlevy.data.observations import Observations
from jaxlevy.data.series import Series
from jaxlevy.fitting.problem import check_problem
from jaxlevy.likelihoods import accuracy, registry
from jaxlevy.likelihoods.base import Choices, Likelihood
from jaxlevy.likelihoods.inputs import informative
from jaxlevy.mcmc import start
from jaxlevy.model.model import Model
from jaxlevy.purity import impure
from jaxlevy.results.diagnostics import warn
from jaxlevy.variates.basic import seed_key

#: position -> (the loss, its gradient)
Loss = Callable[[np.ndarray], tuple[float, np.ndarray]]

_GRID_TOLERANCE = 0.3
_STEP = 0.01  # of a finite difference, in the first guess's spreads
_CLOSE = 0.1  # standard errors from the optimum
_FLAT = 5.0  # a standard error this many times the first guess's spread means that the data do not decide


class Optimum(NamedTuple):
    parameters: dict[str, np.ndarray]
    standard_error: dict[str, np.ndarray]  #: Laplace's: from the curvature. NaN if that is not a maximum's
    log_likelihood: float
    converged: bool
    iterations: int
    message: str  #: how close the search came, or why it failed and what to do


@impure
def optimize(
    model: Model, data: Observations, *, objective: str = "posterior", iterations: int = 200
) -> Optimum:
    """Find the posterior mode, with no change-of-variable term, and its Laplace standard errors.

    Args:
        model: The model. ``log_likelihood`` must apply to it. Float64 is arranged.
        data: The reported series.
        objective: "posterior", or "likelihood", for which the priors give only each parameter's support.
        iterations: The most steps to take.

    Returns:
        The estimates and a convergence report. A search that fails also gives a ``FitWarning``.

    References:
        Byrd, Lu, Nocedal and Zhu (1995) for the search, and Tierney and Kadane (1986) for Laplace's approximation.

    Example:
        >>> import jaxlevy as jl
        >>> best = jl.optimize(model, data)
        >>> best.converged, round(float(best.parameters["sigma"]), 2)
        (True, 0.02)
    """
    data = check_problem(model, data)
    weight = float(arguments.choice("objective", objective, ("posterior", "likelihood")) == "posterior")
    arguments.count("iterations", iterations)
    data = informative(model.parts, data)
    kind = registry.deterministic(model.parts, data.relative_series)
    with precision(float64=True):
        result = _optimize(kind, in_precision(model), data, weight, iterations)
    if not result.converged:
        warn(result.message)
    return result


def _optimize(
    kind: type[Likelihood], model: Model, data: Observations, weight: float, iterations: int
) -> Optimum:
    centre, spread, *_ = start.first_guess(model, data, start.prior_draws(model, 0))
    series = data.likelihood_series()
    grid = kind.cheapest(model.parts, data.relative_series, Choices())
    z = np.zeros_like(centre)
    taken = 0
    error = 0.0

    def loss(grid: Likelihood, z: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = jax.device_get(_loss(centre + spread * z, model, series, weight, grid))
        return (
            (float(value), spread * gradient)
            if np.isfinite(value + gradient.sum())
            else (math.inf, z * np.nan)
        )

    while True:  # until the grid is good enough at the optimum itself
        z, steps = _descend(functools.partial(loss, grid), z, iterations - taken)
        taken = taken + steps
        increments = functools.partial(_increments, centre + spread * z, model, series)
        needed, value, found = accuracy.accurate_at(grid, increments, _GRID_TOLERANCE)
        error = error if grid.finest else found  # the finest has no other to be compared with
        if needed is grid:
            break
        grid = needed
    covariance, distance = _laplace(functools.partial(loss, grid), z)
    fault = _fault(model, covariance, distance, error, taken == iterations)
    values, errors = _constrained(model, centre + spread * z, covariance * np.outer(spread, spread))
    report = f"Converged in {taken} iterations, to {distance:.1g} standard errors of the optimum."
    return Optimum(values, errors, value, fault is None, taken, fault or report)


@compiled(quick=True)
def _increments(position: Array, model: Model, series: Series, likelihood: Likelihood) -> Array:
    keys = jax.random.split(seed_key(0), len(series))  # only a path would use them
    return likelihood(keys, model.fixed_at(model.constrain(position)), series).increments


@compiled(quick=True)
def _loss(
    position: Array, model: Model, series: Series, weight: float, grid: Likelihood
) -> tuple[Array, Array]:
    def loss(position: Array) -> Array:
        increments = _increments(position, model, series, grid)
        return -increments.sum() - weight * model.log_prior(position, jacobian=False)

    return jax.value_and_grad(loss)(position)


def _descend(loss: Loss, z: np.ndarray, most: int) -> tuple[np.ndarray, int]:
    """Minimise the loss from z in at most ``most`` steps. Return the end, and the steps taken."""
    first = loss(z)[0]
    if not math.isfinite(first):
        raise ValueError("The likelihood is not finite at the first guess. Keep each prior inside its range.")
    if not most:  # SciPy would take a step all the same
        return z, 0

    def finite(z: np.ndarray) -> tuple[float, np.ndarray]:
        """Put a plateau where the loss is infinite. SciPy's line search steps back from that, and stops at inf."""
        value, gradient = loss(z)
        return (value, gradient) if math.isfinite(value) else (first + 1, np.zeros_like(z))

    options = {"maxiter": most, "maxcor": 20, "maxls": 8, "gtol": 1e-3, "ftol": 0.0}
    found = scipy.optimize.minimize(finite, z, jac=True, method="L-BFGS-B", options=options)
    return found.x, found.nit


def _laplace(loss: Loss, z: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the inverse Hessian, by differences of the gradient, and the Newton step's length in standard errors."""
    hessian = np.array([loss(z + step)[1] - loss(z - step)[1] for step in _STEP * np.eye(len(z))])
    hessian = (hessian + hessian.T) / (4 * _STEP)
    gradient = loss(z)[1]
    if not np.isfinite(hessian).all() or np.linalg.eigvalsh(hessian).min() <= 0:
        return np.full_like(hessian, np.nan), math.inf
    covariance = np.linalg.inv(hessian)
    return covariance, math.sqrt(gradient @ covariance @ gradient)


def _fault(
    model: Model, covariance: np.ndarray, distance: float, grid_error: float, exhausted: bool
) -> str | None:
    widths = np.sqrt(np.diag(covariance))
    flat = [block.name for block in model.blocks() if np.any(widths[block.place] > _FLAT)]
    if exhausted and distance > _CLOSE:
        return "The search did not converge. Raise iterations."
    if flat or distance > _CLOSE:
        return (
            f"There is no clear optimum{' for ' + ', '.join(flat) if flat else ''}: it lies on a bound, or the data "
            "leave it open. The standard errors do not hold. Fix that parameter, change its prior, or use fit."
        )
    if not grid_error <= _GRID_TOLERANCE:
        return f"The likelihood's error at the optimum is about {grid_error:.2g}. Check it with fit(method='pmmh')."
    return None


def _constrained(model: Model, position: np.ndarray, covariance: np.ndarray) -> tuple[dict, dict]:
    """Return the parameters and, by the delta method, their standard errors."""
    values, slopes = jax.jit(lambda x: (model.constrain(x), jax.jacfwd(model.constrain)(x)))(
        jnp.asarray(position)
    )
    errors = {
        name: np.sqrt(np.einsum("...i,ij,...j", slopes[name], covariance, slopes[name]))
        for name in model.priors
    }
    return {name: np.asarray(values[name])[()] for name in model.priors}, errors
