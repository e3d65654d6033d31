"""This module estimates posterior expectations by the paper's multilevel PMMH."""

import dataclasses
import json
import time
from collections.abc import Collection, Mapping, Sequence
from typing import Any, cast

import numpy as np
from jax import Array

from jaxlevy import arguments
from jaxlevy.data.observations import Observations
from jaxlevy.fitting import preparation
from jaxlevy.fitting.problem import Folder, Problem, Settings, check_problem
from jaxlevy.fitting.progress import progress_bar
from jaxlevy.model.model import Model
from jaxlevy.multilevel import chains as level_chains
from jaxlevy.multilevel import sampling
from jaxlevy.multilevel.pure import check_levels_apply
from jaxlevy.multilevel.result import MultilevelResult
from jaxlevy.multilevel.sampling import Function, LevelSampler
from jaxlevy.purity import impure
from jaxlevy.results import layout
from jaxlevy.results.diagnostics import warn
from jaxlevy.results.draws import reports
from jaxlevy.runtime.checkpoint import holding, stored_identity

_DIMENSIONS = (*layout.DRAWS, "side")


@impure
def fit_multilevel(
    model: Model,
    data: Observations,
    levels: Sequence[int] | None = None,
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
        levels: Increasing numbers of sticks. By default they are 5, 10, 15, 20 and 30, from the first that a
            pilot run finds safe: small noise needs a larger first level.
        seed: The same seed gives the same estimate.
        draws: For each chain, after warm-up: one number, or one a level.
        target_error: In place of ``draws``, the standard error to reach at least cost: by name, or one number
            for all quantities. With neither, it is 5% of each parameter's posterior standard deviation.
        functions: Further quantities by name. Each is ``function(parameters, path)``, of a dict of the
            estimated parameters and a NumPy array (periods, 2) of the true end and extreme. It returns a
            number or an array.
        coupling: "shared", or "paper", whose weights degenerate on all but short series.
        chains: At each level.
        warmup: As in ``fit``, for the first level. The others inherit its proposals, and drop a quarter as many steps.
        max_draws: The most draws that a target may ask of one chain.
        particles: By default, enough to bring the first level's log-likelihood variance near 1.
        proposal: The filters': "guided" or "bootstrap".
        use_grid: Let the deterministic likelihood, where it applies, find the start and shape the proposals.
        checkpoint, memory_budget: As in ``fit``. A smaller target, or more draws, extends a finished run.
        progress: Show a progress bar. By default, in a terminal or a notebook.

    Returns:
        The means and their errors, and each level's chains. A doubtful one also gives a ``FitWarning``.

    References:
        Jasra, Maama and Mijatović, Section 3.2, and their Algorithms 3 to 6.

    Example:
        >>> import jaxlevy as jl
        >>> result = jl.fit_multilevel(model, data, levels=(10, 20), draws=300, particles=128)
        >>> round(float(result.mean["sigma"]), 2)
        0.02
    """
    check_problem(model, data)
    check_levels_apply(model.parts, data)
    functions = _checked_functions(functions, model)
    if levels is None:  # a checkpoint keeps the levels with which it began
        levels = stored_identity(checkpoint).get("levels")
    pairs = level_chains.pairs_of(level_chains.LADDER if levels is None else levels, coupling)
    counts = _checked_draws(draws, target_error, len(pairs) + 1)
    if levels is None and np.iterable(draws):  # a number for each level of the whole ladder
        levels = level_chains.LADDER
    max_draws = arguments.count("max_draws", max_draws)
    kept = sampling.PILOT_DRAWS * (len(pairs) + 1) if counts is None else sum(counts)
    given = {"use_grid": use_grid, "thin_paths": 1 if functions else None, "memory_budget": memory_budget}
    settings = Settings("pmmh", chains, kept, seed, warmup, particles, proposal=proposal, **given)  # type: ignore[arg-type]
    problem = Problem.of(model, data, settings)
    targets = _checked_targets(target_error, _examples(model, data, problem.guess.centre, functions))

    began = time.monotonic()
    with holding(checkpoint), progress_bar(progress, settings.chains) as shown:
        located = None
        if levels is None:
            located = preparation.locate(problem, shown)
            pairs = level_chains.pairs_of(
                level_chains.pilot_levels(problem, located, coupling, shown), coupling
            )
        sticks = [pairs[0].coarse, *(pair.fine for pair in pairs)]
        identity = {
            "levels": sticks,
            "coupling": coupling,
            "warmup": settings.warmup,
            "particles": settings.particles,
        }
        identity |= {
            "without_grid": None if use_grid else True,
            "proposal": proposal,
            "paths": bool(functions),
        }
        problem = Problem.of(model, data, dataclasses.replace(settings, sticks=sticks[0]))
        problem = problem.with_checkpoint(checkpoint, identity)
        runs = list(level_chains.prepare(problem, pairs, located, shown))
        if problem.checkpoint is not None:
            problem.checkpoint.remove_other_streams()
        samplers = [
            LevelSampler(*row, problem, functions)
            for row in zip(runs, sticks, [0, *sticks[:-1]], strict=True)
        ]
        if counts is None:
            drawn, targets = sampling.sample_to_target(samplers, targets, max_draws, shown)
        else:
            drawn = sampling.sample(samplers, counts[-len(sticks) :], "sampling", shown)
    for run in runs:
        run.compact()

    facts = {name: getattr(settings, name) for name in ("chains", "seed", "warmup")}
    facts |= {"max_draws": max_draws, "coupling": coupling, "seconds": time.monotonic() - began}
    facts |= {name: runs[0].facts[name] for name in ("proposal", "particles")}
    result = MultilevelResult(drawn, _settings(model, targets) | facts, layout.data_groups(problem.data))
    for message in result.problems:
        warn(message)
    return result


def _settings(model: Model, targets: sampling.Targets | None) -> dict[str, Any]:
    attrs = layout.attributes(model, {})
    return {
        "version": attrs["inference_library_version"],
        "model": json.loads(attrs["model"]),
        "target_error": {name: np.asarray(x).tolist() for name, x in (targets or {}).items()},
    }


def _checked_functions(functions: Mapping[str, Function] | None, model: Model) -> dict[str, Function]:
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


def _checked_draws(draws: Any, target_error: object, levels: int) -> list[int] | None:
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
    model: Model, data: Observations, position: np.ndarray, functions: Mapping[str, Function]
) -> dict[str, np.ndarray]:
    """Return a value of each quantity. A function that cannot be called thus fails before any long work."""
    values = {name: x[None, None] for name, x in model.constrain(cast(Array, position)).items()}
    parameters = {str(k): x.values[0, 0] for k, x in layout.parameter_group(values, model, data.side).items()}
    reported = reports(data)
    path = np.where(np.isnan(reported), data.anchors(), reported)
    with np.errstate(all="ignore"):
        return parameters | {k: sampling.call(k, f, parameters, path) for k, f in functions.items()}


def _checked_targets(
    target_error: float | Mapping[str, float] | None, names: Collection[str]
) -> sampling.Targets | None:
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
