"""Posterior expectations by multilevel PMMH."""

import json
import time
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxlevy import arguments
from jaxlevy.data.observations import Observations
from jaxlevy.fitting.methods import Settings
from jaxlevy.fitting.preparation import PILOT_PARTICLES, FitWarning, check_problem
from jaxlevy.fitting.progress import progress_bar
from jaxlevy.fitting.setup import Folder, pose
from jaxlevy.likelihoods.particle.filter import Options
from jaxlevy.mcmc import start
from jaxlevy.model.model import Model
from jaxlevy.multilevel import chains as multilevel
from jaxlevy.multilevel import sampling
from jaxlevy.multilevel.result import MultilevelResult
from jaxlevy.multilevel.sampling import Function, Sampler
from jaxlevy.results import layout
from jaxlevy.results.draws import reports
from jaxlevy.runtime.memory import Request

_DIMENSIONS = (*layout.DRAWS, "side")


def fit_multilevel(
    model: Model,
    data: Observations,
    levels: Sequence[int] = (5, 10, 15, 20, 30),
    seed: int = 0,
    *,
    draws: int | Sequence[int] | None = None,
    target_error: float | Mapping[str, float] | None = None,
    functions: Mapping[str, Function] | None = None,
    coupling: str = "shared",
    chains: int = 4,
    warmup: int = 200,
    max_draws: int = 20_000,
    particles: int | None = None,
    proposal: str = "guided",
    use_grid: bool = True,
    checkpoint: Folder | None = None,
    memory_budget: float | None = None,
    progress: bool | None = None,
) -> MultilevelResult:
    """Estimate posterior means as the first level's, plus a correction from each level to the next.

    Args:
        model: The model, with a prior on each parameter to estimate.
        data: The reported series.
        levels: Increasing numbers of sticks. Small noise needs a larger first level.
        seed: The same seed gives the same estimate.
        draws: For each chain, after warm-up: one number, or one a level.
        target_error: In place of ``draws``, the standard error to reach at least cost: by name, or one number
            for all quantities. With neither, it is 5% of each parameter's posterior standard deviation.
        functions: Further quantities by name. Each is ``function(parameters, path)``, of a dict of the
            estimated parameters and a NumPy array (periods, 2) of the true end and extreme. It returns a
            number or an array.
        coupling: "shared", or "paper", whose weights degenerate on all but short series.
        chains: At each level.
        warmup: Steps of each chain at the first level. The others inherit its proposals, and take a quarter.
        max_draws: The most draws that a target may ask of one chain.
        particles: By default, enough to bring the first level's log-likelihood variance under about 1.
        proposal: The filters': "guided" or "bootstrap".
        use_grid: Let the deterministic likelihood, where it applies, find the start and shape the proposals.
        checkpoint, memory_budget: As in ``fit``. A smaller target, or more draws, extends a finished run.
        progress: Show a progress bar. By default, in a terminal or a notebook.

    Returns:
        The means and their errors, and each level's chains. A doubtful one also gives a ``FitWarning``.
    """
    _check_problem(model, data)
    pairs, functions = multilevel.pairs_of(levels, coupling), _checked_functions(functions, model)
    sticks = [pairs[0].coarse, *(pair.fine for pair in pairs)]
    counts = _checked_draws(draws, target_error, len(sticks))
    facts = {"chains": arguments.count("chains", chains), "seed": arguments.count("seed", seed, 0)}
    facts |= {
        "warmup": arguments.count("warmup", warmup, 0),
        "max_draws": arguments.count("max_draws", max_draws),
    }
    options = Options(
        PILOT_PARTICLES if particles is None else particles, sticks[0], proposal, path=bool(functions)
    )
    options = options.checked(model.process, model.noise)
    first = Settings("pmmh", warmup, particles, sticks[0], options.proposal, None, use_grid, options.path)

    kept = sampling.PILOT_DRAWS * len(sticks) if counts is None else sum(counts)
    request = Request(
        len(data), chains, kept, options.particles, sticks[-1], int(options.path), memory_budget
    )
    identity = {"levels": sticks, "coupling": coupling, "warmup": warmup, "particles": particles}
    identity["without_grid"] = None if use_grid else True  # None matches a checkpoint of format 1
    began, guess = time.monotonic(), start.first_guess(model, data, start.prior_draws(model, seed))
    targets = _checked_targets(target_error, _examples(model, data, guess[0], functions))
    problem = pose(
        model, data, seed, request, checkpoint, identity | {"proposal": proposal, "paths": options.path}
    )
    with progress_bar(progress, chains) as stage:
        prepared = list(multilevel.prepare(problem, pairs, first, guess, stage))
        samplers = [Sampler(*row, functions) for row in zip(prepared, sticks, [0, *sticks[:-1]], strict=True)]
        if counts is None:
            drawn, targets = sampling.sample_to_target(samplers, targets, max_draws, stage)
        else:
            drawn = sampling.sample(samplers, counts, "sampling", stage)

    settings = _settings(model, targets) | facts | {"coupling": coupling, "proposal": options.proposal}
    settings |= {"particles": int(prepared[0].particles), "seconds": time.monotonic() - began}
    result = MultilevelResult(drawn, settings, layout.data_groups(data))
    for message in result.problems:
        warnings.warn(message, FitWarning, stacklevel=2)
    return result


def _settings(model: Model, targets: Mapping[str, Any] | None) -> dict[str, Any]:
    attrs = layout.attributes(model, {})
    return {
        "version": attrs["inference_library_version"],
        "model": json.loads(attrs["model"]),
        "target_error": {name: np.asarray(x).tolist() for name, x in (targets or {}).items()},
    }


def _check_problem(model: Model, data: Observations) -> None:
    check_problem(model, data)
    if data.points is not None:
        raise ValueError(
            f"Each {data.side} of this series is the best of a few prices (data.points). That law is "
            "drawn exactly, so there are no levels to correct. Use fit in place of multilevel."
        )


def _checked_functions(functions: Any, model: Model) -> dict[str, Function]:
    example = "a dict of functions by name, such as {'last': lambda parameters, path: path[-1, 0]}"
    arguments.instance("functions", {} if functions is None else functions, Mapping, example)
    for name, function in (functions or {}).items():
        if not callable(function):
            raise TypeError(f"functions must be {example}, but {name!r} is {function!r}.")
        if (
            not isinstance(name, str)
            or not name
            or "/" in name
            or name in (*model.priors, "cov", *_DIMENSIONS)
        ):
            raise ValueError(
                f"A function cannot be named {name!r}. Use a string with no slash, other than a "
                f"parameter's name and {', '.join(_DIMENSIONS)}."
            )
    return dict(functions or {})


def _checked_draws(draws: Any, target_error: Any, levels: int) -> list[int] | None:
    if draws is None:
        return None
    if target_error is not None:
        raise ValueError("Give draws or target_error, not both: a target decides the draws.")
    counts = [arguments.count("draws", n, 2) for n in (draws if np.iterable(draws) else [draws] * levels)]
    if len(counts) != levels:
        raise ValueError(
            f"There are {levels} levels, but draws has {len(counts)} numbers. Give one for each."
        )
    return counts


def _examples(
    model: Model, data: Observations, position: Any, functions: Mapping[str, Function]
) -> dict[str, Any]:
    """A value of each quantity. A function that cannot be called thus fails before any long work."""
    values = {name: x[None, None] for name, x in model._constrain(position).items()}
    parameters = {str(k): x.values[0, 0] for k, x in layout.parameter_group(values, model, data.side).items()}
    reported = reports(data)
    path = np.where(np.isnan(reported), data._anchors(), reported)
    with np.errstate(all="ignore"):
        return parameters | {k: sampling.call(k, f, parameters, path) for k, f in functions.items()}


def _checked_targets(target_error: Any, names: Mapping[str, Any]) -> Mapping[str, Any] | None:
    if target_error is None:
        return None
    given = target_error if isinstance(target_error, Mapping) else dict.fromkeys(names, target_error)
    if not given:
        raise ValueError(
            f"target_error is empty. Give an error for one of {', '.join(names)}, or leave it out."
        )
    for name, error in given.items():
        arguments.choice("A name in target_error", name, names)
        value = np.asarray(error)
        if value.ndim or value.dtype.kind not in "iuf" or not 0 < value < np.inf:
            raise ValueError(f"target_error must be a positive number, but for {name} it is {error!r}.")
    return {name: float(error) for name, error in given.items()}
