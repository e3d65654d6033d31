"""This module computes each report's density given all others, p(y_n | y_-n, parameters), for leave-one-out.

The true path is integrated out, so it is the likelihood of the series over that of the series without y_n. A filter
forgets a gap within a few periods, so one pass leaves out every ``spacing``-th report, and each gets the increments up
to the next gap.
"""

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxlevy import arguments
from jaxlevy.analysis import filtering, replicates
from jaxlevy.analysis.path import usual_errors
from jaxlevy.analysis.predictive import with_aligned_reports
from jaxlevy.compiling import in_precision, precision
from jaxlevy.data.observations import Observations
from jaxlevy.data.series import Series
from jaxlevy.likelihoods import registry, wiener_hopf
from jaxlevy.likelihoods.accuracy import grid_error
from jaxlevy.likelihoods.base import Likelihood
from jaxlevy.likelihoods.inputs import informative
from jaxlevy.likelihoods.particle.sampling import ParticleLikelihood
from jaxlevy.likelihoods.wiener_hopf.grid import coarsest_grid
from jaxlevy.model.noise import GaussianNoise, can_sample
from jaxlevy.model.parts import Parts
from jaxlevy.purity import impure
from jaxlevy.results import layout
from jaxlevy.results.compat import Result
from jaxlevy.results.draws import Draws, reports
from jaxlevy.runtime.chains import take
from jaxlevy.runtime.devices import map_chains, on_threads
from jaxlevy.variates.basic import as_key

_LEAST_SPACING = 4
_LEAST_SPACING_WITH_MEMORY = 10  # volatility and smoothing carry a report further
_FAST_PARTICLES = 128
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

    def windows(self, increments: Callable[[Observations], ArrayLike]) -> np.ndarray:
        """Return the log-likelihood of each report's window, with the report and without: shape (..., 2, reports)."""
        each = np.array([np.asarray(increments(data), float)[..., self.reported] for data in self.series])
        spacing = len(each) - 1
        sums = [
            each[[0, 1 + n % spacing], ..., n : n + spacing].sum(axis=-1) for n in range(len(self.reported))
        ]
        return np.moveaxis(np.array(sums), (0, 1), (-1, -2))


def _without(data: Observations, periods: np.ndarray) -> Observations:
    left_out = np.isin(np.arange(len(data)), periods)
    names = [name for name in ("end", data.side, "open") if getattr(data, name) is not None]
    return data.replaced(**{name: np.where(left_out, np.nan, getattr(data, name)) for name in names})


@impure
def with_log_likelihood(
    idata: Result, draws: int = 200, seed: int = 0, *, particles: int | None = None
) -> Result:
    """Add the ``log_likelihood`` group on which ``az.loo`` and ``az.compare`` are valid.

    Its variable ``report`` is the log density of a period's end and extreme given the reports of all
    other periods, earlier and later. Periods with no report are not in it. ``idata`` is not changed.

    Args:
        idata: A fit.
        draws: How many of its draws to keep, at most. Each costs five or more passes of a filter.
        seed: The same seed gives the same values.
        particles: Use the particle filter, with this many. By default the deterministic likelihood is
            used where it applies and is accurate.

    Returns:
        A new result, thinned to those draws.

    References:
        Vehtari, Gelman and Gabry (2017), "Practical Bayesian model evaluation using leave-one-out cross-validation
        and WAIC".

    Example:
        >>> import jaxlevy as jl
        >>> jl.with_log_likelihood(idata, draws=8).log_likelihood["report"].dims
        ('chain', 'draw', 'time')
    """
    some = Draws.of(idata).thinned(arguments.count("draws", draws))
    random = replicates.generator(seed, 5)
    passes = Passes.of(informative(some.parts(), some.data), pass_spacing(some, random))
    terms = terms_by_grid(some, passes) if particles is None else None
    facts: dict[str, Any] = {"filter": "grid", "spacing": len(passes.series) - 1}
    if terms is None:
        terms, own = _by_filter(some, passes, _likelihood(some, passes, particles), random)
        facts |= own
    group = some.group({"report": terms}, time=layout.times(some.data)[passes.reported])
    return with_aligned_reports(some.result_with(log_likelihood=group.assign_attrs(facts)))


def pass_spacing(draws: Draws, random: np.random.Generator) -> int:
    """Return how far apart one pass's gaps must lie, from the rate at which a Kalman filter forgets."""
    data = draws.data
    parts = draws.parts()
    if can_sample(parts.noise):
        few = draws.thinned(16)
        outcome: Any = replicates.draw_periods(few, random, data, replicates.first_states(few, random, 1))
        steps = np.diff(outcome.truth.end, prepend=0.0)
        errors = outcome.reported - np.asarray(outcome.truth.shown)
    else:
        steps = np.diff(draws.with_paths().ends())
        errors = draws.with_paths().errors()
    step = np.abs(steps - steps.mean(-1, keepdims=True)).mean()
    on_end, on_extreme = usual_errors(errors)
    if (np.isnan(data.end) & np.isfinite(data.extreme)).any():  # an extreme places its end to about a move
        on_end = np.nanmax([on_end, on_extreme, step])
    half = (step / max(on_end, 1e-6 * step)) ** 2 / 2
    rate = 1 / (1 + half + math.sqrt(half * (half + 2)))
    needed = 1 + math.log(_MEMORY) / math.log(rate) if rate < 1 else len(data)
    least = (
        _LEAST_SPACING if parts.volatility is None and parts.smoothing is None else _LEAST_SPACING_WITH_MEMORY
    )
    return max(math.ceil(needed), least) + (not isinstance(parts.noise, GaussianNoise))


def terms_by_grid(draws: Draws, passes: Passes) -> np.ndarray | None:
    """Return the terms from the grid filter, or None if it does not apply or a finer grid disagrees at one draw."""
    parts = draws.parts()
    if wiener_hopf.refusal(parts) or draws.settings.get("sticks", math.inf) < registry.LEAST_STICKS:
        return None

    def terms(index: int, level: int) -> np.ndarray:
        process, noise = in_precision(take(parts, index))[:2]
        grid = coarsest_grid(noise, draws.data.likelihood_series())._replace(
            level=level, uniform=False, gaps=True
        )
        return np.subtract(
            *passes.windows(
                lambda data: wiener_hopf.increments(process, noise, data.likelihood_series(), grid)
            )
        )

    with precision(float64=True):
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


def _likelihood(draws: Draws, passes: Passes, particles: int | None) -> Likelihood:
    """Return a fast likelihood that applies or else, since it runs twice, a filter with half of the particles."""
    parts = draws.parts()
    if particles is None and parts.optional:
        fast = filtering.likelihood_for(
            draws, passes.series[1].relative_series, _FAST_PARTICLES, unbiased=True
        )
        if not isinstance(fast, ParticleLikelihood):
            return fast
    if particles is None:
        particles = max(2 * int(draws.settings.get("particles", 0)), _LEAST_PARTICLES)
    half = arguments.count("particles", particles, 2) // 2
    return ParticleLikelihood(half, int(draws.settings.get("sticks", 30))).checked(parts)


def _increments(_: None, shared: tuple[Likelihood, Series], own: tuple[Array, Parts]) -> Array:
    likelihood, series = shared
    return likelihood(jax.random.split(as_key(own[0]), len(series)), own[1], series).increments


def _by_filter(
    draws: Draws, passes: Passes, likelihood: Any, random: np.random.Generator
) -> tuple[np.ndarray, dict[str, Any]]:
    """Return the terms, and facts about them. A random filter runs twice, and its passes share random numbers."""

    def windows() -> np.ndarray:
        with precision(likelihood.float64):
            own = (replicates.key_words(random, len(draws)), in_precision(draws.parts()))
            return passes.windows(
                lambda data: map_chains(_increments, None, (likelihood, data.likelihood_series()), own, 1)
            )

    first = windows()
    if not likelihood.random:
        return first[:, 0] - first[:, 1], {"filter": likelihood.name}
    second = windows()
    particles = 2 * likelihood.particles
    if not np.isfinite(np.logaddexp(first, second)).all():
        raise ValueError(f"The filter lost all of its {particles} particles at a report. Raise particles.")
    terms, bias = debiased(first, second)
    if (total := np.abs(bias).sum()) > _MOST_BIAS:
        warnings.warn(
            f"With {particles} particles these terms are noisy, and elpd_loo may be off by {total:.0f} or more. "
            f"Raise particles, to {2 ** math.ceil(math.log2(particles * total))} or more.",
            stacklevel=3,
        )
    return terms, {"filter": "particles", "particles": particles, "bias_removed": float(bias.sum())}


def debiased(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the terms from two estimates of each window, (draws, 2, reports), and the correction that they include.

    Leave-one-out averages without / with, a ratio of unbiased estimates. Its relative bias is
    var(with) - cov(with, without) to first order, and the two estimates' difference measures that.
    """
    pooled = np.logaddexp(first, second)
    spread = np.clip((first - second) / 2, -3, 3)  # one may be -inf
    bias = np.mean(spread[:, 0] * (spread[:, 0] - spread[:, 1]), axis=0)
    return pooled[:, 0] - pooled[:, 1] + bias, bias
