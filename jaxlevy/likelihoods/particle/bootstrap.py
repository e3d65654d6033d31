"""This module holds the paper's proposal, which draws a period from the model and weights it by the noise density."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxlevy.data.series import Periods
from jaxlevy.model.noise import Noise
from jaxlevy.model.period import Dynamics, State, Truth
from jaxlevy.model.trades import GivenTies, TradeNoise, log_open_density

#: The open's error has the law of the end's.
END_ONLY = (True, False)


class Particles(NamedTuple):
    """The particles' states and true prices, relative to the anchor of the period just filtered."""

    state: State
    truth: Truth

    def less(self, shift: Array) -> "Particles":
        return Particles(self.state._replace(end=self.state.end - shift), self.truth.less(shift))


def open_log_density(noise: Noise, true_open: Float[Array, " particles"], period: Periods) -> Array:
    """Return the log density of the reported open, or 0 if it is missing."""
    assert period.open is not None
    error = jnp.nan_to_num(period.open) - true_open
    if isinstance(noise, TradeNoise):
        return jnp.where(jnp.isnan(period.open), 0.0, log_open_density(noise, error))
    density = noise.log_density(jnp.stack([error, jnp.zeros_like(error)], axis=-1), jnp.array(END_ONLY))
    return jnp.where(jnp.isnan(period.open), 0.0, density)


def report_log_density(dynamics: Dynamics, error: Float[Array, "particles 2"], period: Periods) -> Array:
    """Return the log density of the errors of the reported end and extreme."""
    noise = dynamics.parts.noise
    law = GivenTies.of(noise, dynamics.sign, period) if isinstance(noise, TradeNoise) else noise
    return law.log_density(error, period.observed)


def bootstrap(
    dynamics: Dynamics, key: Array, state: State, period: Periods
) -> tuple[Particles, Float[Array, " particles"]]:
    noise = dynamics.parts.noise
    after, outcome = dynamics.step(key, state, period)
    log_weights = report_log_density(dynamics, period.reported - outcome.truth.shown, period)
    if outcome.truth.open is not None and period.open is not None:
        log_weights += open_log_density(noise, outcome.truth.open, period)
    return Particles(after, outcome.truth).less(period.shift), log_weights
