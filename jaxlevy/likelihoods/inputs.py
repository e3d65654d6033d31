"""This module checks the inputs of any likelihood, and picks the reports that a model conditions on."""

import numpy as np

from jaxlevy import arguments
from jaxlevy.compiling import is_traced
from jaxlevy.data.observations import Observations
from jaxlevy.data.series import Series
from jaxlevy.data.stale import series_without_stale, without_stale
from jaxlevy.model.parameters import is_prior
from jaxlevy.model.parts import Parts
from jaxlevy.model.sticks import check_process


def check_inputs(parts: Parts, data: Observations) -> None:
    parts.check_types()
    check_process(parts.process)
    arguments.instance(
        "data", data, Observations, "jaxlevy.Observations, or what jaxlevy.read_prices returns"
    )
    if not parts.takes_closes_alone:
        return
    if parts.exposure is not None:
        beta = parts.exposure.beta
        shape = beta.shape() if is_prior(beta) else np.shape(beta)
        if shape and shape != np.shape(data.benchmark)[1:]:
            raise ValueError(
                f"Exposure has {shape[0]} betas, so the series's benchmark must have as many columns, but its shape is "
                f"{np.shape(data.benchmark)}."
            )
    others = {data.side: data.extreme, "open": None if parts.gap is None else data.open}
    for name, values in others.items():
        if isinstance(values, np.ndarray) and np.isfinite(values).any():
            raise ValueError(
                f"Smoothing takes closes alone, as do Exposure and Jumps, but this series has {name}s, which then "
                "have no agreed meaning. Pass the closes alone, as in jaxlevy.Observations(data.end, "
                "start=data.start, durations=data.durations, dates=data.dates)."
            )


def relevant(parts: Parts, data: Observations) -> Observations:
    """Return the series without the opens, if the model has no gap."""
    return data if parts.gap is not None or data.open is None else data.replaced(open=None)


def informative(parts: Parts, data: Observations, fitted: int | None = None) -> Observations:
    """Return the reports that a fit conditions on. Under smoothing, stale closes are missing: see ``is_stale``."""
    return data if parts.smoothing is None else without_stale(data, fitted)


def informative_series(parts: Parts, data: Observations) -> Series:
    """Return what a likelihood reads of the reports that a fit conditions on. The data may be traced."""
    if not is_traced(data):
        return informative(parts, relevant(parts, data)).relative_series
    return (
        data.likelihood_series()
        if parts.smoothing is None
        else series_without_stale(data.likelihood_series())
    )
