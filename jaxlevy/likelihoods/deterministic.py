"""The deterministic likelihoods as users call them."""

import functools
import warnings

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxlevy.compiling import compiled, is_traced
from jaxlevy.data.observations import Observations
from jaxlevy.data.series import Series
from jaxlevy.likelihoods import wiener_hopf
from jaxlevy.likelihoods.base import Choices
from jaxlevy.likelihoods.inputs import check_inputs
from jaxlevy.likelihoods.kalman.sampling import KalmanLikelihood
from jaxlevy.model.gap import Gap
from jaxlevy.model.noise import Noise
from jaxlevy.model.parameters import as_floats
from jaxlevy.model.parts import Parts
from jaxlevy.model.processes.base import Process
from jaxlevy.model.smoothing import Smoothing
from jaxlevy.model.volatility import Volatility
from jaxlevy.variates.basic import seed_key


def log_likelihood(
    process: Process,
    noise: Noise,
    data: Observations,
    *,
    tolerance: float = 0.1,
    volatility: Volatility | None = None,
    gap: Gap | None = None,
    smoothing: Smoothing | None = None,
) -> Float[Array, ""]:
    """The log-likelihood with no truncation and no randomness.

    It works under ``jit``, ``vmap``, ``grad`` and ``hessian``. The paper's model takes Wiener-Hopf factors and
    a grid filter, which need float64. With volatility or smoothing it takes a mixture of Kalman filters, for a
    series of closes alone that is not itself traced.

    Args:
        process: A built-in process, or any other that states its exponent.
        noise: ``GaussianNoise`` or ``StudentNoise``.
        data: The reported ends and extremes.
        tolerance: The error to allow for the grids. If it is not reached, a ``RuntimeWarning`` says so, also
            from compiled code.
        volatility, gap, smoothing: As in ``Model``, with a number for every parameter. A gap is refused.

    Returns:
        A scalar. It is NaN only if a traced parameter is outside its range.

    Example:
        >>> import jax
        >>> import numpy as np
        >>> import jaxlevy as jl
        >>> process = jl.BrownianMotion(drift=0.0, sigma=0.02)
        >>> noise = jl.GaussianNoise(0.005**2 * np.eye(2))
        >>> data = jl.Observations(end=[0.01, -0.02, 0.0])
        >>> with jax.enable_x64(True):
        ...     print(f"{jl.log_likelihood(process, noise, data):.1f}")
        7.4
    """
    parts = Parts(process, noise, volatility, gap, smoothing)
    if not parts.optional:
        return wiener_hopf.log_likelihood(process, noise, data, tolerance=tolerance)
    check_inputs(parts, data)
    series = data._series()
    if is_traced(series.periods.observed):
        raise ValueError(
            "With volatility or smoothing, data must be known: close over it, and do not pass it to jit."
        )
    if reason := KalmanLikelihood.refusal(parts, series):
        raise ValueError(f"{reason} Or use particle_filter.")
    return _checked(
        KalmanLikelihood.cheapest(parts, series, Choices()), as_floats(parts), series, float(tolerance)
    )


@compiled("tolerance")
def _checked(coarse: KalmanLikelihood, parts: Parts, series: Series, tolerance: float) -> Float[Array, ""]:
    keys = jax.random.split(seed_key(0), len(series))  # only a path would use them
    value = coarse.refined()(keys, parts, series).increments.sum()
    error = jnp.abs(
        jax.lax.stop_gradient(value) - coarse(keys, jax.lax.stop_gradient(parts), series).increments.sum()
    )
    jax.debug.callback(functools.partial(_warn_if_inexact, tolerance), error)
    return value


def _warn_if_inexact(tolerance: float, error: Array) -> None:
    if error > tolerance:
        warnings.warn(
            f"The Kalman log-likelihood changes by {float(error):.2g} between its two grids, more than the "
            f"tolerance of {tolerance:g}. The finer one's value is given. Check it with particle_filter.",
            RuntimeWarning,
            stacklevel=2,
        )
