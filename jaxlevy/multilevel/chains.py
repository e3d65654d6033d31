"""This module sets up the chains: the paper's Algorithm 3 at the first level, and Algorithm 6 between each two."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from jaxlevy import arguments
from jaxlevy.fitting import preparation
from jaxlevy.fitting.preparation import Located
from jaxlevy.fitting.problem import Problem
from jaxlevy.fitting.progress import Prefixed, Progress
from jaxlevy.likelihoods.base import Likelihood, Path
from jaxlevy.likelihoods.particle.sampling import ParticleLikelihood
from jaxlevy.multilevel import estimator
from jaxlevy.multilevel.coupling import COUPLINGS, Pair
from jaxlevy.multilevel.delta import DeltaLikelihood, Weighted
from jaxlevy.runtime.earlier_formats import FIRST_COUPLED_STREAM, FIT_STREAMS
from jaxlevy.runtime.run import Run

#: The default levels are these, from the first one that a pilot run finds safe.
LADDER = (5, 10, 15, 20, 30)
_SAFE_WEIGHT_SHARE = 0.7  # a pilot run is too short to meet the worst weights, so it must clear a high bar


def weighted(latent: Weighted | Path | None, shape: tuple[int, ...]) -> Weighted:
    """Return the latent part of draws of this shape. The first level has one path, and weights of 1."""
    if isinstance(latent, Weighted):
        return latent
    ones: Any = np.zeros((*shape, 1))
    if latent is None:
        return Weighted(ones, None, None)
    return Weighted(ones, np.stack(latent.truth[:2], axis=-1)[:, :, None], ones)  # type: ignore[arg-type]


def pairs_of(levels: Iterable[int], coupling: str) -> list[Pair]:
    """Return each two successive levels, checked."""
    arguments.choice("coupling", coupling, COUPLINGS)
    sticks = [arguments.count("Each level", level) for level in levels] if np.iterable(levels) else []
    if len(sticks) < 2:
        raise ValueError(
            f"levels must list two or more numbers of sticks, such as (10, 15, 20), but it is {levels!r}. "
            "For one level, use jaxlevy.fit(..., sticks=...)."
        )
    if any(coarse >= fine for coarse, fine in itertools.pairwise(sticks)):
        raise ValueError(
            f"levels must increase, but they are {tuple(sticks)}. List each number of sticks once, from the "
            "smallest to the largest."
        )
    return [Pair(coarse, fine, coupling) for coarse, fine in itertools.pairwise(sticks)]


def pilot_levels(problem: Problem, located: Located, coupling: str, progress: Progress) -> tuple[int, ...]:
    """Return the ladder from its first level whose coupling to the next has even weights near the posterior."""
    tick = progress.stage("choosing the first level")
    single: Any = problem.cheapest(ParticleLikelihood, located.tuning.centre, problem.settings.choices)
    for index, pair in enumerate(pairs_of(LADDER[:-1], coupling)):
        chains = problem.chains(DeltaLikelihood.between(pair, single, paths=False), "pilot", latent=True)
        info, draws, _ = chains.evaluate(located.probes, tick, accept=True)
        log_weights = draws.latent.log_weights[info.accepted][None]
        if info.accepted.any() and estimator.weight_share(log_weights) >= _SAFE_WEIGHT_SHARE:
            return LADDER[index:]
    return LADDER[-2:]


def prepare(
    problem: Problem, pairs: list[Pair], located: Located | None, progress: Progress
) -> Iterator[Run]:
    """Yield each level's chains, warmed up. A coupled level starts from the proposals of the level before it."""
    settings = problem.settings

    def first(position: np.ndarray) -> Likelihood:
        return problem.cheapest(ParticleLikelihood, position, settings.choices)

    label = f"level {settings.sticks}"
    shown = Prefixed(progress, f"{label}, ")
    run = preparation.resume(problem, ParticleLikelihood, label, FIT_STREAMS, settings.warmup, first, shown)
    if run is None:
        located = located or preparation.locate(problem, shown)
        run = preparation.prepare(
            problem, located, first(located.tuning.centre), label, settings.warmup, shown
        )
    yield run
    single: Any = run.chains.posterior.likelihood
    for stream, pair in enumerate(pairs, FIRST_COUPLED_STREAM):
        likelihood = DeltaLikelihood.between(pair, single, paths=bool(settings.thin_paths))
        run = follow(problem, likelihood, stream, run, progress)
        yield run


def follow(
    problem: Problem, likelihood: DeltaLikelihood, stream: int, before: Run, progress: Progress
) -> Run:
    """Return chains for a posterior close to that of ``before``, which need only a quarter of the warm-up."""
    label = f"level {likelihood.sticks}"
    shown = Prefixed(progress, f"{label}, ")
    warmup = math.ceil(problem.settings.warmup / 4)
    run = preparation.resume(problem, type(likelihood), label, [stream], warmup, lambda _: likelihood, shown)
    located = Located(before.tuning, before.tuning.centre[None], None, {})
    return run or preparation.prepare(problem, located, likelihood, label, warmup, shown)


def stick_draws(likelihood: Likelihood, periods: int) -> int:
    """Return the cost of one step of one chain: the increments that its filter draws."""
    assert isinstance(likelihood, ParticleLikelihood)
    each = likelihood.pair.increments if isinstance(likelihood, DeltaLikelihood) else likelihood.sticks + 1
    tries = periods if likelihood.tries is None else int(likelihood.tries.sum())
    return each * likelihood.particles * tries
