"""One report's effect on a Gaussian state, when one term of the report is a mixture (Masreliez, 1975).

The report is level + v + u. The law of v differs from node to node, and u is one Gaussian. Usually v is w_0 r and
u is the error. Beside a misprint or a jump the return is small, so then v is that rare term and u is w_0 r.

The three terms have the variances P, Q and R, whose sum is S, and the report lies d from its mean. Only Q and d
depend on the node. So the posterior's mean and covariance need just four averages over the nodes: those of d / S,
1 / S and Q / S, and the variance of d / S. The covariance is written as a sum of squares, so that nothing cancels
in float32 when one of P, Q and R dwarfs the others.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxlevy.likelihoods.arrays import TINY
from jaxlevy.likelihoods.kalman.system import Lags

#: These are the state's two numbers, and the log variance h.
LEVEL = 0
OLDER = 1
LOG_VARIANCE = 2
_LEAST_UNEXPLAINED = 1e-4


class Gaussian(NamedTuple):
    """A law of the state, and perhaps of h. Each entry is an array of its own, which XLA can vectorise."""

    mean: dict[int, Float[Array, "*batch"]]
    cov: dict[tuple[int, int], Float[Array, "*batch"]]  #: the upper triangle

    @property
    def state(self) -> "Gaussian":
        """The law without h."""
        mean = {i: value for i, value in self.mean.items() if i != LOG_VARIANCE}
        return Gaussian(mean, {pair: value for pair, value in self.cov.items() if LOG_VARIANCE not in pair})

    def given(self, log_variance: Array) -> "Gaussian":
        """Return the law of the state given h."""
        if LOG_VARIANCE not in self.mean:
            return self
        mean, cov = self.state
        slopes = {i: self.cov[i, LOG_VARIANCE] / (self.cov[LOG_VARIANCE, LOG_VARIANCE] + TINY) for i in mean}
        mean = {i: value + slopes[i] * (log_variance - self.mean[LOG_VARIANCE]) for i, value in mean.items()}
        cov = {(i, j): value - slopes[i] * self.cov[j, LOG_VARIANCE] for (i, j), value in cov.items()}
        # A floor keeps the level's variance positive through the rounding of that difference.
        floor = _LEAST_UNEXPLAINED * self.cov[LEVEL, LEVEL]
        return Gaussian(mean, cov | {(LEVEL, LEVEL): jnp.maximum(cov[LEVEL, LEVEL], floor)})


class Innovation(NamedTuple):
    """What a report says, at one node or averaged over them."""

    score: Float[Array, "*batch"]  #: d / S
    square: Float[Array, "*batch"]  #: (d / S)²
    precision: Float[Array, "*batch"]  #: 1 / S
    share: Float[Array, "*batch"]  #: Q / S

    @property
    def score_variance(self) -> Array:
        """The variance of d / S over the nodes."""
        return jnp.maximum(self.square - self.score**2, 0.0)


class Terms(NamedTuple):
    """The mean and variance of u, and what a change of 1 in v and in u adds to each number of the next state."""

    fixed_mean: ArrayLike
    fixed_variance: ArrayLike
    by_varying: list[Array | float]
    by_fixed: list[Array | float]


def usual_terms(lags: Lags, error_variance: ArrayLike) -> Terms:
    """Return the terms of a report whose v is w_0 r, and whose u is its error."""
    return Terms(0.0, error_variance, list(lags.loading / lags.now), [0.0] * len(lags.loading))


def at_nodes(distance: Array, varying: Array, others: Array) -> tuple[Array, Array, Innovation]:
    """Return the report's density as an exponent and a factor, and its innovation, given d, Q and P + R."""
    total = varying + others
    root = lax.rsqrt(total)
    score = (
        distance / total
    )  # XLA stores a quotient, which keeps the sums that read it short enough to vectorise
    innovation = Innovation(score, score**2, root**2, varying * root**2)
    return -0.5 * score**2 * total, root * (1 / math.sqrt(2 * math.pi)), innovation


def conditioned(
    lags: Lags, report: Array, prior: Gaussian, terms: Terms, innovation: Innovation
) -> tuple[Gaussian, dict[int, Array]]:
    """Return the law of the next state, and the covariance of each of its numbers with v."""
    score, _, precision, share = innovation
    fixed_mean, fixed, by_varying, by_fixed = terms
    level = prior.cov[LEVEL, LEVEL]
    varying_mean = report - prior.mean[LEVEL] - fixed_mean - (level + fixed) * score
    by_level: list[Array | float] = [1.0]
    by_older = None
    if OLDER in prior.mean:
        slope, rest = older_given_level(prior)
        by_older = lags.matrix[:, OLDER]
        by_level = [1 + by_older[LEVEL] * slope, by_older[OLDER] * slope]
    level_to_varying = [a - b for a, b in zip(by_level, by_varying, strict=True)]
    level_to_fixed = [a - b for a, b in zip(by_level, by_fixed, strict=True)]
    fixed_to_varying = [a - b for a, b in zip(by_fixed, by_varying, strict=True)]
    by_score = [level * a + fixed * b for a, b in zip(level_to_varying, fixed_to_varying, strict=True)]

    def mean(i: int) -> Array:
        value = by_varying[i] * varying_mean + by_fixed[i] * (fixed_mean + fixed * score)
        value += by_level[i] * (level * score)
        if i == LEVEL:
            value += prior.mean[LEVEL] - report
        return value if by_older is None else value + by_older[i] * prior.mean[OLDER]

    def cov(i: int, j: int) -> Array:
        value = fixed * share * (fixed_to_varying[i] * fixed_to_varying[j])
        value += level * share * (level_to_varying[i] * level_to_varying[j])
        value += level * (fixed * precision) * (level_to_fixed[i] * level_to_fixed[j])
        value += innovation.score_variance * by_score[i] * by_score[j]
        return value if by_older is None else value + rest * (by_older[i] * by_older[j])

    def with_varying(i: int) -> Array:
        value = share * (fixed * fixed_to_varying[i] + level * level_to_varying[i])
        return -value - innovation.score_variance * by_score[i] * (level + fixed)

    law = Gaussian({i: mean(i) for i in prior.mean}, {pair: cov(*pair) for pair in prior.cov})
    return law, {i: with_varying(i) for i in prior.mean}


def older_given_level(law: Gaussian) -> tuple[Array, Array]:
    """Return the slope of the regression of older on the level, and the variance that it leaves."""
    slope = law.cov[LEVEL, OLDER] / (law.cov[LEVEL, LEVEL] + TINY)
    return slope, jnp.maximum(law.cov[OLDER, OLDER] - slope * law.cov[LEVEL, OLDER], 0.0)
