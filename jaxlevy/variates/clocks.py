"""This module draws the Student-Lévy and CGMY clocks through tables of their quantiles.

In its own units, each clock at length T has a quantile x that behaves like T^(1/h) for short lengths and
like T for long ones, where h is the index of its small jumps. A table holds
log(T ((1 + SCALE / x)^h - 1) / h), which stays moderate in both regimes and has a limit as T goes to 0.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.variates.bessel import ALPHAS
from jaxlevy.variates.chebyshev import Interval
from jaxlevy.variates.table import load, lookup, refine

SCALE = math.exp(-np.euler_gamma)  # makes the tabulated value exact for a short gamma clock
LARGEST_RATIO = 1000.0  # of CGMY's g to m, or m to g

#: The variables in which the tables are polynomials: log(alpha / (alpha + 4)), sqrt(y), and the log of the
#: arithmetic over the geometric mean of g and m.
SHAPE = Interval(-math.log1p(4 / ALPHAS[0]), -math.log1p(4 / ALPHAS[1]), 36)
INDEX = Interval(0.0, 1.0, 12)
ASYMMETRY = Interval(0.0, math.log((1 + LARGEST_RATIO) / (2 * math.sqrt(LARGEST_RATIO))), 9)


def _softplus(x: Array) -> Array:
    """Return log(1 + exp(x)), to a relative 2e-6. A call of ``log1p`` would stop XLA from vectorising on a CPU."""
    small = jnp.exp(jnp.where(x > 0, -x, x))
    series = small * (1 - small * (1 / 2 - small * (1 / 3 - small * (1 / 4 - small * (1 / 5)))))
    return jnp.where(x > 0, x, 0) + jnp.where(small < 0.06, series, jnp.log(1 + small))


def student_table(alpha: Array) -> Array:
    return refine(SHAPE.evaluate(load("student"), -jnp.log1p(4 / alpha)))


def student_log_quantile(table: Array, alpha: Array, t: Array, score: Array) -> Array:
    """Return the log quantile at a normal score of the Lévy clock that is InverseGamma(alpha, 1) at time 1."""
    log_length = jnp.log(t) + jnp.log(alpha)
    excess = lookup(table, log_length, score) - log_length
    return jnp.log(4 * SCALE / alpha**2) - excess - _softplus(excess - math.log(4))


def cgmy_table(g: Array, m: Array, y: Array) -> Array:
    asymmetry = jnp.log((g / m + m / g + 2) / 4) / 2
    return refine(ASYMMETRY.evaluate(INDEX.evaluate(load("cgmy"), jnp.sqrt(y)), asymmetry))


def cgmy_log_quantile(table: Array, c: Array, g: Array, m: Array, y: Array, t: Array, score: Array) -> Array:
    """Return the log quantile at a normal score of the clock on which CGMY is a Brownian motion."""
    log_length = jnp.log(t) + (jnp.log(c) + y * jnp.log(2 / (1 / g + 1 / m)))
    power = _softplus(lookup(table, log_length, score) - log_length + jnp.log(y / 2)) * (2 / y)
    return (math.log(2 * SCALE) - jnp.log(g) - jnp.log(m)) - power - jnp.log(-jnp.expm1(-power))


def saturating_exp(log_clock: Array) -> Array:
    """Return exp, held at a hundredth of the largest float. Only a very heavy tail gets there, and seldom."""
    return jnp.exp(jnp.minimum(log_clock, math.log(float(jnp.finfo(log_clock.dtype).max) / 100)))
