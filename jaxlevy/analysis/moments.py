"""This module gives the built-in processes' moments, and says when they do not exist. Parameters run over draws.

Of a user's own class nothing is assumed: simulation cannot show that a moment is finite.
"""

from collections.abc import Callable

import jax
import numpy as np
from scipy.special import gamma

from jaxlevy.compiling import in_precision, precision
from jaxlevy.model.exposure import CentredNIG
from jaxlevy.model.gap import LoadedGap
from jaxlevy.model.parts import Parts
from jaxlevy.model.processes.base import Process
from jaxlevy.model.processes.cgmy import CGMY
from jaxlevy.model.processes.student import StudentLevy
from jaxlevy.model.processes.subordinated import (
    AlphaBetaClock,
    BrownianMotion,
    NormalInverseGaussian,
    VarianceGamma,
)


def _clock_rate(process: AlphaBetaClock) -> np.ndarray:
    """Return the rate for which E exp(X_t) = exp(drift t) E exp(rate Z_t)."""
    return process.sigma**2 / 2 + process.skew


_HAS_MEAN_PRICE: dict[type, Callable[..., np.ndarray]] = {
    BrownianMotion: lambda p: np.full(np.shape(p.sigma), True),
    VarianceGamma: lambda p: _clock_rate(p) < p.clock_beta,
    NormalInverseGaussian: lambda p: _clock_rate(p) < p.clock_beta**2 / 2,
    StudentLevy: lambda p: _clock_rate(p) < 0,
    CGMY: lambda p: p.m > 1,
}


def why_no_mean_price(parts: Parts) -> str | None:
    """Return why the mean of a future true price cannot be given, or None."""
    if parts.volatility is not None:
        return "The mean price does not exist: a lognormal volatility makes the upper tail too heavy."
    if parts.exposure is not None or parts.jumps is not None:
        return "The mean price is not given for a model with an exposure or with jumps."
    if isinstance(parts.gap, LoadedGap):
        return "The mean price is not given for a gap that loads on the period's move."
    return _why_no_mean(parts.process) or (
        None if parts.gap is None else _why_no_mean(parts.gap.unit_process)
    )


def _why_no_mean(process: Process) -> str | None:
    name = type(process).__name__
    if type(process) not in _HAS_MEAN_PRICE:
        return f"The mean price may not exist: the tails of {name} are not known, and no simulation can tell."
    if (infinite := ~_HAS_MEAN_PRICE[type(process)](process)).any():
        where = "" if infinite.all() else f" in {infinite.sum()} of {infinite.size} posterior draws"
        return f"The mean price does not exist: the upper tail of {name} is too heavy{where}."
    return None


def growth_rate(process: Process) -> np.ndarray:
    """Return log E exp(X_1), where it is finite."""
    with precision(float64=True):
        return np.asarray(_growth_rate(in_precision(process)))


@jax.jit
@jax.vmap
def _growth_rate(process: Process) -> jax.Array:
    return -process.exponent(jax.numpy.asarray(-1j)).real


def _student_variance(p: StudentLevy) -> np.ndarray:
    mean = np.where(p.alpha > 1, p.clock_beta / (p.alpha - 1), np.inf)
    spread = np.where(p.alpha > 2, mean**2 / (p.alpha - 2), np.inf)
    return p.sigma**2 * mean + np.where(p.skew == 0, 0.0, p.skew**2 * spread)


_VARIANCE: dict[type, Callable[..., np.ndarray]] = {
    BrownianMotion: lambda p: p.sigma**2,
    VarianceGamma: lambda p: p.alpha / p.clock_beta * (p.sigma**2 + p.skew**2 / p.clock_beta),
    NormalInverseGaussian: lambda p: p.alpha / p.clock_beta * (p.sigma**2 + (p.skew / p.clock_beta) ** 2),
    StudentLevy: _student_variance,
    CGMY: lambda p: p.c * gamma(2 - p.y) * (p.m ** (p.y - 2) + p.g ** (p.y - 2)),
}
_VARIANCE[CentredNIG] = _VARIANCE[NormalInverseGaussian]


def variance(process: Process) -> np.ndarray | None:
    """Return the variance of X_1, which may be infinite, or None for a user's own class."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return _VARIANCE[type(process)](process) if type(process) in _VARIANCE else None
