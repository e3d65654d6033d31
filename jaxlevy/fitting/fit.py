"""Fit a model to a series."""

import time
import warnings
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlevy import arguments
from jaxlevy.data.observations import Observations
from jaxlevy.fitting.progress import progress_bar
from jaxlevy.inference import methods, start
from jaxlevy.inference.chains import Trace, join
from jaxlevy.inference.kernel import MOVES
from jaxlevy.inference.model import Model
from jaxlevy.inference.pmmh import check_problem
from jaxlevy.inference.preparation import FitWarning, Prepared, Problem
from jaxlevy.inference.tuning import Tick, log_evidence
from jaxlevy.results import diagnostics, layout
from jaxlevy.results.compat import Result


def fit(
    model: Model,
    data: Observations,
    method: str = "pmmh",
    chains: int = 4,
    draws: int = 1000,
    seed: int = 0,
    *,
    warmup: int = 200,
    particles: int | None = None,
    sticks: int = 15,
    proposal: str | None = None,
    moves: str | Mapping[str, float] | None = None,
    use_grid: bool = True,
    thin_paths: int | None = 1,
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
        moves: "random_walk", "independent" or "correlated", or their shares by name.
        use_grid: Let PMMH use the deterministic likelihood, where it applies, to find its start and to screen
            proposals. This changes its speed and never its target.
        thin_paths: Keep the true path of every this-many draws. None keeps no path.
        progress: Show a progress bar. By default, in a terminal or a notebook.

    Returns:
        ArviZ's InferenceData (ArviZ 0.23) or DataTree (ArviZ 1). A doubtful fit also gives a ``FitWarning``.
    """
    check_problem(model, data)
    counts = {"chains": arguments.count("chains", chains), "draws": arguments.count("draws", draws)}
    counts |= {"seed": arguments.count("seed", seed, 0)}
    thin = 0 if thin_paths is None else arguments.count("thin_paths", thin_paths)
    settings = methods.Settings(method, warmup, particles, sticks, proposal, moves, use_grid, thin > 0)
    settings.options().checked(model.process, model.noise, quiet=True)
    began, x64 = time.monotonic(), method == "wiener-hopf" or jax.config.read("jax_enable_x64")
    with jax.enable_x64(x64), progress_bar(progress, chains) as stage:
        problem, prior = Problem(model, data, chains, root_key(seed)), start.prior_draws(model, seed)
        prepared, facts = methods.prepare(problem, settings, start.first_guess(model, data, prior), stage)
        trace = _sample(prepared, draws, thin, stage("sampling", draws))
        facts |= {"precision": jnp.result_type(float).name, "seconds": time.monotonic() - began}
    if prepared.chains.kernel.screen is None:
        facts |= dict(zip(("log_evidence", "log_evidence_error"), log_evidence(trace), strict=True))
    shares = dict(zip(MOVES, settings.shares().tolist(), strict=True))
    facts = {"method": method, **counts, "warmup": int(warmup), "moves": shares, "thin_paths": thin, **facts}
    result = layout.build(model, data, trace, prior, facts)
    for message in diagnostics.problems(result):
        warnings.warn(message, FitWarning, stacklevel=2)
    return result


def root_key(seed: int) -> jax.Array:
    """A key that depends on all of the seed's bits, and on none of JAX's settings."""
    return jax.random.wrap_key_data(np.random.SeedSequence(seed).generate_state(2), impl="threefry2x32")


def _sample(prepared: Prepared, draws: int, thin: int, tick: Tick) -> Trace:
    traces: list[Any] = []
    done = 0
    for state, info in prepared.chains.run(prepared.tuning, draws):
        if thin:
            state = state._replace(
                extras=state.extras._replace(path=state.extras.path[:, -done % thin :: thin].copy())
            )
        traces.append(Trace(state, info))
        tick(info.move.shape[1])
        done += info.move.shape[1]
    return join(traces)
