"""Where a chain proposes to go: a Gaussian step, or a draw from a mixture of Student laws."""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import logsumexp
from jaxtyping import Array, ArrayLike, Float

from jaxlevy.files import Arrays, rebuild
from jaxlevy.model.covariance import Straightening
from jaxlevy.variates.basic import normal, subkeys, to_uniform, words

DEGREES = 8  #: of freedom of each Student law; even, so that its chi-square is a sum of exponentials
MOST_COMPONENTS = 8


class Skewing(NamedTuple):
    """Makes each coordinate symmetric: y = z + skew (sqrt(1 + z²) - 1), where z = (x - origin) / unit.

    A parameter that the data bound on one side only has a long tail and a cliff, which no Student law fits.
    """

    origin: Any
    unit: Any
    skew: Any  #: between -1 and 1

    def forward(self, x: Any, xp: Any = jnp) -> tuple[Any, Any]:
        """The symmetric points, and the log of each coordinate's derivative."""
        z = (x - self.origin) / self.unit
        root = xp.sqrt(1 + z * z)
        return z + self.skew * (root - 1), xp.log((1 + self.skew * z / root) / self.unit)

    def back(self, y: Any, xp: Any = jnp) -> Any:
        t = y + self.skew
        rest = 1 - self.skew**2
        return self.origin + self.unit * (t - self.skew * xp.sqrt(t * t + rest)) / rest


class Mixture(NamedTuple):
    """Student laws that each cover a part of the posterior, in coordinates that are straightened, then skewed."""

    weights: Any  #: a spare component has none
    centres: Any
    roots: Any
    skewing: Skewing

    @classmethod
    def none(cls, dimension: int) -> "Mixture":
        """Spares keep the shapes fixed, so that a kernel is not compiled again as components are added."""
        roots = np.tile(np.eye(dimension), (MOST_COMPONENTS, 1, 1))
        plain = Skewing(np.zeros(dimension), np.ones(dimension), np.zeros(dimension))
        return cls(np.zeros(MOST_COMPONENTS), np.zeros((MOST_COMPONENTS, dimension)), roots, plain)

    @classmethod
    def stored(cls, arrays: Arrays) -> "Mixture":
        """From a checkpoint's arrays. Formats 1 and 2 have no skewing."""
        mixture = rebuild(cls, arrays, skewing=functools.partial(rebuild, Skewing))
        return mixture._replace(skewing=mixture.skewing or cls.none(mixture.centres.shape[1]).skewing)


class Tuning(NamedTuple):
    """NumPy values while warm-up adapts them, and traced ones inside a step."""

    centre: Any
    root: Any  #: the lower Cholesky factor of the posterior's covariance, roughly
    step: Any  #: a random-walk step is step * root @ normal
    moves: Any  #: the probability of each kind of move
    mixture: Mixture


def propose(
    key: Array,
    tuning: Tuning,
    straightening: Straightening,
    position: Float[Array, " dimension"],
    independent: ArrayLike,
) -> Float[Array, " dimension"]:
    """An independent draw comes from the mixture or, with the weight that it leaves, from the whole law."""
    normal_key, scale_key = subkeys(key)
    exponentials, choices = map(to_uniform, words(scale_key, (DEGREES // 2,)))
    z = normal(normal_key, position.shape)
    stretch = jnp.sqrt(DEGREES / (-2 * jnp.sum(jnp.log(exponentials))))
    move = jnp.sum(tuning.root * z, axis=-1)
    weights, centres, roots, skewing = tuning.mixture
    passed = choices[0] < jnp.cumsum(weights)
    component = jnp.argmax(passed)
    symmetric = centres[component] + jnp.sum(roots[component] * z, axis=-1) * stretch
    from_mixture = straightening.back(skewing.back(symmetric))
    drawn = jnp.where(passed.any(), from_mixture, tuning.centre + move * stretch)
    return jnp.where(independent, drawn, position + tuning.step * move)


def log_independent(
    tuning: Tuning, straightening: Straightening, position: Float[Array, " dimension"]
) -> Float[Array, ""]:
    """The independent proposal's log density."""
    weights, centres, roots, skewing = tuning.mixture
    straight, log_jacobian = straightening.forward(position)
    symmetric, log_slopes = skewing.forward(straight)
    components = jnp.log(weights) + jax.vmap(_log_student)(roots, symmetric - centres)
    components += log_jacobian + log_slopes.sum()
    whole = jnp.log1p(-jnp.sum(weights)) + _log_student(tuning.root, position - tuning.centre)
    return logsumexp(jnp.append(components, whole))


def log_student_constant(size: int) -> float:
    gammas = math.lgamma((DEGREES + size) / 2) - math.lgamma(DEGREES / 2)
    return gammas - size / 2 * math.log(DEGREES * math.pi)


def _log_student(root: Array, offset: Array) -> Array:
    size = len(offset)
    z = solve_triangular(root, offset, lower=True)
    log_kernel = -(DEGREES + size) / 2 * jnp.log1p(jnp.sum(z * z) / DEGREES)
    return log_student_constant(size) - jnp.sum(jnp.log(jnp.diag(root))) + log_kernel
