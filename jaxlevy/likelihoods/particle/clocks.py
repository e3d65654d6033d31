"""This module guides the clocks of a period whose report shows a very large move.

Such a move needs a clock far out in its tail, which blind draws reach exponentially seldom. A normal inverse Gaussian
clock is the time at which a Brownian motion with drift beta reaches the level alpha t. Drawn with a lower drift b, it
has the weight exp((beta - b) (alpha t - (beta + b) Z / 2)), an Esscher transform. Given a move r, the clock lies near
sqrt((alpha t)² + (r / sigma)²) / beta, and b is chosen to follow that.
"""

from typing import cast

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from jaxlevy.model.processes.base import Subordinated
from jaxlevy.model.processes.subordinated import NormalInverseGaussian
from jaxlevy.variates.basic import inverse_gaussian

_USUAL = 3.0  # a squared move of up to this many variances leaves the clocks as they are


def draw_clocks(
    key: Array, process: Subordinated, lengths: Array, travel: Array | None
) -> tuple[Array, ArrayLike]:
    """Draw the pieces' clocks, with their log weight. ``travel`` is about how far the process must go, up and down."""
    if travel is None or type(process).clock is not NormalInverseGaussian.clock:
        return process.clock(key, lengths), 0.0
    process = cast(NormalInverseGaussian, process)
    beta = process.clock_beta
    duration = lengths.sum(0)
    level = process.alpha * duration
    beyond = jnp.maximum(travel - jnp.abs(process.drift) * duration, 0.0) / process.sigma
    rate = beta * jnp.sqrt(jnp.minimum((level**2 + _USUAL * level / beta) / (level**2 + beyond**2), 1.0))
    clocks = inverse_gaussian(key, process.alpha * lengths, rate)
    return clocks, (beta - rate) * (level - (beta + rate) * clocks.sum(0) / 2)
