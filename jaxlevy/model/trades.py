"""The errors of prices that are trades, of which the extreme may be the opening or the closing one."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.special import log_ndtr, logsumexp
from jax.scipy.stats import norm
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxlevy.data.series import Periods
from jaxlevy.model.misprints import MisprintNoise, draw_component
from jaxlevy.model.parameters import POSITIVE, Parameter
from jaxlevy.variates.basic import Shape, subkeys, to_normal, uniform, words


class TradeNoise(MisprintNoise):
    """Errors of traded prices, such as the bounce between the bid and the ask (Roll, 1984).

    The open and the close each have their own error. The reported high is the highest of the open, the close and the
    best other trade, which is the true high plus a Gaussian error. So a high that equals the open or the close shares
    its error, and says only that no other trade was higher. A low is the mirror image. Any price may be a misprint.

    Args:
        error: The standard deviation of the close's usual error, in log price. A bounce gives half of the spread.
        rate: The probability of a misprint.
        size: A misprint is Gaussian, with 1, 5 or 25 times this standard deviation.
        open_excess: The standard deviation of a further error that the open has.
        lift: How far the best other trade lies beyond the true extreme, on average, in units of
            ``scatter``. A wide spread makes it positive, and few trades make it negative.
        scatter: The standard deviation of that distance, in log price.
        unbounded: The probability that the extreme leaves out the open and the close, as it may if they are quotes.

    Example:
        >>> import jaxlevy as jl
        >>> jl.TradeNoise(error=0.005, lift=-1.0, scatter=0.01).unbounded
        0.01
    """

    open_excess: Parameter = 0.0
    lift: Parameter = 0.0
    scatter: Parameter = 0.001
    unbounded: Parameter = 0.01
    ranges = MisprintNoise.ranges | {"scatter": POSITIVE, "unbounded": (0.0, 1.0)}

    @property
    def at_the_open(self) -> MisprintNoise:
        """This is the law of the open's error."""
        fields = {"error": jnp.hypot(self.error, self.open_excess), "rate": self.rate, "size": self.size}
        return MisprintNoise.from_unchecked_fields(fields)

    def log_density(self, error: Float[Array, "*batch 2"], observed: Bool[Array, "2"]) -> Array:
        """Return the log density of the errors of a close and of a high that lies above the open and the close."""
        return GivenTies(self, 1.0, False, False).log_density(error, observed)

    def sample(self, key: Array, shape: Shape) -> Array:
        """Draw the errors of the close and of the highest other trade."""
        return self.errors_and_bounds(key, shape)[0]

    def errors_and_bounds(self, key: Array, shape: Shape) -> tuple[Array, Bool[Array, "..."]]:
        """Draw what ``sample`` does, and whether the open and the close then bound the extreme."""
        error_key, bound_key = subkeys(key)
        shares, deviations = self.gaussian_components()
        first, second = words(error_key, (*shape, 2))
        component = draw_component(first, shares)
        scores = to_normal(second)
        errors = deviations[component] * scores
        sound = component[..., 1] == 0
        high = jnp.where(sound, self.scatter * (self.lift + scores[..., 1]), errors[..., 1])
        return errors.at[..., 1].set(high), sound & (uniform(bound_key, shape) > self.unbounded)

    def log_sound_extreme(self, error: Array, tied: ArrayLike, under: ArrayLike) -> Array:
        """Return the log density of a high that is no misprint and has this error, or the log chance of a tie."""
        score = error / self.scatter - self.lift
        density = -(score**2) / 2 - jnp.log(self.scatter * math.sqrt(2 * math.pi))
        density += jnp.where(under, jnp.log(self.unbounded), 0.0)
        return jnp.where(tied, log_ndtr(score) + jnp.log1p(-self.unbounded), density)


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
        return cls(noise, sign, high == top, high < top)

    def log_density(self, error: Float[Array, "*batch 2"], observed: Bool[Array, "2"]) -> Array:
        """Return what ``Noise.log_density`` does."""
        shares, deviations = self.noise.gaussian_components()
        each = jnp.log(shares) + norm.logpdf(error[..., None], 0.0, deviations)
        sound = jnp.log(shares[0]) + self.noise.log_sound_extreme(
            self.sign * error[..., 1], self.tied, self.under
        )
        high = jnp.where(self.tied, sound, jnp.logaddexp(sound, logsumexp(each[..., 1, 1:], axis=-1)))
        return jnp.where(observed[0], logsumexp(each[..., 0, :], axis=-1), 0.0) + jnp.where(
            observed[1], high, 0.0
        )
