"""The paths of traded prices, and the correction of their draws to the unbiased likelihood.

A population samples a deterministic likelihood L. The particle filter that draws a path also estimates the exact
likelihood without bias, so the log of its ratio to L is an importance weight (Vihola, Helske and Franks, 2020). One
such weight is mostly the particles' noise, which would waste the draws. So the log weights are regressed on the
parameters, and the draws are resampled by the fitted weights if those vary enough to matter.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from scipy import special

from jaxlevy.compiling import in_precision, precision
from jaxlevy.data.series import shared_length
from jaxlevy.fitting import filter_error
from jaxlevy.fitting.pure import Sample
from jaxlevy.likelihoods.base import Facts, Path
from jaxlevy.likelihoods.traded.sampling import unbiased_filter
from jaxlevy.mcmc.kernel import Posterior
from jaxlevy.model.model import Values
from jaxlevy.runtime import devices
from jaxlevy.variates.basic import as_key

#: The regression takes at least this many draws, and this many of them are filtered twice to measure the noise.
_LEAST_DRAWS = 256
_REPEATED = 16
#: An error that varies by e moves no mean by more than about e standard deviations. Under this it is left alone.
_HARMLESS = 0.2
#: The error must exceed that by this many standard errors.
_SIGNIFICANT = 2.0
#: Scores and residuals are cut off at this many standard deviations, so that no one draw decides the regression.
_FARTHEST = 3.0
#: Series of up to this many periods are padded to share the particle filter's code. Longer ones would lose more time.
_SHORT = 384
_CALLS_AT_ONCE = 128  # on an accelerator


class Corrected(NamedTuple):
    """A run's draws after any correction, their paths, and the attributes that say what was done."""

    run: Sample
    paths: Path | None
    facts: Facts


class Regression(NamedTuple):
    """The part of the log weights that the parameters explain."""

    offset: float  #: their mean
    offset_error: float
    log_weights: np.ndarray  #: at every draw, less that mean. They are 0 unless the error matters


def compile_ahead(posterior: Posterior, values: Mapping[str, np.ndarray]) -> None:
    """Begin to compile the particle filter. ``values`` holds some draws of each parameter."""
    with precision(float64=True):
        rows = (np.zeros((1, 2), np.uint32), in_precision({name: x[:1] for name, x in values.items()}))
        devices.compile_ahead(_filtered, None, in_precision(_unbiased(posterior)), rows, True)


def corrected(posterior: Posterior, run: Sample, thin: int, seed: int) -> Corrected:
    """Draw a path for every ``thin``-th draw, or none if that is 0, and correct the draws if they need it."""
    unbiased = _unbiased(posterior)
    random = np.random.default_rng([seed, 1])
    numbers = np.arange(run.stats["lp"].size).reshape(run.stats["lp"].shape)
    own = np.ravel(run.stats["total_log_likelihood"]).astype(float)

    def filtered(sample: Sample, places: np.ndarray) -> tuple[np.ndarray, Path]:
        values = {name: x.reshape(-1, *x.shape[2:])[places.ravel()] for name, x in sample.parameters.items()}
        words = random.integers(2**32, size=(places.size, 2), dtype=np.uint32)
        with precision(float64=True):
            given = in_precision((unbiased, (words, values)))
            found = devices.map_chains(_filtered, None, *given, _CALLS_AT_ONCE, True)
        return jax.tree.map(lambda x: x.reshape(*places.shape, *x.shape[1:]), found)

    with_paths = numbers[:, ::thin] if thin else numbers[:, :0]
    reused = with_paths.size >= _LEAST_DRAWS
    places = with_paths if reused else np.linspace(0, own.size - 1, _LEAST_DRAWS).astype(int)
    totals, paths = filtered(run, places)
    places = places.ravel()
    differences = totals.ravel() - own[places]
    fitted = regression(_scores(run.parameters), places, differences)

    twice = np.linspace(0, len(places) - 1, _REPEATED).astype(int)
    pairs = np.c_[differences[twice], filtered(run, places[twice])[0] - own[places[twice]]]
    left = filter_error.compared(pairs - fitted.log_weights[places[twice], None])
    facts = filter_error.facts_of(left) | {"filter_offset": fitted.offset}
    facts |= {"particles": vars(unbiased.likelihood)["particles"], "log_likelihood_variance": left.noise}
    gain = special.logsumexp(fitted.log_weights) - math.log(own.size)
    facts["log_evidence"] = float(run.log_evidence) + fitted.offset + gain
    facts["log_evidence_error"] = math.hypot(run.log_evidence_error, fitted.offset_error)

    run, moved = resampled(run, fitted.log_weights, random)
    if thin and (fitted.log_weights.any() or not reused):
        paths = filtered(run, with_paths)[1]
    return Corrected(run, paths if thin else None, facts | moved)


def regression(scores: np.ndarray, places: np.ndarray, differences: np.ndarray) -> Regression:
    """Fit the log of the mean weight by a sum of one parabola in each parameter.

    Args:
        scores: The standardised parameters of all draws, with a row for each draw.
        places: The rows at which the unbiased likelihood was estimated.
        differences: The log of each estimate, less the deterministic log-likelihood.

    Returns:
        The fit, shrunk by the share of its variance that is noise (James and Stein, 1961).
    """
    finite = np.isfinite(differences)
    terms = np.c_[np.ones(len(scores)), scores, scores**2]
    design = terms[places[finite]]
    count, size = design.shape
    if count < 2 * size:
        return Regression(0.0, math.inf, np.zeros(len(scores)))
    fitted = design @ np.linalg.lstsq(design, differences[finite])[0]
    residuals = differences[finite] - fitted
    residuals = np.clip(residuals, -_FARTHEST * residuals.std(), _FARTHEST * residuals.std())
    # The log of an unbiased estimate is too low by half of its variance, which depends on the parameters too.
    targets = fitted + residuals + residuals**2 / 2
    slopes = np.linalg.lstsq(design, targets)[0]
    noise = np.sum((targets - design @ slopes) ** 2) / (count - size)
    variance = np.var(design @ slopes)
    explained = variance - noise * size / count
    matters = explained - _SIGNIFICANT * noise * math.sqrt(2 * size) / count > _HARMLESS**2
    log_weights = (terms @ slopes - targets.mean()) * (explained / variance if matters else 0.0)
    return Regression(float(targets.mean()), math.hypot(math.sqrt(noise / count), noise / 4), log_weights)


def resampled(run: Sample, log_weights: np.ndarray, random: np.random.Generator) -> tuple[Sample, Facts]:
    """Resample the draws systematically, which keeps them in order. Return also how far that moved them."""
    if not log_weights.any():
        return run, {"correction": 0.0, "correction_efficiency": 1.0}
    weights = special.softmax(log_weights)
    marks = (np.arange(len(weights)) + random.random()) / len(weights)
    rows = np.minimum(np.searchsorted(np.cumsum(weights), marks), len(weights) - 1)
    parameters, stats = jax.tree.map(
        lambda x: x.reshape(-1, *x.shape[2:])[rows].reshape(x.shape), (run.parameters, run.stats)
    )
    facts = {
        "correction": float(np.abs(weights @ _standardised(run.parameters)).max()),
        "correction_efficiency": float(1 / (len(weights) * np.sum(weights**2))),
    }
    return run._replace(parameters=parameters, stats=stats), facts


def _standardised(parameters: Values) -> np.ndarray:
    """Return a row for each draw, and a column with mean 0 and variance 1 for each entry of each parameter."""
    table = np.concatenate(
        [np.reshape(x, (math.prod(x.shape[:2]), -1)) for x in parameters.values()], 1, dtype=float
    )
    return (table - table.mean(axis=0)) / np.maximum(table.std(axis=0), np.finfo(float).tiny)


def _scores(parameters: Values) -> np.ndarray:
    """Return the same table with the normal scores of the ranks, which no choice of scale changes."""
    ranks = _standardised(parameters).argsort(axis=0).argsort(axis=0)
    return np.clip(special.ndtri((ranks + 0.5) / len(ranks)), -_FARTHEST, _FARTHEST)


def _unbiased(posterior: Posterior) -> Posterior:
    series = posterior.series.without_padding()
    likelihood = unbiased_filter(posterior.model.parts, series)
    padded = series.padded(shared_length(len(series))) if len(series) <= _SHORT else series
    return Posterior(posterior.model, likelihood, padded)


def _filtered(_: None, posterior: Posterior, row: tuple[Array, Values]) -> tuple[Array, Path]:
    model, likelihood, series = posterior
    words, values = row
    evaluation = likelihood(jax.random.split(as_key(words), len(series)), model.fixed_at(values), series)
    return evaluation.increments.sum(), evaluation.draw()
