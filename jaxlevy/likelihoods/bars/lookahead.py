"""A rough density of the next period's reports given this period's true close.

It steers the draw of the close, and it is the auxiliary weight for resampling (Pitt and Shephard, 1999). Any
positive function leaves the filter exact.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxlevy.likelihoods.arrays import column_sum, stored
from jaxlevy.likelihoods.bars.reports import CLOSE, HIGH, OPEN, Reports

_TRUST = 0.9  # the power of the lookahead in a draw: a proposal that is too narrow costs more than a wide one


class LocalScales(NamedTuple):
    """The sizes that a proposal expects at the present volatility. The gap is a mixture of Gaussians."""

    log_shares: Float[Array, "components 1"]
    gap_means: Float[Array, "components 1"]
    gap_variances: Float[Array, "components 1"]
    gap_loading: Float[Array, ""]
    move_variance: Float[Array, ""]
    errors: Float[Array, "3"]  #: standard deviations


class Pull(NamedTuple):
    """The factor exp(slope (c - centre) - precision (c - centre)² / 2) on the true close c."""

    centre: Array
    slope: Array
    precision: Array


def log_lookahead(
    distances: Float[Array, "3 closes"], seen: Bool[Array, "3"], scales: LocalScales
) -> Float[Array, " closes"]:
    """``distances`` are the reported open, high and close, less the true close before them."""
    opening, high, close = distances.astype(jnp.float32)
    variances = scales.errors[OPEN] ** 2 + scales.gap_variances
    inverse = 1 / jnp.sqrt(variances)
    own_gap = opening - jnp.where(seen[CLOSE], scales.gap_loading * (close - opening), 0.0)
    by_open = inverse * jnp.exp(-(((own_gap - scales.gap_means) * inverse) ** 2) / 2) / inverse[-1]
    by_high = _sigmoid(1.7 * (high - scales.gap_means) * inverse)
    each = jnp.exp(scales.log_shares) * jnp.where(seen[OPEN], by_open, jnp.where(seen[HIGH], by_high, 1.0))
    # The floor stands for a misprint, and for a gap beyond the mixture's reach.
    floor = 1e-4 / (1 + (jnp.where(seen[OPEN], opening, 0.0) * inverse[-1]) ** 2 / 4)
    spread = 4 * (scales.move_variance + variances[len(variances) // 2])
    by_close = jnp.where(seen[CLOSE] & ~seen[OPEN], -2.5 * jnp.log(1 + close**2 / spread), 0.0)
    by_path = jnp.where(seen[OPEN] & seen[HIGH], _log_path(opening, high, close, seen, scales, spread), 0.0)
    return stored(jnp.log(column_sum(stored(each)) + floor) + by_close + by_path)


def _log_path(
    opening: Array, high: Array, close: Array, seen: Array, scales: LocalScales, spread: Array
) -> Array:
    """Where errors are larger than gaps, the high and the close also say where the open was."""
    gap_variance = scales.gap_variances[len(scales.gap_variances) // 2]
    gap = opening * gap_variance / (gap_variance + scales.errors[OPEN] ** 2)
    rise = high - gap
    above = 1e-3 + _sigmoid(1.2 * rise / scales.errors[HIGH])
    travel = jnp.maximum(rise, 0.0) ** 2 + jnp.where(seen[CLOSE], close - gap, 0.0) ** 2 / 2
    return 0.6 * jnp.log(above) - 1.5 * jnp.log(1 + travel / spread)


def _sigmoid(x: Array) -> Array:
    return 1 / (1 + jnp.exp(jnp.minimum(-x, 30.0)))


def pull_on_close(reports: Reports, trusted: Bool[Array, "*#particles"], scales: LocalScales) -> Pull:
    """A Gaussian stand-in for the lookahead.

    Near a trusted close it is a parabola through three points. Otherwise it is one for each component.
    """
    step = scales.errors[CLOSE]
    closes = reports.prices[CLOSE] + step * np.array([-1.0, 0.0, 1.0], np.float32)
    under, at, over = log_lookahead(reports.next_prices[:, None] - closes, reports.next_seen, scales)
    precision = _TRUST * jnp.clip(2 * at - under - over, 0.0, 1.5) / step**2
    slope = _TRUST * (over - under) / (2 * step)
    has_open = reports.next_seen[OPEN]
    target = jnp.where(has_open, reports.next_prices[OPEN], reports.next_prices[CLOSE])
    variances = step**2 + scales.gap_variances + jnp.where(has_open, 0.0, 2 * scales.move_variance)
    # The widest component looks nowhere, in case the next report is a misprint.
    looks = (has_open | reports.next_seen[CLOSE]) & (np.arange(len(variances)) < len(variances) - 1)[:, None]
    return Pull(
        centre=jnp.where(trusted, reports.prices[CLOSE], target),
        slope=jnp.where(trusted, slope, 0.0),
        precision=jnp.where(trusted, precision, jnp.where(looks, 1 / variances, 0.0)),
    )
