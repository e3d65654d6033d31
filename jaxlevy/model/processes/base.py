"""This module defines what a Lévy process must provide, and the processes that are Brownian motion on a clock."""

from typing import TYPE_CHECKING

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxlevy.model.parameters import Parameter, Parameters, describes
from jaxlevy.variates.basic import normal, seed_key, subkeys

#: Clocks are held above this, so that an increment too small to represent still has its sign.
SMALLEST_CLOCK = 1e-36
_MOMENT_DRAWS = 4096
_MOMENT_REACH = 12  #: in mean absolute deviations. Clipping there keeps a heavy tail's variance finite


class Process(Parameters):
    """A Lévy process X. A subclass declares its parameters as fields and defines ``increment``.

    Example:
        >>> import jax
        >>> import jaxlevy as jl
        >>> class Jumps(jl.Process):
        ...     rate: float
        ...
        ...     def increment(self, key, t):
        ...         return 0.01 * jax.random.poisson(key, self.rate * t)
        >>> round(float(jl.sample_maximum(jax.random.key(0), Jumps(3.0), 5, (2000,)).end.mean()), 2)
        0.03
    """

    def increment(self, key: Array, t: Array) -> Array:
        """Return an independent draw of X_t for each entry of ``t``.

        Args:
            key: A JAX random key.
            t: An array of positive lengths.
        """
        raise NotImplementedError(f"{type(self).__name__} must define increment(key, t).")

    def exponent(self, u: Array) -> Array:
        """Return the characteristic exponent, for which E exp(i u X_t) = exp(-t exponent(u)). It is optional.

        Args:
            u: An array of frequencies, which may be complex.
        """
        raise NotImplementedError(f"{type(self).__name__} does not define exponent(u).")

    def prepared_for_draws(self) -> "Process":
        """Return the process to draw from. This is called before a loop of draws, to build tables outside it."""
        return self

    def unit_moments(self) -> tuple[Array, Array]:
        """Return the mean and the variance of X_1. Here they are estimated, with the farthest draws pulled in."""
        draws = self.increment(seed_key(0), jnp.ones(_MOMENT_DRAWS))
        centre = jnp.mean(draws)
        reach = _MOMENT_REACH * jnp.mean(jnp.abs(draws - centre))
        draws = jnp.clip(draws, centre - reach, centre + reach)
        return jnp.mean(draws), jnp.var(draws)


class Subordinated(Process):
    """The process X_t = drift t + skew Z_t + sigma W(Z_t). A subclass defines the clock Z.

    It has ``drift``, ``sigma`` and, if it likes, ``skew`` among its fields.

    Example:
        >>> import jax
        >>> import jaxlevy as jl
        >>> class Trades(jl.Subordinated):
        ...     drift: float
        ...     sigma: float
        ...
        ...     def clock(self, key, t):
        ...         return jax.random.poisson(key, 10 * t) / 10
        >>> moves = Trades(0.0, 0.02).increment(jax.random.key(0), jax.numpy.ones(10_000))
        >>> round(float(moves.std()), 2)
        0.02
    """

    if TYPE_CHECKING:
        drift: Parameter
        sigma: Parameter

    def clock(self, key: Array, t: Array) -> Array:
        """Return an independent draw of Z_t for each entry of ``t``.

        Args:
            key: A JAX random key.
            t: An array of positive lengths.
        """
        raise NotImplementedError(f"{type(self).__name__} must define clock(key, t).")

    def clock_exponent(self, s: Array) -> Array:
        """Return the Laplace exponent, for which E exp(-s Z_t) = exp(-t clock_exponent(s)). It is optional.

        Args:
            s: An array, which may be complex.
        """
        raise NotImplementedError(f"{type(self).__name__} does not define clock_exponent(s).")

    def increment(self, key: Array, t: Array) -> Array:
        clock_key, normal_key = subkeys(key)
        mean, scale = self.normal_given_clock(t, self.clock(clock_key, t))
        return mean + scale * normal(normal_key, jnp.shape(t))

    def exponent(self, u: Array) -> Array:
        s = (self.sigma * u) ** 2 / 2 - 1j * getattr(self, "skew", 0.0) * u
        return self.clock_exponent(s) - 1j * self.drift * u

    def unit_moments(self) -> tuple[Array, Array]:
        described = describes(type(self), "unit_clock_moments", "clock", "increment")
        if not described or (moments := self.unit_clock_moments()) is None:
            return super().unit_moments()
        mean, variance = moments
        skew = getattr(self, "skew", 0.0)
        return jnp.asarray(self.drift + skew * mean), jnp.asarray(self.sigma**2 * mean + skew**2 * variance)

    def unit_clock_moments(self) -> tuple[ArrayLike, ArrayLike] | None:
        """Return the mean and the variance of Z_1, or None if they have no simple form."""
        return None

    def normal_given_clock(self, t: Array, clock: Array) -> tuple[Array, Array]:
        """Return the mean and standard deviation of an increment, given its length and its clock."""
        mean = self.drift * t + getattr(self, "skew", 0.0) * clock
        return mean, self.sigma * jnp.sqrt(jnp.maximum(clock, SMALLEST_CLOCK))


def is_on_clock(process: Process) -> bool:
    """Return whether the increments are Gaussian given the clock, as they are unless a subclass draws them."""
    return isinstance(process, Subordinated) and type(process).increment is Subordinated.increment


def missing_exponent(process: Process) -> str | None:
    """Return the method that the class must define for ``exponent`` to be that of its draws, or None."""
    kind = type(process)
    if is_on_clock(process) and kind.exponent is Subordinated.exponent:
        defined = getattr(kind, "clock_exponent", None) is not Subordinated.clock_exponent
        return None if defined and describes(kind, "clock_exponent", "clock") else "clock_exponent(s)"
    defined = kind.exponent is not Process.exponent
    return None if defined and describes(kind, "exponent", "increment", "clock") else "exponent(u)"
