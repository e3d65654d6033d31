"""Fit a model to a series."""

import math
import time
import warnings
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp

from jaxlevy import arguments
from jaxlevy.data.observations import Observations
from jaxlevy.fitting import grids, methods
from jaxlevy.fitting.preparation import FitWarning, Prepared, check_problem
from jaxlevy.fitting.progress import progress_bar
from jaxlevy.fitting.setup import Folder, pose
from jaxlevy.mcmc import start
from jaxlevy.mcmc.evidence import log_evidence
from jaxlevy.mcmc.tuning import Tick
from jaxlevy.model.model import Model
from jaxlevy.results import diagnostics, layout
from jaxlevy.results.compat import Result
from jaxlevy.runtime.chains import Trace, join
from jaxlevy.runtime.memory import Request


def fit(
    model: Model,
    data: Observations,
    method: str = "pmmh",
    chains: int = 4,
    draws: int = 1000,
    seed: int = 0,
    *,
    warmup: int = 100,
    particles: int | None = None,
    sticks: int = 15,
    proposal: str | None = None,
    moves: str | Mapping[str, float] | None = None,
    use_grid: bool = True,
    thin_paths: int | None = 1,
    checkpoint: Folder | None = None,
    memory_budget: float | None = None,
    progress: bool | None = None,
) -> Result:
    """Sample the posterior of a model's parameters and of the true path.

    Args:
        model: The model, with a prior on each parameter to estimate.
        data: The reported series.
        method: "pmmh" samples the stick-breaking model exactly. "wiener-hopf" uses the deterministic
            likelihood and is faster where it applies. "pmmh-paper" is the paper's Algorithm 3: a random walk,
            and a bootstrap filter that resamples multinomially in every period.
        chains: They use every core of a CPU, and run as one batch on an accelerator.
        draws: For each chain, after warm-up.
        seed: The same seed gives the same draws.
        warmup: Steps of each chain that adapt the proposals and are then dropped.
        particles: By default, enough to bring the log-likelihood's variance under about 1.
        sticks: The paper's m.
        proposal: The filter's: "guided" (the default) or "bootstrap".
        moves: "random_walk", "independent", "correlated" or "correlated_independent", or their shares by name.
        use_grid: Let PMMH use the deterministic likelihood, where it applies, to find its start and to screen
            proposals. This changes its speed and never its target.
        thin_paths: Keep the true path of every this-many draws. None keeps no path.
        checkpoint: A folder that records the run as it goes. The same call again resumes it, and with more
            ``draws`` extends it; the draws are those of an uninterrupted run.
        memory_budget: Bytes for the running chains on each device. By default, 80% of its memory.
        progress: Show a progress bar. By default, in a terminal or a notebook.

    Returns:
        ArviZ's InferenceData (ArviZ 0.23) or DataTree (ArviZ 1). A doubtful fit also gives a ``FitWarning``.
        Ctrl-C after warm-up returns the draws so far, with a warning.
    """
    check_problem(model, data)
    chains, draws, seed, thin = check_counts(chains, draws, seed, thin_paths)
    settings = methods.Settings(method, warmup, particles, sticks, proposal, moves, use_grid, thin > 0)
    options = settings.options().checked(model.process, model.noise, quiet=True)
    on_grid, began = method == "wiener-hopf", time.monotonic()
    request = Request(
        len(data), chains, draws, 0 if on_grid else options.particles, settings.sticks, thin, memory_budget
    )
    with (
        jax.enable_x64(on_grid or jax.config.read("jax_enable_x64")),
        progress_bar(progress, chains) as stage,
    ):
        problem, prior = (
            pose(model, data, seed, request, checkpoint, settings.identity()),
            start.prior_draws(model, seed),
        )
        prepared, facts = methods.prepare(problem, settings, start.first_guess(model, data, prior), stage)
        trace = _sample(prepared, draws, thin, stage("sampling", draws))
        if on_grid:
            facts["grid_error_at_draws"] = grids.error_at_draws(problem, facts["grid_level"], trace.state)
        facts |= {"precision": jnp.result_type(float).name, "seconds": time.monotonic() - began}
    # A checkpoint from other hardware may hold screened steps, though this kernel has no screen.
    if prepared.chains.kernel.screen is None and not trace.info.screened_out().any():
        facts |= _evidence(trace, facts)
    counts = {"chains": chains, "draws": draws, "seed": seed, "warmup": settings.warmup, "thin_paths": thin}
    facts = {"method": method, **counts, "moves": settings.identity()["moves"], **facts}
    result = layout.build(model, data, trace, prior, facts)
    for message in diagnostics.problems(result):
        warnings.warn(message, FitWarning, stacklevel=2)
    return result


def check_counts(chains: int, draws: int, seed: int, thin_paths: int | None) -> tuple[int, int, int, int]:
    """The same as plain integers, with 0 for no paths."""
    thin = 0 if thin_paths is None else arguments.count("thin_paths", thin_paths)
    return (
        arguments.count("chains", chains),
        arguments.count("draws", draws),
        arguments.count("seed", seed, 0),
        thin,
    )


def _sample(prepared: Prepared, draws: int, thin: int, tick: Tick) -> Trace:
    """The draws or, after Ctrl-C, those made so far."""
    traces: list[Trace] = []
    done = 0
    try:
        for state, info in prepared.chains.run(prepared.tuning, draws):
            path = state.extras.path[:, -done % thin :: thin].copy() if thin else None
            traces.append(Trace(state._replace(extras=state.extras._replace(path=path)), info))
            tick(info.move.shape[1])
            done += info.move.shape[1]
    except KeyboardInterrupt:
        if not traces:
            raise
    return join(traces)


def _evidence(trace: Trace, facts: Mapping[str, Any]) -> dict[str, float]:
    """On a grid, the value is moved to the next finer one, and half of that move counts as error."""
    (value, error), offset = log_evidence(trace), facts.get("grid_offset", 0.0)
    return {"log_evidence": value + offset, "log_evidence_error": math.hypot(error, offset / 2)}
