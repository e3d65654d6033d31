"""The chains of multilevel PMMH: Algorithm 3 at the first level, and Algorithm 6 between each two levels."""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxlevy import arguments
from jaxlevy.data.observations import Observations
from jaxlevy.fitting import methods, preparation
from jaxlevy.fitting.methods import Guess, Settings
from jaxlevy.fitting.preparation import Prepared, Problem, Stage
from jaxlevy.likelihoods.particle.filter import Options
from jaxlevy.mcmc import tuning as tune
from jaxlevy.mcmc.kernel import Estimate, Kernel
from jaxlevy.model.noise import Noise
from jaxlevy.model.processes.base import Process
from jaxlevy.multilevel.coupling import COUPLINGS, Pair
from jaxlevy.multilevel.delta import delta_filter

_FIRST_STREAM = 100  # after those that the first level takes


class Weighted(NamedTuple):
    """What a coupled chain keeps with its state. The fields are those of ``Delta``."""

    log_weights: Array
    paths: Array | None
    path_log_weights: Array | None


@dataclasses.dataclass(frozen=True)
class DeltaLikelihood:
    pair: Pair
    options: Options

    def __call__(self, keys: Array, process: Process, noise: Noise, data: Observations) -> Estimate:
        increments, *kept = delta_filter(keys, process, noise, data, self.pair, self.options)
        return Estimate(increments, Weighted(*kept))  # type: ignore[arg-type]


def weighted(extras: Any, shape: tuple[int, ...]) -> Weighted:
    """The extras of a trace of this shape. The first level has one path, and weights of 1."""
    if isinstance(extras, Weighted):
        return extras
    ones: Any = np.zeros((*shape, 1))
    return (
        Weighted(ones, None, None) if extras.path is None else Weighted(ones, extras.path[:, :, None], ones)
    )


def pairs_of(levels: Iterable[int], coupling: str) -> list[Pair]:
    """Each two successive levels, checked."""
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


def prepare(
    problem: Problem, pairs: list[Pair], first: Settings, guess: Guess, stage: Stage
) -> Iterator[Prepared]:
    """Each level's chains, warmed up. A coupled level starts from the proposals of the level before it.

    The first is not screened, so that its cost is that of its stick draws.
    """
    if problem.version == 1:
        first = dataclasses.replace(first, moves={"independent": 0.85, "correlated": 0.15}, use_grid=False)
    prepared = methods.prepare(problem, first, guess, _at(first.sticks, stage), screens=False)[0]
    yield prepared
    for stream, pair in enumerate(pairs, _FIRST_STREAM):
        options = first.options()._replace(particles=prepared.particles, sticks=pair.fine)
        kernel = Kernel(DeltaLikelihood(pair, options))
        prepared = follow(problem, kernel, stream, prepared, first.warmup, _at(pair.fine, stage))
        yield prepared


def follow(
    problem: Problem, kernel: Kernel, stream: int, before: Prepared, warmup: int, stage: Stage
) -> Prepared:
    """Chains for a target close to that of ``before``, which need only a quarter of the warm-up."""
    chains = problem.start(kernel, stream)
    variance = tune.likelihood_variance(chains, before.tuning, stage("checking the filter"))
    prepared = before._replace(chains=chains, variance=variance)
    return preparation.make_ready(prepared, before.tuning.moves, math.ceil(warmup / 4), stage, False)


def _at(sticks: int, stage: Stage) -> Stage:
    return lambda name, steps=None: stage(f"level {sticks}, {name}", steps)


def stick_draws(kernel: Kernel, periods: int) -> int:
    """The cost of one step of one chain: the increments that its filter draws."""
    likelihood: Any = kernel.likelihood
    each = likelihood.pair.increments if hasattr(likelihood, "pair") else likelihood.options.sticks + 1
    return each * likelihood.options.particles * periods
