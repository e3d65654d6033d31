"""This module defines Brownian motion on a Lévy clock that is inverse gamma at time 1."""

import jax.numpy as jnp
from jax import Array

from jaxlevy.model.parameters import Parameter
from jaxlevy.model.processes.subordinated import AlphaBetaClock
from jaxlevy.variates.basic import normal
from jaxlevy.variates.bessel import ALPHAS, inverse_gamma_exponent
from jaxlevy.variates.clocks import saturating_exp, student_log_quantile, student_table


class StudentLevy(AlphaBetaClock):
    """The Lévy clock with Z_1 ~ InverseGamma(shape alpha, scale beta): the paper's BMIG.

    Without drift and skew, X_1 is Student's t with 2 alpha degrees of freedom and scale
    sigma sqrt(beta / alpha). Draws are NaN for a length with alpha t over 1e7.

    Args:
        drift, sigma, skew: The coefficients in X_t = drift t + skew Z_t + sigma W(Z_t).
        alpha: The clock's shape. Small values give heavy tails.
        beta: The clock's scale. By default it equals ``alpha``.

    Example:
        >>> import jax
        >>> import jaxlevy as jl
        >>> process = jl.StudentLevy(drift=0.0, sigma=1.0, alpha=1.5)  # 3 degrees of freedom
        >>> moves = process.increment(jax.random.key(0), jax.numpy.ones(20_000))
        >>> round(float((moves < 1.638).mean()), 1)
        0.9
    """

    ranges = {**AlphaBetaClock.ranges, "alpha": ALPHAS}

    def clock(self, key: Array, t: Array) -> Array:
        log_clock = student_log_quantile(self.log_quantile_table(), self.alpha, t, normal(key, jnp.shape(t)))
        return saturating_exp(log_clock + jnp.log(self.clock_beta))

    def clock_exponent(self, s: Array) -> Array:
        return inverse_gamma_exponent(self.alpha, self.clock_beta * s)

    def log_quantile_table(self) -> Array:
        return student_table(self.alpha)

    def prepared_for_draws(self) -> "StudentLevy":
        if type(self) is not StudentLevy:  # a subclass must keep its own methods
            return self
        return _TabulatedStudentLevy.from_unchecked_fields({**vars(self), "table": self.log_quantile_table()})


class _TabulatedStudentLevy(StudentLevy):
    table: Parameter = None

    def log_quantile_table(self) -> Array:
        return self.table
