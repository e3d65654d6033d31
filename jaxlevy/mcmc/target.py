"""This module draws a population's first walkers, and evaluates a posterior's log densities at many positions.

The walkers move in the model's unconstrained space, with the noise covariance's coordinates straightened.
"""

import jax
import jax.numpy as jnp
import numpyro.distributions as dist
from jax.scipy.stats import norm
from jaxtyping import Array, Float

from jaxlevy.mcmc.kernel import Posterior
from jaxlevy.mcmc.population import Points
from jaxlevy.model.model import Model, Values
from jaxlevy.model.parts import Parts

#: At the start, a prior that cannot be drawn from gives way to an unconstrained Gaussian with this spread.
_START_SCALE = 2.0


def first_draws(key: Array, model: Model, count: int) -> tuple[Float[Array, "count dimension"], Values]:
    """Draw positions from the start. Return also the values of the parameters whose priors can be drawn from."""
    columns = []
    values = {}
    for number, block in enumerate(model.blocks()):
        own_key = jax.random.fold_in(key, number)
        if _can_draw(block.prior):
            values[block.name] = block.prior.sample(own_key, (count,))
            columns.append(block.transform.inv(values[block.name]).reshape(count, -1))
        else:
            columns.append(
                _START_SCALE * jax.random.normal(own_key, (count, *block.shape)).reshape(count, -1)
            )
    # A draw may round onto the edge of its support.
    positions = jnp.nan_to_num(jnp.concatenate(columns, axis=1).astype(float), posinf=20.0, neginf=-20.0)
    return model.straightening.forward(positions)[0], values


def evaluate(
    posterior: Posterior, positions: Float[Array, "walkers dimension"], skips_padding: bool = False
) -> Points:
    """Return the log densities at these positions. Parameters out of their range have no likelihood.

    With ``skips_padding`` the likelihood spends no time on the series' padding, and has no gradient.
    """
    model, likelihood, series = posterior

    def one(position: Array) -> tuple[Parts, Array, Array]:
        plain = model.straightening.back(position)
        log_jacobian = model.straightening.forward(plain)[1]
        log_start = log_prior = -log_jacobian
        for block in model.blocks():
            own = block.log_density(block.take(plain), jacobian=True)
            log_prior += own
            log_start += (
                own if _can_draw(block.prior) else norm.logpdf(block.take(plain), 0, _START_SCALE).sum()
            )
        return model.fixed_at(model.constrain(plain)), log_start, log_prior

    parts, log_start, log_prior = jax.vmap(one)(positions)
    totals = likelihood.totals(parts, series, skips_padding)
    return Points(positions, log_start, log_prior, jnp.where(jnp.isfinite(totals), totals, -jnp.inf))


def parameters_at(model: Model, points: Points) -> tuple[Values, Array]:
    """Return the parameters by name, and the prior's log density in the unconstrained space, at a row of points."""
    plain = model.straightening.back(points.position)
    return jax.vmap(model.constrain)(plain), points.log_prior + model.straightening.forward(plain)[1]


def _can_draw(prior: dist.Distribution) -> bool:
    """Say whether ``sample`` draws from ``log_prob``. It does not for an improper prior, or for a masked one."""
    if (
        isinstance(prior, dist.MaskedDistribution | dist.ImproperUniform)
        or type(prior).sample is dist.Distribution.sample
    ):
        return False
    inner = getattr(prior, "base_dist", None)
    return inner is None or _can_draw(inner)
