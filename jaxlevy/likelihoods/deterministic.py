"""This module gives users the deterministic likelihoods, each checked against a second grid."""

import math

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxlevy import arguments
from jaxlevy.compiling import compiled
from jaxlevy.data.observations import Observations
from jaxlevy.data.series import Series
from jaxlevy.likelihoods import wiener_hopf
from jaxlevy.likelihoods.base import Choices, Likelihood
from jaxlevy.likelihoods.inputs import check_inputs
from jaxlevy.likelihoods.kalman.sampling import KalmanLikelihood
from jaxlevy.likelihoods.lags.sampling import LagsLikelihood
from jaxlevy.likelihoods.traded.sampling import TradedLikelihood
from jaxlevy.likelihoods.wiener_hopf.sampling import GridLikelihood
from jaxlevy.model.exposure import Exposure
from jaxlevy.model.gap import Gap
from jaxlevy.model.jumps import Jumps
from jaxlevy.model.long_lags import LongLags
from jaxlevy.model.misprints import MisprintNoise
from jaxlevy.model.noise import Noise
from jaxlevy.model.parameters import as_floats
from jaxlevy.model.parts import Parts
from jaxlevy.model.processes.base import Process
from jaxlevy.model.smoothing import Smoothing
from jaxlevy.model.volatility import Volatility
from jaxlevy.purity import warn_if
from jaxlevy.variates.basic import seed_key

_FINEST_LEVEL = 5


def log_likelihood(
    process: Process,
    noise: Noise,
    data: Observations,
    *,
    tolerance: float = 0.1,
    level: int | None = None,
    volatility: Volatility | None = None,
    gap: Gap | None = None,
    smoothing: Smoothing | None = None,
    exposure: Exposure | None = None,
    jumps: Jumps | None = None,
) -> Float[Array, ""]:
    """Compute the log-likelihood with no truncation and no randomness.

    It works under ``jit``, ``vmap``, ``grad`` and ``hessian``. The paper's model takes Wiener-Hopf factors and
    a grid filter, which need float64. With an optional part, closes alone take a mixture of Kalman filters, and a
    series with highs or lows takes the filter for traded prices. Both work in float32. The data may be traced too.

    Args:
        process: A built-in process, or any other that states its exponent.
        noise: ``GaussianNoise`` or ``StudentNoise``. Traded prices take ``MisprintNoise``, ``TradeNoise`` or the first.
        data: The reported ends and extremes.
        tolerance: The error to allow for the grids. If it is not reached, a ``RuntimeWarning`` says so, also
            from compiled code. With ``math.inf`` nothing is checked.
        level: Use this one grid, from 0 to 5, and check it against its neighbour. Under ``jit`` that compiles
            far sooner than the default, which refines the grid as the parameters need.
        volatility, gap, smoothing, exposure, jumps: As in ``Model``, with a number for every parameter.

    Returns:
        A scalar. It is NaN if a traced parameter is outside its range. For traded prices it is NaN too, with a
        warning, if the drift is over about 5 standard deviations of a period's move.

    References:
        Kyprianou (2014), "Fluctuations of Lévy Processes with Applications", chapter 6, for the factors. Kitagawa
        (1987) has the grid filter.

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
    parts = Parts(process, noise, volatility, gap, smoothing, exposure, jumps)
    check_inputs(parts, data)
    check_accuracy(tolerance, level)
    kind = _kind(parts, data.relative_series)
    if kind is not GridLikelihood and (reason := kind.refusal(parts, data.relative_series)):
        raise ValueError(f"{reason} Or use particle_filter.")
    return checked_value(kind, parts, data.likelihood_series(), tolerance, level)


def _kind(parts: Parts, series: Series) -> type[Likelihood]:
    """Return the likelihood that is meant for such a model and series, whether or not it takes them."""
    if not (parts.optional or isinstance(parts.noise, MisprintNoise)):
        return GridLikelihood
    if not (series.ends_only or parts.takes_closes_alone):
        return TradedLikelihood
    return LagsLikelihood if isinstance(parts.smoothing, LongLags) else KalmanLikelihood


def check_accuracy(tolerance: float, level: int | None) -> None:
    """Refuse a ``tolerance`` or a ``level`` that means nothing."""
    if not tolerance > 0:
        raise ValueError(f"tolerance must be positive, but it is {tolerance}.")
    if level is not None and arguments.count("level", level, 0) > _FINEST_LEVEL:
        raise ValueError(f"level must be at most {_FINEST_LEVEL}, but it is {level}.")


def checked_value(
    kind: type[Likelihood], parts: Parts, series: Series, tolerance: float, level: int | None
) -> Float[Array, ""]:
    """Evaluate a deterministic likelihood that is known to apply, and warn if a second grid disagrees."""
    if kind is GridLikelihood:
        return wiener_hopf.log_likelihood(
            parts.process, parts.noise, series, tolerance=float(tolerance), level=level
        )
    wanted = 1 if level is None else level
    grids = [kind.cheapest(parts, series, Choices())]
    while len(grids) <= max(wanted, 1) and not grids[-1].finest:
        grids.append(grids[-1].refined())
    used = min(wanted, len(grids) - 1)
    other = grids[abs(used - 1)] if len(grids) > 1 and tolerance < math.inf else None
    if other is not None and kind is TradedLikelihood and not grids[used].finest:
        other = grids[used].refined()  # its coarsest is made for speed, and would raise false alarms
    value, error = _value_and_error(grids[used], other, as_floats(parts), series)
    if kind is TradedLikelihood:
        warn_if(
            jnp.isnan(value) & as_floats(parts).valid(),
            "The likelihood of traded prices is NaN: the drift is over about 5 standard deviations of a period's move, "
            "or a traced series has over 6 distinct durations. Use particle_filter.",
        )
    if other is not None:
        warn_if(
            error > tolerance,
            f"The {kind.name.capitalize()} log-likelihood changes between its two grids by more than the tolerance "
            f"of {tolerance:g}. If this goes on near the posterior, raise level from {wanted}, or check the value "
            "with particle_filter.",
        )
    return value


@compiled()
def _value_and_error(
    likelihood: Likelihood, other: Likelihood | None, parts: Parts, series: Series
) -> tuple[Array, Array]:
    keys = jax.random.split(seed_key(0), len(series))  # only a path would use them
    value = likelihood(keys, parts, series).increments.sum()
    if other is None:
        return value, jnp.zeros(())
    second = other(keys, *jax.lax.stop_gradient((parts, series))).increments.sum()
    return value, jnp.abs(jax.lax.stop_gradient(value) - second)
