"""Where a chain proposes to go: a Gaussian step, or a draw from a mixture of Student laws."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import logsumexp

from jaxlevy.model.covariance import Straightening
from jaxlevy.variates.basic import normal, subkeys, to_uniform, words

DEGREES = 6  #: of freedom of each Student law; even, so that its chi-square is a sum of exponentials
MOST_PARTS = 8


class Parts(NamedTuple):
    """Student laws that each cover a part of the posterior, in straightened coordinates. A spare one has no weight."""

    weights: Any
    centres: Any
    roots: Any

    @classmethod
    def none(cls, dimension: int) -> "Parts":
        """Spares keep the shapes fixed, so that a kernel is not compiled again as parts are added."""
        roots = np.tile(np.eye(dimension), (MOST_PARTS, 1, 1))
        return cls(np.zeros(MOST_PARTS), np.zeros((MOST_PARTS, dimension)), roots)


class Tuning(NamedTuple):
    """NumPy values while warm-up adapts them, and traced ones inside a step."""

    centre: Any
    root: Any  #: the lower Cholesky factor of the posterior's covariance, roughly
    step: Any  #: a random-walk step is step * root @ normal
    moves: Any  #: the probability of each kind of move
    parts: Parts


def propose(key: Array, tuning: Tuning, way: Straightening, position: Array, independent: Array) -> Array:
    """An independent draw comes from one of the parts or, with the weight that they leave, from the whole law."""
    normal_key, scale_key = subkeys(key)
    exponentials, choices = map(to_uniform, words(scale_key, (DEGREES // 2,)))
    z, stretch = normal(normal_key, position.shape), jnp.sqrt(DEGREES / (-2 * jnp.sum(jnp.log(exponentials))))
    move, (weights, centres, roots) = jnp.sum(tuning.root * z, axis=-1), tuning.parts
    passed = choices[0] < jnp.cumsum(weights)
    part = jnp.argmax(passed)
    in_part = way.back(centres[part] + jnp.sum(roots[part] * z, axis=-1) * stretch)
    drawn = jnp.where(passed.any(), in_part, tuning.centre + move * stretch)
    return jnp.where(independent, drawn, position + tuning.step * move)


def log_independent(tuning: Tuning, way: Straightening, position: Array) -> Array:
    """The independent proposal's log density."""
    (weights, centres, roots), (straight, log_jacobian) = tuning.parts, way.forward(position)
    in_parts = jnp.log(weights) + jax.vmap(_log_student)(roots, straight - centres) + log_jacobian
    whole = jnp.log1p(-jnp.sum(weights)) + _log_student(tuning.root, position - tuning.centre)
    return logsumexp(jnp.append(in_parts, whole))


def _log_student(root: Array, offset: Array) -> Array:
    size, z = len(offset), solve_triangular(root, offset, lower=True)
    constant = (
        math.lgamma((DEGREES + size) / 2) - math.lgamma(DEGREES / 2) - size / 2 * math.log(DEGREES * math.pi)
    )
    return (
        constant
        - jnp.sum(jnp.log(jnp.diag(root)))
        - (DEGREES + size) / 2 * jnp.log1p(jnp.sum(z * z) / DEGREES)
    )
