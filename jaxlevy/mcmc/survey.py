"""What warm-up has learnt of a posterior: every point that it evaluated, and the proposals that follow."""

import math
from collections.abc import Callable

import numpy as np

from jaxlevy.mcmc.proposals import Tuning
from jaxlevy.mcmc.shaping import MOST_POINTS, Pool, tempered
from jaxlevy.mcmc.surrogate import MOST_DIMENSIONS, fit_surrogate
from jaxlevy.model.covariance import Straightening

#: A little under 1, since a chain loses more where its proposal is too thin than where it is too thick.
_POWER = 0.95
_CHEAP_POINTS = 3000
_CHEAP_ROUNDS = 2
_CHEAP_CAP = 6.0  # on a log weight, whose mean is 1


class Survey(Pool):
    """A pool that also keeps points of any origin, such as the search's, to fit the surrogate to."""

    def __init__(self, straightening: Straightening, log_prior: Callable[[np.ndarray], np.ndarray]) -> None:
        super().__init__(straightening)
        self.offset = 0.0  #: by how much the chains' log densities exceed those of the points so far
        self._log_prior = log_prior
        self._noted: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []

    def note(self, points: np.ndarray, log_densities: np.ndarray) -> None:
        kept = np.flatnonzero(np.isfinite(points.sum(axis=1) + log_densities))[:MOST_POINTS]
        points = points[kept].astype(float)
        log_likelihoods = log_densities[kept] - self._log_prior(points)
        valid = np.isfinite(log_likelihoods)
        self._noted.append((points[valid], log_likelihoods[valid], log_densities[kept][valid].astype(float)))

    def with_surrogate(self, tuning: Tuning, twice: bool = False) -> Tuning:
        """The tuning with a surrogate of all noted points, unless they are too few."""
        size = len(tuning.centre)
        if size > MOST_DIMENSIONS or self.effective_points() < 2 * size + 5:
            return tuning
        points, log_likelihoods, log_densities = map(np.concatenate, zip(*self._noted, strict=True))
        log_evidence, cov = self.summary()
        straight = self.straightening.forward(points, np)[0]
        surrogate = fit_surrogate(straight, log_likelihoods - log_evidence, log_densities, cov, twice)
        return tuning._replace(surrogate=surrogate._replace(power=_POWER))

    def fitted_to_surrogate(self, tuning: Tuning, power: float, random: np.random.Generator) -> Tuning:
        """Proposals that also cover the surrogate's posterior, whose points are cheap enough to find thin arms.

        Far from the noted points a fit may invent a peak. So only what both fits show counts, up to the highest
        density that was seen, and the evaluated points keep half of the weight.
        """
        assert tuning.surrogate is not None
        fits = tuning.surrogate.both
        peak = max(densities.max(initial=-np.inf) for *_, densities in self._noted) - self.summary()[0]
        cheap = Pool(self.straightening)
        for _ in range(_CHEAP_ROUNDS):
            points = self.sample(tuning, _CHEAP_POINTS, random)
            values = np.minimum(*fits(self.straightening.forward(points, np)[0], np)) + self._log_prior(
                points
            )
            most = np.minimum(self.log_density(tuning, points) + _CHEAP_CAP, peak)
            cheap.add(tuning, points, np.where(np.isfinite(values), np.minimum(values, most), -np.inf))
            tuning = self.fitted(tuning, power, beside=cheap)
        return tuning

    def misfit(self, tuning: Tuning) -> float:
        """The posterior variance of the surrogate's error, from the points last noted, which ``tuning`` drew."""
        points, log_likelihoods, log_densities = self._noted[-1]
        if tuning.surrogate is None or not tuning.has_surrogate or len(points) < 10:
            return math.inf
        errors = log_likelihoods - tuning.surrogate(self.straightening.forward(points, np)[0], np)
        weights = tempered(log_densities - self.log_density(tuning, points), 0.3 * len(points))
        return float(np.cov(errors, aweights=weights))
