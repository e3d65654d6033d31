"""This module runs one fit from its start to its result, by populations or by single chains."""

import math
import time

import jax
import jax.numpy as jnp
import numpy as np

from jaxlevy.compiling import precision
from jaxlevy.fitting import populations, preparation
from jaxlevy.fitting.problem import Problem
from jaxlevy.fitting.progress import Progress, duration, progress_bar
from jaxlevy.likelihoods import registry
from jaxlevy.likelihoods.base import Facts, Likelihood
from jaxlevy.mcmc import evidence
from jaxlevy.mcmc.ensemble import USUAL_WALKERS
from jaxlevy.mcmc.proposals import MOVES, independent_share
from jaxlevy.results import compat, diagnostics, layout
from jaxlevy.results.compat import Result
from jaxlevy.runtime.chains import Trace, join, take
from jaxlevy.runtime.earlier_formats import FIT_STREAMS
from jaxlevy.runtime.run import Run

#: Single chains that choose their own length aim at this many effective draws. That is twice what a summary needs,
#: since the plan rests on a rough estimate, and an R-hat of 1.01 takes more than 400.
_PLANNED_ESS = 800
_MOST_DRAWS = 6000
#: A faster method is named if it would save this many seconds.
_WORTH_NAMING = 30.0


def sample(
    problem: Problem,
    show: bool | None,
    plans_draws: bool = False,
    near: np.ndarray | None = None,
    notes: Facts | None = None,
) -> Result:
    """Sample a posterior, and warn of what is doubtful.

    Args:
        problem: What to sample.
        show: Whether to show progress.
        plans_draws: Let the sampler choose the number of draws. Populations then draw one block, whose effective size
            they see to themselves. Single chains follow ``planned_draws``.
        near: Unconstrained draws from a similar posterior, where the pilot of single chains begins.
        notes: Further attributes of the result.

    Returns:
        The result, in ArviZ's container.
    """
    early = diagnostics.faults_in_data(problem.data, problem.model.parts)
    with progress_bar(show, problem.settings.chains) as progress:
        for message in early.grave:  # said now, so that the run can be stopped
            progress.say(f"Warning: {message}")
        if _suits_populations(problem):
            draws = USUAL_WALKERS * populations.BLOCK if plans_draws else problem.settings.draws
            result = populations.fit(problem, progress, draws, notes or {})
        else:
            result = _by_chains(problem, progress, plans_draws, near, notes or {})
    for message in diagnostics.problems(result):
        diagnostics.warn(message)
    return result


def _suits_populations(problem: Problem) -> bool:
    """Single chains take a run that names its moves, its start or its particles, or that they have begun."""
    settings = problem.settings
    checkpoint = problem.checkpoint
    begun = checkpoint is not None and checkpoint.files(checkpoint.stream("fit"))
    named = (settings.moves, settings.init, settings.particles)
    possible = registry.over_many_draws(settings.kind, problem.model.parts, problem.series) is not None
    return possible and all(choice is None for choice in named) and not begun


def planned_draws(parameters: dict[str, np.ndarray], stretch: int, least: int) -> int:
    """Choose the length of single chains, once, from how well a first stretch of them mixed (Stein, 1945).

    The chains are never looked at again, and R-hat has no say. So they do not stop because they happen to look good.

    Args:
        parameters: The draws so far by name, each of shape (chains, draws, ...).
        stretch: How many of each chain's draws to look at.
        least: The fewest draws that a chain may have.

    Returns:
        How many draws each chain should have in all. The tails count as needing half as many as the bulk.
    """
    first = {name: x[:, :stretch] for name, x in parameters.items()}
    table = diagnostics.summarise(layout.draw_group(first)).fillna(1.0)
    ess = min(table["ess_bulk"].min(), 2 * table["ess_tail"].min())
    draws = stretch * _PLANNED_ESS / ess
    return max(least, min(50 * math.ceil(draws / 50), _MOST_DRAWS))


def _by_chains(
    problem: Problem, progress: Progress, plans_draws: bool, near: np.ndarray | None, notes: Facts
) -> Result:
    began = time.monotonic()
    settings = problem.settings
    run = _ready(problem, progress, near)
    _announce(run, settings.draws, progress, at_least=plans_draws)
    kept = _Kept(run, settings.thin_paths)
    draws = settings.draws
    interrupted = False
    try:
        if plans_draws:
            stored = (
                run.stored_steps()
            )  # a checkpoint's draws are all kept, whichever rule chose their number
            kept.extend(stretch := math.ceil(draws / 2), progress)
            draws = planned_draws(kept.whole().draws.parameters, stretch, max(draws, stored))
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


def _ready(problem: Problem, progress: Progress, near: np.ndarray | None) -> Run:
    """Return warmed-up chains: those of the checkpoint, or else new ones."""
    settings = problem.settings

    def cheapest(position: np.ndarray) -> Likelihood:
        return problem.cheapest(settings.kind, position, settings.choices)

    run = preparation.resume(problem, settings.kind, "fit", FIT_STREAMS, settings.warmup, cheapest, progress)
    if run is None:
        likelihood = cheapest(problem.guess.centre if near is None else near.mean(axis=0)).draft()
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
        """Bring each chain to at least this many draws."""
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

    def whole(self) -> Trace:
        """Return all the draws so far. From a checkpoint they may be more than were asked for."""
        self.traces = [join(self.traces)]
        return self.traces[0]

    def first(self, draws: int) -> Trace:
        """Return this many draws of each chain, or all that there are."""
        whole = self.whole()
        cut = take(Trace(whole.draws._replace(latent=None), whole.info), np.s_[:, :draws])
        paths = take(whole.draws.latent, np.s_[:, : math.ceil(draws / self._thin)])
        return Trace(cut.draws._replace(latent=paths), cut.info)


def _from_proposals(trace: Trace, run: Run) -> Facts:
    """Return the evidence and the Pareto k of the independent proposals.

    On a grid, the evidence is moved to the next finer one, and half of that move counts as error.
    """
    value, error = evidence.log_evidence(trace.info)
    offset = run.facts.get("grid_offset", 0.0)
    facts = {"log_evidence": value + offset, "log_evidence_error": math.hypot(error, offset / 2)}
    if independent_share(run.tuning.moves) > 0.5:  # walks reach what the proposal misses
        facts["pareto_k"] = compat.pareto_k(evidence.log_weights(trace.info))
    return facts
