"""The sampling methods. Each is the one kernel with its own likelihood, screen and moves."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from jaxlevy import arguments
from jaxlevy.fitting import grids, preparation
from jaxlevy.fitting.likelihoods import GridLikelihood
from jaxlevy.fitting.preparation import PILOT_PARTICLES, Prepared, Problem, Stage
from jaxlevy.likelihoods import wiener_hopf
from jaxlevy.likelihoods.particle.filter import Options
from jaxlevy.likelihoods.wiener_hopf.grid import coarsest_grid
from jaxlevy.mcmc import tuning as tune
from jaxlevy.mcmc.kernel import MOVES, Kernel, independent_share, move_probabilities
from jaxlevy.mcmc.proposals import Tuning
from jaxlevy.mcmc.shaping import Pool
from jaxlevy.runtime.devices import batches, meanwhile

Guess = tuple[np.ndarray, np.ndarray]  #: a centre and a spread for each coordinate

METHODS = ("pmmh", "wiener-hopf", "pmmh-paper")
DEFAULT_MOVES = {
    "pmmh": {"correlated_independent": 0.75, "independent": 0.2, "correlated": 0.05},
    "wiener-hopf": {"independent": 0.95, "random_walk": 0.05},
    "pmmh-paper": {"random_walk": 1.0},
}


@dataclasses.dataclass(frozen=True)
class Settings:
    """What decides a chain's draws, besides the model, the data and the seed."""

    method: str
    warmup: int
    particles: int | None
    sticks: int
    proposal: str | None = None
    moves: str | Mapping[str, float] | None = None
    use_grid: bool = True
    paths: bool = True

    def __post_init__(self) -> None:
        arguments.choice("method", self.method, METHODS)
        vars(self).update(
            warmup=arguments.count("warmup", self.warmup, 0), sticks=arguments.count("sticks", self.sticks)
        )
        if self.particles is not None:
            vars(self).update(particles=arguments.count("particles", self.particles))
        if self.method == "wiener-hopf" and (self.particles is not None or self.proposal is not None):
            raise ValueError(
                "method='wiener-hopf' has no particles. Leave particles and proposal out, or use 'pmmh'."
            )
        self.shares()

    def shares(self) -> np.ndarray:
        return move_probabilities(DEFAULT_MOVES[self.method] if self.moves is None else self.moves)

    def identity(self) -> dict[str, Any]:
        return vars(self) | {"moves": dict(zip(MOVES, self.shares().tolist(), strict=True))}

    def options(self) -> Options:
        plain = self.method == "pmmh-paper"
        particles = PILOT_PARTICLES if self.particles is None else self.particles
        options = Options(
            particles, self.sticks, self.proposal or ("bootstrap" if plain else "guided"), path=self.paths
        )
        return options._replace(resampling="multinomial", threshold=1.0) if plain else options


def prepare(
    problem: Problem, settings: Settings, guess: Guess, stage: Stage, screens: bool = True
) -> tuple[Prepared, dict[str, Any]]:
    """Warmed-up chains, and the facts about them that a result records."""
    if settings.method == "wiener-hopf":
        prepared, facts = _prepare_grid(problem, settings, guess, stage)
    else:  # in a batch both stages run for every chain, so a screen saves nothing there
        prepared, facts = _prepare_particles(problem, settings, guess, stage, screens and not batches())
    # Where the grid helps, _locate_on_grid has fitted the mixture already.
    explores = _explores(problem, settings) and not _helped_by_grid(problem, settings)
    return preparation.make_ready(prepared, settings.shares(), settings.warmup, stage, explores), facts


def _explores(problem: Problem, settings: Settings) -> bool:
    return problem.version > 1 and settings.warmup > 0 and independent_share(settings.shares()) > 0


def _prepare_grid(
    problem: Problem, settings: Settings, guess: Guess, stage: Stage
) -> tuple[Prepared, dict[str, Any]]:
    model, data = problem.model, problem.data
    if reason := wiener_hopf.refusal(model.process, model.noise, data):
        raise ValueError(reason)
    coarsest = GridLikelihood(coarsest_grid(model.noise, data), settings.paths)
    scouts, tick = problem.start(Kernel(coarsest), 1), stage("finding a start")
    finer = wiener_hopf.refine(coarsest.grid)
    with meanwhile(lambda: grids.values(problem, finer, guess[0][None])):  # compiles it for the check
        tuning = tune.search(scouts, *guess, tick)
    probes = tune.collect(
        scouts, tuning, math.ceil(grids.PROBES / problem.chains), stage("checking the grid")
    )
    grid, offset, error = grids.choose(problem, coarsest.grid, probes.state)
    chains = problem.start(Kernel(GridLikelihood(grid, settings.paths)), 2)
    return Prepared(chains, tuning, 0, 0.0), {
        "grid_level": grid.level,
        "grid_offset": offset,
        "grid_error": error,
    }


def _prepare_particles(
    problem: Problem, settings: Settings, guess: Guess, stage: Stage, screens: bool
) -> tuple[Prepared, dict[str, Any]]:
    model, data = problem.model, problem.data
    options = settings.options().checked(model.process, model.noise)
    helped = _helped_by_grid(problem, settings)
    screen = GridLikelihood(coarsest_grid(model.noise, data)) if helped and screens else None

    if helped:
        tuning = _locate_on_grid(problem, settings, guess, stage)
    else:
        tuning = preparation.find_start(problem, options, guess, stage)
    prepared = preparation.choose_particles(problem, options, tuning, settings.particles, stage, screen)
    facts = {name: getattr(options, name) for name in ("sticks", "proposal", "resampling", "threshold")}
    facts |= {"particles": prepared.particles, "log_likelihood_variance": prepared.variance}
    return prepared, facts | {"delayed_acceptance": int(screen is not None)}


def _helped_by_grid(problem: Problem, settings: Settings) -> bool:
    model, wanted = problem.model, settings.use_grid and settings.method == "pmmh"
    return wanted and wiener_hopf.stands_in(model.process, model.noise, problem.data, settings.sticks)


def _locate_on_grid(problem: Problem, settings: Settings, guess: Guess, stage: Stage) -> Tuning:
    """The posterior's shape under the coarsest grid. That is cheap beside a filter, so a mixture is fitted unasked."""
    kernel = Kernel(GridLikelihood(coarsest_grid(problem.model.noise, problem.data)))
    pool = Pool(problem.model._straightening)
    with jax.enable_x64(True):
        scouts, tick = problem.start(kernel, 1), stage("finding a start")
        tuning = tune.search(scouts, *guess, tick)
        tuning = tune.warm_up(scouts, tuning, math.ceil(400 / problem.chains), tick, pool)
        if _explores(problem, settings):
            tuning = preparation.fit_mixture(scouts, tuning, settings.warmup, stage, pool)
        return tuning
