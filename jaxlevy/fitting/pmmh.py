"""PMMH as a pure pair of functions, for users who write their own loop."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxlevy.data.observations import Observations
from jaxlevy.fitting.likelihoods import ParticleLikelihood
from jaxlevy.fitting.preparation import check_problem
from jaxlevy.likelihoods.particle.filter import Options
from jaxlevy.mcmc.kernel import Info, Kernel, State, independent_share, move_probabilities
from jaxlevy.mcmc.proposals import Parts, Tuning
from jaxlevy.model.model import Model


class SamplingKernel(NamedTuple):
    init: Callable[[Array, Mapping[str, Any]], State]  #: (key, parameters by name) -> state
    step: Callable[[Array, State], tuple[State, Info]]  #: (key, state) -> (state, info)


def pmmh_kernel(
    model: Model,
    data: Observations,
    scale: ArrayLike,
    *,
    centre: Mapping[str, Any] | None = None,
    moves: str | Mapping[str, float] = "random_walk",
    particles: int = 512,
    sticks: int = 15,
    proposal: str = "guided",
) -> SamplingKernel:
    """The kernel that ``fit`` runs, with no adaptation. ``jit``, ``vmap`` and ``scan`` work on both functions.

    Args:
        model: The model.
        data: The reported series.
        scale: The standard deviation of a step in the unconstrained space: one number, one a coordinate, or
            the lower Cholesky factor of a covariance. It is also the scale of the independent proposal.
        centre: The centre of the independent proposal, as parameters by name.
        moves: As in ``fit``.
        particles, sticks, proposal: As in ``particle_filter``.
    """
    check_problem(model, data)
    size, shares, root = model._dimension, move_probabilities(moves), jnp.asarray(scale, float)
    if root.shape not in ((), (size,), (size, size)):
        raise ValueError(
            f"scale must be a number or have shape ({size},) or ({size}, {size}), not {root.shape}."
        )
    if centre is None and independent_share(shares) > 0:
        raise ValueError(
            "Independent moves need centre, a value for each parameter near the posterior's middle."
        )
    position = jnp.zeros(size) if centre is None else model._unconstrain(centre)
    root = jnp.tril(root) if root.ndim == 2 else root * np.eye(size)
    tuning = Tuning(
        position, root, jnp.ones(()), jnp.asarray(shares), jax.tree.map(jnp.asarray, Parts.none(size))
    )
    kernel = Kernel(
        ParticleLikelihood(Options(particles, sticks, proposal).checked(model.process, model.noise))
    )
    return SamplingKernel(
        lambda key, parameters: kernel.init(model, data, key, model._unconstrain(parameters)),
        lambda key, state: kernel.step(model, data, tuning, key, state),
    )
