"""This module draws from all levels side by side: a given number of draws, or as many as a target error needs."""

import dataclasses
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import numpy.typing as npt

from jaxlevy.fitting.problem import Problem
from jaxlevy.fitting.progress import Progress
from jaxlevy.multilevel import chains
from jaxlevy.multilevel.diagnostics import is_degenerate, needed_draws
from jaxlevy.multilevel.estimator import allocate
from jaxlevy.multilevel.levels import Level, LevelDraws, combined
from jaxlevy.results import layout
from jaxlevy.runtime.chains import Trace, join, take
from jaxlevy.runtime.devices import on_threads
from jaxlevy.runtime.run import Run

#: (parameters by name, the true end and extreme of each period) -> a number or an array
Function = Callable[[dict[str, Any], np.ndarray], npt.ArrayLike]
#: The standard errors to reach, by name.
Targets = Mapping[str, float | np.ndarray]

PILOT_DRAWS = 100
DEFAULT_ERROR = 0.05  #: in posterior standard deviations
_MARGIN = 1.1  # more draws than the estimated variances ask for, so that one more round is seldom needed
_MOST_GROWTH = 8  # in one round, so that a noisy pilot cannot ask for far too much


@dataclasses.dataclass
class LevelSampler:
    """One level's chains, and what they have drawn since warm-up."""

    run: Run
    sticks: int
    coarse_sticks: int
    problem: Problem
    functions: Mapping[str, Function]
    chunks: list[LevelDraws] = dataclasses.field(default_factory=list)
    done: int = 0  #: the draws of each chain that count. A checkpoint may hold more
    seconds: float = 0.0

    def extend(self, draws: int) -> Iterator[int]:
        """Bring each chain to this many draws, and yield the steps taken every few seconds."""
        began = time.monotonic()
        for trace in self.run.steps(draws):
            self.chunks.append(self._draws(trace))
            self.seconds += time.monotonic() - began
            yield trace.size
            began = time.monotonic()
        self.done = draws

    def level(self) -> Level:
        cost = chains.stick_draws(self.run.chains.posterior.likelihood, len(self.problem.data))
        self.chunks = [join(self.chunks)]
        draws = take(self.chunks[0], np.s_[:, : self.done])
        variance = self.run.facts["log_likelihood_variance"]
        return Level(draws, self.sticks, self.coarse_sticks, cost, self.seconds, variance)

    def _draws(self, trace: Trace) -> LevelDraws:
        draws, info = trace
        data = self.problem.data
        group = layout.parameter_group(draws.parameters, self.problem.model, data.side)
        parameters = {str(name): x.values for name, x in group.items()}
        latent = chains.weighted(draws.latent, info.accepted.shape)
        stats = {
            "total_log_likelihood": draws.log_likelihood,
            "accepted": info.accepted,
            "invalid": info.invalid,
        }
        weights: dict[str, Any] = {"log_weight": latent.log_weights}
        values = {}
        if latent.paths is not None:
            weights["path_log_weight"] = latent.path_log_weights
            paths = np.asarray(latent.paths, float) + data.anchors()
            values = {k: _evaluate(k, f, parameters, paths, info.accepted) for k, f in self.functions.items()}
        return LevelDraws(parameters, values, weights, stats)


def call(
    name: str, function: Function, parameters: Mapping[str, npt.ArrayLike], path: np.ndarray
) -> np.ndarray:
    """Call a user's function on copies, which it may change."""
    value = function({key: np.array(x, float)[()] for key, x in parameters.items()}, path.copy())
    if (array := np.asarray(value)).dtype.kind not in "biuf" or not array.size:
        raise TypeError(
            f"The function {name!r} must return a real number or an array, but it gave {value!r}."
        )
    return array.astype(float)


def _evaluate(
    name: str, function: Function, parameters: Mapping[str, np.ndarray], paths: np.ndarray, moved: np.ndarray
) -> np.ndarray:
    """Return a function's values, of shape (chains, draws, sides, ...). It is called once for each new state."""
    rows: list[np.ndarray] = []
    for chain, draw in np.ndindex(moved.shape):
        if draw == 0 or moved[chain, draw]:
            at = {key: x[chain, draw] for key, x in parameters.items()}
            sides = [call(name, function, at, path) for path in paths[chain, draw]]
        rows += sides
    if len(shapes := {row.shape for row in rows}) > 1:
        raise ValueError(f"The function {name!r} must always return one shape, but it gave {sorted(shapes)}.")
    return np.reshape(rows, paths.shape[:3] + rows[0].shape)


def sample(
    samplers: list[LevelSampler], draws: Sequence[int] | np.ndarray, name: str, progress: Progress
) -> list[Level]:
    """Bring each level to its number of draws. All advance at once, a few seconds at a time."""
    tick = progress.stage(name, int(sum(draws)) - sum(sampler.done for sampler in samplers))
    runs = [sampler.extend(int(count)) for sampler, count in zip(samplers, draws, strict=True)]
    while steps := sum(on_threads(lambda run: next(run, 0), runs)):
        tick(steps)
    return [sampler.level() for sampler in samplers]


def sample_to_target(
    samplers: list[LevelSampler], targets: Targets | None, most: int, progress: Progress
) -> tuple[list[Level], Targets]:
    """Run a pilot, then add the cheapest draws that reach the targets, until the errors show it."""
    levels = sample(samplers, [min(PILOT_DRAWS, most)] * len(samplers), "pilot run", progress)
    while True:
        aims = default_targets(levels[0]) if targets is None else targets
        draws = next_draws(levels, aims, most)
        if all(count == sampler.done for count, sampler in zip(draws, samplers, strict=True)):
            return levels, aims
        levels = sample(samplers, draws, "sampling", progress)


def default_targets(first: Level) -> dict[str, np.ndarray]:
    """Return a small share of each parameter's posterior standard deviation. A fixed entry has no target."""
    return {
        name: np.where(np.ptp(x, axis=(0, 1)) > 0, DEFAULT_ERROR * x.std(axis=(0, 1)), np.inf)
        for name, x in first.draws.parameters.items()
    }


def next_draws(levels: list[Level], targets: Targets, most: int) -> np.ndarray:
    """Return the draws of each chain after the next round. Costs are stick draws, so no clock has a say."""
    done = np.array([level.shape[1] for level in levels])
    if any(map(is_degenerate, levels)):
        return done  # the variances mean nothing, and no affordable run would help
    needed = needed_draws(levels)
    errors = combined(levels)[1]
    draws = np.where(needed > done, np.ceil(_MARGIN * needed), done)
    if any(np.any(errors[name] > target) for name, target in targets.items()):
        costs = np.array([level.stick_draws for level in levels], float)
        draws = allocate(_MARGIN * _scaled_variances(levels, targets), costs, draws, most)
    return np.minimum(draws, np.minimum(_MOST_GROWTH * done, most)).astype(int)


def _scaled_variances(levels: list[Level], targets: Targets) -> np.ndarray:
    """Return the squared error after one draw of each chain over the squared target, by level and target."""
    rows = [
        np.concatenate([np.ravel(np.sqrt(level.terms[name].variance) / aim) for name, aim in targets.items()])
        for level in levels
    ]
    return np.minimum(np.nan_to_num(rows), 1e20) ** 2 / levels[0].shape[0]
