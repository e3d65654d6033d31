"""Which models and series this likelihood takes."""

import numpy as np

from jaxlevy.compiling import is_traced
from jaxlevy.data.series import Series
from jaxlevy.model.misprints import MisprintNoise
from jaxlevy.model.noise import GaussianNoise, StudentNoise, has_built_in_density
from jaxlevy.model.parts import Parts
from jaxlevy.model.processes.base import missing_exponent
from jaxlevy.model.processes.cgmy import CGMY
from jaxlevy.model.processes.subordinated import VarianceGamma

MOST_DURATIONS = 6


def distinct_durations(series: Series) -> int:
    """Return their number. For a traced series, return as many as it may have."""
    if is_traced(series.periods.duration):
        return 1 if series.equal_durations else MOST_DURATIONS
    return len(np.unique(series.periods.duration))


def refusal(parts: Parts, series: Series) -> str | None:
    """Why it cannot take this model and series, and what can; or None."""
    if reason := _model_fault(parts) or _series_fault(series):
        return f'The bars likelihood {reason}. Use method="pmmh".'
    if not parts.optional and not isinstance(parts.noise, MisprintNoise):
        return (
            "The bars likelihood is for a model with a Gap, a Volatility or MisprintNoise. Without them, use "
            'method="wiener-hopf" or method="pmmh".'
        )
    return None


def _model_fault(parts: Parts) -> str | None:
    process = type(parts.process).__name__
    if others := [name for name in parts.optional if name not in ("Gap", "Volatility")]:
        return f"does not take {' or '.join(others)}"
    if missing := missing_exponent(parts.process):
        return f"needs {process} to define {missing}"
    if isinstance(parts.process, VarianceGamma | CGMY):
        return f"does not take {process}, whose rise or fall can be exactly zero"
    known = isinstance(parts.noise, MisprintNoise | GaussianNoise | StudentNoise)
    if not (known and has_built_in_density(parts.noise)):
        return f"takes MisprintNoise, GaussianNoise or StudentNoise, and not {type(parts.noise).__name__}"
    return None


def _series_fault(series: Series) -> str | None:
    if series.most_points:
        return "is for the extreme of the whole path, and does not take `points`"
    if series.ends_only:
        return "needs highs or lows, and this series has none"
    if (count := distinct_durations(series)) > MOST_DURATIONS:
        return f"takes at most {MOST_DURATIONS} distinct durations, and this series has {count}"
    return None
