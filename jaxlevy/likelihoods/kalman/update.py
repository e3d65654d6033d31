"""One report's effect on a Gaussian state, when the return is a mixture over the clock's nodes.

The report is level + w_0 r + error. Its three terms have the variances P, Q and R, whose sum is S, and it
lies d from its mean. Only Q and d depend on the clock. So the posterior's mean and covariance need just four
averages over the clock: those of d / S, 1 / S and Q / S, and the variance of d / S. The covariance is written
as a sum of squares, so that nothing cancels in float32 when one of P, Q and R dwarfs the others.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxlevy.likelihoods.kalman.system import Step, System, true_return

#: Added to what may be 0 and is divided by. Its square, which a derivative takes, is still a float32.
TINY = 1e-18


class Gaussian(NamedTuple):
    mean: Float[Array, "size *batch"]
    cov: Float[Array, "size size *batch"]

    def first(self, size: int) -> "Gaussian":
        """The law of the first few numbers."""
        return Gaussian(self.mean[:size], self.cov[:size, :size])


class Innovation(NamedTuple):
    """What a report says, at one node of the clock or averaged over them."""

    log_density: Float[Array, "*batch"]  #: of the report, and the node if it is one
    score: Float[Array, "*batch"]  #: d / S
    precision: Float[Array, "*batch"]  #: 1 / S
    share: Float[Array, "*batch"]  #: Q / S
    score_variance: Float[ArrayLike, "*#batch"] = 0.0


def at_nodes(system: System, step: Step, prior: Gaussian, log_variance: Array, error: Array) -> Innovation:
    """The innovation at each node of the clock, along a new first axis."""
    exponent, score, precision, share = _terms(system, step, prior, log_variance, error)
    return Innovation(exponent + jnp.log(precision / (2 * math.pi)) / 2, score, precision, share)


def averaged(system: System, step: Step, prior: Gaussian, log_variance: Array, error: Array) -> Innovation:
    """The innovation with the clock summed out."""
    if len(step.log_weights) == 1:
        return Innovation(*(field[0] for field in at_nodes(system, step, prior, log_variance, error)[:4]))
    exponent, score, precision, share = _terms(system, step, prior, log_variance, error)
    peak = lax.stop_gradient(jnp.max(exponent, axis=0))
    weights = jnp.exp(exponent - peak) * jnp.sqrt(precision)
    total = jnp.sum(weights, axis=0)

    def average(values: Array) -> Array:
        return jnp.sum(weights * values, axis=0) / total

    mean = average(score)
    log_density = peak + jnp.log(total / math.sqrt(2 * math.pi))
    return Innovation(log_density, mean, average(precision), average(share), average((score - mean) ** 2))


def conditioned(
    system: System, step: Step, prior: Gaussian, error: Array, innovation: Innovation
) -> Gaussian:
    """The law of the next state, with the period's true return as one more number after it."""
    _, score, precision, share, score_variance = innovation
    size = system.size

    def column(values: Array) -> Array:
        return jnp.expand_dims(values, range(1, score.ndim + 1))

    level = prior.cov[0, 0]
    by_level = column(jnp.eye(size + 1)[0])
    by_move = column(jnp.append(system.loading, 1.0) / system.now)
    move = step.report - prior.mean[0] - (level + error) * score
    mean = by_level * (prior.mean[0] - step.report) + by_move * move
    cov = error * share * outer(by_move)
    if size == 2:
        by_older = column(jnp.append(system.matrix[:, 1], 0.0))
        slope = prior.cov[0, 1] / (level + TINY)
        by_level += by_older * slope
        mean += by_older * prior.mean[1]
        cov += jnp.maximum(prior.cov[1, 1] - slope * prior.cov[0, 1], 0.0) * outer(by_older)
    mean += by_level * (level * score)
    cov += level * share * outer(by_level - by_move)
    cov += level * (error * precision) * outer(by_level)
    cov += score_variance * outer(level * by_level - (level + error) * by_move)
    return Gaussian(mean, cov)


def outer(vector: Float[Array, "size *batch"]) -> Float[Array, "size size *batch"]:
    return vector[:, None] * vector[None]


def _terms(
    system: System, step: Step, prior: Gaussian, log_variance: Array, error: Array
) -> tuple[Array, Array, Array, Array]:
    def column(values: Array) -> Array:
        return jnp.expand_dims(values, range(1, error.ndim + 1))

    mean, variance = true_return(step, log_variance, column(step.means), column(step.variances))
    distance = step.report - prior.mean[0] - system.now * mean
    variance = system.now**2 * variance
    precision = 1 / (prior.cov[0, 0] + error + variance)
    score = distance * precision
    return column(step.log_weights) - distance * score / 2, score, precision, variance * precision
