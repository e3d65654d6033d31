"""An interacting-multiple-model filter (Blom and Bar-Shalom, 1988) on a moving grid of the log variance h.

Before a period, the state's law is a mixture with one Gaussian for each node of h and each hypothesis on
whether the last report was a misprint. A period splits each by the clock and by the error's component, and
weights the pieces by the report. The pieces are then merged into the next nodes, by mean and covariance:

    weight'(j) = sum over pieces i of weight(i) p(h'_j | h_i, r_i) spacing

Each hypothesis has its own nodes, which are laid over the mean and standard deviation of its predicted h.
That law is far narrower than the stationary one when h is persistent, so few nodes serve. If the transition is
still too narrow for the spacing, it is widened and its means are drawn together, which keeps the predicted mean
and variance exact (the kernel shrinkage of Liu and West, 2001).
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxlevy.likelihoods.kalman.system import Step, System, leverage_effect
from jaxlevy.likelihoods.kalman.update import TINY, Gaussian, averaged, conditioned, outer

#: The largest spacing, in the transition's standard deviations. The trapezoid rule is then within 3e-4.
_WIDEST_SPACING = 1.5
_IMPOSSIBLE = -1e30


class Mixture(NamedTuple):
    """Gaussians with weights. A "cell" is a pair of a hypothesis and a node of h, with the node running fastest."""

    log_weights: Float[Array, "*batch cells"]
    log_variance: Float[Array, "*#batch cells"]  #: h, which is 0 if the model has no volatility
    gaussian: Gaussian


class Filtered(NamedTuple):
    """Every field has the periods along its first axis."""

    increments: Float[Array, " periods"]
    before: Mixture  #: over cells: the state before the period, given the earlier reports
    after: Mixture  #: over (components, cells): the next state and the true return, given this report too


def run(system: System, nodes: int) -> Filtered:
    """Filter the whole series, with this many nodes of h."""

    def period(before: Mixture, step: Step) -> tuple[Mixture, Filtered]:
        after = _observe(system, step, before)
        following, log_density = _predict(system, step, _by_hypothesis(system, after), nodes)
        return following, Filtered(log_density, before, after)

    filtered = lax.scan(period, _initial(system, nodes), system.steps)[1]
    return filtered._replace(increments=jnp.where(system.steps.observed, filtered.increments, 0.0))


def offsets(nodes: int) -> np.ndarray:
    """The nodes of h, in standard deviations from its predicted mean. A large return needs the higher ones."""
    reach = 4.5 * (nodes / 16) ** 0.3
    return np.linspace(-0.92 * reach, 1.08 * reach, nodes) if nodes > 1 else np.zeros(1)


def _initial(system: System, nodes: int) -> Mixture:
    """The hypotheses start alike, with equal weights."""
    scores = np.tile(offsets(nodes), max(system.errors.hypotheses) + 1)
    density = np.exp(-(scores**2) / 2)
    spread = 0.0 if system.parts.volatility is None else system.parts.volatility._spread
    mean = jnp.sum(system.from_backlog * system.backlog_mean, axis=1)
    cov = jnp.sum(outer(system.from_backlog * system.backlog_deviation), axis=2)
    gaussian = jax.tree.map(lambda x: jnp.repeat(x[..., None], len(scores), axis=-1), Gaussian(mean, cov))
    return Mixture(
        jnp.array(np.log(density / density.sum()).tolist()), spread * jnp.array(scores.tolist()), gaussian
    )


def _observe(system: System, step: Step, before: Mixture) -> Mixture:
    error = step.error_variances[:, None]
    innovation = averaged(system, step, before.gaussian, before.log_variance, error)
    log_weights = before.log_weights + innovation.log_density
    hypotheses = system.errors.hypotheses
    if len(hypotheses) > 1:
        # With no report, a cell passes whole to one component, and so keeps its hypothesis.
        heirs = np.repeat([hypotheses.index(0), hypotheses.index(1)], len(before.log_weights) // 2)
        kept = jnp.where(np.arange(len(hypotheses))[:, None] == heirs, 0.0, _IMPOSSIBLE)
        log_weights += jnp.where(step.observed, system.errors.log_shares[:, None], kept)
    return Mixture(
        log_weights, before.log_variance, conditioned(system, step, before.gaussian, error, innovation)
    )


def _by_hypothesis(system: System, after: Mixture) -> Mixture:
    """From (components, cells) to (new hypotheses, cells)."""
    hypotheses = np.array(system.errors.hypotheses)
    if len(hypotheses) == 1:
        return after
    belongs = hypotheses[:, None] == np.arange(2)
    log_weights = jnp.where(belongs[..., None], after.log_weights[:, None], -jnp.inf)
    peak = lax.stop_gradient(jnp.max(log_weights, axis=0))
    weights = jnp.exp(log_weights - peak)
    total = jnp.sum(weights, axis=0)
    means = after.gaussian.mean[..., None, :]
    mean = jnp.sum(weights * means, axis=-3) / total
    spreads = after.gaussian.cov[..., None, :] + outer(means - mean[:, None])
    cov = jnp.sum(weights * spreads, axis=-3) / total
    return Mixture(peak + jnp.log(total), after.log_variance, Gaussian(mean, cov))


def _predict(system: System, step: Step, after: Mixture, nodes: int) -> tuple[Mixture, Array]:
    """The mixture before the next period, and the log of the total weight, by which it has been divided."""
    size = system.size
    peak = lax.stop_gradient(jnp.max(after.log_weights, axis=1, keepdims=True))
    weights = jnp.exp(after.log_weights - peak)
    total = jnp.sum(weights, axis=1, keepdims=True)
    log_masses = peak + jnp.log(total)
    log_density = log_masses[0, 0] if len(total) == 1 else jnp.logaddexp(log_masses[0, 0], log_masses[1, 0])
    weights /= total
    if step.transition is None:
        log_variance = jnp.zeros_like(total)
        flows = weights[..., None]
    else:
        log_variance, flows = _flows(step, after, weights, nodes)
    arrived, gaussian = _merged(after.gaussian.first(size), weights, flows)
    log_weights = log_masses - log_density + jnp.log(arrived)
    following = Mixture(log_weights, log_variance, gaussian)
    return jax.tree.map(lambda x: x.reshape(*x.shape[:-2], -1), following), log_density


def _flows(
    step: Step, after: Mixture, weights: Float[Array, "hypotheses cells"], nodes: int
) -> tuple[Float[Array, "hypotheses nodes"], Float[Array, "hypotheses cells nodes"]]:
    """The next nodes of h, and the weight that goes from each cell to each."""
    assert step.transition is not None

    def average(values: Array) -> Array:
        return jnp.sum(weights * values, axis=1, keepdims=True)

    pull, doubt = leverage_effect(
        step, after.log_variance, after.gaussian.mean[-1], after.gaussian.cov[-1, -1]
    )
    means = step.transition.kept * after.log_variance + pull
    centre = average(means)
    between = average((means - centre) ** 2)
    within = step.transition.variance + (0.0 if step.transition.pull is None else average(doubt))
    scores = offsets(nodes)
    spacing = float(scores[1] - scores[0])
    variance = between + within
    widened = jnp.maximum(within, variance * (spacing / _WIDEST_SPACING) ** 2)
    shrinkage = jnp.sqrt(1 - (widened - within) / (between + TINY))
    grid = jnp.sqrt(variance) * jnp.array(scores.tolist())
    distances = grid[:, None] - (shrinkage * (means - centre))[..., None]
    heights = weights * jnp.sqrt(variance / widened) * (spacing / math.sqrt(2 * math.pi))
    return centre + grid, heights[..., None] * jnp.exp(distances**2 * (-0.5 / widened)[..., None])


def _merged(
    pieces: Gaussian, weights: Float[Array, "hypotheses cells"], flows: Float[Array, "hypotheses cells nodes"]
) -> tuple[Float[Array, "hypotheses nodes"], Gaussian]:
    """The weight that arrives at each node, and the Gaussian with the moments of what arrives."""
    centre = jnp.sum(weights * pieces.mean, axis=-1, keepdims=True)
    deviations = pieces.mean - centre
    arrived = jnp.sum(flows, axis=-2) + TINY
    mean = jnp.sum(deviations[..., None] * flows, axis=-2) / arrived
    squares = jnp.sum((pieces.cov + outer(deviations))[..., None] * flows, axis=-2) / arrived
    # A margin on the diagonal keeps the covariance positive through the rounding of the difference.
    margin = 1 + 8 * jnp.finfo(mean.dtype).eps * jnp.eye(len(mean))[..., None, None]
    return arrived, Gaussian(centre + mean, squares * margin - outer(mean))
