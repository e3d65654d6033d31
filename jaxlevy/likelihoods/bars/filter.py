"""A particle filter over the true prices, with the log variance summed out.

A particle draws the period's gap g, rise a and fall b, and its weight is

    p(reports | g, a, b) Σ_h p(h | its past) p_gap(g | a - b, h) p_path(a, b | h) / proposal(g, a, b).

All prices here are multiplied by the series' sign, so that the extreme is a high.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int, Key

from jaxlevy.data.series import Series
from jaxlevy.likelihoods.arrays import column_max, column_sum, stored
from jaxlevy.likelihoods.bars.density import PathDensity, mean_square
from jaxlevy.likelihoods.bars.errors import (
    choose_errors,
    local_variance,
    pattern_shares,
    steering,
    usual_errors,
    without_misprints,
)
from jaxlevy.likelihoods.bars.gaps import GapLaw
from jaxlevy.likelihoods.bars.lattice import ordered_ancestors, shifted_lattice
from jaxlevy.likelihoods.bars.lookahead import LocalScales, log_lookahead, pull_on_close
from jaxlevy.likelihoods.bars.proposal import propose
from jaxlevy.likelihoods.bars.reports import Reports, distinct
from jaxlevy.likelihoods.bars.volatility import NextVariance, VarianceNodes
from jaxlevy.model.misprints import MisprintNoise
from jaxlevy.model.parts import Parts
from jaxlevy.model.period import Dynamics
from jaxlevy.variates.basic import subkeys, uniform


class Period(NamedTuple):
    reports: Reports
    slot: Int[Array, "*periods"]  #: which table its duration has
    move_variance: Float[Array, "*periods"]  #: at h = 0
    surprise: Float[Array, "*periods 2"]  #: the intercept and slope that standardise its unscaled return
    patterns: Float[Array, "*periods 8"] | None  #: how often to try each pattern of misprints
    #: The reports that steer, less likely misprints. A look ahead to one would drop the particles that are right.
    credible: Reports
    errors: Float[Array, "*periods 3"]  #: the scales of their errors


class BarParticles(NamedTuple):
    """The filter between two periods."""

    close: Float[Array, " particles"]  #: less the anchor
    log_weights: Float[Array, " particles"]  #: of the true filter. Their exponentials have mean 1
    variance: NextVariance | None


class Record(NamedTuple):
    """What a period leaves for a path to be drawn from."""

    increment: Float[Array, "*periods"]
    ess: Float[Array, "*periods"]
    ancestors: Int[Array, "*periods particles"]
    moves: Float[Array, "*periods 3 particles"]  #: the gap, the rise and the fall


class BarsFilter(NamedTuple):
    """A model at given parameters, ready to be stepped. Build it with ``of``."""

    parts: Parts
    path: PathDensity
    gap: GapLaw
    steepness: Float[Array, "2"]
    used_nodes: ArrayLike
    periods: Period

    @classmethod
    def of(
        cls,
        parts: Parts,
        series: Series,
        durations: int,
        level: ArrayLike,
        used_nodes: ArrayLike,
        causal: bool = False,
    ) -> "BarsFilter":
        """``durations`` is at least the number of distinct ones, and ``level`` is the table's.

        A ``causal`` filter lets no later report guide its proposals.
        """
        reports = Reports.of(series, parts.gap is not None)
        if causal:
            reports = reports._replace(next_seen=jnp.zeros_like(reports.next_seen))
        lengths = distinct(reports.duration, durations)
        path = PathDensity.of(parts.process, series.sign, lengths, level)
        slot = jnp.argmax(reports.duration[:, None] == lengths, axis=1).astype(jnp.int32)
        varying = parts.volatility is not None
        gap = GapLaw.absent() if parts.gap is None else GapLaw.of(parts.gap, series.sign, varying)
        move_variance = mean_square(parts.process, reports.duration).astype(jnp.float32)
        surprise = jnp.zeros((len(series), 2))
        if varying:
            dynamics = Dynamics.of(parts, series, 1)
            intercept = dynamics.surprise(0.0, reports.duration)
            surprise = jnp.column_stack(
                [intercept, dynamics.surprise(series.sign, reports.duration) - intercept]
            )
        patterns = None
        credible, errors = steering(parts.noise, reports)
        if isinstance(parts.noise, MisprintNoise):
            local = local_variance(reports, gap.variance + move_variance, causal) if varying else 1.0
            gap_variance = gap.variance + gap.loading**2 * move_variance
            patterns = pattern_shares(parts.noise, reports, local * gap_variance, local * move_variance)
            credible = without_misprints(credible, patterns)
        steepness = jnp.clip(path.steepness(usual_errors(parts.noise)[0] / 2), 0.02, 0.9)
        # A duration with no table spoils its period, where it could otherwise borrow another's unnoticed.
        move_variance = jnp.where(reports.duration == lengths[slot], move_variance, jnp.nan)
        periods = Period(
            reports, slot, move_variance, surprise.astype(jnp.float32), patterns, credible, errors
        )
        return cls(parts, path, gap, steepness, used_nodes, periods)

    def initial(self, particles: int, nodes: int) -> BarParticles:
        variance = None
        if self.parts.volatility is not None:
            zeros = jnp.zeros((nodes, particles), jnp.float32)
            variance = NextVariance(
                zeros + 1 / nodes, zeros, self.parts.volatility.stationary_deviation.astype(jnp.float32)
            )
        return BarParticles(jnp.zeros(particles), jnp.zeros(particles, jnp.float32), variance)

    def step(
        self,
        key: Key[Array, ""],
        shifts: Array,
        before: BarParticles,
        period: Period,
        look_ahead: bool = True,
    ) -> tuple[BarParticles, Record]:
        """``shifts`` are the period's ``random_shifts``."""
        reports = period.reports
        count = len(before.close)
        scales = stored(self._scales(before, period))
        twist = log_lookahead(period.credible.prices[:, None] - before.close, period.credible.seen, scales)
        twisted = before.log_weights + twist
        largest = jnp.max(twisted)
        weights = jnp.exp(twisted - largest)
        ancestors = ordered_ancestors(shifts[0], weights, before.close)
        ancestors = jnp.where(reports.real, ancestors, jnp.arange(count, dtype=jnp.int32))
        start = stored(before.close[ancestors])

        uniforms = stored(shifted_lattice(shifts[1:], count))
        law = stored(
            choose_errors(
                subkeys(key)[1], self.parts.noise, reports, period.errors, period.patterns, uniforms[4]
            )
        )
        distances = stored(period.credible.prices[:, None] - start)
        pull = None
        if look_ahead:
            pull = pull_on_close(period.credible, law.whitener.end > 0, scales)
            pull = stored(pull._replace(centre=pull.centre - start))

        gap, rise, fall, log_proposal = propose(
            uniforms[:4].astype(jnp.float32),
            distances,
            law,
            pull,
            scales,
            self.steepness,
            self.parts.gap is not None,
        )
        prices = jnp.stack([gap, gap + rise, gap + rise - fall])
        moves = jnp.stack([gap, rise, fall])

        variance = None if before.variance is None else before.variance.of_particles(ancestors)
        log_prior, _, variance = self.weigh(variance, gap, rise, fall, period)
        errors = stored(reports.prices[:, None] - start - prices)
        log_weights = law.log_density(self.parts.noise, errors, reports) + log_prior - log_proposal
        log_weights = stored(log_weights - twist[ancestors])
        highest = jnp.max(log_weights)
        relative = jnp.exp(log_weights - highest)
        log_mean = highest + jnp.log(jnp.mean(relative))
        increment = log_mean + largest + jnp.log(jnp.mean(weights))
        after = BarParticles(start + gap + rise - fall - reports.shift, log_weights - log_mean, variance)
        after = jax.tree.map(lambda new, old: jnp.where(reports.real, new, old), after, before)
        return after, Record(increment, jnp.sum(weights) ** 2 / jnp.sum(weights**2), ancestors, moves)

    def weigh(
        self,
        variance: NextVariance | None,
        gap: Float[Array, " particles"],
        rise: Float[Array, " particles"],
        fall: Float[Array, " particles"],
        period: Period,
    ) -> tuple[Float[Array, " particles"], VarianceNodes, NextVariance | None]:
        """The log density of each particle's moves given its past, the nodes of h, and the law of the next h."""
        gap, rise, fall = stored([x.astype(jnp.float32) for x in (gap, rise, fall)])
        nodes = (
            VarianceNodes.constant()
            if variance is None
            else VarianceNodes.covering(variance, self.used_nodes)
        )
        log_scale = nodes.values / 2
        inverse = jnp.exp(-log_scale)
        joint = self.path.log_density(period.slot, jnp.log(rise), jnp.log(fall), log_scale)
        if self.parts.gap is not None:
            own_gap = gap - self.gap.loading * (rise - fall)
            joint += self.gap.log_density(own_gap * inverse) - log_scale
        joint = stored(joint + nodes.log_masses)
        if self.parts.volatility is None:
            return joint[0], nodes, None
        largest = stored(column_max(joint))
        masses = jnp.exp(joint - largest)
        total = stored(column_sum(masses))
        surprise = period.surprise[0] + period.surprise[1] * (gap + rise - fall) * inverse
        volatility = jax.tree.map(lambda x: jnp.asarray(x, jnp.float32), self.parts.volatility)
        means, deviation = volatility.log_variance_transition(
            nodes.values, surprise, period.reports.duration.astype(jnp.float32)
        )
        return largest + jnp.log(total), nodes, NextVariance(masses / total, means, deviation)

    def _scales(self, before: BarParticles, period: Period) -> LocalScales:
        scale = jnp.ones((), jnp.float32)
        if before.variance is not None:
            likeliest = before.variance.of_particles(jnp.argmax(before.log_weights))
            scale = jnp.exp(jnp.sum(likeliest.shares * likeliest.means) / 2)
        return LocalScales(
            log_shares=self.gap.log_shares,
            gap_means=scale * self.gap.means,
            gap_variances=scale**2 * self.gap.variances,
            gap_loading=self.gap.loading,
            move_variance=scale**2 * period.move_variance,
            errors=period.errors.astype(jnp.float32),
        )


def random_shifts(keys: Key[Array, " periods"]) -> Float[Array, "periods 6"]:
    """One uniform for resampling, and one for each axis of the lattice."""
    return jax.vmap(lambda key: uniform(key, (6,)))(keys)
