"""Funds: liquid returns that were smoothed here, so that their truth is known, and published figures."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import numpyro.distributions as dist
from scipy import signal
from statsmodels.tsa.arima.model import ARIMA

import jaxlevy as jl
from benchmarks.truth.common import EDHEC, HEDGE, Rows, Study, analyze, health
from jaxlevy.results.draws import Draws

LIQUID = ("SP500", "MSCI_WORLD", "MF")
#: The numerator and the denominator of each filter.
WEIGHTS = {
    "three weights": ([0.5, 0.3, 0.2], [1.0]),
    "geometric": ([0.5], [1.0, -0.5]),
    "none": ([1.0], [1.0]),
}
ERROR = 0.1  # in standard deviations of a true return
#: PerformanceAnalytics 2.1: the sum of the squared weights of a Gaussian MA(2).
SMOOTHING_INDEX = {
    "Convertible Arbitrage": 0.447,
    "Distressed Securities": 0.479,
    "Global Macro": 0.876,
    "Funds of Funds": 0.584,
    "CTA Global": 1.0,
}
_LEAD_IN = 6  # months that only fill the filter


def _cases(
    study: Study, columns: tuple[str, ...]
) -> Iterator[tuple[str, jl.Observations, np.ndarray, float]]:
    for column in columns:
        liquid = study.read(HEDGE, column=column)
        true = np.diff(liquid.end, prepend=liquid.start)
        random = np.random.default_rng(0)
        for way, weights in WEIGHTS.items():
            for error in (0.0, ERROR):
                closes = np.cumsum(signal.lfilter(*weights, true)[_LEAD_IN:])
                closes += random.normal(0, error * true.std(), len(closes))
                if study.wants(name := f"{column}, {way}, {'error' if error else 'exact'}"):
                    yield name, jl.Observations(closes, dates=liquid.dates[_LEAD_IN:]), true[_LEAD_IN:], error


def smoothing(study: Study) -> Rows:
    """Volatility as its relative error; returns as their root mean square error, in standard deviations."""
    for name, data, true, _ in _cases(study, LIQUID):
        result = analyze(data)
        figures = jl.performance(result).loc["volatility"] / np.sqrt(12) / true.std(ddof=1)
        path = np.log1p(jl.true_path(result)[["return", "return_lower", "return_upper"]])
        row = {
            "P(smoothed)": result.attrs["smoothing_probability"],
            "volatility error": abs(figures["true"] - 1),
        }
        row["volatility covered"] = float(figures["lower"] <= 1 <= figures["upper"])
        row["return error"] = np.sqrt(np.mean((path["return"] - true) ** 2)) / true.std()
        row["returns covered"] = np.mean((path["return_lower"] <= true) & (true <= path["return_upper"]))
        reported = np.diff(data.end, prepend=0.0)
        for peer, returns in (("Geltner", _geltner(reported)), ("GLM", _getmansky(reported))):
            row[f"{peer} volatility"] = abs(returns.std() / true.std() - 1)
            row[f"{peer} return"] = np.sqrt(np.mean((returns - true) ** 2)) / true.std()
        yield name, row | health(result)


def _geltner(reported: np.ndarray) -> np.ndarray:
    centred = reported - reported.mean()
    rho = centred[1:] @ centred[:-1] / (centred @ centred)
    return reported.mean() + signal.lfilter([1, -rho], [1 - rho], centred)


def _getmansky(reported: np.ndarray) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fitted = ARIMA(100 * (reported - reported.mean()), order=(0, 0, 2), trend="n").fit()
    return reported.mean() + (1 + fitted.maparams.sum()) * fitted.resid / 100


def beta(study: Study) -> Rows:
    """The smoothed MSCI World against the S&P 500."""
    benchmark = study.read(HEDGE, column="SP500")
    market = np.diff(benchmark.end, prepend=benchmark.start)[_LEAD_IN:]
    for name, data, true, _ in _cases(study, ("MSCI_WORLD",)):
        result = analyze(data, benchmark)
        figures = jl.performance(result).loc["beta"]
        yield name, {"of the true returns": np.polyfit(market, true, 1)[0], **figures, **health(result)}


def published(study: Study) -> Rows:
    """A Gaussian model with three weights and no error."""
    for name in filter(study.wants, SMOOTHING_INDEX):
        data = study.read(EDHEC, column=name)
        model = jl.Model(
            jl.BrownianMotion(dist.Normal(0.0, 0.02), dist.LogNormal(np.log(0.02), 1.0)),
            jl.GaussianNoise(1e-10 * np.eye(2)),
            smoothing=jl.Smoothing(decay=0.0),
        )
        part: Any = Draws.of(jl.fit(model, data, "kalman", thin_paths=None)).parts().smoothing
        index = sum(np.asarray(weight) ** 2 for weight in part.first_weights)
        lower, median, upper = np.quantile(index, [0.05, 0.5, 0.95])
        yield name, {"published": SMOOTHING_INDEX[name], "median": median, "lower": lower, "upper": upper}


def hedge(study: Study) -> Rows:
    """Two smoothed indices, a liquid one, and one that lost 40% in a month."""
    for name in filter(study.wants, ("CA", "FIA", "MF", "EMN")):
        result = analyze(study.read(HEDGE, column=name))
        volatility = jl.performance(result).loc["volatility"]
        yield name, {"P(smoothed)": result.attrs["smoothing_probability"], **volatility, **health(result)}
