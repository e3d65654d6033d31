"""The error of a deterministic likelihood on the user's own series, at draws from the posterior.

The Kalman likelihood merges Gaussians, which no finer grid undoes. So it is compared with the particle filter, which
is unbiased. An error that is the same at every draw moves only the evidence, and is added to that. One that varies
by e moves no posterior mean by more than about e standard deviations. Two runs at each draw tell the error's
variation from the particles' own noise, as in an analysis of variance.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from scipy import special

from jaxlevy.compiling import in_precision
from jaxlevy.fitting.pure import Sample
from jaxlevy.likelihoods import accuracy
from jaxlevy.likelihoods.base import Facts, Likelihood
from jaxlevy.likelihoods.particle.sampling import ParticleLikelihood
from jaxlevy.mcmc.kernel import Posterior
from jaxlevy.model.model import Values
from jaxlevy.runtime import devices
from jaxlevy.variates.basic import as_key

#: A close does not depend on the sticks, so one is enough.
_UNBIASED = ParticleLikelihood(particles=1024, sticks=1, ends_only=True, skips_padding=True)
#: These are the draws, and the filters in each of a draw's two runs: at first, and if an error is then suspected.
_FIRST_LOOK = (10, 1)
_SECOND_LOOK = (16, 3)
_SUSPECTED = 0.2
_CONFIDENCE = 0.975
#: A mean error counts in the evidence if it is this many standard errors from 0.
_SIGNIFICANT = 2.5
_GRID_DRAWS = 32


class Comparison(NamedTuple):
    """The unbiased log-likelihood less the deterministic one."""

    offset: float  #: its mean over the posterior
    offset_error: float
    spread: float  #: its standard deviation over the posterior
    least_spread: float  #: a lower confidence limit of that
    noise: float  #: the variance of one run


def compile_ahead(posterior: Posterior, values: Mapping[str, np.ndarray]) -> None:
    """Begin to compile the particle filter. ``values`` holds some draws of each parameter."""
    if posterior.likelihood.merges(posterior.model.parts):
        rows = (np.zeros((1, 2), np.uint32), in_precision({name: x[:1] for name, x in values.items()}))
        devices.compile_ahead(
            _total, None, in_precision(posterior._replace(likelihood=_UNBIASED)), rows, True
        )


def measured(posterior: Posterior, run: Sample, seed: int) -> Facts:
    """Return a result's attributes about the error, and the evidence if the error moves it."""
    likelihood = posterior.likelihood
    random = np.random.default_rng([seed, 2])
    if likelihood.merges(posterior.model.parts):
        found = compared(_differences(posterior, _UNBIASED, run, *_FIRST_LOOK, random))
        if found.least_spread > _SUSPECTED:
            found = compared(_differences(posterior, _UNBIASED, run, *_SECOND_LOOK, random))
        facts = facts_of(found)
        if abs(found.offset) > _SIGNIFICANT * found.offset_error:
            facts["log_evidence"] = float(run.log_evidence) + found.offset
            facts["log_evidence_error"] = math.hypot(run.log_evidence_error, found.offset_error)
        return facts
    if likelihood.check is None:
        return {}
    changes = _differences(posterior, likelihood.check, run, _GRID_DRAWS, 1, random)[:, 0]
    offset, spread = accuracy.mean_and_spread(changes)
    return {
        "grid_error_at_draws": spread,
        "grid_offset": offset,
        "log_evidence": float(run.log_evidence) + offset,
    }


def facts_of(found: Comparison) -> Facts:
    """Return a comparison as a result's attributes."""
    facts = {"filter_offset": found.offset, "filter_error": found.spread}
    return facts | {"filter_error_at_least": found.least_spread, "filter_check_variance": found.noise}


def compared(differences: np.ndarray) -> Comparison:
    """Judge the differences of two runs at each draw. All but the noise is NaN if that is too large to tell."""
    count = len(differences)
    noise = float(np.mean(np.diff(differences) ** 2) / 2) if np.isfinite(differences).all() else math.inf
    if not noise < accuracy.DEGENERATE_VARIANCE:
        return Comparison(math.nan, math.nan, math.nan, math.nan, noise)
    variance = np.var(differences.mean(axis=1), ddof=1)
    chance = special.fdtri(count - 1, count, _CONFIDENCE)
    return Comparison(
        offset=float(differences.mean() + noise / 2),  # the log of an unbiased estimate is that much too low
        offset_error=math.hypot(math.sqrt(variance / count), noise / 4),
        spread=math.sqrt(max(variance - noise / 2, 0.0)),
        # That shortfall varies from draw to draw too, by about as much as the noise.
        least_spread=max(math.sqrt(max(variance / chance - noise / 2, 0.0)) - noise, 0.0),
        noise=noise,
    )


def _differences(
    posterior: Posterior,
    other: Likelihood,
    run: Sample,
    draws: int,
    filters: int,
    random: np.random.Generator,
) -> np.ndarray:
    """Return (draws, runs): another likelihood's log less the sampled one's, at evenly spaced draws."""
    own = run.stats["total_log_likelihood"]
    runs = 2 if other.random else 1
    places = np.unravel_index(
        np.linspace(0, own.size - 1, draws).astype(int).repeat(runs * filters), own.shape
    )
    words = random.integers(2**32, size=(len(places[0]), 2), dtype=np.uint32)
    rows = (words, in_precision({name: x[places] for name, x in run.parameters.items()}))
    totals = devices.map_chains(
        _total, None, in_precision(posterior._replace(likelihood=other)), rows, 8, True
    )
    differences = (totals.astype(float) - own[places]).reshape(draws, runs, filters)
    return special.logsumexp(differences, axis=2) - math.log(filters)


def _total(_: None, posterior: Posterior, row: tuple[Array, Values]) -> Any:
    model, likelihood, series = posterior
    words, values = row
    return likelihood(
        jax.random.split(as_key(words), len(series)), model.fixed_at(values), series
    ).increments.sum()
