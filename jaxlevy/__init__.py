"""Bayesian inference for prices that are reported with error.

Names load on first use, so that the command line and the file reader start without JAX.
"""

from importlib import import_module
from typing import Any

__version__ = "0.2.0"

_HOMES = {
    "BrownianMotion": "processes.subordinated",
    "CGMY": "processes.cgmy",
    "Covariance": "processes.noise",
    "Estimate": "results.estimates",
    "FitWarning": "inference.preparation",
    "Forecast": "results.forecasts",
    "GaussianNoise": "processes.noise",
    "Model": "inference.model",
    "Noise": "processes.noise",
    "NormalInverseGaussian": "processes.subordinated",
    "Observations": "data.observations",
    "Process": "processes.base",
    "StudentLevy": "processes.student",
    "StudentNoise": "processes.noise",
    "Subordinated": "processes.base",
    "VarianceGamma": "processes.subordinated",
    "check": "results.checks",
    "default_model": "inference.defaults",
    "fit": "fitting.fit",
    "fit_many": "fitting.many",
    "fit_multilevel": "fitting.multilevel",
    "forecast": "results.forecasts",
    "load": "results.draws",
    "load_multilevel": "results.multilevel",
    "log_likelihood": "filters.wiener_hopf",
    "one_step": "results.one_step",
    "optimize": "inference.optimization",
    "particle_filter": "filters.particle",
    "plot_calibration": "results.plots",
    "plot_errors": "results.plots",
    "plot_filter": "results.plots",
    "plot_forecast": "results.plots",
    "plot_path": "results.plots",
    "pmmh_kernel": "inference.pmmh",
    "read_prices": "data.prices",
    "sample_coupled": "coupling",
    "sample_maximum": "sticks",
    "sample_minimum": "sticks",
    "simulate": "inference.simulation",
    "true_path": "results.path",
    "with_log_likelihood": "results.leave_one_out",
    "with_predictive": "results.predictive",
    "write_report": "results.report",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxlevy' has no attribute {name!r}")
    return getattr(import_module(f"jaxlevy.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
