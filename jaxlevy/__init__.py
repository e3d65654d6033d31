"""Bayesian inference for prices that are reported with error.

Names load on first use, so that the command line and the file reader start without JAX.

The docstrings' examples run in an empty folder, and may use these names:

    model           Brownian motion with Gaussian noise, in which only sigma is unknown
    data            weekly closes and highs from that model, with sigma 0.02
    longer_data     the same series with some later weeks
    idata           ``fit(model, data, method="wiener-hopf", draws=200)``
    monthly_prices  a pandas Series of a fund's smoothed monthly values
    monthly_index   the market that the fund follows
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.6.0"

if TYPE_CHECKING:
    from jaxlevy.analysis.backtest import backtest as backtest
    from jaxlevy.analysis.checks import check as check
    from jaxlevy.analysis.estimates import Estimate as Estimate
    from jaxlevy.analysis.flags import red_flags as red_flags
    from jaxlevy.analysis.forecasts import Forecast as Forecast
    from jaxlevy.analysis.forecasts import forecast as forecast
    from jaxlevy.analysis.judged import analyze as analyze
    from jaxlevy.analysis.judged import fit_many as fit_many
    from jaxlevy.analysis.judged import update as update
    from jaxlevy.analysis.leave_one_out import with_log_likelihood as with_log_likelihood
    from jaxlevy.analysis.nowcasts import nowcast as nowcast
    from jaxlevy.analysis.one_step import one_step as one_step
    from jaxlevy.analysis.path import true_path as true_path
    from jaxlevy.analysis.performance import performance as performance
    from jaxlevy.analysis.portfolios import Portfolio as Portfolio
    from jaxlevy.analysis.portfolios import portfolio as portfolio
    from jaxlevy.analysis.predictive import with_predictive as with_predictive
    from jaxlevy.data.observations import Observations as Observations
    from jaxlevy.data.prices import read_prices as read_prices
    from jaxlevy.fitting.analyze import choose_model as choose_model
    from jaxlevy.fitting.density import log_density as log_density
    from jaxlevy.fitting.finishing import to_result as to_result
    from jaxlevy.fitting.fit import fit as fit
    from jaxlevy.fitting.optimization import optimize as optimize
    from jaxlevy.fitting.pmmh import pmmh_kernel as pmmh_kernel
    from jaxlevy.fitting.pure import sample as sample
    from jaxlevy.likelihoods.deterministic import log_likelihood as log_likelihood
    from jaxlevy.likelihoods.particle.filter import particle_filter as particle_filter
    from jaxlevy.model.defaults import default_model as default_model
    from jaxlevy.model.exposure import CentredNIG as CentredNIG
    from jaxlevy.model.exposure import Exposure as Exposure
    from jaxlevy.model.gap import Gap as Gap
    from jaxlevy.model.gap import LoadedGap as LoadedGap
    from jaxlevy.model.jumps import Jumps as Jumps
    from jaxlevy.model.long_lags import LongLags as LongLags
    from jaxlevy.model.misprints import MisprintNoise as MisprintNoise
    from jaxlevy.model.model import Model as Model
    from jaxlevy.model.noise import Covariance as Covariance
    from jaxlevy.model.noise import GaussianNoise as GaussianNoise
    from jaxlevy.model.noise import Noise as Noise
    from jaxlevy.model.noise import StudentNoise as StudentNoise
    from jaxlevy.model.processes.base import Process as Process
    from jaxlevy.model.processes.base import Subordinated as Subordinated
    from jaxlevy.model.processes.cgmy import CGMY as CGMY
    from jaxlevy.model.processes.student import StudentLevy as StudentLevy
    from jaxlevy.model.processes.subordinated import BrownianMotion as BrownianMotion
    from jaxlevy.model.processes.subordinated import NormalInverseGaussian as NormalInverseGaussian
    from jaxlevy.model.processes.subordinated import VarianceGamma as VarianceGamma
    from jaxlevy.model.simulation import simulate as simulate
    from jaxlevy.model.smoothing import Smoothing as Smoothing
    from jaxlevy.model.sticks import sample_maximum as sample_maximum
    from jaxlevy.model.sticks import sample_minimum as sample_minimum
    from jaxlevy.model.volatility import Volatility as Volatility
    from jaxlevy.multilevel.coupling import sample_coupled as sample_coupled
    from jaxlevy.multilevel.fit import fit_multilevel as fit_multilevel
    from jaxlevy.multilevel.pure import coupled_kernel as coupled_kernel
    from jaxlevy.multilevel.pure import delta_particle_filter as delta_particle_filter
    from jaxlevy.multilevel.result import load_multilevel as load_multilevel
    from jaxlevy.report.page import write_report as write_report
    from jaxlevy.report.plots import plot_calibration as plot_calibration
    from jaxlevy.report.plots import plot_errors as plot_errors
    from jaxlevy.report.plots import plot_filter as plot_filter
    from jaxlevy.report.plots import plot_forecast as plot_forecast
    from jaxlevy.report.plots import plot_path as plot_path
    from jaxlevy.results.diagnostics import FitWarning as FitWarning
    from jaxlevy.results.draws import load as load

_HOMES = {
    "BrownianMotion": "model.processes.subordinated",
    "CGMY": "model.processes.cgmy",
    "CentredNIG": "model.exposure",
    "Covariance": "model.noise",
    "Estimate": "analysis.estimates",
    "Exposure": "model.exposure",
    "FitWarning": "results.diagnostics",
    "Forecast": "analysis.forecasts",
    "Gap": "model.gap",
    "GaussianNoise": "model.noise",
    "Jumps": "model.jumps",
    "LoadedGap": "model.gap",
    "MisprintNoise": "model.misprints",
    "LongLags": "model.long_lags",
    "Model": "model.model",
    "Noise": "model.noise",
    "NormalInverseGaussian": "model.processes.subordinated",
    "Observations": "data.observations",
    "Portfolio": "analysis.portfolios",
    "Process": "model.processes.base",
    "Smoothing": "model.smoothing",
    "StudentLevy": "model.processes.student",
    "StudentNoise": "model.noise",
    "Subordinated": "model.processes.base",
    "VarianceGamma": "model.processes.subordinated",
    "Volatility": "model.volatility",
    "analyze": "analysis.judged",
    "backtest": "analysis.backtest",
    "check": "analysis.checks",
    "choose_model": "fitting.analyze",
    "coupled_kernel": "multilevel.pure",
    "default_model": "model.defaults",
    "delta_particle_filter": "multilevel.pure",
    "fit": "fitting.fit",
    "fit_many": "analysis.judged",
    "fit_multilevel": "multilevel.fit",
    "forecast": "analysis.forecasts",
    "load": "results.draws",
    "load_multilevel": "multilevel.result",
    "log_density": "fitting.density",
    "log_likelihood": "likelihoods.deterministic",
    "nowcast": "analysis.nowcasts",
    "one_step": "analysis.one_step",
    "optimize": "fitting.optimization",
    "particle_filter": "likelihoods.particle.filter",
    "performance": "analysis.performance",
    "plot_calibration": "report.plots",
    "plot_errors": "report.plots",
    "plot_filter": "report.plots",
    "plot_forecast": "report.plots",
    "plot_path": "report.plots",
    "pmmh_kernel": "fitting.pmmh",
    "portfolio": "analysis.portfolios",
    "read_prices": "data.prices",
    "red_flags": "analysis.flags",
    "sample": "fitting.pure",
    "sample_coupled": "multilevel.coupling",
    "sample_maximum": "model.sticks",
    "sample_minimum": "model.sticks",
    "simulate": "model.simulation",
    "to_result": "fitting.finishing",
    "true_path": "analysis.path",
    "update": "analysis.judged",
    "with_log_likelihood": "analysis.leave_one_out",
    "with_predictive": "analysis.predictive",
    "write_report": "report.page",
}

if not TYPE_CHECKING:  # so that a type checker reports a misspelt name
    __all__ = list(_HOMES)

    def _load_settings() -> None:
        """Load the one module that adds a setting to JAX. Inside a user's jit that would compile it twice."""
        if "jax" in sys.modules:
            import_module("jaxlevy.loops")

    _load_settings()

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'jaxlevy' has no attribute {name!r}")
        found = getattr(import_module(f"jaxlevy.{_HOMES[name]}"), name)
        _load_settings()
        return found

    def __dir__() -> list[str]:
        return __all__
