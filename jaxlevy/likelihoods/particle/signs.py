"""This module guides the signs of a period's Gaussian increments.

The rising increments add up to the rise, and the falling ones to the fall. So in a week that closes at its high,
every large stick must have risen, which few blind draws give. An increment is mean ± size, with either sign equally
likely. The sign is drawn instead with odds that keep it on the side where it has room, and the weight corrects that.
"""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxlevy.data.series import Periods
from jaxlevy.likelihoods.particle.pivots import Pieces
from jaxlevy.model.noise import GaussianNoise, Noise
from jaxlevy.model.period import Dynamics
from jaxlevy.model.sticks import rows_of

_LEAST_CHANCE = 0.1  #: of either sign, which bounds the weights
_SLACK = 0.5  # in standard deviations of the error


class Room(NamedTuple):
    """What a report says of the size of the true moves. A field is 0 where it leaves that open."""

    rise: Float[Array, " particles"]  #: the reciprocal of about the rise
    fall: Float[Array, ""]  #: the reciprocal of about the fall
    travel: Float[Array, " particles"]  #: at least about this far the price went, up and down
    rows: range  #: the pieces whose signs are guided

    @classmethod
    def of(
        cls,
        dynamics: Dynamics,
        noise: Noise,
        start: Array,
        period: Periods,
        expected_error: ArrayLike,
        rows: int,
    ) -> "Room | None":
        """Return the room that a report leaves, or None unless the noise is Gaussian, since a wild error leaves any."""
        if not isinstance(noise, GaussianNoise):
            return None
        cov = noise.matrix
        end, extreme = dynamics.sign * (period.reported - expected_error)
        rise = jnp.maximum(extreme - dynamics.sign * start, 0.0) + _SLACK * jnp.sqrt(cov[1, 1])
        blur = jnp.maximum(cov[0, 0] + cov[1, 1] - 2 * cov[0, 1], 1e-6 * cov[1, 1])
        fall = jnp.maximum(extreme - end, 0.0) + _SLACK * jnp.sqrt(blur)
        # A gap, or the first of some points, may take the price down before it rises.
        lead = dynamics.breaking.most_points > 0
        rise_known = period.observed[1] & (dynamics.parts.gap is None and not lead)
        seen_end, seen_extreme = period.observed
        start = dynamics.sign * start
        top = jnp.where(seen_extreme, extreme, start)
        travel = (
            jnp.abs(top - start)
            + seen_end * jnp.abs(top - end)
            - 2 * jnp.sqrt(cov[0, 0] + seen_extreme * cov[1, 1])
        )
        travel *= not dynamics.parts.optional  # or another part may explain the move
        return cls(rise_known / rise, period.observed.all() / fall, travel, range(int(lead), rows))

    def chance_of_plus(self, mean: Array, size: Array) -> Array:
        against_minus = jnp.maximum((size - mean) * self.fall, 1.0)
        against_plus = jnp.maximum((size + mean) * self.rise, 1.0)
        chance = jnp.clip(against_minus / (against_minus + against_plus), _LEAST_CHANCE, 1 - _LEAST_CHANCE)
        rows = rows_of(size)
        return jnp.where((rows >= self.rows.start) & (rows < self.rows.stop), chance, 0.5)

    def log_weights(self, pieces: Pieces) -> Float[Array, " particles"]:
        """Return the log weight of pieces whose signs were drawn with ``chance_of_plus``."""
        plus = self.chance_of_plus(pieces.mean, jnp.abs(pieces.value - pieces.mean))
        chances = jnp.where(pieces.value > pieces.mean, plus, 1 - plus)
        return -jnp.log(functools.reduce(jnp.multiply, 2 * chances))
