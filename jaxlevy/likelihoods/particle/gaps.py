"""This module proposes the gap, which is Gaussian given its clock, from its law given the reported open.

A gap that loads on the period's move is drawn before that move is known. So the reports' own move stands in,
with its doubt added to the gap's variance, and the weight puts the drawn move in its place.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.stats import norm
from jaxtyping import Array, ArrayLike, Float

from jaxlevy.data.series import Periods
from jaxlevy.likelihoods.particle.bootstrap import END_ONLY, open_log_density
from jaxlevy.likelihoods.particle.pivots import Pieces
from jaxlevy.model.gap import LoadedGap
from jaxlevy.model.noise import ConditionallyGaussianNoise
from jaxlevy.model.period import Dynamics, Move, State
from jaxlevy.variates.basic import normal, subkeys

_WIDENING = 2.0  # of the move's variance, since its tails are heavier than a Gaussian's


class GuidedGap(NamedTuple):
    """A proposed gap and its prior, scaled by volatility, and mirrored for a series of lows."""

    proposed: Pieces  #: the law that is taken for the prior, and a draw given the open
    open_weights: ArrayLike
    mean: Float[Array, " particles"]  #: of the true prior, apart from its loading
    scale: Float[Array, " particles"]
    factor: ArrayLike  #: the factor that scales and mirrors
    loading: ArrayLike | None

    @classmethod
    def of(
        cls, dynamics: Dynamics, guide: ConditionallyGaussianNoise, key: Array, state: State, period: Periods
    ) -> "GuidedGap":
        gap = dynamics.parts.gap
        assert gap is not None
        clock_key, noise_key, normal_key = subkeys(key, 3)
        shape = state.end.shape
        factor = dynamics.sign * dynamics.scale(state)
        lengths = jnp.ones(shape)
        mean, scale = gap.unit_process.normal_given_clock(lengths, gap.unit_process.clock(clock_key, lengths))
        mean = mean * factor
        scale = jnp.abs(factor) * scale
        white, log_weights = guide.propose_whitener(noise_key, shape, jnp.array(END_ONLY))
        error_variance = white.end**-2
        loading = gap.loading if isinstance(gap, LoadedGap) else None
        centre = mean
        spread = scale
        if loading is not None:
            move, doubt = _reported_move(dynamics, state, period, error_variance)
            centre = mean + loading * move
            spread = jnp.sqrt(scale**2 + _WIDENING * loading**2 * doubt)
        noise = normal(normal_key, shape)
        blind = Pieces(centre, spread, centre + spread * noise)
        if period.open is None:
            return cls(blind, 0.0, mean, scale, factor, loading)

        variance = spread**2 + error_variance
        surprise = dynamics.sign * (jnp.nan_to_num(period.open) - state.end) - centre
        gain = spread**2 / variance
        value = centre + gain * surprise + jnp.sqrt(gain * error_variance) * noise
        log_weights += norm.logpdf(surprise, 0.0, jnp.sqrt(variance))
        if guide is not dynamics.parts.noise:
            true_open = state.end + dynamics.sign * value
            log_weights += open_log_density(dynamics.parts.noise, true_open, period)
            log_weights -= open_log_density(guide, true_open, period)
        missing = jnp.isnan(period.open)
        proposed = blind._replace(value=jnp.where(missing, blind.value, value))
        return cls(proposed, jnp.where(missing, 0.0, log_weights), mean, scale, factor, loading)

    def weighed(self, move: Move, period: Periods) -> tuple[Move, ArrayLike]:
        """Return the period's final move, whose gap a pivot may have drawn again, and the gap's log weight."""
        if self.loading is None:
            return move, self.open_weights
        mean = self.mean + self.loading * self.factor * move.end
        score = (self.factor * move.gap - self.proposed.mean) / self.proposed.scale
        log_ratio = norm.logpdf(self.factor * move.gap, mean, self.scale) - norm.logpdf(score)
        log_ratio += jnp.log(self.proposed.scale)
        # With no report, the gap can follow the move, and needs no weight.
        blind = ~period.observed.any() & (True if period.open is None else jnp.isnan(period.open))
        gap = jnp.where(blind, (mean + self.scale * score) / self.factor, move.gap)
        return move._replace(gap=gap), self.open_weights + jnp.where(blind, 0.0, log_ratio)


def _reported_move(
    dynamics: Dynamics, state: State, period: Periods, error_variance: Array
) -> tuple[Array, Array]:
    """Return the move from the open to the close, as the reports tell it, and roughly the variance of its error."""
    prior = dynamics.scale(state) ** 2 * dynamics.parts.process.unit_moments()[1] * period.duration
    opening = jnp.nan if period.open is None else period.open
    reported = dynamics.sign * (period.reported[0] - jnp.where(jnp.isnan(opening), state.end, opening))
    blur = jnp.where(jnp.isnan(opening), prior / 4, 0.0) + 2 * error_variance
    gain = period.observed[0] * prior / (prior + blur)
    return gain * reported, (1 - gain) * prior
