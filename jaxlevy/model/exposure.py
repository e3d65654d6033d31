"""This module defines the return that volatility does not scale: a steady part, and a share of a benchmark's."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxlevy.model.parameters import Parameter, Parameters
from jaxlevy.model.processes.subordinated import NormalInverseGaussian
from jaxlevy.variates.basic import Shape, uniform


class Exposure(Parameters):
    """The part alpha t + beta b of the return of a period of length t, in which the benchmark returned b.

    Where b is unknown, as before the series and after it, it is one of the known returns, chosen at random.
    It takes closes alone.

    Args:
        alpha: The steady log return over a unit of time.
        beta: The share of the benchmark's log return, which is the data's ``benchmark``. If that has a column for
            each of several, this has a value for each, or a prior of that shape.

    Example:
        >>> import jaxlevy as jl
        >>> jl.Exposure(alpha=0.002, beta=0.5)
        Exposure(alpha=0.002, beta=0.5)
    """

    alpha: Parameter
    beta: Parameter = 0.0


class CentredNIG(NormalInverseGaussian):
    """A normal inverse Gaussian process with mean 0, which leaves a fund's whole mean return to its ``Exposure``.

    Volatility scales a move's mean too. So a skewed move that is not centred would promise more in calm times.

    Args:
        sigma, alpha, beta, skew: As in ``NormalInverseGaussian``. They fix the drift.

    Example:
        >>> import jaxlevy as jl
        >>> jl.CentredNIG(sigma=0.02, alpha=2.0, skew=-0.01).drift
        0.01
    """

    drift: ClassVar[Parameter] = property(lambda self: -self.skew * self.alpha / self.clock_beta)  # type: ignore[misc]


def market_return(
    key: Array,
    beta: Parameter,
    known: Float[Array, " periods ..."],
    returned: ArrayLike | None,
    shape: Shape,
) -> Array:
    """Return beta b. Where b is not ``returned``, or is NaN, it is that of a random period of the ``known`` ones."""
    if known.ndim == 1:
        drawn = _resampled(key, known, shape)
        return beta * (drawn if returned is None else jnp.where(jnp.isnan(returned), drawn, returned))
    drawn = _resampled(key, jnp.sum(beta * known, axis=-1), shape)
    if returned is None:
        return drawn
    given = jnp.sum(beta * jnp.nan_to_num(returned), axis=-1)
    return jnp.where(jnp.isnan(returned).any(axis=-1), drawn, given)


def benchmark_moments(benchmark: Array, known: Array) -> tuple[Array, Array, Array, Array]:
    """Return the Gaussian stand-in for unknown returns, with a last axis over the factors even if there is one.

    Args:
        benchmark: Each period's returns, with NaN where they are unknown.
        known: Those from which an unknown one is drawn.

    Returns:
        Each period's returns with the mean in place of unknown ones, which are unknown, the mean, and the covariance.
    """
    benchmark, known = (jnp.reshape(x, (len(x), -1)) for x in (benchmark, known))
    counted = ~jnp.isnan(known).any(axis=1, keepdims=True)
    mean = jnp.mean(known, axis=0, where=counted)
    centred = jnp.where(counted, known - mean, 0.0)
    unknown = jnp.isnan(benchmark).any(axis=1)
    covariance = jnp.sum(centred[:, None] * centred[..., None], axis=0) / jnp.sum(counted)
    return jnp.where(unknown[:, None], mean, benchmark), unknown, mean, covariance


def _resampled(key: Array, known: Float[Array, " periods"], shape: Shape) -> Array:
    """Draw from the returns that are not NaN, with replacement."""
    rows = uniform(key, shape) * jnp.sum(~jnp.isnan(known))
    return jnp.sort(known)[rows.astype(jnp.int32)]  # NaN sorts last
