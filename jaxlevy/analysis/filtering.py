"""This module filters a series at draws from a fit, to say what the model knew before each period.

A likelihood draws states from p(state before period n | reports before n, parameters). A predictor turns them into
forecasts within the same compiled program, so that the states never reach the host.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
from jax import Array

from jaxlevy.analysis import replicates
from jaxlevy.compiling import Effort, in_precision, precision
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
Prediction = TypeVar("Prediction")
#: It takes a key, the model, states of shape (periods, count) and the series. It is compiled, so it must be hashable.
Predictor = Callable[[Array, Dynamics, State, Series], Prediction]


def likelihood_for(draws: Draws, series: Series, particles: int, unbiased: bool = False) -> Likelihood:
    """Return the fastest likelihood of the model that was fitted. For traded prices it may be the ``unbiased`` one."""
    parts = take(draws.parts(), len(draws) // 2)
    sticks = int(draws.settings.get("sticks", 30))
    kind = registry.fastest(parts, series, sticks)
    if not unbiased:
        kind = registry.over_many_draws(kind, parts, series) or kind
    likelihood = kind.cheapest(parts, series, Choices(particles if kind.random else None, sticks))
    return likelihood.draft() if kind.takes_many_draws else likelihood


def predict(
    draws: Draws,
    data: Observations,
    predictor: Predictor[Prediction],
    random: np.random.Generator,
    count: int = 256,
) -> Any:
    """Return what a predictor makes of the filtered states.

    Args:
        draws: The draws of the parameters at which to filter.
        data: A series that begins with the fitted periods.
        predictor: It returns a pytree of arrays whose first axis is over the periods.
        random: The source of the keys.
        count: How many states to draw for each period and each draw of the parameters.

    Returns:
        The predictor's pytree, of NumPy arrays with the axes (draws, periods) first.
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
        found = map_chains(
            _predict, (predictor, count), shared, own, 1, quick, Effort.LIGHT if quick else Effort.FULL
        )
    return jax.tree.map(lambda x: x[:, : len(data)], found)


def _predict(
    static: tuple[Predictor[Prediction], int], shared: tuple[Likelihood, Series], own: tuple[Array, Parts]
) -> Prediction:
    predictor, count = static
    likelihood, series = shared
    words, parts = own
    filter_key, predict_key = jax.random.split(as_key(words))
    states = likelihood.states(filter_key, parts, series, count)
    return predictor(predict_key, Dynamics.of(parts, series, likelihood.forecast_sticks), states, series)
