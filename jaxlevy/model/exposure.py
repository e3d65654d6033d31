"""The part of a fund's true return that volatility does not scale: a steady return, and a benchmark's share."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxlevy.model.parameters import Parameter, Parameters
from jaxlevy.model.processes.subordinated import NormalInverseGaussian
from jaxlevy.variates.basic import Shape, uniform


class Exposure(Parameters):
    """Adds alpha t + beta b to the return of a period of length t, in which the benchmark returned b.

    Where b is unknown, as before the series and after it, it is one of the known returns, chosen at random.
    It takes closes alone.

    Args:
        alpha: The steady log return over a unit of time.
        beta: The share of the benchmark's log return, which is the data's ``benchmark``.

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
    Its arguments are those of ``NormalInverseGaussian``, without the drift.

    Example:
        >>> import jaxlevy as jl
        >>> jl.CentredNIG(sigma=0.02, alpha=2.0, skew=-0.01).drift
        0.01
    """

    drift: ClassVar[Parameter] = property(lambda self: -self.skew * self.alpha / self._beta)  # type: ignore[misc]


def resample_benchmark(key: Array, known: Float[Array, " periods"], shape: Shape) -> Array:
    """Draws from the returns that are not NaN."""
    rows = uniform(key, shape) * jnp.sum(~jnp.isnan(known))
    return jnp.sort(known)[rows.astype(jnp.int32)]  # NaN sorts last
