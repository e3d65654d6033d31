"""This module chooses the model and the method for a series, and fits it. ``analysis.judged`` adds the verdict."""

import math
from typing import Any

from jaxlevy.data.factors import Benchmarks, with_factors
from jaxlevy.data.observations import Observations
from jaxlevy.data.prices import as_observations
from jaxlevy.fitting.problem import Folder, Problem, Settings
from jaxlevy.fitting.sampling import sample
from jaxlevy.likelihoods import registry
from jaxlevy.model import automatic
from jaxlevy.model.model import Model
from jaxlevy.purity import impure
from jaxlevy.results.ahead import with_later_benchmark
from jaxlevy.results.compat import Result
from jaxlevy.runtime.checkpoint import stored_identity

#: Single chains make at least this many draws each.
_LEAST_DRAWS = 400
#: A result holds about this many values of one latent variable at most.
_MOST_PATH_VALUES = 6e6
#: About every second draw of a population is effective, so the others need no path.
#: A path of traded prices costs twenty passes of their likelihood, so fewer still get one.
_LEAST_THIN = {"kalman": 2, "lags": 2, "bars": 4}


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
    data: Observations,
    benchmark: Benchmarks | None,
    seed: int,
    checkpoint: Folder | None,
    progress: bool | None,
    padded_to: int = 0,
) -> Result:
    """Do the fit of ``jaxlevy.analyze``, whose arguments these are. The caller holds the checkpoint's lock.

    ``padded_to`` is a length that other series share, and with it their compiled code.
    """
    data = with_factors(data, benchmark)
    begun = stored_identity(checkpoint)
    edition = begun.get("edition", 1) if begun else automatic.EDITION
    model, data, reasons = automatic.choose(data, edition)
    kind = registry.fastest(model.parts, data.relative_series)
    method = kind.name
    thin = max(math.ceil(4 * 1000 * len(data) / _MOST_PATH_VALUES), _LEAST_THIN.get(method, 1))
    settings = Settings(method, 4, _LEAST_DRAWS, seed, thin_paths=thin, padded_to=padded_to)
    reasons.append(f"The method is {method!r}, the fastest that takes this model.")
    identity = settings.identity() | ({"edition": edition} if edition > 1 else {})
    problem = Problem.of(model, data, settings).with_checkpoint(checkpoint, identity)
    result = sample(problem, progress, plans_draws=True, notes={"choices": "\n".join(reasons)})
    return with_later_benchmark(result, benchmark)
