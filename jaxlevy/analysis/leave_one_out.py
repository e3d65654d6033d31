"""The density of each report given all others, p(y_n | y_-n, parameters): the true path is integrated out.

It is the likelihood of the series over that of the series without y_n. A filter forgets a gap within a few
periods, so one pass leaves out every ``spacing``-th report, and each gets the increments up to the next gap.
"""

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxlevy import arguments
from jaxlevy.analysis import replicates
from jaxlevy.analysis.path import usual_errors
from jaxlevy.data.observations import Observations
from jaxlevy.likelihoods import wiener_hopf
from jaxlevy.likelihoods.particle.filter import Options, particle_filter
from jaxlevy.likelihoods.wiener_hopf.grid import coarsest_grid
from jaxlevy.likelihoods.wiener_hopf.likelihood import grid_error
from jaxlevy.model.noise import GaussianNoise, can_sample
from jaxlevy.results import layout
from jaxlevy.results.compat import Result
from jaxlevy.results.draws import Draws, reports, take
from jaxlevy.runtime.devices import on_threads
from jaxlevy.variates.basic import as_key

_LEAST_SPACING = 4
_MEMORY = 0.01  # the share of one gap's effect on the filter's mean that may be left at the next gap
_GRID_TOLERANCE = 0.3  # on the sum of the terms
_GRID_LEVELS = 2  # finer grids cost more than particles
_LEAST_PARTICLES = 1024
_MOST_BIAS = 2.0  # beyond this a correction of first order is not to be trusted


class Passes(NamedTuple):
    """The series, then copies of it without every ``spacing``-th of its ``reported`` periods."""

    series: list[Observations]
    reported: np.ndarray

    @classmethod
    def of(cls, data: Observations, spacing: int) -> "Passes":
        reported = np.flatnonzero(np.isfinite(reports(data)).any(axis=1))
        if len(reported) < 2:
            raise ValueError("To leave one report out, the series needs at least 2. Fit a longer one.")
        spacing = min(spacing, len(reported))
        return cls([data, *(_without(data, reported[k::spacing]) for k in range(spacing))], reported)

    def windows(self, increments: Callable[[Observations], Any]) -> np.ndarray:
        """For each report, the log-likelihood of its window with it and without it: shape (2, reports)."""
        each = np.array([np.asarray(increments(data), float)[self.reported] for data in self.series])
        spacing = len(each) - 1
        sums = [each[[0, 1 + n % spacing], n : n + spacing].sum(axis=1) for n in range(len(self.reported))]
        return np.transpose(sums)


def _without(data: Observations, periods: np.ndarray) -> Observations:
    values = reports(data)
    values[periods] = np.nan
    frame = {"start": data.start, "durations": data.durations, "points": data.points}
    return Observations._of_log_prices(end=values[:, 0], **{data.side: values[:, 1]}, **frame)


def with_log_likelihood(
    idata: Result, draws: int = 200, seed: int = 0, *, particles: int | None = None
) -> Result:
    """A new, thinned result with a ``log_likelihood`` group on which ``az.loo`` and ``az.compare`` are valid.

    Its variable ``report`` is the log density of a period's end and extreme given the reports of all
    other periods, earlier and later. Periods with no report are not in it. ``idata`` is not changed.

    Args:
        idata: A fit.
        draws: How many of its draws to keep, at most. Each costs five or more passes of a filter.
        seed: The same seed gives the same values.
        particles: Use the particle filter, with this many. By default the deterministic likelihood is
            used where it applies and is accurate.
    """
    some, random = Draws.of(idata).thinned(arguments.count("draws", draws)), replicates.generator(seed, 5)
    passes = Passes.of(some.data, _spacing(some, random))
    terms = _by_grid(some, passes) if particles is None else None
    facts: dict[str, Any] = {"filter": "grid", "spacing": len(passes.series) - 1}
    if terms is None:
        terms, own = _by_particles(some, passes, _options(some, particles), random)
        facts |= own
    group = some.group({"report": terms}, time=layout.times(some.data)[passes.reported])
    return some.result_with(log_likelihood=group.assign_attrs(facts))


def _spacing(draws: Draws, random: np.random.Generator) -> int:
    """From the rate at which a Kalman filter forgets, at the ratio of the errors' size to the moves'."""
    data, noise = draws.data, draws.parts()[1]
    if can_sample(noise):
        moves = replicates.draw_moves(draws.thinned(16), random, data.durations, data.points, 1)
        steps, errors = moves.end, moves.errors
    else:
        paths = draws.with_paths().paths()
        steps, errors = np.diff(paths[..., 0], prepend=data.start), reports(data) - paths
    step, (on_end, on_extreme) = np.abs(steps - steps.mean(-1, keepdims=True)).mean(), usual_errors(errors)
    if (
        np.isnan(data.end) & np.isfinite(data.extreme)
    ).any():  # an extreme places its end to within about a move
        on_end = np.nanmax([on_end, on_extreme, step])
    half = (step / on_end) ** 2 / 2
    rate = 1 / (1 + half + math.sqrt(half * (half + 2)))
    needed = 1 + math.log(_MEMORY) / math.log(rate) if rate < 1 else len(data)
    return max(math.ceil(needed), _LEAST_SPACING) + (not isinstance(noise, GaussianNoise))


def _by_grid(draws: Draws, passes: Passes) -> np.ndarray | None:
    """None if the grid does not apply, or if at one draw a finer grid gives other terms."""
    parts, data = draws.parts(), draws.data
    if not wiener_hopf.stands_in(*parts, data, draws.settings.get("sticks", math.inf)):
        return None

    def terms(index: int, level: int) -> np.ndarray:
        process, noise = take(parts, index)
        grid = coarsest_grid(noise, data)._replace(level=level, uniform=False, gaps=True)
        return np.subtract(
            *passes.windows(lambda series: wiener_hopf.increments(process, noise, series, grid))
        )

    with jax.enable_x64(True):
        level = _accurate_level(lambda level: terms(draws.shape[1] // 2, level))
        found = None if level is None else np.array(on_threads(lambda i: terms(i, level), range(len(draws))))
    return found if found is not None and np.isfinite(found).all() else None


def _accurate_level(terms: Callable[[int], np.ndarray]) -> int | None:
    coarse = terms(0)
    for level in range(_GRID_LEVELS):
        fine = terms(level + 1)
        if grid_error(coarse, fine) <= _GRID_TOLERANCE:
            return level
        coarse = fine
    return None


def _options(draws: Draws, particles: int | None) -> Options:
    if particles is None:
        particles = max(2 * int(draws.settings.get("particles", 0)), _LEAST_PARTICLES)
    half = arguments.count("particles", particles, 2) // 2
    return Options(half, int(draws.settings.get("sticks", 30))).checked(*draws.parts())


def _by_particles(
    draws: Draws, passes: Passes, options: Options, random: np.random.Generator
) -> tuple[np.ndarray, dict[str, Any]]:
    """Each draw has two independent filters. The passes of one share random numbers, so noise cancels."""
    parts, words = draws.parts(), replicates.key_words(random, len(draws), 2)
    count, sticks, proposal = options[:3]

    def windows(index: int) -> np.ndarray:
        process, noise = take(parts, index)

        def by(key: jax.Array) -> np.ndarray:
            return passes.windows(
                lambda data: particle_filter(key, process, noise, data, count, sticks, proposal).increments
            )

        return np.array([by(as_key(each)) for each in words[index]])

    first, second = np.moveaxis(np.array([windows(0), *on_threads(windows, range(1, len(draws)))]), 1, 0)
    if not np.isfinite(np.logaddexp(first, second)).all():
        raise ValueError(
            f"The filter lost all of its {2 * options.particles} particles at a report. Raise particles."
        )
    terms, bias = debiased(first, second)
    if np.abs(bias).sum() > _MOST_BIAS:
        warnings.warn(
            f"With {2 * options.particles} particles these terms are noisy, and elpd_loo may be off by "
            f"{np.abs(bias).sum():.0f} or more. Raise particles, to {_wanted(options, bias)} or more.",
            stacklevel=3,
        )
    return terms, {
        "filter": "particles",
        "particles": 2 * options.particles,
        "bias_removed": float(bias.sum()),
    }


def _wanted(options: Options, bias: np.ndarray) -> int:
    return 2 ** math.ceil(math.log2(2 * options.particles * np.abs(bias).sum()))


def debiased(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Terms from two estimates of each window, (draws, 2, reports), and the correction that they include.

    Leave-one-out averages without / with, a ratio of unbiased estimates. Its relative bias is
    var(with) - cov(with, without) to first order, and the two estimates' difference measures that.
    """
    pooled, spread = np.logaddexp(first, second), np.clip((first - second) / 2, -3, 3)  # one may be -inf
    bias = np.mean(spread[:, 0] * (spread[:, 0] - spread[:, 1]), axis=0)
    return pooled[:, 0] - pooled[:, 1] + bias, bias
