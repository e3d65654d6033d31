"""One fit from its start to its result."""

import math
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlevy.compiling import precision
from jaxlevy.fitting import populations, preparation
from jaxlevy.fitting.problem import Problem
from jaxlevy.fitting.progress import Progress, duration, progress_bar
from jaxlevy.likelihoods.base import Facts
from jaxlevy.mcmc import evidence
from jaxlevy.mcmc.ensemble import USUAL_WALKERS
from jaxlevy.mcmc.kernel import MOVES, independent_share
from jaxlevy.results import diagnostics, layout
from jaxlevy.results.compat import Result
from jaxlevy.runtime.chains import Trace, join, take
from jaxlevy.runtime.earlier_formats import FIT_STREAMS
from jaxlevy.runtime.run import Run

#: (the parameters' draws so far by name, facts about the run) -> how many draws each chain should have in all, or None
#: if the chains should start again with better proposals
Goal = Callable[[dict[str, np.ndarray], Facts], int | None]

_WORTH_NAMING = 30.0  # seconds that a faster method must save


def sample(
    problem: Problem,
    show: bool | None,
    goal: Goal | None = None,
    near: tuple[np.ndarray, np.ndarray] | None = None,
    notes: Facts | None = None,
) -> Result:
    """Sample, warn of what is doubtful, and give the result.

    Args:
        problem: What to sample.
        show: Whether to show progress.
        goal: It asks single chains for more draws than the settings do, until it is content. Populations then
            draw one block, whose effective size they see to themselves.
        near: As in ``locate``.
        notes: Further attributes of the result.
    """
    early = diagnostics.faults_in_data(problem.data, problem.model.parts)
    with progress_bar(show, problem.settings.chains) as progress:
        for message in early.grave:  # said now, so that the run can be stopped
            progress.say(f"Warning: {message}")
        if _suits_populations(problem):
            draws = problem.settings.draws if goal is None else USUAL_WALKERS * populations.BLOCK
            result = populations.fit(problem, progress, draws, notes or {})
        else:
            result = _by_chains(problem, progress, goal, near, notes or {})
    for message in diagnostics.problems(result):
        diagnostics.warn(message)
    return result


def _suits_populations(problem: Problem) -> bool:
    """A run that names its moves or its start, or that single chains have begun, is left to single chains."""
    settings = problem.settings
    checkpoint = problem.checkpoint
    begun = checkpoint is not None and checkpoint.files(checkpoint.stream("fit"))
    return settings.kind.takes_many_draws and settings.moves is None and settings.init is None and not begun


def _by_chains(
    problem: Problem,
    progress: Progress,
    goal: Goal | None,
    near: tuple[np.ndarray, np.ndarray] | None,
    notes: Facts,
) -> Result:
    began = time.monotonic()
    settings = problem.settings
    run = _ready(problem, progress, near)
    _announce(run, settings.draws, progress, at_least=goal is not None)
    kept = _Kept(run, settings.thin_paths)
    draws = settings.draws
    interrupted = False
    try:
        kept.extend(draws, progress)
        while goal is not None:
            trace = kept.first(draws)
            wanted = goal(trace.draws.parameters, run.facts | _from_proposals(trace, run))
            if wanted is None:
                progress.say(
                    "The chains mix badly. They start again, with proposals learnt from their draws."
                )
                run = preparation.prepare_again(problem, run, trace, progress)
                kept = _Kept(run, settings.thin_paths)
            elif wanted <= draws:
                break
            draws = wanted or settings.draws
            kept.extend(draws, progress)
    except KeyboardInterrupt:
        if not kept.traces:
            raise
        interrupted = True
    trace = kept.first(draws)
    facts = dict(run.facts)
    if not interrupted:
        run.compact()
        facts |= preparation.checked_at_draws(problem, run, trace.draws.position)
    with precision(settings.kind.float64):
        facts["precision"] = jnp.result_type(float).name
    facts |= _from_proposals(trace, run) | {
        "seconds": time.monotonic() - began,
        "interrupted": int(interrupted),
    }
    recorded = {name: getattr(settings, name) for name in ("method", "chains", "seed", "warmup")}
    recorded |= {
        "draws": draws,
        "thin_paths": settings.thin_paths or 0,
        "moves": dict(zip(MOVES, run.tuning.moves.tolist(), strict=True)),
    }
    drawn = (trace.draws.parameters, trace.draws.latent, trace.stats)
    return layout.build(problem.model, problem.data, *drawn, problem.prior, recorded | facts | notes)


def _ready(problem: Problem, progress: Progress, near: tuple[np.ndarray, np.ndarray] | None) -> Run:
    settings = problem.settings

    def cheapest(position: np.ndarray) -> Any:
        return problem.cheapest(settings.kind, position, settings.choices)

    run = preparation.resume(problem, settings.kind, "fit", FIT_STREAMS, settings.warmup, cheapest, progress)
    if run is None:
        likelihood = cheapest((near or problem.guess)[0]).draft()
        located = preparation.locate(problem, progress, likelihood, near)
        likelihood = located.likelihood or likelihood
        run = preparation.prepare(problem, located, likelihood, "fit", settings.warmup, progress)
    if problem.checkpoint is not None:
        problem.checkpoint.remove_other_streams()
    return run


def _announce(run: Run, draws: int, progress: Progress, at_least: bool) -> None:
    """Say how long sampling will take, and name a method that would be much faster."""
    seconds = run.seconds_a_step * max(draws - run.stored_steps(), 0)
    if not seconds:
        return
    text = f"Sampling will take {'at least' if at_least else 'about'} {duration(seconds)}."
    # Without particle noise half as many draws are worth as much, but each has a path to draw too.
    faster = run.facts.get("faster_seconds_a_draw", math.inf) * draws * run.chains.count
    if faster < min(seconds / 2, seconds - _WORTH_NAMING):
        name = run.facts["faster_method"]
        text += f" With method={name!r} (--method {name}) it would take about {duration(faster)}."
    progress.say(text)


class _Kept:
    """A run's draws, with the path of every ``thin``-th."""

    def __init__(self, run: Run, thin: int | None) -> None:
        self._run = run
        self._thin = thin or 1
        self.traces: list[Trace] = []

    def extend(self, draws: int, progress: Progress) -> None:
        done = sum(trace.size for trace in self.traces)
        tick = progress.stage(f"sampling to {draws} draws" if done else "sampling", draws)
        tick(done)
        for trace in self._run.steps(draws):
            paths = jax.tree.map(
                np.copy, take(trace.draws.latent, np.s_[:, -done % self._thin :: self._thin])
            )
            self.traces.append(Trace(trace.draws._replace(latent=paths), trace.info))
            done += trace.size
            tick(trace.size)

    def first(self, draws: int) -> Trace:
        """A checkpoint may hold more draws than were asked for."""
        self.traces = [whole := join(self.traces)]
        cut = take(Trace(whole.draws._replace(latent=None), whole.info), np.s_[:, :draws])
        paths = take(whole.draws.latent, np.s_[:, : math.ceil(draws / self._thin)])
        return Trace(cut.draws._replace(latent=paths), cut.info)


def _from_proposals(trace: Trace, run: Run) -> Facts:
    """On a grid, the evidence is moved to the next finer one, and half of that move counts as error."""
    value, error = evidence.log_evidence(trace.info)
    offset = run.facts.get("grid_offset", 0.0)
    facts = {"log_evidence": value + offset, "log_evidence_error": math.hypot(error, offset / 2)}
    if independent_share(run.tuning.moves) > 0.5:  # walks reach what the proposal misses
        facts["pareto_k"] = evidence.pareto_k(trace.info)
    return facts
