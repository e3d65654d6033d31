"""PMMH as a pure pair of functions, for users who write their own loop."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxlevy import arguments
from jaxlevy.data.observations import Observations
from jaxlevy.fitting.problem import check_problem
from jaxlevy.likelihoods import registry
from jaxlevy.likelihoods.base import Choices
from jaxlevy.likelihoods.inputs import informative
from jaxlevy.mcmc import kernel
from jaxlevy.mcmc.kernel import ChainState, Info, Posterior, independent_share, move_probabilities
from jaxlevy.mcmc.proposals import Mixture, Tuning
from jaxlevy.model.model import Model


class KernelState(NamedTuple):
    """A ``ChainState``, and its parameters by name."""

    position: Array
    log_prior: Array
    log_likelihood: Array
    keys: Array
    parameters: dict[str, Array]


class SamplingKernel(NamedTuple):
    init: Callable[[Array, Mapping[str, Any]], KernelState]  #: (key, parameters by name) -> state
    step: Callable[[Array, KernelState], tuple[KernelState, Info]]  #: (key, state) -> (state, info)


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

    Example:
        >>> import jax
        >>> import jaxlevy as jl
        >>> kernel = jl.pmmh_kernel(model, data, scale=0.1, particles=64)
        >>> state = kernel.init(jax.random.key(0), {"sigma": 0.02})
        >>> state, info = jax.jit(kernel.step)(jax.random.key(1), state)
        >>> list(state.parameters)
        ['sigma']
    """
    check_problem(model, data)
    size = model._dimension
    shares = move_probabilities(moves)
    root = jnp.asarray(scale, float)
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
    mixture = jax.tree.map(jnp.asarray, Mixture.none(size))
    tuning = Tuning(position, root, jnp.ones(()), jnp.asarray(shares), mixture)
    data = informative(model._parts, data)
    choices = Choices(arguments.count("particles", particles), sticks, proposal)
    posterior = Posterior(
        model, registry.GENERAL.cheapest(model._parts, data._relative, choices), data._series()
    )

    def init(key: Array, parameters: Mapping[str, Any]) -> KernelState:
        state, _ = kernel.evaluate(
            posterior, model._unconstrain(parameters), kernel.fresh_keys(key, len(data))
        )
        valid = jnp.isfinite(state.log_prior + state.log_likelihood)  # if not, any valid proposal replaces it
        state = state._replace(
            log_prior=jnp.where(valid, state.log_prior, 0.0),
            log_likelihood=jnp.where(valid, state.log_likelihood, -jnp.inf),
        )
        return KernelState(*state, model._constrain(state.position))

    def step(key: Array, state: KernelState) -> tuple[KernelState, Info]:
        taken = kernel.step(posterior, tuning, key, ChainState(*state[:4]), latent=False)
        return KernelState(*taken.state, model._constrain(taken.state.position)), taken.info

    return SamplingKernel(init, step)
