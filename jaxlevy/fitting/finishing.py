"""From a population's draws to a result: their true paths, the likelihood's error at them, and the diagnostics."""

import math
import time
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxlevy import arguments
from jaxlevy.compiling import Effort, in_float64, in_precision, precision
from jaxlevy.data.observations import Observations
from jaxlevy.data.series import loop_length
from jaxlevy.fitting import correction, filter_error
from jaxlevy.fitting.preparation import no_start
from jaxlevy.fitting.problem import check_problem
from jaxlevy.fitting.pure import Sample, posterior_of
from jaxlevy.likelihoods.base import Facts, Path
from jaxlevy.likelihoods.inputs import relevant
from jaxlevy.likelihoods.traded.sampling import TradedLikelihood
from jaxlevy.mcmc import start
from jaxlevy.mcmc.ensemble import POPULATIONS
from jaxlevy.mcmc.kernel import Posterior
from jaxlevy.model.model import Model, Values
from jaxlevy.purity import impure
from jaxlevy.results import diagnostics, layout
from jaxlevy.results.compat import Result
from jaxlevy.runtime import devices
from jaxlevy.variates.basic import as_key, seed_key

#: By default a result keeps about this many paths.
_USUAL_PATHS = 1024
#: One compiled call draws paths for this many periods in all, which bounds its memory at about 60 MB.
_PERIODS_A_CALL = 2**16
_LEAST_DRAWS_A_CALL = 16
_CALLS_AT_ONCE = 8  # on an accelerator


@impure
def to_result(
    run: Sample, model: Model, data: Observations, *, seed: int = 0, thin_paths: int | str | None = "auto"
) -> Result:
    """Make a result like ``fit``'s of what ``sample`` returned, and warn if it is doubtful.

    Args:
        run: One run. After ``vmap``, take one with ``jax.tree.map(lambda x: x[i], runs)``.
        model: The model that it sampled.
        data: The series that it sampled.
        seed: It decides the random numbers of the paths.
        thin_paths: Draw the true path of every this-many draws. By default that gives about a thousand paths.
            None draws no path.

    Returns:
        ArviZ's InferenceData (ArviZ 0.23) or DataTree (ArviZ 1), with the run's chains and draws.

    Example:
        >>> import jax
        >>> import jaxlevy as jl
        >>> closes = jl.Observations(longer_data.end)
        >>> result = jl.to_result(jl.sample(jax.random.key(0), model, closes), model, closes)
        >>> len(jl.true_path(result)) == len(closes)
        True
    """
    began = time.monotonic()
    arguments.instance("run", run, Sample, "what jaxlevy.sample returns")
    run = jax.device_get(run)
    if np.ndim(run.converged) or np.ndim(data.end) > 1:
        raise ValueError(
            "to_result takes one run and one series, and these are stacked. Take one of each with "
            "jax.tree.map(lambda x: x[i], stacked)."
        )
    if run.parameters.keys() != model.priors.keys():
        raise ValueError(
            f"This run has the parameters {sorted(run.parameters)}, and the model has {sorted(model.priors)}. Pass "
            "the model that was sampled."
        )
    data = relevant(
        model.parts, check_problem(model, data.replaced())
    )  # a copy holds NumPy's arrays, not JAX's
    chains, draws = run.stats["lp"].shape
    if thin_paths == "auto":
        thin_paths = min(math.ceil(chains * draws / _USUAL_PATHS), draws)
    thin = None if thin_paths is None else arguments.count("thin_paths", thin_paths)
    posterior = with_shared_length(posterior_of(model, data))
    prior = start.prior_draws(model, arguments.count("seed", seed, 0))
    result = finished(
        run, posterior, data, prior, {"seed": seed, "warmup": 0, "thin_paths": thin or 0}, began
    )
    for message in diagnostics.problems(result):
        diagnostics.warn(message)
    return result


def with_shared_length(posterior: Posterior) -> Posterior:
    """Pad the series, if the likelihood can skip the padding. Series of most lengths then share compiled code."""
    series = posterior.series
    return (
        posterior._replace(series=series.padded(loop_length(len(series))))
        if posterior.likelihood.takes_many_draws
        else posterior
    )


def compile_ahead(posterior: Posterior, values: Mapping[str, np.ndarray], paths: bool) -> None:
    """Begin to compile what ``finished`` will need. ``values`` holds some draws of each parameter."""
    if isinstance(posterior.likelihood, TradedLikelihood):
        correction.compile_ahead(posterior, values)
        return
    if paths:
        rows = _calls(posterior, values, np.random.default_rng(0))
        devices.compile_ahead(_paths, None, in_precision(posterior), rows, True, Effort.LIGHT)
    filter_error.compile_ahead(posterior, values)


def finished(
    run: Sample,
    posterior: Posterior,
    data: Observations,
    prior: Mapping[str, np.ndarray],
    settings: Facts,
    began: float,
) -> Result:
    """Return the result of a run. ``settings`` are its attributes, among them the seed and ``thin_paths``."""
    model, likelihood, _ = posterior
    chains, draws = run.stats["lp"].shape
    with precision(likelihood.float64):
        if not np.isfinite(run.stats["lp"]).any():
            raise ValueError(no_start(data, _impossible_period(posterior, run.parameters)))
        facts: Facts = {
            "method": likelihood.name,
            "chains": chains,
            "draws": draws,
            "populations": POPULATIONS,
        }
        facts |= {name: float(getattr(run, name)) for name in _FIGURES}
        facts |= {"converged": int(run.converged), "precision": "float64" if in_float64() else "float32"}
        thin, seed = settings["thin_paths"], settings["seed"]
        if isinstance(likelihood, TradedLikelihood):
            run, paths, errors = correction.corrected(posterior, run, thin, seed)
        else:
            paths = _draw_paths(posterior, run.parameters, thin, seed)
            errors = {} if settings.get("interrupted") else filter_error.measured(posterior, run, seed)
    facts |= errors | {"interrupted": 0, "seconds": time.monotonic() - began}
    return layout.build(model, data, run.parameters, paths, run.stats, prior, facts | settings)


_FIGURES = ("log_evidence", "log_evidence_error", "nested_rhat", "temperature")


def _draw_paths(posterior: Posterior, parameters: Values, thin: int, seed: int) -> Path | None:
    """Return a path for every ``thin``-th draw. A run with more draws begins with the same paths."""
    if not thin:
        return None
    by_draw = {name: x[:, ::thin].swapaxes(0, 1) for name, x in parameters.items()}
    shape = next(iter(by_draw.values())).shape[:2]
    values = {name: x.reshape(-1, *x.shape[2:]) for name, x in by_draw.items()}
    rows = _calls(posterior, values, np.random.default_rng([seed, 1]))
    paths = devices.map_chains(
        _paths, None, in_precision(posterior), rows, _CALLS_AT_ONCE, True, Effort.LIGHT
    )

    def by_chain(x: np.ndarray) -> np.ndarray:
        flat = x.reshape(-1, *x.shape[2:])[: math.prod(shape)]
        return flat.reshape(*shape, *x.shape[2:]).swapaxes(0, 1)

    return jax.tree.map(by_chain, paths)


def _calls(
    posterior: Posterior, values: Mapping[str, Any], random: np.random.Generator
) -> tuple[Any, Values]:
    """Deal draws out to calls of one size, each with its key. The last call repeats some draws."""
    count = len(next(iter(values.values())))
    many = posterior.likelihood.takes_many_draws
    size = max(many * _PERIODS_A_CALL // len(posterior.series), _LEAST_DRAWS_A_CALL)
    rows = np.arange(math.ceil(count / size) * size).reshape(-1, size) % count
    words = random.integers(2**32, size=(len(rows), 2), dtype=np.uint32)
    return words, in_precision({name: x[rows] for name, x in values.items()})


def _paths(_: None, posterior: Posterior, call: tuple[Array, Values]) -> Path:
    words, values = call
    return posterior.likelihood.draw_paths(
        as_key(words), jax.vmap(posterior.model.fixed_at)(values), posterior.series
    )


def _impossible_period(posterior: Posterior, parameters: Values) -> int:
    """Return the first period that has no finite likelihood at a draw, or -1 if that draw is out of range."""
    model, likelihood, series = in_precision(posterior)
    parts = model.fixed_at({name: x[0, 0] for name, x in parameters.items()})
    keys = jax.random.split(seed_key(0), len(series))
    increments = jax.jit(lambda parts: likelihood(keys, parts, series).increments)(parts)
    return int(np.argmin(np.isfinite(increments))) if parts.valid() else -1
