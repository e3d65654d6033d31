"""This module takes a problem to single chains that are ready to sample.

``locate`` runs a pilot population, and shapes the proposals from what it found. ``prepare`` makes the likelihood as
accurate as the posterior needs, places the chains at draws from near the posterior, and takes the steps that are
dropped. ``resume`` reads the same from a checkpoint.
"""

import functools
import math
import time
from collections.abc import Callable, Iterable
from typing import NamedTuple

import jax
import numpy as np

from jaxlevy.compiling import precision
from jaxlevy.data.observations import Observations
from jaxlevy.fitting.problem import Problem
from jaxlevy.fitting.progress import Progress
from jaxlevy.likelihoods import accuracy, registry
from jaxlevy.likelihoods.base import Choices, Evaluator, Facts, Likelihood
from jaxlevy.mcmc import pilot, shaping, start
from jaxlevy.mcmc.proposals import Tuning, independent_share, is_independent, usual_step
from jaxlevy.results import compat
from jaxlevy.results.diagnostics import faults_in_data, warn
from jaxlevy.runtime import devices, earlier_formats
from jaxlevy.runtime.blas import one_blas_thread
from jaxlevy.runtime.chains import Tick, Trace
from jaxlevy.runtime.run import Run, collect

#: A likelihood's error is measured at this many draws.
PROBES = 32
#: Each unit of ``warmup`` buys this many evaluations for the proposals.
_EVALUATIONS_A_STEP = 4
#: Above this variance of a log-likelihood estimate, the pilot is run again with more particles.
_NOISIEST = 3.0
#: Proposals from a draft grid are shaped again if its error varies by more than this.
_ROUGHEST_DRAFT = 0.5
#: A chain that begins near the posterior drops at least this many steps, in which it meets its own likelihood.
_LEAST_DROPPED = 4
#: The m of the autoregressive steps that stand beside mostly independent moves.
_MEMORY = 0.75
#: The length of a walk adapts after each of these shares of warm-up.
_WINDOWS = (0.15, 0.35, 0.65, 1.0)


class Located(NamedTuple):
    """Where the posterior is."""

    tuning: Tuning
    probes: np.ndarray  #: a few draws from near it
    starts: np.ndarray | None  #: many such draws. With none, chains begin at draws of the proposal
    facts: Facts
    likelihood: Likelihood | None = None  #: the version that found it, if that is of the chains' own kind


@one_blas_thread()
def locate(
    problem: Problem,
    progress: Progress,
    sampled: Likelihood | None = None,
    near: np.ndarray | None = None,
    use: str = "search",
) -> Located:
    """Find the posterior with a pilot population, and shape the proposals.

    Args:
        problem: What to sample. Where its method allows it, a faster likelihood stands in.
        progress: It shows the stages.
        sampled: The cheapest version of the chains' likelihood. Its programs are compiled meanwhile.
        near: Unconstrained draws from a similar posterior, one a row, around which the walkers begin.
        use: It names the random numbers. A second attempt must give another name.

    Returns:
        The proposals, and draws from near the posterior.
    """
    settings = problem.settings
    kind = settings.kind
    if kind.takes_stand_in and settings.use_grid:
        kind = registry.fastest(problem.model.parts, problem.series, settings.sticks)
    own = kind is settings.kind
    law = problem.guess if near is None else problem.guess.near(near)
    likelihood = sampled if own else None
    likelihood = likelihood or problem.cheapest(kind, law.centre, settings.choices if own else Choices())
    density = _Density(problem, likelihood, use, own, progress.stage("finding a start"))
    density.chains.compile_ahead()
    if sampled is not None:
        problem.chains(sampled, "fit", bool(settings.thin_paths)).compile_ahead()
        if sampled.check is not None:
            problem.chains(sampled.check, "calibration", None).compile_ahead()
    compat.arviz()  # the import costs no time while the compiler is at work
    random = np.random.default_rng(problem.seed(f"{use}, walkers"))
    found, variance = density.explored(law, random)
    if variance > _NOISIEST:
        evaluate = evaluator(problem, likelihood if own else None, progress.stage("choosing particles"))
        probes = random.choice(found.walkers, PROBES)
        quieter, facts = likelihood.calibrated(evaluate, np.median(found.walkers, axis=0), probes)
        if facts["log_likelihood_variance"] < variance / 2:
            likelihood = quieter
            density = _Density(problem, quieter, f"{use}, quieter", own, progress.stage("finding a start"))
            found, variance = density.explored(law.near(found.spread), random)
    density.tick = progress.stage("shaping the proposals")
    evaluations = _EVALUATIONS_A_STEP * settings.warmup if independent_share(settings.shares()) else 0
    log_prior = functools.partial(start.log_priors, problem.model)
    tuning, draws = shaping.shaped(
        found, density, log_prior, problem.model.straightening, evaluations, variance, random
    )
    faster = {} if own else {"faster_method": kind.name, "faster_seconds_a_draw": density.seconds}
    return Located(tuning, draws[-PROBES:], draws, faster, likelihood if own else None)


class _Density:
    """The posterior's log density under one version of a likelihood. Every point gets random numbers of its own.

    Attributes:
        seconds: The least time that a point has taken.
    """

    def __init__(self, problem: Problem, likelihood: Likelihood, use: str, sampled: bool, tick: Tick) -> None:
        """``sampled`` says that chains will step with this likelihood, so that their program can serve here too."""
        self.chains = problem.chains(likelihood, use, bool(problem.settings.thin_paths) if sampled else None)
        self.tick = tick
        self.seconds = math.inf
        self._problem = problem
        self._count = 0
        self._worst = -1  # the latest period at which a point with prior mass failed

    def __call__(self, positions: np.ndarray) -> np.ndarray:
        began = time.perf_counter()
        _, draws, increments = self.chains.evaluate(positions, self.tick, first=self._count)
        self._count += len(positions)
        self.seconds = min(self.seconds, (time.perf_counter() - began) / len(positions))
        failures = np.argmin(np.isfinite(increments[np.isfinite(draws.log_prior)]), axis=1)
        self._worst = int(failures.max(initial=self._worst))
        values = draws.log_prior.astype(float) + draws.log_likelihood
        return np.where(np.isfinite(values), values, -np.inf)

    def explored(self, law: start.StartLaw, random: np.random.Generator) -> tuple[pilot.Pilot, float]:
        """Return what a pilot finds from this start, and the variance of the log-likelihood among its walkers."""
        likelihood = self.chains.posterior.likelihood
        try:
            with precision(likelihood.float64):
                found = pilot.run(self, law, self._problem.model.straightening, random)
        except pilot.NoStartError:
            raise ValueError(no_start(self._problem.data, self._worst)) from None
        probes = random.choice(found.walkers, PROBES)
        return found, accuracy.variance_over(self, probes) if likelihood.random else 0.0


def prepare(
    problem: Problem, located: Located, likelihood: Likelihood, label: str, warmup: int, progress: Progress
) -> Run:
    """Calibrate the likelihood, place the chains and warm them up.

    Args:
        problem: What to sample.
        located: The proposals and the starts.
        likelihood: The cheapest version that the chains may take.
        label: It names the chains' random numbers, and their stream in the checkpoint.
        warmup: The steps that each chain drops. On a CPU, chains that begin near the posterior and soon forget their
            past share this many between them.
        progress: It shows the stages.

    Returns:
        The chains, stored as a new stream of the checkpoint.
    """
    run = _calibrated(problem, located, likelihood, label, progress)
    chains = run.chains
    if (finer := chains.posterior.likelihood.replacement(run.facts)) is not None:
        if run.facts["grid_error"] > _ROUGHEST_DRAFT:
            located = locate(problem, progress, finer, located.starts, "search on a finer grid")
        return prepare(problem, located, finer, label, warmup, progress)
    mostly_walks = independent_share(run.tuning.moves) <= 0.5
    starts = problem.starts
    if starts is None and located.starts is not None:
        starts = np.resize(located.starts, (chains.count, problem.model.dimension))
        if not (mostly_walks or devices.batches()):
            warmup = max(math.ceil(warmup / chains.count), min(warmup, _LEAST_DROPPED))
    tick = progress.stage("warming up", warmup)
    if not chains.place(run.tuning, starts, insists=problem.starts is not None):
        where = (
            "near the posterior's centre. Raise" if problem.starts is None else "at init. Move it, or raise"
        )
        raise ValueError(f"No chain found a finite likelihood {where} particles.")
    run.tuning = run.tuning._replace(memory=0.0 if mostly_walks else _MEMORY)
    began = time.perf_counter()
    for steps in np.diff(np.round(warmup * np.array(_WINDOWS if mostly_walks else [1])), prepend=0):
        trace = collect(chains, run.tuning, int(steps), tick) if steps else None
        if trace is not None and mostly_walks:
            run.tuning = _with_adapted_step(run.tuning, trace)
    run.seconds_a_step = (time.perf_counter() - began) / warmup if warmup else 0.0
    run.begin()
    return run


def _with_adapted_step(tuning: Tuning, trace: Trace) -> Tuning:
    """Shorten the walks while under a tenth succeed. Noise caps the acceptance rate, so no higher rate is a target."""
    rates = trace.info.acceptance_rate[~is_independent(trace.info.move)]
    if rates.size < 20:
        return tuning
    usual = usual_step(len(tuning.centre))
    step = tuning.step * math.sqrt(rates.mean() / 0.1)
    return tuning._replace(step=np.clip(step, max(tuning.step / 2, usual / 5), usual))


def resume(
    problem: Problem,
    kind: type[Likelihood],
    label: str,
    earlier_streams: Iterable[int],
    warmup: int,
    cheapest: Callable[[np.ndarray], Likelihood],
    progress: Progress,
) -> Run | None:
    """Read chains from the problem's checkpoint. Those of formats 1 and 2 are rewritten in the present format.

    Args:
        problem: What to sample.
        kind: The class of the chains' likelihood.
        label: The name of their stream.
        earlier_streams: Where formats 1 and 2 may have stored them.
        warmup: How many steps those formats dropped.
        cheapest: It gives the likelihood's cheapest version, from a position near the posterior's centre.
        progress: It shows the stages.

    Returns:
        The chains, or None if the checkpoint holds none that had warmed up.
    """
    chains = functools.partial(
        problem.chains, use=label, latent=kind.draws_latent(problem.settings.thin_paths)
    )
    if run := Run.load(problem.checkpoint, label, kind, chains):
        return run
    if (earlier := earlier_formats.find(problem.checkpoint, earlier_streams, warmup)) is None:
        return None
    draws, info = earlier.trace
    probes = np.resize(draws.position[:, ::-5], (PROBES, problem.model.dimension))
    located = Located(earlier.tuning, probes.astype(float), None, {})
    run = _calibrated(problem, located, cheapest(earlier.tuning.centre), label, progress)
    # The likelihood's estimate at each chain's last position is drawn again, since the filter has changed.
    if not run.chains.place(run.tuning, draws.position[:, -1], insists=True):
        raise ValueError(
            "The checkpoint's chains have no finite likelihood under this model. Use a new folder."
        )
    draws = draws._replace(latent=kind.earlier_latent(draws.latent, len(problem.data)))
    moved = np.diff(draws.position, axis=1, prepend=draws.position[:, :1]).any(axis=-1)
    run.adopt(Trace(draws, info._replace(accepted=info.accepted | moved)))
    return Run.load(problem.checkpoint, label, kind, chains)


def _calibrated(
    problem: Problem, located: Located, likelihood: Likelihood, label: str, progress: Progress
) -> Run:
    """Return chains, not yet placed, on the least costly version of the likelihood that is accurate enough."""
    tick = progress.stage("choosing particles" if likelihood.random else "checking the grid")
    likelihood, facts = likelihood.calibrated(
        evaluator(problem, likelihood, tick), located.tuning.centre, located.probes
    )
    variance = facts.get("log_likelihood_variance", 0.0)
    degenerate = not variance < accuracy.DEGENERATE_VARIANCE
    if degenerate and not faults_in_data(problem.data, problem.model.parts).grave:
        # This is said now, so that a hopeless run can be stopped. A command silences ``warn`` until its verdict.
        message = accuracy.degenerate_filter(variance, facts["particles"])
        progress.say(f"Warning: {message}")
        warn(message)
    chains = problem.chains(likelihood, label, likelihood.draws_latent(problem.settings.thin_paths))
    tuning = located.tuning._replace(moves=problem.settings.shares())
    return Run(chains, tuning, facts | located.facts, problem.checkpoint, label)


def evaluator(problem: Problem, sampled: Likelihood | None, tick: Tick) -> Evaluator:
    """Return the function with which a likelihood measures its own error.

    A version that chains may sample, because it is random or is ``sampled``, runs in their program, to compile once.
    """

    def evaluate(likelihood: Likelihood, positions: np.ndarray) -> np.ndarray:
        same = len({jax.tree.structure(likelihood), jax.tree.structure(sampled)}) == 1
        latent = bool(problem.settings.thin_paths) if same or likelihood.random else None
        return problem.chains(likelihood, "calibration", latent).evaluate(positions, tick)[2].astype(float)

    return evaluate


def checked_at_draws(problem: Problem, run: Run, positions: np.ndarray) -> Facts:
    """Return facts about the likelihood's error at a few of the positions, (chains, draws, dimension), of a run."""
    points = positions.reshape(-1, positions.shape[-1])
    chosen = points[np.linspace(0, len(points) - 1, PROBES).astype(int)]
    likelihood = run.chains.posterior.likelihood
    return likelihood.checked_at(evaluator(problem, likelihood, lambda _: None), chosen)


def no_start(data: Observations, index: int) -> str:
    """Say why no likelihood was finite. ``index`` is the first period that no attempt got past, or -1."""
    if index < 0:
        return "No start was found: the priors give no value in the parameters' ranges. Move them inside."
    return (
        f"No start has a finite likelihood: {data.period_name(index)} is impossible under the model, with end "
        f"{data.end[index]:g} and {data.side} {data.extreme[index]:g}. Correct that value or make it NaN, or "
        "allow larger errors, for example with StudentNoise."
    )
