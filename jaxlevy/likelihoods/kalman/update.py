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

from jaxlevy.likelihoods.kalman.system import KalmanPeriod, System, true_return

#: Added to what may be 0 and is divided by. Its square, which a derivative takes, is still a float32.
TINY = 1e-18


#: The numbers of which a ``Gaussian`` may hold the law: the state's two, and the period's true return.
LEVEL = 0
OLDER = 1
RETURN = 2


class Gaussian(NamedTuple):
    """Each entry is an array of its own, since XLA does not vectorise well over tiny matrices."""

    mean: dict[int, Float[Array, "*batch"]]
    cov: dict[
        tuple[int, int], Float[Array, "*batch"]
    ]  #: the state's upper triangle, and the return's variance

    @property
    def state(self) -> "Gaussian":
        """The law of the state alone."""
        mean = {i: value for i, value in self.mean.items() if i != RETURN}
        return Gaussian(mean, {pair: value for pair, value in self.cov.items() if RETURN not in pair})


class Innovation(NamedTuple):
    """What a report says, at one node of the clock or averaged over them."""

    log_density: Float[Array, "*batch"]  #: of the report, and the node if it is one
    score: Float[Array, "*batch"]  #: d / S
    precision: Float[Array, "*batch"]  #: 1 / S
    share: Float[Array, "*batch"]  #: Q / S
    score_variance: Float[ArrayLike, "*#batch"] = 0.0


def at_nodes(
    system: System, step: KalmanPeriod, prior: Gaussian, log_variance: Array, error: Array
) -> Innovation:
    """The innovation at each node of the clock, along a new first axis."""
    exponent, score, precision, share = _terms(system, step, prior, log_variance, error)
    return Innovation(exponent + jnp.log(precision / (2 * math.pi)) / 2, score, precision, share)


def averaged(
    system: System, step: KalmanPeriod, prior: Gaussian, log_variance: Array, error: Array
) -> Innovation:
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
    system: System, step: KalmanPeriod, prior: Gaussian, error: Array, innovation: Innovation
) -> Gaussian:
    """The law of the next state, and of the period's true return."""
    _, score, precision, share, score_variance = innovation
    level = prior.cov[LEVEL, LEVEL]
    move = step.report - prior.mean[LEVEL] - (level + error) * score
    # What a change of 1 in w_0 r, in the level and in the rest of older adds to each number.
    by_move = {i: system.loading[i] / system.now for i in prior.mean} | {RETURN: 1 / system.now}
    by_level: dict[int, ArrayLike] = {LEVEL: 1.0, RETURN: 0.0}
    by_older: dict[int, Array] = {}
    if OLDER in prior.mean:
        slope, rest = older_given_level(prior)
        by_older = {i: system.matrix[i, OLDER] for i in prior.mean}
        by_level |= {LEVEL: 1 + by_older[LEVEL] * slope, OLDER: by_older[OLDER] * slope}
    by_score = {i: level * by_level[i] - (level + error) * by_move[i] for i in by_move}

    def mean(i: int) -> Array:
        value = by_move[i] * move + by_level[i] * (level * score)
        if i == LEVEL:
            value += prior.mean[LEVEL] - step.report
        return value + by_older[i] * prior.mean[OLDER] if i in by_older else value

    def cov(i: int, j: int) -> Array:
        value = error * share * (by_move[i] * by_move[j])
        value += level * share * ((by_level[i] - by_move[i]) * (by_level[j] - by_move[j]))
        value += level * (error * precision) * (by_level[i] * by_level[j])
        value += score_variance * by_score[i] * by_score[j]
        return value + rest * (by_older[i] * by_older[j]) if i in by_older else value

    return Gaussian(
        {i: mean(i) for i in by_move}, {pair: cov(*pair) for pair in [*prior.cov, (RETURN, RETURN)]}
    )


def older_given_level(law: Gaussian) -> tuple[Array, Array]:
    """The slope of the regression of older on the level, and the variance that it leaves."""
    slope = law.cov[LEVEL, OLDER] / (law.cov[LEVEL, LEVEL] + TINY)
    return slope, jnp.maximum(law.cov[OLDER, OLDER] - slope * law.cov[LEVEL, OLDER], 0.0)


def _terms(
    system: System, step: KalmanPeriod, prior: Gaussian, log_variance: Array, error: Array
) -> tuple[Array, Array, Array, Array]:
    def column(values: Array) -> Array:
        return jnp.expand_dims(values, range(1, error.ndim + 1))

    mean, variance = true_return(step, log_variance, column(step.means), column(step.variances))
    distance = step.report - prior.mean[LEVEL] - system.now * mean
    variance = system.now**2 * variance
    precision = 1 / (prior.cov[LEVEL, LEVEL] + error + variance)
    score = distance * precision
    return column(step.log_weights) - distance * score / 2, score, precision, variance * precision
