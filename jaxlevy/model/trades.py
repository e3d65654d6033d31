"""This module defines the errors of prices that are trades, of which the extreme may be the first or the last."""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.special import log_ndtr, logsumexp
from jax.scipy.stats import norm
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxlevy.data.series import SAME_PRICE, Periods
from jaxlevy.model.misprints import MisprintNoise, draw_component
from jaxlevy.model.parameters import POSITIVE, Parameter
from jaxlevy.variates.basic import Shape, normal, subkeys, uniform, words


class TradeNoise(MisprintNoise):
    """The errors of traded prices, such as the bounce between the bid and the ask.

    The open and the close each have their own error. The reported high is the highest of the open, the close and the
    best other trade, which is the true high plus a Gaussian error. So a high that equals the open or the close shares
    its error, and says only that no other trade was higher. A low is the mirror image. Any price may be a misprint.

    Args:
        error: The standard deviation of the usual error of an open or a close, in log price. For a bounce it is half
            of the spread.
        rate: The probability of a misprint.
        size: A misprint is Gaussian, with 1, 5 or 25 times this standard deviation.
        scatter: The standard deviation of the best other trade's distance from the true extreme, in log price.
        lift: The mean of that distance, outwards and in units of ``scatter``. A wide spread makes it positive, and
            few trades make it negative.
        stray_rate: The probability that the open is a stray trade in a thin market, and likewise the extreme. With
            None, none is.
        stray_size: The standard deviation of a stray trade's further error.
        unbounded: The probability that the extreme leaves out the open and the close, as it may if they are quotes.

    References:
        Roll (1984) has the bounce. Ardia, Guidotti and Kroencke (2024) allow for extremes that are the open or close.

    Example:
        >>> import jaxlevy as jl
        >>> jl.TradeNoise(error=0.005, scatter=0.01, lift=-1.0).unbounded
        0.01
    """

    scatter: Parameter = 0.001
    lift: Parameter = 0.0
    stray_rate: Parameter = None
    stray_size: Parameter = 0.02
    unbounded: Parameter = 0.01
    ranges = MisprintNoise.ranges | {
        "scatter": POSITIVE,
        "stray_rate": (0.0, 1.0),
        "stray_size": POSITIVE,
        "unbounded": (0.0, 1.0),
    }

    def log_density(self, error: Float[Array, "*batch 2"], observed: Bool[Array, "2"]) -> Array:
        """Return the log density of the errors of a close and of a high that lies above the open and the close.

        Args:
            error: The reported close and high, less the true ones.
            observed: Which of the two were reported.
        """
        return GivenTies(self, 1.0, False, False).log_density(error, observed)

    def sample(self, key: Array, shape: Shape) -> Array:
        """Return draws of the errors of the close and of the highest other trade, along a last axis.

        Args:
            key: A JAX random key.
            shape: The shape of the batch.
        """
        return draw_errors(key, self, shape)[0][..., :2]


def draw_errors(
    key: Array, noise: TradeNoise, shape: Shape
) -> tuple[Float[Array, "*batch 3"], Bool[Array, "*batch"]]:
    """Draw the errors of the close, the highest other trade and the open, and whether those two bound the high."""
    component_key, normal_key, chance_key = subkeys(key, 3)
    shares, deviations = noise.gaussian_components()
    component = draw_component(words(component_key, (*shape, 3))[0], shares)
    scores, further = normal(normal_key, (2, *shape, 3))
    chances = uniform(chance_key, (*shape, 3))
    usual = (noise.error * scores).at[..., 1].set(noise.scatter * (noise.lift + scores[..., 1]))
    if noise.stray_rate is not None:
        usual += ((chances < noise.stray_rate) * noise.stray_size * further).at[..., 0].set(0.0)
    errors = jnp.where(component == 0, usual, deviations[component] * scores)
    return errors, (component[..., 1] == 0) & (chances[..., 0] > noise.unbounded)


def log_sound_extreme(
    noise: TradeNoise, error: Array, strays: ArrayLike, tied: ArrayLike, under: ArrayLike
) -> Array:
    """Return the log density of the error of a high that is no misprint, or the log chance of its tie.

    Args:
        noise: The law.
        error: The reported high less the true one.
        strays: Whether the best other trade is a stray one.
        tied, under: Whether the high equals the higher of the open and the close, and whether it lies under that.
    """
    deviation = jnp.hypot(noise.scatter, strays * noise.stray_size)
    score = (error - noise.lift * noise.scatter) / deviation
    density = norm.logpdf(score) - jnp.log(deviation) + jnp.where(under, jnp.log(noise.unbounded), 0.0)
    return jnp.where(tied, log_ndtr(score) + jnp.log1p(-noise.unbounded), density)


def log_open_density(noise: TradeNoise, error: Array) -> Array:
    """Return the log density of the open's error."""
    sound = [
        share + norm.logpdf(error, 0.0, jnp.hypot(noise.error, strays * noise.stray_size))
        for strays, share in _strays(noise)
    ]
    return logsumexp(jnp.stack([*sound, _log_misprint(noise, error)]), axis=0)


class GivenTies(NamedTuple):
    """The density of one period's errors, which depends on where its extreme lies against its open and close."""

    noise: TradeNoise
    sign: float
    tied: ArrayLike
    under: ArrayLike

    @classmethod
    def of(cls, noise: TradeNoise, sign: float, period: Periods) -> "GivenTies":
        """Compare a period's reports."""
        opening = jnp.nan if period.open is None else period.open
        top = jnp.fmax(sign * opening, jnp.where(period.observed[0], sign * period.reported[0], jnp.nan))
        high = sign * period.reported[1]
        return cls(noise, sign, jnp.abs(high - top) <= SAME_PRICE, high < top - SAME_PRICE)

    def log_density(self, error: Float[Array, "*batch 2"], observed: Bool[Array, "2"]) -> Array:
        """Return what ``Noise.log_density`` does."""
        noise = self.noise
        close = MisprintNoise.log_density(noise, error, observed & jnp.array([True, False]))
        high = self.sign * error[..., 1]
        sound = [
            share + log_sound_extreme(noise, high, strays, *self[2:]) for strays, share in _strays(noise)
        ]
        misprinted = jnp.where(self.tied, -jnp.inf, _log_misprint(noise, high))
        return close + jnp.where(observed[1], logsumexp(jnp.stack([*sound, misprinted]), axis=0), 0.0)


def _strays(noise: TradeNoise) -> list[tuple[bool, Array]]:
    """Return whether an open or an extreme strays, and the log chance that it does so and is no misprint."""
    sound = jnp.log1p(-noise.rate)
    if noise.stray_rate is None:
        return [(False, sound)]
    return [(False, sound + jnp.log1p(-noise.stray_rate)), (True, sound + jnp.log(noise.stray_rate))]


def _log_misprint(noise: TradeNoise, error: Array) -> Array:
    shares, deviations = noise.gaussian_components()
    return logsumexp(jnp.log(shares[1:]) + norm.logpdf(error[..., None], 0.0, deviations[1:]), axis=-1)
