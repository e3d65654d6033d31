"""This module proposes the rare jump of the true price, which its own law would try too seldom."""

from collections.abc import Callable

import jax.numpy as jnp
from jax.scipy.special import logsumexp
from jax.scipy.stats import norm
from jaxtyping import Array, Float

from jaxlevy.data.series import Periods
from jaxlevy.likelihoods.particle.bootstrap import Particles
from jaxlevy.model.period import Dynamics, Move, State
from jaxlevy.variates.basic import subkeys, to_normal, to_uniform, words

#: A report that lies this many standard deviations from its forecast may be a jump.
_SUSPICIOUS = 4.0
#: The share of the particles that then try one.
_TRIED = 0.4
#: Their jumps are spread more widely than the period's own move, whose tails are heavy.
_WIDENING = 1.5


def after_a_jump(
    move: Callable[..., tuple[Particles, Array]],
    dynamics: Dynamics,
    key: Array,
    state: State,
    period: Periods,
    *others: Array,
) -> tuple[Particles, Float[Array, " particles"]]:
    """Propose the period's jump, and then let ``move`` propose the rest of the period.

    Some particles jump to near a suspicious report. The others draw from the jump's own law, so no weight
    exceeds 1 / (1 - _TRIED).
    """
    jumps = dynamics.parts.jumps
    assert jumps is not None
    own_key, guided_key, move_key = subkeys(key, 3)
    shown = dynamics.truth(state, Move(0.0, jnp.zeros(()), jnp.zeros(())), 0.0)[0].shown
    distance = period.reported[0] - shown[:, 0]
    share = dynamics.share_shown(state)
    deviation = (
        share * dynamics.scale(state) * jnp.sqrt(dynamics.parts.process.unit_moments()[1] * period.duration)
    )
    tried = _TRIED * (period.observed[0] & (jnp.abs(distance) > _SUSPICIOUS * deviation))

    choice, score = words(guided_key, distance.shape)
    near = distance + _WIDENING * deviation * to_normal(score)
    jump = jnp.where(to_uniform(choice) < tried, near, jumps.sample(own_key, distance.shape))
    shares, sizes = jumps.components()
    log_own = logsumexp(jnp.log(shares[1:]) + norm.logpdf(jump[:, None], 0.0, sizes[1:]), axis=1)
    log_ratio = jnp.where(jump == 0, -jnp.inf, norm.logpdf(jump, distance, _WIDENING * deviation) - log_own)
    log_weights = -jnp.logaddexp(jnp.log1p(-tried), jnp.log(tried) + log_ratio)

    particles, gains = move(move_key, state._replace(end=state.end + jump), period, *others)
    return particles, gains + log_weights
