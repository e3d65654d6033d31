"""Bayesian inference for prices that are reported with error.

Names load on first use, so that the command line and the file reader start without JAX.
"""

from importlib import import_module
from typing import Any

__version__ = "0.2.0"

_HOMES = {
    "BrownianMotion": "model.processes.subordinated",
    "CGMY": "model.processes.cgmy",
    "Covariance": "model.noise",
    "Estimate": "analysis.estimates",
    "FitWarning": "results.diagnostics",
    "Forecast": "analysis.forecasts",
    "Gap": "model.gap",
    "Smoothing": "model.smoothing",
    "Volatility": "model.volatility",
    "GaussianNoise": "model.noise",
    "Model": "model.model",
    "Noise": "model.noise",
    "NormalInverseGaussian": "model.processes.subordinated",
    "Observations": "data.observations",
    "Process": "model.processes.base",
    "StudentLevy": "model.processes.student",
    "StudentNoise": "model.noise",
    "Subordinated": "model.processes.base",
    "VarianceGamma": "model.processes.subordinated",
    "check": "analysis.checks",
    "default_model": "model.defaults",
    "fit": "fitting.fit",
    "fit_many": "fitting.many",
    "fit_multilevel": "multilevel.fit",
    "forecast": "analysis.forecasts",
    "load": "results.draws",
    "load_multilevel": "multilevel.result",
    "log_likelihood": "likelihoods.wiener_hopf",
    "one_step": "analysis.one_step",
    "optimize": "fitting.optimization",
    "particle_filter": "likelihoods.particle.filter",
    "plot_calibration": "report.plots",
    "plot_errors": "report.plots",
    "plot_filter": "report.plots",
    "plot_forecast": "report.plots",
    "plot_path": "report.plots",
    "pmmh_kernel": "fitting.pmmh",
    "read_prices": "data.prices",
    "sample_coupled": "multilevel.coupling",
    "sample_maximum": "model.sticks",
    "sample_minimum": "model.sticks",
    "simulate": "model.simulation",
    "true_path": "analysis.path",
    "with_log_likelihood": "analysis.leave_one_out",
    "with_predictive": "analysis.predictive",
    "write_report": "report.page",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxlevy' has no attribute {name!r}")
    return getattr(import_module(f"jaxlevy.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
