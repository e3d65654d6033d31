"""This module twists the weights so that they look one report ahead (Guarniero, Johansen and Lee, 2017).

With no gap, a high cannot lie under the close before it. If the reports say that it does, that close had a large
error, and a filter that has not seen the high yet has no such particle. So each particle is also weighted by

    psi_n(x) = P(the next true high is over the true close x),

and the factor is taken out again a period later. Any positive psi leaves the likelihood unbiased. The errors'
means given all such constraints come from a few sweeps of expectation propagation, and also centre the proposal.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import logsumexp
from jaxtyping import Array, Bool, Float, PyTree

from jaxlevy.data.series import Periods, Series
from jaxlevy.likelihoods.particle.loop import Proposal
from jaxlevy.model.noise import GaussianMixtureNoise, GaussianNoise

_SWEEPS = 16
#: (z + sqrt(z² + this)) / 2 is near the normal's hazard at z > 0. With 8 / pi it is exact at 0.
_HAZARD_OFFSET = 2.55


class LookAhead(NamedTuple):
    """What the next period's report says about each period."""

    used: Bool[Array, "*periods"]  #: the next period reports an extreme
    ceiling: Float[Array, "*periods"]  #: the mean of that true extreme, less this period's anchor
    width: Float[Array, "*periods"]  #: its standard deviation, negative for lows
    expected_error: Float[Array, "*periods 2"]  #: the error in this period's report that the next calls for


class Twisted(NamedTuple):
    particles: PyTree
    log_twist: Float[Array, " particles"]

    def untwisting(self, log_weights: Float[Array, " particles"]) -> Float[Array, ""]:
        """Return the log of the factor that turns the twisted likelihood so far into the likelihood itself."""
        return logsumexp(log_weights - self.log_twist)


def look_ahead(guide: GaussianMixtureNoise, series: Series) -> LookAhead:
    periods = series.periods
    cov = guide.matrix
    reported = series.sign * periods.reported
    rise, fall = _multipliers(reported, periods.observed, cov)
    if not isinstance(guide, GaussianNoise):  # one wild error then explains a conflict, not many large ones
        rise = jnp.zeros_like(rise)
        fall = jnp.zeros_like(fall)
    next_rise = _following(rise)
    # The high's error, given every constraint but the one that psi stands for.
    high_error = cov[0, 1] * (next_rise + fall) - cov[1, 1] * fall
    return LookAhead(
        used=_following(periods.observed[:, 1]),
        ceiling=series.sign * _following(reported[:, 1] - high_error),
        width=jnp.full(len(series), series.sign * jnp.sqrt(cov[1, 1])),
        expected_error=series.sign * next_rise[:, None] * cov[0],
    )


def twisted(propose: Proposal, end_of: Callable[[PyTree], Array], gaussian: bool) -> Proposal:
    """Return a proposal for ``Twisted`` particles, whose rows are (the period, its ``LookAhead``)."""

    def move(key: Array, before: Twisted, row: tuple[Periods, LookAhead]) -> tuple[Twisted, Array]:
        period, ahead = row
        particles, log_weights = propose(key, before.particles, period, ahead.expected_error)
        room = (ahead.ceiling - end_of(particles)) / ahead.width
        log_twist = jnp.where(ahead.used, _log_normal_cdf(room) if gaussian else _log_student_cdf(room), 0.0)
        return Twisted(particles, log_twist), log_weights + log_twist - before.log_twist

    return move


def _multipliers(reported: Array, observed: Array, cov: Array) -> tuple[Array, Array]:
    """Return the multipliers of the constraints rise >= 0 and fall >= 0. The errors' means are cov times these."""
    has_rise = observed[:, 1] & jnp.append(True, observed[:-1, 0])
    has_fall = observed.all(axis=1)
    rise_variance = cov[1, 1] + cov[0, 0] * (jnp.arange(len(reported)) > 0)
    fall_variance = cov[0, 0] + cov[1, 1] - 2 * cov[0, 1]

    def errors(rise: Array, fall: Array) -> tuple[Array, Array]:
        on_end = _following(rise) + fall
        on_high = -rise - fall
        return cov[0, 0] * on_end + cov[0, 1] * on_high, cov[0, 1] * on_end + cov[1, 1] * on_high

    def updated(multiplier: Array, mean: Array, variance: Array) -> Array:
        """Return the multiplier of a cut at zero on a Gaussian, whose mean includes the last multiplier's push."""
        deviation = jnp.sqrt(variance)
        return _hazard((mean - variance * multiplier) / deviation) / deviation

    def sweep(_: int, multipliers: tuple[Array, Array]) -> tuple[Array, Array]:
        rise, fall = multipliers
        end, high = errors(rise, fall)
        rise = has_rise * updated(rise, reported[:, 1] - high + jnp.append(0.0, end[:-1]), rise_variance)
        end, high = errors(rise, fall)
        fall = has_fall * updated(fall, reported[:, 1] - high - reported[:, 0] + end, fall_variance)
        return rise, fall

    return jax.lax.fori_loop(0, _SWEEPS, sweep, (jnp.zeros(len(reported)),) * 2)


def _hazard(z: Array) -> Array:
    """Return roughly the normal density over its distribution function."""
    root = jnp.sqrt(z * z + _HAZARD_OFFSET)
    return (root - z) / 2 * jnp.exp(-(jnp.maximum(z, 0.0) ** 2) / 2)


def _log_normal_cdf(z: Array) -> Array:
    """Return roughly log Phi(z), in both tails, by a bound on Mills's ratio."""
    log_tail = -z * z / 2 - jnp.log((jnp.abs(z) + jnp.sqrt(z * z + _HAZARD_OFFSET)) * 1.2533)  # sqrt(pi / 2)
    return jnp.where(z < 0, log_tail, jnp.log(1 - jnp.exp(log_tail)))


def _log_student_cdf(z: Array) -> Array:
    """Return the log distribution function of Student's t with 2 degrees of freedom, with no cancellation."""
    root = jnp.sqrt(2 + z * z)
    tail = 1 / (root * (root + jnp.abs(z)))
    return jnp.log(jnp.where(z < 0, tail, 1 - tail))


def _following(values: Array) -> Array:
    return jnp.concatenate([values[1:], jnp.zeros_like(values[:1])])
