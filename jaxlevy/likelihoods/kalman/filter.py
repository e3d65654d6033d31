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

import functools
import math
import operator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxlevy.likelihoods.kalman.system import KalmanPeriod, System, leverage_effect
from jaxlevy.likelihoods.kalman.update import RETURN, TINY, Gaussian, averaged, conditioned
from jaxlevy.loops import scan

#: The largest spacing, in the transition's standard deviations. The trapezoid rule is then within 3e-4.
_WIDEST_SPACING = 1.5
_IMPOSSIBLE = -1e30


class GaussianMixture(NamedTuple):
    """Gaussians with weights. A "cell" is a pair of a hypothesis and a node of h, with the node running fastest."""

    log_weights: Float[Array, "*batch cells"]
    log_variance: Float[Array, "*#batch cells"]  #: h, which is 0 if the model has no volatility
    gaussian: Gaussian


class KalmanPass(NamedTuple):
    """Every field has the periods along its first axis."""

    increments: Float[Array, " periods"]
    before: GaussianMixture  #: over cells: the state before the period, given the earlier reports
    after: GaussianMixture  #: over (components, cells): the next state and the true return, given this report too


def run(system: System, nodes: int) -> KalmanPass:
    """Filter the whole series, with this many nodes of h."""

    def period(carried: GaussianMixture, step: KalmanPeriod) -> tuple[GaussianMixture, KalmanPass]:
        before = jax.tree.map(jnp.ravel, carried)
        after = _observe(system, step, before)
        following, log_density = _predict(step, _by_hypothesis(system, after), nodes)
        return following, KalmanPass(log_density, before, after)

    # Carried as (hypotheses, nodes): a reshape at the period's end would stop XLA from vectorising the merge.
    initial = jax.tree.map(lambda x: x.reshape(-1, nodes), _initial(system, nodes))
    filtered = scan(period, initial, system.steps)[1]
    return filtered._replace(increments=jnp.where(system.steps.observed, filtered.increments, 0.0))


def offsets(nodes: int) -> np.ndarray:
    """The nodes of h, in standard deviations from its predicted mean. A large return needs the higher ones."""
    reach = 4.5 * (nodes / 16) ** 0.3
    return np.linspace(-0.92 * reach, 1.08 * reach, nodes) if nodes > 1 else np.zeros(1)


def _initial(system: System, nodes: int) -> GaussianMixture:
    """The hypotheses start alike, with equal weights."""
    scores = np.tile(offsets(nodes), max(system.errors.hypotheses) + 1)
    density = np.exp(-(scores**2) / 2)
    spread = 0.0 if system.parts.volatility is None else system.parts.volatility._spread
    mean = jnp.sum(system.from_backlog * system.backlog_mean, axis=1)
    factor = system.from_backlog * system.backlog_deviation
    numbers = range(system.size)
    cov = {(i, j): jnp.sum(factor[i] * factor[j]) for i in numbers for j in numbers[i:]}
    gaussian = jax.tree.map(lambda x: jnp.full(len(scores), x), Gaussian({i: mean[i] for i in numbers}, cov))
    return GaussianMixture(
        jnp.array(np.log(density / density.sum()).tolist()), spread * jnp.array(scores.tolist()), gaussian
    )


def _observe(system: System, step: KalmanPeriod, before: GaussianMixture) -> GaussianMixture:
    error = step.error_variances[:, None]
    innovation = averaged(system, step, before.gaussian, before.log_variance, error)
    log_weights = before.log_weights + innovation.log_density
    hypotheses = system.errors.hypotheses
    if len(hypotheses) > 1:
        # With no report, a cell passes whole to one component, and so keeps its hypothesis.
        heirs = np.repeat([hypotheses.index(0), hypotheses.index(1)], len(before.log_weights) // 2)
        kept = jnp.where(np.arange(len(hypotheses))[:, None] == heirs, 0.0, _IMPOSSIBLE)
        log_weights += jnp.where(step.observed, system.errors.log_shares[:, None], kept)
    return GaussianMixture(
        log_weights, before.log_variance, conditioned(system, step, before.gaussian, error, innovation)
    )


def _by_hypothesis(system: System, after: GaussianMixture) -> GaussianMixture:
    """From (components, cells) to (new hypotheses, cells)."""
    hypotheses = np.array(system.errors.hypotheses)
    if len(hypotheses) == 1:
        return after
    groups = [_collapsed(after, np.flatnonzero(hypotheses == hypothesis).tolist()) for hypothesis in (0, 1)]
    # XLA vectorises a selection, but not a concatenation.
    usual = jnp.arange(2)[:, None] == 0
    log_weights, gaussian = jax.tree.map(lambda *x: jnp.where(usual, *x), *groups)
    return GaussianMixture(log_weights, after.log_variance, gaussian)


def _collapsed(after: GaussianMixture, components: list[int]) -> tuple[Float[Array, " cells"], Gaussian]:
    """These components as one. The sums are written out, since XLA runs so short a reduction lane by lane."""
    logs = [after.log_weights[i] for i in components]
    pieces = [jax.tree.map(operator.itemgetter(i), after.gaussian) for i in components]
    if len(components) == 1:
        return logs[0], pieces[0]
    peak = lax.stop_gradient(functools.reduce(jnp.maximum, logs))
    weights = [jnp.exp(log - peak) for log in logs]
    total = functools.reduce(jnp.add, weights)

    def average(*values: Array) -> Array:
        return functools.reduce(jnp.add, map(jnp.multiply, weights, values)) / total

    centre = jax.tree.map(average, *(piece.mean for piece in pieces))
    cov = jax.tree.map(average, *(_about(piece, centre).cov for piece in pieces))
    return peak + jnp.log(total), Gaussian(centre, cov)


def _about(law: Gaussian, centre: dict[int, Array]) -> Gaussian:
    """The first and second moments about this point."""
    first = {i: mean - centre[i] for i, mean in law.mean.items()}
    return Gaussian(first, {(i, j): cov + first[i] * first[j] for (i, j), cov in law.cov.items()})


def _predict(step: KalmanPeriod, after: GaussianMixture, nodes: int) -> tuple[GaussianMixture, Array]:
    """The mixture before the next period, and the log of the total weight, by which it has been divided."""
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
    arrived, gaussian = _merged(after.gaussian.state, weights, flows)
    log_weights = log_masses - log_density + jnp.log(arrived)
    return GaussianMixture(log_weights, log_variance, gaussian), log_density


def _flows(
    step: KalmanPeriod, after: GaussianMixture, weights: Float[Array, "hypotheses cells"], nodes: int
) -> tuple[Float[Array, "hypotheses nodes"], Float[Array, "hypotheses cells nodes"]]:
    """The next nodes of h, and the weight that goes from each cell to each."""
    assert step.transition is not None

    def average(values: ArrayLike) -> Array:
        return jnp.sum(weights * values, axis=1, keepdims=True)

    pull, doubt = leverage_effect(
        step, after.log_variance, after.gaussian.mean[RETURN], after.gaussian.cov[RETURN, RETURN]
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
    centre = {i: jnp.sum(weights * mean, axis=1, keepdims=True) for i, mean in pieces.mean.items()}
    arrived = jnp.sum(flows, axis=1) + TINY
    first, second = jax.tree.map(
        lambda x: jnp.sum(x[..., None] * flows, axis=1) / arrived, _about(pieces, centre)
    )
    # A margin on the diagonal keeps the covariance positive through the rounding of the difference.
    margin = 1 + 8 * float(jnp.finfo(arrived.dtype).eps)
    cov = {
        (i, j): value * (margin if i == j else 1) - first[i] * first[j] for (i, j), value in second.items()
    }
    return arrived, Gaussian({i: centre[i] + first[i] for i in centre}, cov)
