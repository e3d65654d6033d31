"""This module builds the paper's model with priors that scale with the data, so that units change no conclusion."""

import math
from typing import NamedTuple

import numpy as np
import numpyro.distributions as dist

from jaxlevy import arguments
from jaxlevy.data.observations import Observations
from jaxlevy.model.covariance import covariance_prior
from jaxlevy.model.model import Model
from jaxlevy.model.noise import GaussianNoise, StudentNoise
from jaxlevy.model.parameters import Parameter
from jaxlevy.model.processes.cgmy import CGMY
from jaxlevy.model.processes.student import StudentLevy
from jaxlevy.model.processes.subordinated import BrownianMotion, NormalInverseGaussian, VarianceGamma
from jaxlevy.purity import impure


class Scales(NamedTuple):
    """Rough sizes read off a series."""

    drift: float
    sigma: float  #: per square root of time
    period: float  #: the usual length of a period

    @property
    def volatility(self) -> float:
        """The standard deviation of one period's move."""
        return self.sigma * math.sqrt(self.period)


def scales_of(data: Observations) -> Scales | None:
    """Return a series's rough drift and volatility, or None if it has too few moves to tell.

    The largest moves are trimmed, so that no single one decides.
    """
    prices = (
        data.end if np.isfinite(data.end).sum() >= 3 else np.where(np.isnan(data.end), data.extreme, data.end)
    )
    seen = np.isfinite(prices)
    moves = np.diff(prices[seen], prepend=data.start)
    spans = np.diff(np.cumsum(data.durations)[seen], prepend=0)
    if len(moves) < 3:
        return None
    drift = np.mean(np.clip(moves / spans, *np.quantile(moves / spans, [0.02, 0.98])))
    sizes = np.abs(moves - drift * spans) / np.sqrt(spans)
    sigma = math.sqrt(np.mean(np.minimum(sizes, np.quantile(sizes, 0.97)) ** 2))
    return (
        Scales(float(drift), sigma, float(np.median(data.durations))) if sigma > 1e-6 * abs(drift) else None
    )


def _around(centre: float, spread: float) -> dist.Distribution:
    return dist.LogNormal(math.log(centre), spread)


def _drift(scales: Scales) -> dist.Distribution:
    return dist.Normal(0.0, math.hypot(scales.drift, scales.volatility / scales.period))


def _priors(process: str, scales: Scales) -> list[Parameter]:
    """Return a process's parameters, in order."""
    drift = _drift(scales)
    sigma = _around(scales.sigma, 1.0)
    period = scales.period
    if process == "cgmy":
        # The units of c depend on y, so independent priors follow the data only with y fixed.
        rate = 2 / scales.volatility
        c = scales.sigma**2 * rate**1.5 / math.sqrt(math.pi)
        return [drift, _around(c, 1.5), _around(rate, 1.0), _around(rate, 1.0), 0.5]
    alpha = {"vg": (2 / period, 1.0), "nig": (1.5 / math.sqrt(period), 0.75), "student": (2.5, 0.75)}
    return [drift, sigma, _around(*alpha[process])] if process in alpha else [drift, sigma]


PROCESSES: dict[str, type] = {
    "nig": NormalInverseGaussian,
    "vg": VarianceGamma,
    "student": StudentLevy,
    "cgmy": CGMY,
    "brownian": BrownianMotion,
}
NOISES: dict[str, type] = {"gaussian": GaussianNoise, "student": StudentNoise}


@impure
def default_model(data: Observations, process: str = "nig", noise: str = "gaussian") -> Model:
    """Return a model with wide priors on drift, sigma, alpha and cov, set from the size of the data's moves.

    Args:
        data: The series to be fitted.
        process: "brownian", "vg", "nig", "student" or "cgmy" (which estimates drift, c, g and m, at y = 0.5).
        noise: "gaussian", or "student" (4 degrees of freedom) for a series with the odd misreported value.

    Returns:
        The paper's model, with none of the optional parts.

    Example:
        >>> import jaxlevy as jl
        >>> list(jl.default_model(data, "vg").priors)
        ['drift', 'sigma', 'alpha', 'cov']
    """
    arguments.instance(
        "data", data, Observations, "jaxlevy.Observations, or what jaxlevy.read_prices returns"
    )
    build = PROCESSES[arguments.choice("process", process, PROCESSES)]
    law = NOISES[arguments.choice("noise", noise, NOISES)]
    if (scales := scales_of(data)) is None:
        raise ValueError(
            "Default priors take their scale from the data, and need at least 3 reported periods whose moves "
            "differ. Use a longer window or shorter periods, or state the priors in a jaxlevy.Model."
        )
    return Model(build(*_priors(process, scales)), law(covariance_prior(scales.volatility)))
