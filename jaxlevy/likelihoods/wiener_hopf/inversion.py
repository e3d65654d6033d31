"""This module recovers a law at a fixed time from its laws at exponential or geometric times. See ``factors``."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Complex, Float, Int

from jaxlevy.likelihoods.wiener_hopf.grid import Grid


def damping_for(grid: Grid, closed_form: bool) -> float:
    """Return the damping, which cuts aliasing and amplifies rounding. Each grid has its own, and so its own error."""
    return min(0.45 * grid.terms, 17 + 1.5 * grid.level if closed_form else 10 + 0.6 * grid.level)


def euler_rule(
    terms: int, damping: float
) -> tuple[Complex[np.ndarray, " terms"], Complex[np.ndarray, " terms"]]:
    """Return rates q and weights w with f(t) ≈ Re Σ w exp(q t) E f(an exponential time of rate q), for t near 1."""
    rates = damping + 1j * np.pi * np.arange(terms)
    return rates, _euler_shares(terms) / rates


def _euler_shares(terms: int) -> Float[np.ndarray, " terms"]:
    """Return each term's share in a binomial average of an alternating series' last partial sums.

    The first is halved.
    """
    order = min(terms * 5 // 8, 30)
    tail = np.cumsum([math.comb(order, k) / 2**order for k in range(order)])[::-1]
    return np.concatenate([[0.5], np.ones(terms - order - 1), tail])


def cauchy_rule(
    steps: Int[Array, " slots"], most_points: int, grid: Grid
) -> tuple[Complex[Array, "slots terms"], Complex[Array, "slots terms"]]:
    """Return nodes z and weights w with f(steps) ≈ Re Σ w (1 - z) Σ_n zⁿ f(n).

    This is the trapezoidal rule on 2 steps points of a circle, of which steps + 1 differ after conjugation.
    If the grid has fewer terms than that, the alternating sum is cut short by Euler summation.
    """
    terms = min(most_points, grid.terms)
    j = np.arange(terms)
    n = steps[:, None]
    shares = jnp.where((j == 0) | (j == n), 0.5, 1.0) * (j <= n)
    damping = jnp.asarray(10 + 0.6 * grid.level)
    if most_points > terms:
        shares = jnp.where(n < terms, shares, _euler_shares(terms))
        damping = jnp.where(n < terms, damping, damping_for(grid, False))
    divisor = jnp.maximum(n, 1)
    z = jnp.exp(-(damping + 1j * np.pi * j) / divisor)
    weights = shares * (-1.0) ** j * jnp.exp(damping) / (divisor * (1 - z))
    return jnp.where(n > 0, z, 0.0), jnp.where(n > 0, weights, j == 0)
