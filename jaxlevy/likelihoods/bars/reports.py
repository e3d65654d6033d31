"""The series as this filter reads it: lows mirrored into highs, and each period with a view of the next."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxlevy.data.series import SAME_PRICE, Series

OPEN = 0
HIGH = 1
CLOSE = 2


class Reports(NamedTuple):
    """Prices are (open, high, close), relative to the anchor before the period, and 0 if missing."""

    prices: Float[Array, "*periods 3"]
    seen: Bool[Array, "*periods 3"]
    next_prices: Float[Array, "*periods 3"]  #: relative to the same anchor
    next_seen: Bool[Array, "*periods 3"]
    shift: Float[Array, "*periods"]
    duration: Float[Array, "*periods"]
    real: Bool[Array, "*periods"]

    @classmethod
    def of(cls, series: Series, with_opens: bool) -> "Reports":
        periods = series.periods
        opens = periods.open if with_opens and periods.open is not None else jnp.full(len(series), jnp.nan)
        seen = jnp.column_stack([~jnp.isnan(opens), periods.observed[:, ::-1]])
        prices = jnp.where(seen, series.sign * jnp.column_stack([opens, periods.reported[:, ::-1]]), 0.0)
        shift = series.sign * jnp.asarray(periods.shift)
        return cls(
            prices=prices,
            seen=seen,
            next_prices=jnp.pad(prices[1:], ((0, 1), (0, 0))) + shift[:, None],
            next_seen=jnp.pad(seen[1:], ((0, 1), (0, 0))),
            shift=shift,
            duration=jnp.asarray(periods.duration),
            real=jnp.asarray(series.real),
        )

    @property
    def ties(self) -> tuple[Bool[Array, "*periods"], Bool[Array, "*periods"]]:
        """These say whether the high is the open, and whether it is the close, with neither above it."""
        level = self.seen & (jnp.abs(self.prices - self.prices[..., HIGH, None]) <= SAME_PRICE)
        tied = level[..., HIGH] & ~self.under
        return tied & level[..., OPEN], tied & level[..., CLOSE]

    @property
    def under(self) -> Bool[Array, "*periods"]:
        """This says whether the high lies under the open or the close."""
        return self.seen[..., HIGH] & jnp.any(
            self.seen & (self.prices > self.prices[..., HIGH, None] + SAME_PRICE), axis=-1
        )


def distinct(durations: Float[Array, " periods"], count: int) -> Array:
    """Return the ``count`` least distinct values. The last is repeated if there are fewer."""
    values = [jnp.min(durations)]
    for _ in range(count - 1):
        values.append(jnp.min(jnp.where(durations > values[-1], durations, jnp.max(durations))))
    return jnp.stack(values)
