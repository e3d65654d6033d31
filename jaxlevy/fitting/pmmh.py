"""This module offers PMMH as a pure pair of functions, for users who write their own loop."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxlevy import arguments
from jaxlevy.compiling import is_traced
from jaxlevy.data.observations import Observations
from jaxlevy.fitting.positions import position_of
from jaxlevy.fitting.problem import check_problem
from jaxlevy.likelihoods import registry
from jaxlevy.likelihoods.base import Choices, Path
from jaxlevy.likelihoods.inputs import informative
from jaxlevy.mcmc import kernel
from jaxlevy.mcmc.kernel import ChainState, Info, Posterior
from jaxlevy.mcmc.proposals import Mixture, Tuning, independent_share, move_probabilities
from jaxlevy.model.model import Model
from jaxlevy.purity import warn_if

#: A ``KernelState``, or a named tuple that begins with its fields.
State = Any

_OUTSIDE = (
    "A kernel's init was given a value outside the support of its prior. That chain starts elsewhere, and takes "
    "its first valid proposal. Give values strictly inside each support, or drop that chain's first steps."
)


class KernelState(NamedTuple):
    """The state of one chain: a ``ChainState``, and its parameters by name."""

    position: Array
    log_prior: Array
    log_likelihood: Array
    keys: Array
    parameters: dict[str, Array]


class PathState(NamedTuple):
    """A ``KernelState`` with a draw of the true path."""

    position: Array
    log_prior: Array
    log_likelihood: Array
    keys: Array
    parameters: dict[str, Array]
    path: Array  #: (periods, 2): the true log price at each period's end and at its extreme


class SamplingKernel(NamedTuple):
    """A Markov kernel as two pure functions."""

    init: Callable[[Array, Mapping[str, ArrayLike]], State]  #: (key, parameters by name) -> state
    step: Callable[[Array, State], tuple[State, Info]]  #: (key, state) -> (state, info)


def pmmh_kernel(
    model: Model,
    data: Observations,
    scale: ArrayLike,
    *,
    centre: Mapping[str, ArrayLike] | None = None,
    moves: str | Mapping[str, float] = "random_walk",
    particles: int = 512,
    sticks: int = 15,
    proposal: str = "guided",
    path: bool = False,
) -> SamplingKernel:
    """Build the kernel that ``fit`` runs, with no adaptation: Algorithm 3 of Jasra, Maama and Mijatović.

    Args:
        model: The model.
        data: The reported series.
        scale: The standard deviation of a step in the unconstrained space: one number, one a coordinate, or
            the lower Cholesky factor of a covariance. It is also the scale of the independent proposal.
        centre: The centre of the independent proposal, as parameters by name.
        moves: As in ``fit``.
        particles, sticks, proposal: As in ``particle_filter``.
        path: Keep a draw of the true (end, extreme) of each period in the state, as ``state.path``.

    Returns:
        The functions ``init(key, parameters)``, which gives a state, and ``step(key, state)``, which gives the
        next state and an ``info``. ``jit``, ``vmap`` and ``scan`` work on both. ``init`` raises at a known value
        outside its prior's support. At a traced one it warns, and the chain takes its first valid proposal.

    Example:
        >>> import jax
        >>> import jaxlevy as jl
        >>> kernel = jl.pmmh_kernel(model, data, scale=0.1, particles=64, path=True)
        >>> state = kernel.init(jax.random.key(0), {"sigma": 0.02})
        >>> state, info = jax.jit(kernel.step)(jax.random.key(1), state)
        >>> list(state.parameters), state.path.shape
        (['sigma'], (40, 2))
    """
    data = check_problem(model, data)
    tuning = fixed_tuning(model, scale, centre, moves)
    data = informative(model.parts, data)
    choices = Choices(arguments.count("particles", particles), sticks, proposal)
    likelihood = registry.GENERAL.cheapest(model.parts, data.relative_series, choices)
    posterior = Posterior(model, likelihood, data.likelihood_series())

    def prices(drawn: Path) -> tuple[Array]:
        return (jnp.stack(drawn.truth[:2], axis=-1) + data.anchors(jnp),)

    return pure_kernel(posterior, tuning, *((PathState, prices) if path else (KernelState, None)))


def fixed_tuning(
    model: Model, scale: ArrayLike, centre: Mapping[str, ArrayLike] | None, moves: str | Mapping[str, float]
) -> Tuning:
    """Check a user's description of the proposals, and give it in the form that the kernel takes."""
    size = model.dimension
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
    position = jnp.zeros(size) if centre is None else position_of(model, centre, "centre")
    root = jnp.tril(root) if root.ndim == 2 else root * np.eye(size)
    mixture = jax.tree.map(jnp.asarray, Mixture.none(size))
    return Tuning(position, root, jnp.ones(()), jnp.asarray(shares), mixture)


def pure_kernel(
    posterior: Posterior, tuning: Tuning, state_type: Callable[..., State], keep: Callable[..., tuple] | None
) -> SamplingKernel:
    """Wrap the sampler's one kernel as ``init`` and ``step``.

    ``state_type`` begins with the fields of ``KernelState``. ``keep`` gives its further fields from what the
    likelihood draws, and they stay as they are when a proposal is rejected.
    """
    model = posterior.model
    own = len(ChainState._fields)

    @jax.jit
    def start(key: Array, position: Array) -> State:
        inside = jnp.isfinite(position)
        position = jnp.where(inside, position, jnp.nan_to_num(tuning.centre))
        keys = kernel.fresh_keys(key, len(posterior.series))
        state, evaluation = kernel.evaluate(posterior, position, keys)
        # Any valid proposal replaces a state that is not valid.
        valid = inside.all() & jnp.isfinite(state.log_prior + state.log_likelihood)
        state = state._replace(
            log_prior=jnp.where(valid, state.log_prior, 0.0),
            log_likelihood=jnp.where(valid, state.log_likelihood, -jnp.inf),
        )
        kept = () if keep is None else keep(evaluation.draw())
        return state_type(*state, model.constrain(position), *kept)

    def init(key: Array, parameters: Mapping[str, ArrayLike]) -> State:
        position = position_of(model, parameters)
        if is_traced((dict(parameters), model)):
            warn_if(~jnp.isfinite(position).all(), _OUTSIDE)
        return start(key, position)

    def step(key: Array, state: State) -> tuple[State, Info]:
        taken = kernel.step(posterior, tuning, key, ChainState(*state[:own]), latent=keep is not None)
        info = cast(Info, taken.info)
        drawn = () if keep is None else keep(taken.draw.latent)
        kept = jax.tree.map(lambda new, old: jnp.where(info.accepted, new, old), drawn, state[own + 1 :])
        return state_type(*taken.state, model.constrain(taken.state.position), *kept), info

    return SamplingKernel(init, step)
