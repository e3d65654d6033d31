"""This module defines smoothed valuations, in which a reported return is a weighted mean of recent true returns.

    shown return_n = w_0 r_n + w_1 r_{n-1} + w_2 (r_{n-2} + decay r_{n-3} + decay² r_{n-4} + ...)

The weights add up to 1 and do not increase, which makes the filter invertible. With decay = 0 this is the
model of Getmansky, Lo and Makarov (2004). With all three ratios equal it is Geltner's (1993).
"""

import dataclasses
from types import ModuleType
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpyro.distributions as dist
from jaxtyping import Array, ArrayLike, Float

from jaxlevy.model.parameters import Parameter, Parameters

_JUST_OVER_ONE = 1 + 1e-6  # so that equal weights are in range


class Backlog(NamedTuple):
    """The true returns that reports have not yet caught up with, after period n."""

    latest: Float[Array, "*batch"]  #: r_n
    older: Float[Array, "*batch"]  #: r_{n-1} + decay r_{n-2} + decay² r_{n-3} + ...


class Smoothing(Parameters):
    """The weights of the true returns in a reported one, as ratios of each weight to the one before.

    A ratio under 0 counts as 0. So a prior that reaches under 0 puts mass on no smoothing at all, or on a
    short window. Lags count periods, whatever their lengths. It takes closes alone, and a fit treats a run
    of repeated closes as missing.

    Args:
        first: w_1 / w_0. By default it has a prior that gives no smoothing a probability of one half.
        second: w_2 / w_1.
        decay: Each later weight over the one before.

    References:
        Getmansky, Lo and Makarov (2004), "An econometric model of serial correlation and illiquidity in hedge fund
        returns". Geltner (1993) has the geometric weights.

    Example:
        >>> import jaxlevy as jl
        >>> three_weights = jl.Smoothing(first=0.3 / 0.5, second=0.2 / 0.3, decay=0.0)
        >>> geometric = jl.Smoothing(0.5, 0.5, 0.5)
    """

    first: Parameter = dataclasses.field(default_factory=lambda: dist.Uniform(-1.0, 1.0))
    second: Parameter = dataclasses.field(default_factory=lambda: dist.Uniform(-0.25, 1.0))
    decay: Parameter = dataclasses.field(default_factory=lambda: dist.Uniform(-0.5, 0.8))
    ranges = {"first": (-1.0, _JUST_OVER_ONE), "second": (-1.0, _JUST_OVER_ONE), "decay": (-1.0, 1.0)}

    @property
    def clipped_decay(self) -> Array:
        return jnp.maximum(self.decay, 0.0)

    @property
    def first_weights(self) -> tuple[Array, Array, Array]:
        """The weights w_0, w_1 and w_2."""
        now = self.share_shown()
        previous = now * jnp.maximum(self.first, 0.0)
        return now, previous, previous * jnp.maximum(self.second, 0.0)

    def share_shown(self, xp: ModuleType = jnp) -> Array:
        """Return w_0, computed with ``xp``, which is NumPy or ``jax.numpy``."""
        first, second, decay = (xp.maximum(ratio, 0.0) for ratio in (self.first, self.second, self.decay))
        return 1 / (1 + first + first * second / (1 - decay))

    def share_shown_next(self, backlog: Any) -> Array:
        """Return w_0 for the period that follows this backlog."""
        return self.share_shown()

    def backlog_after(self, backlog: Any, move: Array, steady: ArrayLike = 0.0) -> Any:
        """Return the backlog once one more period has made this true return, of which ``steady`` is a part."""
        return Backlog(move, backlog.latest + self.clipped_decay * backlog.older)

    def backlog_of(self, moves: Array, steady: Array) -> Any:
        """Return the backlog that these true returns leave.

        The latest comes first, and ``steady`` is a part of each.
        """
        powers = jnp.cumprod(jnp.full(len(moves) - 2, self.clipped_decay))
        return Backlog(moves[0], moves[1] + jnp.tensordot(powers, moves[2:], 1))

    def unreported_return(self, backlog: Any) -> Array:
        """Return the true log price less the one that a report would show with no error."""
        now, _, second = self.first_weights
        return (1 - now) * backlog.latest + second / (1 - self.clipped_decay) * backlog.older
