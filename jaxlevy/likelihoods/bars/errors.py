"""The reporting errors: which Gaussian law each particle takes them from, and their density.

Under ``MisprintNoise`` a particle picks which of a period's three prices are misprints. It picks by rough
odds from the neighbouring reports, tempered, and its weight corrects for that.
"""

import itertools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxlevy.likelihoods.arrays import stored
from jaxlevy.likelihoods.bars.lattice import category
from jaxlevy.likelihoods.bars.reports import CLOSE, HIGH, OPEN, Reports
from jaxlevy.model.misprints import MisprintNoise
from jaxlevy.model.noise import GaussianMixtureNoise, Noise, Whitener
from jaxlevy.model.trades import TradeNoise, log_sound_extreme
from jaxlevy.variates.basic import subkeys, uniform

#: (8, 3): which of the open, the high and the close are misprints. Pattern i has the bits of i.
_PATTERNS = np.array(list(itertools.product([False, True], repeat=3)))
_TEMPERING = 0.5  # the odds are rough, and a pattern that is tried too seldom gives rare, huge weights
_NEIGHBOURS = 8  # on each side, for the local volatility
_LEAST_CLEAN = 0.1  # the share of particles that trust every price, whatever the odds
#: A large gap or a long reach makes up to this share more of the particles try a stray trade.
_MORE_STRAYS = 0.8
_DOUBTED = 0.25
_LEAST_SHARE = 2e-5  # of any other pattern
_HALF_LOG_TAU = math.log(2 * math.pi) / 2


class ErrorLaw(NamedTuple):
    """For each particle, the Gaussian law of the errors of the prices that it trusts."""

    open: Float[Array, " particles"]  #: 1 / the standard deviation, or 0 if the open is not trusted
    whitener: Whitener  #: of the close and the high. Its determinant is in ``log_weight``
    misprinted: Float[Array, "3 particles"] | None  #: 1 or 0
    log_weight: Float[Array, " particles"]  #: that of the choice, with the Gaussian law's constant
    high_strays: Float[Array, " particles"] | None = None  #: 1 if the high is a stray trade

    def log_density(
        self, noise: Noise, errors: Float[Array, "3 particles"], reports: Reports
    ) -> Float[Array, " particles"]:
        """Return the joint density of the choice and the errors, over the probability of proposing that choice."""
        first, second = self.whitener(errors[CLOSE], errors[HIGH])
        if isinstance(noise, TradeNoise):
            second = jnp.zeros(())
        distance = (self.open * errors[OPEN]) ** 2 + first**2 + second**2
        total = (self.log_weight - distance / 2).astype(jnp.float32)
        if self.misprinted is None:
            return total
        if isinstance(noise, TradeNoise):
            strays = 0.0 if self.high_strays is None else self.high_strays
            sound = log_sound_extreme(
                noise, errors[HIGH], strays, jnp.logical_or(*reports.ties), reports.under
            )
            trusted = reports.seen[HIGH] & (self.misprinted[HIGH] == 0)
            total += jnp.where(trusted, sound + jnp.log1p(-noise.rate), 0.0).astype(jnp.float32)
        return total + sum(stored(self.misprinted * log_misprint(noise, errors.astype(jnp.float32))))


def usual_errors(noise: Noise) -> Float[Array, "3"]:
    """Return the scales of the errors of the open, the high and the close."""
    if isinstance(noise, TradeNoise):
        return jnp.stack([noise.error, noise.scatter, noise.error])
    if isinstance(noise, MisprintNoise):
        return jnp.full(3, noise.error)
    assert isinstance(noise, GaussianMixtureNoise)
    return jnp.sqrt(jnp.diag(noise.matrix))[np.array([0, 1, 0])]


def steering(noise: Noise, reports: Reports) -> tuple[Reports, Float[Array, "periods 3"]]:
    """Return the reports that steer the particles, and the scales of their errors.

    A high that is the open or the close says only that the true one is under a limit. A Gaussian that covers the
    values up to that limit stands in for it.
    """
    errors = jnp.broadcast_to(usual_errors(noise), reports.prices.shape)
    if not isinstance(noise, TradeNoise):
        return reports, errors
    tied = jnp.logical_or(*reports.ties)
    lift = noise.lift * noise.scatter
    room = jnp.maximum(-lift, 0.0)
    depth = 0.7 * room + 0.3 * noise.scatter + 0.8 * noise.error
    shifts = jnp.where(reports.seen[:, HIGH], lift + tied * depth, 0.0)
    scatter = jnp.where(
        tied,
        jnp.sqrt((1.1 * noise.scatter) ** 2 + (0.6 * room) ** 2 + (1.3 * noise.error) ** 2),
        noise.scatter,
    )
    steered = reports._replace(
        prices=reports.prices.at[:, HIGH].add(-shifts),
        next_prices=reports.next_prices.at[:, HIGH].add(-jnp.roll(shifts, -1)),
    )
    return steered, errors.at[:, HIGH].set(scatter)


def log_misprint(noise: Noise, error: Array) -> Array:
    """The log of the probability of a misprint times the density of this one."""
    assert isinstance(noise, MisprintNoise)
    shares, deviations = (part[1:].astype(error.dtype) for part in noise.gaussian_components())
    decays = (error / deviations[-1]) ** 2 / 2
    narrower = (
        share / deviation * jnp.exp(decays - (error / deviation) ** 2 / 2)
        for share, deviation in zip(shares[:-1], deviations[:-1], strict=True)
    )
    return jnp.log(sum(narrower) + shares[-1] / deviations[-1]) - decays - _HALF_LOG_TAU


def choose_errors(
    key: Array,
    noise: Noise,
    reports: Reports,
    usual: Float[Array, "3"],
    shares: Array | None,
    uniforms: Float[Array, " particles"],
) -> ErrorLaw:
    """Each particle's law. ``shares`` are the period's ``pattern_shares``."""
    seen = reports.seen
    if shares is None:
        return _scale_mixture(key, noise, seen, uniforms.shape)
    assert isinstance(noise, MisprintNoise)
    pattern = category(uniforms, shares)
    misprinted = (pattern & np.array([[4], [2], [1]], np.int32)) > 0
    trusted = seen[:, None] & ~misprinted
    deviations = jnp.broadcast_to(usual[:, None], trusted.shape)
    log_weight = -jnp.log(shares.astype(jnp.float32)[pattern])
    high_strays = None
    if isinstance(noise, TradeNoise) and noise.stray_rate is not None:
        strays, log_ratios = _choose_strays(key, noise, reports, len(uniforms))
        high_strays = strays[1]
        # A stray open that is the high too leaves the true high anywhere under it.
        reach = jnp.stack(
            [strays[0], jnp.maximum(strays[1], 1.5 * reports.ties[0] * strays[0]), 0 * strays[0]]
        )
        deviations = jnp.hypot(deviations, reach * noise.stray_size)
        log_weight += sum(log_ratios)
    inverse = trusted / deviations
    each = jnp.log((1 - noise.rate) / deviations) - _HALF_LOG_TAU
    if isinstance(noise, TradeNoise):
        # Its high has a density of its own, and one that only copies a misprint guides nothing.
        each = each.at[HIGH].set(0.0)
        at_open, at_close = reports.ties
        copied = (at_open | at_close) & ~((at_open & trusted[OPEN]) | (at_close & trusted[CLOSE]))
        inverse = inverse.at[HIGH].multiply(~copied)
    zeros = jnp.zeros(uniforms.shape)
    whitener = Whitener(inverse[CLOSE], zeros, inverse[HIGH], zeros)
    log_weight += sum(each * trusted)
    return ErrorLaw(inverse[OPEN], whitener, misprinted.astype(jnp.float32), log_weight, high_strays)


def _choose_strays(key: Array, noise: TradeNoise, reports: Reports, count: int) -> tuple[Array, Array]:
    """Return 1 where a particle takes the open, or the high, for a stray trade, and the choices' log weights."""
    opening, high, close = reports.prices
    hints = jnp.stack([opening, high - jnp.maximum(opening, close)])[:, None] ** 2
    chances = noise.stray_rate + _MORE_STRAYS * (1 - noise.stray_rate) * hints / (
        hints + noise.stray_size**2 / 2
    )
    levels = (uniform(key, (2, 1)) + jnp.arange(count) * np.array([[0.5**0.5], [3**-0.5]])) % 1
    strays = levels < chances
    ratios = jnp.where(strays, noise.stray_rate / chances, (1 - noise.stray_rate) / (1 - chances))
    return strays.astype(float), jnp.log(ratios)


def _scale_mixture(key: Array, noise: Noise, seen: Array, shape: tuple[int, ...]) -> ErrorLaw:
    assert isinstance(noise, GaussianMixtureNoise)
    open_key, rest_key = subkeys(key)
    opening, open_weight = noise.propose_whitener(open_key, shape, seen[OPEN] & np.array([True, False]))
    whitener, log_weight = noise.propose_whitener(rest_key, shape, seen[np.array([CLOSE, HIGH])])
    log_weight += open_weight + opening.log_determinant + whitener.log_determinant
    return ErrorLaw(opening.end, whitener, None, log_weight - jnp.sum(seen) * _HALF_LOG_TAU)


def local_variance(
    reports: Reports, variance: Float[Array, " periods"], causal: bool = False
) -> Float[Array, " periods"]:
    """A rough exp(h) from the nearby returns, whose ``variance`` is given. One misprint moves it little.

    If it is ``causal``, it reads the earlier returns alone.
    """
    seen = reports.seen[:, CLOSE]
    sizes = jnp.minimum(jnp.abs(reports.prices[:, CLOSE]) / jnp.sqrt(variance), 5.0) / 0.75
    padded = jnp.pad(jnp.where(seen, sizes, 1.0), _NEIGHBOURS, constant_values=1.0)
    others = [lag for lag in range((1 if causal else 2) * _NEIGHBOURS + 1) if lag - _NEIGHBOURS not in (0, 1)]
    return jnp.maximum(sum(padded[lag : lag + len(seen)] for lag in others) / len(others), 0.6) ** 2


def pattern_shares(
    noise: MisprintNoise, reports: Reports, gap_variance: ArrayLike, move_variance: Float[Array, " periods"]
) -> Float[Array, "periods 8"]:
    """How often to try each pattern of misprints in each period."""
    scores = _rough_evidence(noise, steering(noise, reports)[0], gap_variance, move_variance)
    possible = ~jnp.any(_PATTERNS & ~reports.seen[:, None], axis=-1)
    if isinstance(noise, TradeNoise):
        possible &= ~(_PATTERNS[:, HIGH] & jnp.logical_or(*reports.ties)[:, None])
    shares = jax.nn.softmax(_TEMPERING * scores, axis=1, where=possible).astype(float)
    others = jnp.where(possible, (1 - _LEAST_CLEAN) * shares + _LEAST_SHARE, 0.0)[:, 1:]
    return jnp.column_stack([1 - others.sum(axis=1), others])


def without_misprints(reports: Reports, shares: Float[Array, "periods 8"]) -> Reports:
    """The reports with those missing that many particles take for misprints."""
    seen = reports.seen & (shares @ _PATTERNS.astype(float) < _DOUBTED)
    return reports._replace(seen=seen, next_seen=reports.next_seen & jnp.roll(seen, -1, axis=0))


def _rough_evidence(noise: MisprintNoise, reports: Reports, gap_variance: ArrayLike, move: Array) -> Array:
    """The log density of the reports under each pattern, with Student laws from one trusted price to the next."""

    def column(values: ArrayLike) -> Array:
        return jnp.asarray(values, jnp.float32)[..., None]

    def kernel(change: Array, variance: Array) -> Array:
        return -2.5 * jnp.log(1 + change**2 / (2 * variance))

    def link(change: Array, variance: Array) -> Array:
        return kernel(change, variance) - jnp.log(3.56 * variance) / 2

    opening, high, close = map(column, reports.prices.T)
    has_open, has_high, has_close = (reports.seen[:, i, None] & ~_PATTERNS[:, i] for i in range(3))
    gap = column(gap_variance)
    move = column(move)
    error = column(2 * jnp.mean(usual_errors(noise) ** 2))
    next_open = reports.next_seen[:, OPEN, None]
    has_next = next_open | reports.next_seen[:, CLOSE, None]
    after = jnp.where(next_open, column(reports.next_prices[:, OPEN]), column(reports.next_prices[:, CLOSE]))
    ahead = gap + jnp.where(next_open, 0.0, move)
    start = jnp.where(has_open, opening, 0.0)
    start_doubt = error + jnp.where(has_open, 0.0, gap)
    end = jnp.where(has_close, close, jnp.where(has_next, after, start))
    end_doubt = error + jnp.where(has_close, 0.0, ahead)
    score = jnp.where(has_open, link(opening, gap + error), 0.0)
    score += jnp.where(has_close | has_next, link(end - start, move + start_doubt + end_doubt), 0.0)
    score += jnp.where(has_close & has_next, link(after - close, ahead + error), 0.0)
    top = jnp.maximum(start, end)
    under = kernel(jnp.minimum(high - start, 0.0), start_doubt) + kernel(
        jnp.minimum(high - end, 0.0), end_doubt
    )
    above = link(jnp.maximum(high - top, 0.0), move / 2 + error) + math.log(2)
    score += jnp.where(has_high, above + under, 0.0)
    for i, misfit in enumerate([opening - start, high - top, close - end]):
        score += jnp.where(_PATTERNS[:, i], log_misprint(noise, misfit), 0.0)
    return score
