"""This module offers a whole fit as one pure function of a key, a model and its data."""

import functools
import math
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxlevy import arguments
from jaxlevy.compiling import compiled, in_float64, in_precision, is_traced, is_tracing, precision
from jaxlevy.data.observations import Observations
from jaxlevy.fitting.problem import check_problem
from jaxlevy.likelihoods import registry
from jaxlevy.likelihoods.base import Likelihood
from jaxlevy.likelihoods.inputs import informative_series
from jaxlevy.likelihoods.own import LogLikelihood, OwnLikelihood
from jaxlevy.mcmc import ensemble, target
from jaxlevy.mcmc.ensemble import POPULATIONS, Ensemble
from jaxlevy.mcmc.kernel import Posterior
from jaxlevy.mcmc.population import Outcomes, Points
from jaxlevy.model.model import Model, Values

#: However few chains are asked for, a population has this many walkers for each parameter, up to its usual size.
_WALKERS_A_PARAMETER = 8


class Sample(NamedTuple):
    """What ``sample`` returns. It is a pytree of arrays."""

    parameters: dict[str, Array]  #: by name, each of shape (chains, draws, ...)
    log_evidence: Float[Array, ""]  #: the log marginal likelihood
    converged: Bool[Array, ""]  #: every population reached the posterior, they agree, and their walkers mix
    log_evidence_error: Float[Array, ""]
    nested_rhat: Float[Array, ""]  #: the largest of any parameter
    ess: Float[Array, ""]  #: the least effective sample size of any parameter
    temperature: Float[Array, ""]  #: the lowest of the populations'. It is 1 at the posterior
    stats: dict[str, Array]  #: what a result's ``sample_stats`` holds, each of shape (chains, draws)


class Kept(NamedTuple):
    """One draw of every walker. The arrays have the axes (populations, walkers) first."""

    points: Points
    outcomes: Outcomes
    parameters: Values
    stats: dict[str, Array]


def sample(
    key: Array,
    model: Model,
    data: Observations,
    chains: int = 256,
    draws: int = 64,
    *,
    thin: int = 1,
    likelihood: LogLikelihood | None = None,
) -> Sample:
    """Sample a model's posterior, with no start, tuning or host in the way.

    Four independent populations of walkers go from the prior to the posterior by tempered sequential Monte Carlo
    (Del Moral, Doucet and Jasra, 2006), and then go on as Markov chains. It works under ``jit``, and under ``vmap``
    over keys, stacked models and stacked ``Observations``. ``to_result`` adds the true paths and the warnings.

    Closes alone take the Kalman likelihood, and traded prices their own, in the precision that is in force. The
    paper's model with highs or lows takes the Wiener-Hopf likelihood, which needs float64 around any transformation.
    Other models need a ``likelihood`` of your own.

    Args:
        key: A JAX random key.
        model: The model, with a prior on each parameter to estimate.
        data: The reported series.
        chains: How many walkers to return. Each quarter of them comes from one population.
        draws: How many draws to keep of each.
        thin: How many steps a walker takes for each draw.
        likelihood: A deterministic log-likelihood to use in place of the built-in one. It is called as
            ``log_likelihood`` is, with the process, the noise and the data, and any optional parts by keyword.

    Returns:
        A named tuple. ``parameters`` holds the draws by name, each of shape (chains, draws, ...). Compiled code
        cannot warn, so look at ``converged`` before you use them. It also has ``log_evidence`` and
        ``log_evidence_error``, the worst ``nested_rhat`` and ``ess``, the ``temperature`` reached, and ``stats``.

    Example:
        >>> import jax
        >>> import jaxlevy as jl
        >>> closes = jl.Observations(longer_data.end)
        >>> run = jax.jit(jl.sample)(jax.random.key(0), model, closes)
        >>> run.parameters["sigma"].shape, bool(run.converged)
        ((256, 64), True)
    """
    counts = [arguments.count(*pair) for pair in (("chains", chains), ("draws", draws), ("thin", thin))]
    posterior = posterior_of(model, data, likelihood)
    needs_float64 = posterior.likelihood.float64
    if needs_float64 and not in_float64() and (is_tracing() or is_traced((key, posterior))):
        raise RuntimeError(
            "The paper's model with highs or lows needs float64. Call jax.config.update('jax_enable_x64', True) at the "
            "start of your program, or put `with jax.enable_x64(True):` around the whole transformation."
        )
    with precision(needs_float64):
        return _sample(key, in_precision(posterior), *counts)


def posterior_of(model: Model, data: Observations, own: LogLikelihood | None = None) -> Posterior:
    """Return the law that a population samples, by the user's ``own`` likelihood or else the cheapest that applies."""
    data = check_problem(model, data)
    series = informative_series(model.parts, data)
    if own is None:
        return Posterior(model, registry.for_population(model.parts, series), series)
    if not callable(own):
        raise TypeError(f"likelihood must be a function of (process, noise, data), but it is {own!r}.")
    # The sampler needs only an Evaluable. No posterior of this kind goes on to a fit, which needs the rest.
    return Posterior(model, cast(Likelihood, OwnLikelihood(own, data)), series)


def kept_of(model: Model, state: Ensemble) -> Kept:
    """Return the walkers' present positions as a draw."""
    points = state.populations.walkers
    outcomes = state.outcomes
    parameters, log_prior = jax.vmap(functools.partial(target.parameters_at, model))(points)
    stats = {"lp": log_prior + points.log_likelihood, "total_log_likelihood": points.log_likelihood}
    stats |= {"move": outcomes.independent.astype(jnp.int32)}
    stats |= {name: getattr(outcomes, name) for name in ("accepted", "acceptance_rate", "invalid")}
    return Kept(points, outcomes, parameters, stats)


@compiled("chains", "draws", "thin")
def _sample(key: Array, posterior: Posterior, chains: int, draws: int, thin: int) -> Sample:
    model = posterior.model
    start_key, key = jax.random.split(key)
    fewest = min(_WALKERS_A_PARAMETER * (model.dimension + 1), ensemble.USUAL_WALKERS)
    count = ensemble.first_count(max(math.ceil(chains / POPULATIONS), fewest), model.dimension)
    evaluate = functools.partial(target.evaluate, posterior)

    def draw(state: Ensemble, age: Array) -> tuple[Ensemble, Kept]:
        state = ensemble.advance(evaluate, key, state, age, ensemble.MOST_WARM_UP)
        return state, kept_of(model, state)

    ages = ensemble.burn_in(model.dimension) + thin * jnp.arange(1, draws + 1)
    state, kept = lax.scan(draw, ensemble.init(target.first_draws(start_key, model, count)[0]), ages)
    kept = jax.tree.map(lambda x: jnp.moveaxis(x, 0, 2), kept)
    summary = ensemble.summarise(state, kept.points, kept.outcomes)

    populations = np.arange(chains) * POPULATIONS // chains
    walkers = np.arange(chains) - np.searchsorted(populations, populations)
    parameters, stats = jax.tree.map(lambda x: x[populations, walkers], (kept.parameters, kept.stats))
    return Sample(parameters=parameters, stats=stats, **summary._asdict())
