"""What a fit's model knew before each period, from the reports up to then."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxlevy.analysis import replicates
from jaxlevy.compiling import in_precision, precision
from jaxlevy.data.observations import Observations
from jaxlevy.data.series import Series, shared_length
from jaxlevy.likelihoods import registry
from jaxlevy.likelihoods.base import Choices, Likelihood
from jaxlevy.likelihoods.inputs import informative
from jaxlevy.model.parts import Parts
from jaxlevy.model.period import Dynamics, State
from jaxlevy.results.draws import Draws
from jaxlevy.runtime.chains import take
from jaxlevy.runtime.devices import map_chains
from jaxlevy.variates.basic import as_key

_PARTICLES = 256
_BRIEF = 12_000  # periods over all draws, which take less time than their compilation
#: (key, the model, states of shape (periods, count), the series) -> arrays. It is compiled, so it must be hashable.
Predictor = Callable[[Array, Dynamics, State, Series], Any]


def likelihood_for(draws: Draws, series: Series, particles: int) -> Likelihood:
    """The fastest likelihood of the model that was fitted."""
    parts = take(draws.parts(), len(draws) // 2)
    sticks = int(draws.settings.get("sticks", 30))
    kind = registry.fastest(parts, series, sticks)
    likelihood = kind.cheapest(parts, series, Choices(particles if kind.random else None, sticks))
    return likelihood.draft() if kind.takes_many_draws else likelihood


def predict(
    draws: Draws, data: Observations, predictor: Predictor, random: np.random.Generator, count: int = 256
) -> Any:
    """What ``predictor`` makes of ``count`` filtered states a period, with a first axis over the draws.

    ``data`` begins with the fitted periods. The second axis is over its periods.
    """
    fitted = len(draws.data)
    series = informative(draws.parts(), data, fitted).relative_series
    likelihood = likelihood_for(draws, series, _PARTICLES)
    quick = len(draws) * len(series) <= _BRIEF
    series = series.padded(shared_length(len(series))) if likelihood.random else replicates.padded(series)
    series = dataclasses.replace(series, fitted=np.int32(fitted))
    with precision(likelihood.float64):
        shared = in_precision((likelihood, series))
        own = (replicates.key_words(random, len(draws)), in_precision(draws.parts()))
        found = map_chains(_predict, (predictor, count), shared, own, 1, quick)
    return jax.tree.map(lambda x: x[:, : len(data)], found)


def _predict(
    static: tuple[Predictor, int], shared: tuple[Likelihood, Series], own: tuple[Array, Parts]
) -> Any:
    predictor, count = static
    likelihood, series = shared
    words, parts = own
    filter_key, predict_key = jax.random.split(as_key(words))
    states = likelihood.states(filter_key, parts, series, count)
    return predictor(predict_key, Dynamics.of(parts, series, likelihood.forecast_sticks), states, series)
