"""A series in, an answer out: choose the model and the method, and draw until the answer is good enough."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from jaxlevy.data.factors import loaded, with_factors
from jaxlevy.data.observations import Observations
from jaxlevy.data.prices import as_observations
from jaxlevy.fitting.problem import Folder, Problem, Settings
from jaxlevy.fitting.sampling import sample
from jaxlevy.likelihoods import registry
from jaxlevy.likelihoods.base import Facts
from jaxlevy.model import automatic
from jaxlevy.model.model import Model
from jaxlevy.purity import impure
from jaxlevy.results import diagnostics, layout
from jaxlevy.results.ahead import with_later_benchmark
from jaxlevy.results.compat import Result
from jaxlevy.runtime.checkpoint import holding, stored_identity

GOAL_ESS = 400
GOAL_RHAT = 1.01
_FIRST_DRAWS = 400
_MOST_DRAWS = 6000
_MOST_PATH_VALUES = 6e6  # of one latent variable, which bounds a result's size
_WARMUP = 100
#: About every second draw of a population is effective, so the others need no path.
_POPULATION_THIN = 2
_LEAST_EFFICIENCY = 0.06  # effective draws for each draw
_MOST_RESTARTS = 2


@impure
def analyze(
    data: Any,
    benchmark: Any = None,
    seed: int = 0,
    *,
    excess: Collection[str] = (),
    checkpoint: Folder | None = None,
    progress: bool | None = None,
) -> Result:
    """Estimate what a series is really worth, and how risky it is, with no options to set.

    A series with its own highs is a traded price, and gets gaps. One of closes alone may be smoothed. Both get
    heavy tails, changing volatility and rare misprints. Four chains draw until every parameter has an effective
    sample size of 400 and an R-hat of at most 1.01.

    Args:
        data: Observations, or a path or a frame as ``read_prices`` takes them. A table is read by the week, or
            by its rows if those are longer.
        benchmark: A liquid series in any of those forms, at least as frequent. It is aligned by date. Up to 8
            may be given as a mapping from their names. Closes after the fund's last report are kept for ``nowcast``.
        seed: The same seed gives the same draws.
        excess: The names of those benchmarks that are net of the risk-free rate already.
        checkpoint, progress: As in ``fit``.

    Returns:
        A result like ``fit``'s. ``attrs["choices"]`` says what was chosen and why. For closes alone,
        ``attrs["smoothing_probability"]`` is the probability that there is any smoothing.

    Example:
        >>> import jaxlevy as jl
        >>> result = jl.analyze(monthly_prices)
        >>> bool(jl.performance(result).loc["smoothing", "true"] > 0.2)
        True
    """
    benchmark = loaded(benchmark, excess)
    observations = with_factors(as_observations(data, None), benchmark)
    with holding(checkpoint):
        return with_later_benchmark(analyze_observations(observations, seed, checkpoint, progress), benchmark)


@impure
def choose_model(data: Any) -> Model:
    """Return the model that ``analyze`` would fit, with priors that scale with the data.

    Change a part with ``dataclasses.replace``, and pass the model to ``fit`` or ``sample``. docs/model.md lists the
    priors.

    Args:
        data: Observations, or a path or a frame as ``read_prices`` takes them. If the Observations hold a
            ``benchmark``, the model has a beta.

    Returns:
        The model. Its parts are all public classes.

    Example:
        >>> import dataclasses
        >>> import jaxlevy as jl
        >>> chosen = jl.choose_model(monthly_prices)
        >>> unsmoothed = dataclasses.replace(chosen, smoothing=None)
        >>> len(chosen.priors), len(unsmoothed.priors)
        (11, 8)
    """
    return automatic.choose(as_observations(data, None)).model


def analyze_observations(
    data: Observations, seed: int, checkpoint: Folder | None, progress: bool | None, padded_to: int = 0
) -> Result:
    begun = stored_identity(checkpoint)
    edition = begun.get("edition", 1) if begun else automatic.EDITION
    model, data, reasons = automatic.choose(data, edition)
    kind = registry.fastest(model.parts, data.relative_series)
    method = kind.name
    thin = max(
        math.ceil(4 * 1000 * len(data) / _MOST_PATH_VALUES), _POPULATION_THIN if kind.takes_many_draws else 1
    )
    settings = Settings(method, 4, _FIRST_DRAWS, seed, _WARMUP, thin_paths=thin, padded_to=padded_to)
    reasons.append(f"The method is {method!r}, the fastest that takes this model.")
    identity = settings.identity() | ({"edition": edition} if edition > 1 else {})
    problem = Problem.of(model, data, settings).with_checkpoint(checkpoint, identity)
    return sample(problem, progress, enough_draws, notes={"choices": "\n".join(reasons)})


def enough_draws(parameters: dict[str, np.ndarray], facts: Facts) -> int | None:
    """How many draws each chain should have in all, given those so far. None if it is quicker to start again."""
    chains, draws = next(iter(parameters.values())).shape[:2]
    table = diagnostics.summarise(layout.draw_group(parameters)).fillna({"r_hat": 2.0}).fillna(1.0)
    # The tails need half as many, unless the proposals may be thin there.
    thin = facts.get("pareto_k", 0.0) > diagnostics.MOST_PARETO_K
    ess = min(table["ess_bulk"].min(), (1 if thin else 2) * table["ess_tail"].min())
    if ess >= GOAL_ESS and table["r_hat"].max() <= GOAL_RHAT:
        return draws
    # A run of release 0.3 records no restarts, and its draws must be kept.
    if ess < _LEAST_EFFICIENCY * chains * draws and facts.get("restarts", _MOST_RESTARTS) < _MOST_RESTARTS:
        return None
    growth = np.clip(1.1 * GOAL_ESS / ess, 1.25, 2.0)
    return min(50 * math.ceil(draws * growth / 50), _MOST_DRAWS)
