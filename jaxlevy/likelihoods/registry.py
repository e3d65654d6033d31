"""This module lists every likelihood by its ``method``, and picks one for a model. A new one needs a line here."""

from jaxlevy.data.series import Series
from jaxlevy.likelihoods.bars.sampling import BarsLikelihood
from jaxlevy.likelihoods.base import Choices, Likelihood
from jaxlevy.likelihoods.kalman.sampling import KalmanLikelihood
from jaxlevy.likelihoods.lags.sampling import LagsLikelihood
from jaxlevy.likelihoods.particle.sampling import PaperLikelihood, ParticleLikelihood
from jaxlevy.likelihoods.traded.sampling import TradedLikelihood
from jaxlevy.likelihoods.wiener_hopf.sampling import GridLikelihood
from jaxlevy.model.parts import Parts

#: The fastest come first.
_ALL: tuple[type[Likelihood], ...] = (
    GridLikelihood,
    KalmanLikelihood,
    LagsLikelihood,
    BarsLikelihood,
    ParticleLikelihood,
    PaperLikelihood,
)
LIKELIHOODS = {kind.name: kind for kind in _ALL}
#: This one takes every model, and is exact for a given number of sticks.
GENERAL = ParticleLikelihood
#: With fewer sticks, the truncated model can lie far from that of a likelihood with no truncation.
LEAST_STICKS = 10


def fastest(parts: Parts, series: Series, sticks: int = LEAST_STICKS) -> type[Likelihood]:
    """Return the fastest likelihood that takes this model and series. The particle filter takes all."""
    if sticks < LEAST_STICKS:
        return GENERAL
    return next(kind for kind in _ALL if kind.refusal(parts, series) is None)


def deterministic(parts: Parts, series: Series) -> type[Likelihood]:
    """Return the fastest likelihood that has no randomness, and so has a gradient."""
    kinds: list[type[Likelihood]] = [*_ALL, TradedLikelihood]
    refusals = {kind: kind.refusal(parts, series) for kind in kinds if not kind.random}
    if all(refusals.values()):
        if parts.smoothing is None:  # that method is then beside the point
            del refusals[LagsLikelihood]
        if series.ends_only or parts.takes_closes_alone:
            del refusals[TradedLikelihood]
        raise ValueError(" ".join(map(str, refusals.values())))
    return next(kind for kind, reason in refusals.items() if reason is None)


def over_many_draws(kind: type[Likelihood], parts: Parts, series: Series) -> type[Likelihood] | None:
    """Return the likelihood with which a population can do the work of this method, if there is one."""
    if kind is BarsLikelihood and TradedLikelihood.refusal(parts, series) is None:
        return TradedLikelihood
    return kind if kind.takes_many_draws else None


def for_population(parts: Parts, series: Series) -> Likelihood:
    """Return the cheapest deterministic likelihood over many draws. Parameters may be priors, and the series traced."""
    if KalmanLikelihood.refusal(parts, series) is None:
        return KalmanLikelihood.cheapest(parts, series, Choices()).draft()
    return deterministic(parts, series).cheapest(parts, series, Choices())
