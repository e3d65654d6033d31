"""This module measures the calibration of one-step forecasts, and the particle filter's health in each period."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxlevy.analysis import filtering, replicates
from jaxlevy.analysis.path import period_index
from jaxlevy.compiling import in_precision
from jaxlevy.data.series import Periods, Series
from jaxlevy.likelihoods.inputs import informative
from jaxlevy.likelihoods.particle.sampling import ParticleLikelihood
from jaxlevy.model.parts import Parts
from jaxlevy.model.period import Dynamics, State
from jaxlevy.results.compat import Result
from jaxlevy.results.draws import Draws, reports
from jaxlevy.runtime.devices import map_chains
from jaxlevy.variates.basic import as_key

_FILTERS = 32
_HEALTH_FILTERS = 8


def one_step(idata: Result, seed: int = 0) -> pd.DataFrame:
    """Find where each report falls in its forecast from the reports before it, averaged over the posterior.

    These are the probability integral transforms of Diebold, Gunther and Tay (1998).

    Args:
        idata: A fit.
        seed: The same seed gives the same table.

    Returns:
        A row for each period. ``end`` and ``high`` (or ``low``) are the forecast's probabilities of a lower
        report: under the right model they are uniform. ``effective_share`` is the share of the stick-breaking
        filter's particles that the period leaves effective, with the fit's own settings.

    Example:
        >>> import jaxlevy as jl
        >>> list(jl.one_step(idata))
        ['end', 'high', 'effective_share']
    """
    draws = Draws.of(idata)
    random = replicates.generator(seed, 4)
    data = draws.data
    replicates.require_sample(draws.parts().noise)
    some = draws.thinned(_FILTERS)
    runs = [filtering.predict(some, data, _ranks, random) for _ in range(max(_FILTERS // len(some), 1))]
    ranks = np.where(np.isnan(reports(data)), np.nan, np.mean(runs, axis=(0, 1), dtype=float))
    shares = _effective_shares(draws.thinned(_HEALTH_FILTERS), random)
    return pd.DataFrame(
        {"end": ranks[:, 0], data.side: ranks[:, 1], "effective_share": shares}, period_index(data)
    )


def _ranks(key: Array, dynamics: Dynamics, states: State, series: Series) -> Array:
    def one(row: tuple[Array, State, Periods]) -> Array:
        key, state, period = row
        outcome = dynamics.step(key, state, period._replace(benchmark=None))[1]
        return jnp.mean(outcome.reported < period.reported, axis=0, dtype=float)

    return jax.lax.map(one, (jax.random.split(key, len(series)), states, series.periods))


def _effective_shares(draws: Draws, random: np.random.Generator) -> np.ndarray:
    parts = draws.parts()
    names = ("particles", "sticks", "proposal") if "proposal" in draws.settings else ()
    likelihood = ParticleLikelihood(**{name: draws.settings[name] for name in names}).checked(parts)
    own = (replicates.key_words(random, len(draws)), in_precision(parts))
    sizes = map_chains(
        _ess, None, (likelihood, informative(parts, draws.data).likelihood_series()), own, 1, quick=True
    )
    return np.mean(np.asarray(sizes), axis=0, dtype=float) / likelihood.particles


def _ess(_: None, shared: tuple[ParticleLikelihood, Series], own: tuple[Array, Parts]) -> Array:
    return shared[0].states_and_ess(as_key(own[0]), own[1], shared[1], 1)[1]
