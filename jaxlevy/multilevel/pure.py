"""This module gives the paper's Algorithms 5 and 6 as pure functions, on the code that ``fit_multilevel`` runs."""

from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxlevy import arguments
from jaxlevy.compiling import compiled
from jaxlevy.data.observations import Observations
from jaxlevy.data.series import Series
from jaxlevy.fitting.pmmh import SamplingKernel, fixed_tuning, pure_kernel
from jaxlevy.fitting.problem import check_problem
from jaxlevy.likelihoods.base import Choices
from jaxlevy.likelihoods.inputs import check_inputs
from jaxlevy.likelihoods.particle.sampling import ParticleLikelihood
from jaxlevy.mcmc.kernel import Posterior
from jaxlevy.model.model import Model
from jaxlevy.model.noise import Noise
from jaxlevy.model.parameters import as_floats
from jaxlevy.model.parts import Parts
from jaxlevy.model.processes.base import Process
from jaxlevy.model.trades import TradeNoise
from jaxlevy.multilevel.coupling import Pair
from jaxlevy.multilevel.delta import DeltaLikelihood, Weighted


class Side(NamedTuple):
    """What turns a draw of the coupled model into a draw of one of its two levels."""

    log_weight: Float[Array, ""]  #: log R over the final particles, for functions of the parameters
    path: Float[Array, "periods 2"] | None  #: one particle's true end and extreme at this level, if asked for
    path_log_weight: Float[Array, ""] | None  #: that particle's own log R, for functions of the path


class DeltaResult(NamedTuple):
    log_likelihood: Float[Array, ""]  #: of the coupled model. NaN if a traced parameter is out of range
    increments: Float[Array, " periods"]  #: each period's share of it
    ess: Float[Array, " periods"]  #: each period's effective sample size
    coarse: Side
    fine: Side


class CoupledState(NamedTuple):
    """A ``KernelState`` of the coupled model, with the weights that take it to each level."""

    position: Array
    log_prior: Array
    log_likelihood: Array
    keys: Array
    parameters: dict[str, Array]
    coarse: Side
    fine: Side


def delta_particle_filter(
    key: Array,
    process: Process,
    noise: Noise,
    data: Observations,
    coarse: int = 5,
    fine: int = 10,
    particles: int = 512,
    proposal: str = "guided",
    *,
    coupling: str = "shared",
    resampling: str = "systematic",
    threshold: float = 0.5,
    path: bool = False,
) -> DeltaResult:
    """Filter two numbers of sticks at once: Algorithm 5 of Jasra, Maama and Mijatović.

    A particle is a pair of paths, weighted in each period by max(g, g') of their two noise densities. A level's
    weight R is the product over the periods of its own density over that maximum.

    Args:
        key: A JAX random key.
        process: The true log price's law.
        noise: The reporting error's law.
        data: The reported series.
        coarse: The smaller number of sticks.
        fine: The larger number of sticks.
        particles, proposal, resampling, threshold: As in ``particle_filter``.
        coupling: As in ``sample_coupled``.
        path: Also draw one pair of paths.

    Returns:
        ``log_likelihood``, ``increments`` and ``ess`` of the coupled model, and the sides ``coarse`` and ``fine``.
        For either side, exp(``log_likelihood`` + ``side.log_weight``) is unbiased for that level's likelihood.
        With ``path``, a side also has a ``path`` of shape (periods, 2) and its ``path_log_weight``.

    Example:
        >>> import jax
        >>> import jaxlevy as jl
        >>> process, noise = model.at({"sigma": 0.02})
        >>> found = jl.delta_particle_filter(jax.random.key(0), process, noise, data, 20, 30, 256)
        >>> bool(abs(found.fine.log_weight - found.coarse.log_weight) < 0.1)
        True
    """
    parts = Parts(process, noise)
    check_inputs(parts, data)
    check_levels_apply(parts, data)
    pair = Pair(coarse, fine, coupling).checked()
    single = ParticleLikelihood(particles, pair.fine, proposal, resampling, threshold, guesses_tries=True)
    likelihood = DeltaLikelihood.between(pair, single.checked(parts), bool(path))
    increments, ess, weighted = _filter(key, likelihood, as_floats(parts), data.likelihood_series())
    return DeltaResult(increments.sum(), increments, ess, *_sides(weighted, data))


@compiled()
def _filter(
    key: Array, likelihood: DeltaLikelihood, parts: Parts, series: Series
) -> tuple[Array, Array, Weighted]:
    run, draw = likelihood.coupled_filter(jax.random.split(key, len(series)), parts, series)
    return run.increments, run.ess, jax.tree.map(lambda x: jnp.where(parts.valid(), x, jnp.nan), draw())


def coupled_kernel(
    model: Model,
    data: Observations,
    scale: ArrayLike,
    *,
    coarse: int = 5,
    fine: int = 10,
    coupling: str = "shared",
    centre: Mapping[str, ArrayLike] | None = None,
    moves: str | Mapping[str, float] = "random_walk",
    particles: int = 512,
    proposal: str = "guided",
    path: bool = False,
) -> SamplingKernel:
    """Build PMMH on the delta particle filter, with no adaptation: Algorithm 6 of Jasra, Maama and Mijatović.

    The chain follows neither level's posterior. The mean of a function of ``state.parameters`` under the weights
    exp(``state.fine.log_weight``) estimates its posterior mean at the fine level, and likewise at the coarse.
    The difference of the two is one correction of the multilevel estimator.

    Args:
        model: The paper's model, with no optional part.
        data: The reported series.
        scale, centre, moves: As in ``pmmh_kernel``.
        coarse, fine, coupling, particles, proposal: As in ``delta_particle_filter``.
        path: Keep each level's path in the state. Weight a function of ``state.fine.path`` by
            exp(``state.fine.path_log_weight``), and likewise for ``state.coarse``.

    Returns:
        ``init`` and ``step``, as ``pmmh_kernel`` gives them. A state also has the sides ``coarse`` and ``fine``.

    Example:
        >>> import jax
        >>> import jaxlevy as jl
        >>> kernel = jl.coupled_kernel(model, data, scale=0.1, coarse=15, fine=20, particles=64)
        >>> state = kernel.init(jax.random.key(0), {"sigma": 0.02})
        >>> bool(state.fine.log_weight <= 0)
        True
    """
    check_problem(model, data)
    check_levels_apply(model.parts, data)
    pair = Pair(coarse, fine, coupling).checked()
    tuning = fixed_tuning(model, scale, centre, moves)
    choices = Choices(arguments.count("particles", particles), pair.fine, proposal)
    single = ParticleLikelihood.cheapest(model.parts, data.relative_series, choices)
    posterior = Posterior(model, DeltaLikelihood.between(pair, single, bool(path)), data.likelihood_series())
    return pure_kernel(posterior, tuning, CoupledState, lambda weighted: _sides(weighted, data))


def _sides(weighted: Weighted, data: Observations) -> tuple[Side, Side]:
    """Split a draw into its coarse and its fine side, with the paths as log prices."""
    paths = None if weighted.paths is None else weighted.paths + data.anchors(jnp)
    both = Side(weighted.log_weights, paths, weighted.path_log_weights)
    return jax.tree.map(lambda x: x[1], both), jax.tree.map(lambda x: x[0], both)


def check_levels_apply(parts: Parts, data: Observations) -> None:
    """Refuse a model or a series that has no levels to couple."""
    if optional := parts.optional + ["TradeNoise"] * isinstance(parts.noise, TradeNoise):
        raise ValueError(
            f"Multilevel PMMH takes the paper's model alone, not {' or '.join(optional)}. Use fit."
        )
    if data.points is not None:
        raise ValueError(
            f"Each {data.side} of this series is the best of a few prices (data.points). That law is "
            "drawn exactly, so there are no levels to correct. Use fit in place of multilevel."
        )
