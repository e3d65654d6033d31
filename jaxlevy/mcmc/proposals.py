"""Where a chain proposes to go: a Gaussian step, a draw from a mixture of Student laws, or a step towards one."""

import functools
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jax.scipy.special import logsumexp
from jaxtyping import Array, ArrayLike, Float

from jaxlevy.files import Arrays, rebuild
from jaxlevy.mcmc.surrogate import Surrogate
from jaxlevy.mcmc.warping import Warping
from jaxlevy.model.covariance import Straightening
from jaxlevy.variates.basic import normal, subkeys, uniform

DEGREES = 8  #: of freedom of each Student law
MOST_COMPONENTS = 8


class Mixture(NamedTuple):
    """Student laws that each cover a part of the posterior, in coordinates that are straightened, then warped."""

    weights: Any  #: a spare component has none
    centres: Any
    roots: Any
    warping: Warping

    @classmethod
    def none(cls, dimension: int) -> "Mixture":
        """Spares keep the shapes fixed, so that a kernel is not compiled again as components are added."""
        roots = np.tile(np.eye(dimension), (MOST_COMPONENTS, 1, 1))
        plain = Warping.none(dimension)
        return cls(np.zeros(MOST_COMPONENTS), np.zeros((MOST_COMPONENTS, dimension)), roots, plain)

    @classmethod
    def stored(cls, arrays: Arrays) -> "Mixture":
        """From a checkpoint's arrays. Formats 1 and 2 have no warping."""
        mixture = rebuild(cls, arrays, warping=functools.partial(rebuild, Warping))
        return mixture._replace(warping=mixture.warping or cls.none(mixture.centres.shape[1]).warping)


class Tuning(NamedTuple):
    """NumPy values while warm-up adapts them, and traced ones inside a step."""

    centre: Any
    root: Any  #: the lower Cholesky factor of the posterior's covariance, roughly
    step: Any  #: a random-walk step is step * root @ normal
    moves: Any  #: the probability of each kind of move
    mixture: Mixture
    memory: Any = 0.0  #: if positive, autoregressive steps with this coefficient take the place of walks
    surrogate: Surrogate | None = None  #: it chooses an independent move from among several draws

    @property
    def has_surrogate(self) -> bool:
        return self.surrogate is not None and bool(self.surrogate.power)

    @classmethod
    def stored(cls, arrays: Arrays) -> "Tuning":
        """From a checkpoint's arrays. Format 3 has no surrogate."""
        return rebuild(cls, arrays, mixture=Mixture.stored, surrogate=Surrogate.stored)


def propose(
    key: Array,
    tuning: Tuning,
    straightening: Straightening,
    position: Float[Array, " dimension"],
    independent: ArrayLike,
) -> Float[Array, " dimension"]:
    """An independent draw, a walk or, if ``tuning.memory`` is positive, an autoregressive step in its place.

    That step picks one of the Student laws given the position, and goes from the position's score z to
    memory z + sqrt(1 - memory²) s N(0, 1), with the law's scale s drawn given z. It is reversible with respect to
    the independent proposal (Kamatani, 2018), so it is accepted by the same ratio. But it stays near enough to
    leave a place that the independent proposal seldom reaches.
    """
    normal_key, scale_key, choice_key = subkeys(key, 3)
    size = len(position)
    noise = normal(normal_key, (size,))
    weights, centres, roots = _laws(tuning)
    scores, log_joint = _scores(tuning, straightening, position)
    log_shares = jnp.where(independent, jnp.log(weights), log_joint)
    law = jnp.argmax(log_shares - jnp.log(-jnp.log(uniform(choice_key, weights.shape))))
    squares = normal(scale_key, (DEGREES + size,)) ** 2
    given = (DEGREES + jnp.sum(scores[law] ** 2)) / squares.sum()
    scale = jnp.sqrt(jnp.where(independent, DEGREES / squares[:DEGREES].sum(), given))
    kept = jnp.where(independent, 0.0, tuning.memory * scores[law])
    z = kept + jnp.where(independent, 1.0, jnp.sqrt(1 - tuning.memory**2)) * scale * noise
    drawn = centres[law] + jnp.sum(roots[law] * z, axis=-1)
    drawn = jnp.where(law == 0, drawn, straightening.back(tuning.mixture.warping.back(drawn)))
    walked = position + tuning.step * jnp.sum(tuning.root * noise, axis=-1)
    return jnp.where(independent | (tuning.memory > 0), drawn, walked)


def log_independent(
    tuning: Tuning, straightening: Straightening, position: Float[Array, " dimension"]
) -> Float[Array, ""]:
    """The independent proposal's log density."""
    return logsumexp(_scores(tuning, straightening, position)[1])


def _laws(tuning: Tuning) -> tuple[Array, Array, Array]:
    """The weights, centres and roots of all Student laws. The first is the whole law, in plain coordinates."""
    whole = (1 - jnp.sum(tuning.mixture.weights), tuning.centre, tuning.root)
    weights, centres, roots = (
        jnp.concatenate([jnp.asarray(first)[None], rest])
        for first, rest in zip(whole, tuning.mixture[:3], strict=True)
    )
    return weights, centres, roots


def _scores(
    tuning: Tuning, straightening: Straightening, position: Float[Array, " dimension"]
) -> tuple[Float[Array, "laws dimension"], Float[Array, " laws"]]:
    """The position in each law's own units, and the log of that law's weight times its density."""
    weights, centres, roots = _laws(tuning)
    straight, log_jacobian = straightening.forward(position)
    symmetric, log_slopes = tuning.mixture.warping.forward(straight)
    is_whole = jnp.arange(len(weights)) == 0
    offsets = jnp.where(is_whole[:, None], position, symmetric) - centres
    scores = solve_triangular(roots, offsets[..., None], lower=True)[..., 0]
    size = len(position)
    log_kernels = -(DEGREES + size) / 2 * jnp.log1p(jnp.sum(scores**2, axis=1) / DEGREES)
    log_volumes = jnp.sum(jnp.log(jnp.diagonal(roots, axis1=1, axis2=2)), axis=1)
    log_densities = log_student_constant(size) - log_volumes + log_kernels
    return scores, jnp.log(weights) + log_densities + jnp.where(
        is_whole, 0.0, log_jacobian + log_slopes.sum()
    )


def log_student_constant(size: int) -> float:
    gammas = math.lgamma((DEGREES + size) / 2) - math.lgamma(DEGREES / 2)
    return gammas - size / 2 * math.log(DEGREES * math.pi)
