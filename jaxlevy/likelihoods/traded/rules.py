"""Gauss rules for an integral over a distance x > 0, of which a report tells something.

A report z of the distance, with a standard normal error, gives the weight φ(x - z). A report that the distance plus its
error is under z gives the weight Φ(z - x). The integrand may grow like x^-1/2 at 0, so each rule is Gauss's in the root
of x. Its nodes and weights are smooth in z, and are evaluated as Chebyshev series in a bounded function of it.
"""

import functools
import math
from types import ModuleType
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float
from numpy.polynomial import chebyshev, legendre
from scipy import special

Numbers = TypeVar("Numbers", Array, np.ndarray)

#: A series has this many terms for each node, which gives an integral to about 2e-3 of its size.
_TERMS_A_NODE = 7
#: A rule changes fastest over this range of z, where its first node leaves 0. The series' variable is steepest there.
_TURN = 2.6
_TURN_WIDTH = 1.6
#: A rule is computed from this many points, out to this many standard deviations.
_POINTS = 200
_REACH = 9.0


class Rule(NamedTuple):
    """The integral of g is about exp(exponent) times the sum of weights times g(nodes)."""

    nodes: Float[Array, " nodes *batch"]
    weights: Float[Array, " nodes *batch"]
    exponent: Float[Array, "*batch"]


def rule(z: Float[Array, "*batch"], count: int, under: Bool[Array, "..."] | None = None) -> Rule:
    """Return the rule with ``count`` nodes for the weight φ(x - z) or, where ``under`` holds, for Φ(z - x)."""
    centre = _centre(z, jnp)
    variable = (z - _TURN) / (_TURN_WIDTH + jnp.sqrt((z - _TURN) ** 2 + _TURN_WIDTH**2))

    def table(censored: bool) -> Array:
        return jnp.array(_series(count, censored)).reshape(-1, 2, count, *[1] * z.ndim)

    coefficients = table(False) if under is None else jnp.where(under, table(True), table(False))
    logs, weights = (_clenshaw(coefficients[:, i], variable) for i in range(2))
    # Far from 0 the weight φ is narrow beside its centre, and the weight Φ is not.
    narrowing = 1 / (1 + centre)
    nodes = centre * jnp.exp(logs * (narrowing if under is None else jnp.where(under, 1.0, narrowing)))
    mass = centre * narrowing * (1.0 if under is None else jnp.where(under, centre, 1.0))
    return Rule(nodes, jnp.maximum(weights, 0.0) * mass, -0.5 / centre**2)


def _centre(z: Numbers, xp: ModuleType) -> Numbers:
    """Return the positive solution of centre - 1 / centre = z, which is about where the weight lies."""
    root = (xp.sqrt(z**2 + 4) + xp.where(z > 0, z, -z)) / 2
    return xp.where(z > 0, root, 1 / root)


def _clenshaw(coefficients: Array, x: Array) -> Array:
    last = before = jnp.zeros(())
    twice = 2 * x
    for coefficient in coefficients[:0:-1]:
        last, before = twice * last + (coefficient - before), last
    return x * last + (coefficients[0] - before)


@functools.cache
def _series(count: int, censored: bool) -> list[list[float]]:
    """Return the Chebyshev coefficients of the scaled nodes and weights."""
    variables = chebyshev.chebpts1(_TERMS_A_NODE * count)
    rows = []
    for centre in _centre(_TURN + 2 * _TURN_WIDTH * variables / (1 - variables**2), np):
        nodes, weights = _exact_rule(centre, count, censored)
        logs = np.log(nodes / centre) * (1 if censored else 1 + centre)
        rows.append(np.r_[logs, weights * (1 + centre) / centre ** (1 + censored)])
    return chebyshev.chebfit(variables, np.array(rows), len(variables) - 1).tolist()


def _exact_rule(centre: float, count: int, censored: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes and the weights over exp(exponent), from the Jacobi matrix (Golub and Welsch, 1969)."""
    z = centre - 1 / centre
    low = 0.0 if censored else math.sqrt(max(z - _REACH, 0.0))
    high = math.sqrt(z + math.hypot(min(z, 0.0), _REACH))
    points, widths = _legendre()
    roots = low + (high - low) * (points + 1) / 2
    logs = special.log_ndtr(z - roots**2) if censored else -((roots**2 - z) ** 2 + math.log(2 * math.pi)) / 2
    masses = (high - low) / 2 * widths * np.exp(logs + 0.5 / centre**2)
    orthonormal = np.linalg.qr(np.sqrt(masses)[:, None] * legendre.legvander(points, count - 1))[0]
    chosen, vectors = np.linalg.eigh(orthonormal.T * roots @ orthonormal)
    return chosen**2, 2 * chosen * masses.sum() * vectors[0] ** 2


@functools.cache
def _legendre() -> tuple[np.ndarray, np.ndarray]:
    return special.roots_legendre(_POINTS)
