"""From a problem to chains that are ready to sample: locate the posterior, calibrate the likelihood, warm up."""

import dataclasses
import functools
import math
import time
from collections.abc import Callable, Iterable
from typing import NamedTuple

import jax
import numpy as np

from jaxlevy.data.observations import Observations
from jaxlevy.fitting.problem import Problem
from jaxlevy.fitting.progress import Progress
from jaxlevy.likelihoods import accuracy, registry
from jaxlevy.likelihoods.base import Choices, Evaluator, Facts, Likelihood
from jaxlevy.mcmc import start, warm_up
from jaxlevy.mcmc.kernel import Info, independent_share
from jaxlevy.mcmc.proposals import Tuning
from jaxlevy.mcmc.search import NoStartError, covering_plateaus, search
from jaxlevy.mcmc.survey import Survey
from jaxlevy.results.diagnostics import faults_in_data, warn
from jaxlevy.runtime import earlier_formats
from jaxlevy.runtime.blas import one_blas_thread
from jaxlevy.runtime.chains import Tick, Trace
from jaxlevy.runtime.run import Run, collect

PROBES = 32
#: The variance of a log-likelihood estimate from which the proposals cannot be learnt.
_NOISIEST = 3.0
#: Under this variance, noise is not why chains mix badly.
_HARMLESS = 0.3
#: Restarted chains number their steps from a multiple of this, so that they get new random numbers.
_STEPS_OF_AN_ATTEMPT = 2**24


class Located(NamedTuple):
    """Where the posterior is, and what finding it taught."""

    tuning: Tuning
    probes: np.ndarray  #: a few draws from near it
    pool: Survey | None  #: the points evaluated so far, if the chains' own likelihood gave their densities
    facts: Facts
    likelihood: Likelihood | None = None  #: the version of it that gave them


def evaluator(problem: Problem, sampled: Likelihood | None, tick: Tick) -> Evaluator:
    """A version of the likelihood that chains may sample is compiled with its paths, so that it compiles once."""

    def evaluate(likelihood: Likelihood, positions: np.ndarray) -> np.ndarray:
        same = len({jax.tree.structure(likelihood), jax.tree.structure(sampled)}) == 1
        latent = bool(problem.settings.thin_paths) if same or likelihood.random else None
        return problem.chains(likelihood, "calibration", latent).evaluate(positions, tick)[2].astype(float)

    return evaluate


def stand_in(problem: Problem) -> type[Likelihood]:
    """The likelihood on which to locate the posterior: a faster one, if the method allows it."""
    settings = problem.settings
    if settings.kind.takes_stand_in and settings.use_grid:
        return registry.fastest(problem.model.parts, problem.series, settings.sticks)
    return settings.kind


@one_blas_thread()
def locate(
    problem: Problem,
    progress: Progress,
    sampled: Likelihood | None = None,
    near: tuple[np.ndarray, np.ndarray] | None = None,
    known: Info | None = None,
) -> Located:
    """Find the posterior, and shape the proposals.

    Args:
        problem: What to sample.
        progress: Shows the stages.
        sampled: The cheapest version of the chains' likelihood. Its programs are compiled meanwhile.
        near: The posterior's centre and the root of its covariance, if those are known already.
        known: Steps of earlier chains, whose proposals teach the surrogate.
    """
    settings = problem.settings
    kind = stand_in(problem)
    own = kind is settings.kind
    centre, root = near or (problem.guess[0], np.diag(problem.guess[1]))
    searched = sampled if own else None
    searched = searched or problem.cheapest(kind, centre, settings.choices if own else Choices())
    density = _Density(problem, searched, own)
    if known is not None:
        density.survey.note(np.concatenate(known.proposal), np.concatenate(known.proposal_log_density))
    density.tick = progress.stage("finding a start")
    density.chains.compile_ahead()
    if sampled is not None:
        problem.chains(sampled, "fit", bool(settings.thin_paths)).compile_ahead()
        if sampled.check is not None:
            problem.chains(sampled.check, "calibration", None).compile_ahead()
    random = np.random.default_rng(problem.seed("search"))
    try:
        tuning = warm_up.first_tuning(*(near or search(density, centre, root, random)))
    except NoStartError:
        raise ValueError(no_start(problem.data, density.worst)) from None
    if settings.warmup and independent_share(settings.shares()) > 0:
        probes = density.survey.resample(tuning, PROBES, random)
        variance = accuracy.variance_over(density, probes) if density.likelihood.random else 0.0
        if variance > _NOISIEST:
            evaluate = evaluator(
                problem, density.likelihood if own else None, progress.stage("choosing particles")
            )
            quieter, facts = density.likelihood.calibrated(evaluate, tuning.centre, probes)
            density = _Density(problem, quieter, own)
            variance = facts["log_likelihood_variance"]
        density.tick = progress.stage("shaping the proposals")
        tuning = warm_up.first_tuning(*covering_plateaus(density.unrecorded, tuning.centre, tuning.root))
        count = max(settings.warmup * problem.pilots, min(4 * settings.warmup, 400))
        count = math.ceil(count * np.clip(len(centre) / 10, 0.5, 1.0))  # a few parameters need fewer points
        tuning = warm_up.explore(density, tuning, density.survey, count, min(variance, 1.5), random)
        if not own:
            tuning = warm_up.for_another_likelihood(density, tuning, density.survey, 2 * count, random)
    probes = density.survey.resample(tuning, PROBES, random)
    if own:
        return Located(tuning, probes, density.survey, {"restarts": problem.restarts}, density.likelihood)
    faster = {"faster_method": kind.name, "faster_seconds_a_draw": min(density.seconds, default=0.0)}
    return Located(
        tuning, probes, None, faster | ({"restarts": problem.restarts} if problem.restarts else {})
    )


class _Density:
    """The posterior's log density under one version of a likelihood, and a record of its evaluations."""

    def __init__(self, problem: Problem, likelihood: Likelihood, sampled: bool) -> None:
        self.likelihood = likelihood
        self.chains = problem.chains(
            likelihood, "search", bool(problem.settings.thin_paths) if sampled else None
        )
        self.survey = Survey(problem.model.straightening, functools.partial(start.log_priors, problem.model))
        self.tick: Tick = lambda _: None
        self.seconds: list[float] = []  #: for one point, in each call
        self.worst = -1  #: the latest period at which a point with prior mass failed

    def __call__(self, positions: np.ndarray) -> np.ndarray:
        began = time.perf_counter()
        _, draws, increments = self.chains.evaluate(positions, self.tick, first=4096 * len(self.seconds))
        self.seconds.append((time.perf_counter() - began) / len(positions))
        failures = np.argmin(np.isfinite(increments[np.isfinite(draws.log_prior)]), axis=1)
        self.worst = int(failures.max(initial=self.worst))
        values = draws.log_prior.astype(float) + draws.log_likelihood
        values = np.where(np.isfinite(values), values, -np.inf)
        self.survey.note(positions, values)
        return values

    def unrecorded(self, positions: np.ndarray) -> np.ndarray:
        """For points so far out that they would only distract the surrogate."""
        draws = self.chains.evaluate(positions, self.tick)[1]
        return draws.log_prior.astype(float) + draws.log_likelihood


@one_blas_thread()
def prepare_again(problem: Problem, run: Run, trace: Trace, progress: Progress) -> Run:
    """New chains in place of ones that mixed badly, whose steps then count as warm-up.

    Chains stick where their proposals are thin. So those places weigh much among their draws, and shape the new ones.
    """
    positions = np.concatenate(trace.draws.position).astype(float)
    cov = np.atleast_2d(np.cov(positions.T)) + 0.1 * run.tuning.root @ run.tuning.root.T
    likelihood = run.chains.posterior.likelihood
    if run.facts.get("log_likelihood_variance", 0.0) > _HARMLESS:
        likelihood = likelihood.less_noisy()
    near = (positions.mean(axis=0), np.linalg.cholesky(cov))
    problem = dataclasses.replace(problem, restarts=run.facts.get("restarts", 0) + 1)
    located = locate(problem, progress, likelihood, near, trace.info)
    run.forget_steps()
    likelihood = located.likelihood or likelihood
    return prepare(problem, located, likelihood, run.label, problem.settings.warmup, progress)


@one_blas_thread()
def prepare(
    problem: Problem, located: Located, likelihood: Likelihood, label: str, warmup: int, progress: Progress
) -> Run:
    """Calibrated and warmed-up chains, stored as a new stream of the checkpoint."""
    run = _calibrated(problem, located, likelihood, label, progress)
    chosen = run.chains.posterior.likelihood
    if (finer := chosen.replacement(run.facts)) is not None:
        # Proposals that a coarse draft has shaped lean towards its errors, which can halve the effective draws.
        located = locate(problem, progress, finer)._replace(facts=located.facts)
        return prepare(problem, located, finer, label, warmup, progress)
    if located.pool is not None and located.likelihood is not None and _differ(chosen, located.likelihood):
        # A finer grid, or a filter with less noise, gives higher or lower values than the pool's.
        new, old = (
            evaluator(problem, x, lambda _: None)(x, located.probes) for x in (chosen, located.likelihood)
        )
        located.pool.offset = accuracy.mean_and_spread((new - old).sum(axis=1))[0]
    tick = progress.stage("warming up", warmup)
    pilots = run.chains
    pilots.clock = problem.restarts * _STEPS_OF_AN_ATTEMPT
    if problem.pilots < pilots.count:
        pilots = problem.chains(chosen, f"{label} pilots", pilots.latent, problem.pilots)
    if not pilots.place(located.tuning, problem.starts):
        where = (
            "near the posterior's centre. Raise" if problem.starts is None else "at init. Move it, or raise"
        )
        raise ValueError(f"No chain found a finite likelihood {where} particles.")
    began = time.perf_counter()
    advance = functools.partial(collect, pilots, tick=tick)
    run.tuning = warm_up.warm_up(advance, run.tuning, warmup, located.pool)
    if warmup:
        run.seconds_a_step = (time.perf_counter() - began) / warmup * run.chains.count / pilots.count
    if pilots is not run.chains:
        run.chains.branch_from(pilots, run.tuning, progress.stage("placing the chains"))
    run.begin()
    return run


def _differ(one: Likelihood, other: Likelihood) -> bool:
    return any(not np.array_equal(value, vars(other)[name]) for name, value in vars(one).items())


def resume(
    problem: Problem,
    kind: type[Likelihood],
    label: str,
    earlier_streams: Iterable[int],
    warmup: int,
    cheapest: Callable[[np.ndarray], Likelihood],
    progress: Progress,
) -> Run | None:
    """The chains that the checkpoint holds, in any format, or None if it holds none that had warmed up."""
    chains = functools.partial(
        problem.chains, use=label, latent=kind.draws_latent(problem.settings.thin_paths)
    )
    if run := Run.load(problem.checkpoint, label, kind, chains):
        return run
    if (earlier := earlier_formats.find(problem.checkpoint, earlier_streams, warmup)) is None:
        return None
    draws, info = earlier.trace
    probes = np.resize(
        draws.position[:, ::-5].reshape(-1, draws.position.shape[-1]), (PROBES, len(draws.position.T))
    )
    located = Located(earlier.tuning, probes.astype(float), None, {})
    run = _calibrated(problem, located, cheapest(earlier.tuning.centre), label, progress)
    # The likelihood's estimate at each chain's last position is drawn again, since the filter has changed.
    if not run.chains.place(run.tuning, draws.position[:, -1]):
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
    tick = progress.stage("choosing particles" if likelihood.random else "checking the grid")
    likelihood, facts = likelihood.calibrated(
        evaluator(problem, likelihood, tick), located.tuning.centre, located.probes
    )
    variance = facts.get("log_likelihood_variance", 0.0)
    if (
        not variance < accuracy.DEGENERATE_VARIANCE
        and not faults_in_data(problem.data, problem.model.parts).grave
    ):
        # Said now, so that a hopeless run can be stopped.
        message = accuracy.degenerate_filter(variance, facts["particles"])
        progress.say(
            f"Warning: {message}"
        )  # a command silences the next line, and gives a verdict at the end
        warn(message)
    chains = problem.chains(likelihood, label, likelihood.draws_latent(problem.settings.thin_paths))
    tuning = located.tuning._replace(moves=problem.settings.shares())
    if problem.settings.moves is None:
        tuning = warm_up.with_fewer_walks(tuning)
    return Run(chains, tuning, facts | located.facts, problem.checkpoint, label)


def checked_at_draws(problem: Problem, run: Run, positions: np.ndarray) -> Facts:
    """The likelihood's error where the chains went."""
    points = positions.reshape(-1, positions.shape[-1])
    chosen = points[np.linspace(0, len(points) - 1, PROBES).astype(int)]
    likelihood = run.chains.posterior.likelihood
    return likelihood.checked_at(evaluator(problem, likelihood, lambda _: None), chosen)


def no_start(data: Observations, index: int) -> str:
    """Say why no likelihood was finite. ``index`` is the first period that no attempt got past."""
    if index < 0:
        return "No start was found: the priors give no value in the parameters' ranges. Move them inside."
    return (
        f"No start has a finite likelihood: {data.period_name(index)} is impossible under the model, with end "
        f"{data.end[index]:g} and {data.side} {data.extreme[index]:g}. Correct that value or make it NaN, or "
        "allow larger errors, for example with StudentNoise."
    )
