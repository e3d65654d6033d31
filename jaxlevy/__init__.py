"""Bayesian inference for prices that are reported with error.

Names load on first use, so that the command line and the file reader start without JAX.
"""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "BrownianMotion": "processes.subordinated",
    "CGMY": "processes.cgmy",
    "GaussianNoise": "processes.noise",
    "Noise": "processes.noise",
    "NormalInverseGaussian": "processes.subordinated",
    "Observations": "data.observations",
    "Process": "processes.base",
    "StudentLevy": "processes.student",
    "StudentNoise": "processes.noise",
    "Subordinated": "processes.base",
    "VarianceGamma": "processes.subordinated",
    "FitWarning": "inference.preparation",
    "Model": "inference.model",
    "default_model": "inference.defaults",
    "fit": "fitting.fit",
    "fit_multilevel": "fitting.multilevel",
    "load_multilevel": "results.multilevel",
    "sample_coupled": "coupling",
    "fit_many": "fitting.many",
    "optimize": "inference.optimization",
    "pmmh_kernel": "inference.pmmh",
    "simulate": "inference.simulation",
    "Covariance": "processes.noise",
    "log_likelihood": "filters.wiener_hopf",
    "particle_filter": "filters.particle",
    "read_prices": "data.prices",
    "sample_maximum": "sticks",
    "sample_minimum": "sticks",
    "load": "results.draws",
    "true_path": "results.path",
    "forecast": "results.forecasts",
    "Forecast": "results.forecasts",
    "Estimate": "results.estimates",
    "check": "results.checks",
    "one_step": "results.one_step",
    "with_predictive": "results.predictive",
    "with_log_likelihood": "results.leave_one_out",
    "write_report": "results.report",
    "plot_path": "results.plots",
    "plot_errors": "results.plots",
    "plot_forecast": "results.plots",
    "plot_calibration": "results.plots",
    "plot_filter": "results.plots",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxlevy' has no attribute {name!r}")
    return getattr(import_module(f"jaxlevy.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
