"""One-step forecasts with parameters fixed at the split, against the GARCH models of ``arch``."""

from typing import Any

import numpy as np
import pandas as pd
from arch import arch_model
from arch.univariate import SkewStudent
from scipy import optimize, special, stats
from statsmodels.api import OLS

import jaxlevy as jl
from benchmarks.truth.common import EDHEC, SP500, Rows, Study, analyze, first, health
from jaxlevy.data.reader import list_series

#: The file, the period, and the last day of the fit.
TRADED = {
    "S&P 500, weekly": (SP500, "W", "2017-12-31"),
    "S&P 500, daily": (SP500, "D", "2017-12-31"),
    "BH Macro, weekly": ("bhmacro_yahoo.csv", "W", "2017-12-31"),
    "BH Macro, from 2016": ("bhmacro_yahoo.csv", "W", "2015-12-31"),
    "Nifty, daily": ("nifty_yahoo_nulls.csv", "D", None),
}
_FUND_MONTHS = 100


def traded(study: Study) -> Rows:
    """Against GJR-GARCH and a HAR of the range. With no last day, the first 60% of the series is fitted."""
    for name, (file, period, last_day) in TRADED.items():
        if study.wants(name):
            data = study.read(file, period)
            split = split_of(data, last_day)
            peers = {
                "GJR": _garch_scores(data, split, {"mean": "Constant", "o": 1, "dist": "skewt"}),
                "HAR": _har_scores(data, study.read(file, period, extreme="low").low, split),
            }
            yield name, _compared(data, split, peers)


def split_of(data: jl.Observations, last_day: str | None) -> int:
    """Return how many periods are fitted."""
    return int(0.6 * len(data) if last_day is None else np.sum(data.dates <= np.datetime64(last_day)))


def funds(study: Study) -> Rows:
    """The EDHEC indices' last 100 months, against AR(1)-GARCH with t errors."""
    for name in filter(study.wants, list_series(study.folder / EDHEC)):
        data = study.read(EDHEC, column=name)
        split = len(data) - _FUND_MONTHS
        scores = _garch_scores(data, split, {"mean": "AR", "lags": 1, "dist": "t"})
        yield name, _compared(data, split, {"GARCH": scores})


def _compared(data: jl.Observations, split: int, peers: dict[str, np.ndarray]) -> dict[str, Any]:
    result = analyze(first(data, split))
    table = jl.backtest(result, data).dropna()
    row = {"periods": len(table), "log score": table["log_score"].mean()}
    for peer, scores in peers.items():
        row[f"lead over {peer}"], row[f"its error, {peer}"] = lead(table["log_score"].to_numpy() - scores)
    for level in (95, 99):
        broken = int((-np.expm1(table["return"]) > table[f"value_at_risk_{level}"]).sum())
        row[f"broken {level}, %"] = 100 * broken / len(table)
        row[f"Kupiec p {level}"] = _kupiec(broken, len(table), 1 - level / 100)
    return row | health(result)


def lead(differences: np.ndarray) -> tuple[float, float]:
    """Return the mean difference of two scores, and its standard error (Diebold and Mariano, 1995)."""
    lags = int(len(differences) ** (1 / 3))
    fitted = OLS(differences, np.ones(len(differences))).fit(cov_type="HAC", cov_kwds={"maxlags": lags})
    return float(fitted.params[0]), float(fitted.bse[0])


def _har_scores(data: jl.Observations, lows: np.ndarray, split: int) -> np.ndarray:
    """Score a HAR (Corsi, 2009) of the range, with leverage and skewed t errors, fitted to the returns' likelihood."""
    seen = np.isfinite(data.end)
    split = int(seen[:split].sum())
    before = np.r_[data.start, data.end[seen][:-1]]
    returns = data.end[seen] - before
    ranges = np.fmax(np.fmax(data.high, data.end)[seen], before) - np.fmin(
        np.fmin(lows, data.end)[seen], before
    )
    usual = ranges[:split].mean()
    past = pd.Series(ranges / usual).shift(fill_value=1.0)
    means = [past.rolling(window, min_periods=1).mean() for window in (1, 5, 22)]
    terms = np.c_[np.ones(len(past)), *means, np.r_[0, np.maximum(-returns[:-1], 0)] / usual]

    def scores(x: np.ndarray) -> np.ndarray:
        variances = (usual * terms @ x[3:]) ** 2
        return SkewStudent().loglikelihood(x[:2], returns - usual * x[2], variances, True)

    bounds = [(2.1, 100), (-0.9, 0.9), (-1, 1), (1e-3, 2), *[(0, 2)] * 4]
    best = optimize.minimize(lambda x: -scores(x)[:split].sum(), [8, 0, 0, *[0.15] * 5], bounds=bounds)
    return scores(best.x)[split:]


def _garch_scores(data: jl.Observations, split: int, options: dict[str, Any]) -> np.ndarray:
    seen = np.isfinite(data.end)
    percent = 100 * np.diff(data.end[seen], prepend=data.start)
    split = int(seen[:split].sum())
    fitted = arch_model(percent[:split], rescale=False, **options).fit(disp="off")
    whole = arch_model(percent, rescale=False, **options)
    fixed = whole.fix(fitted.params)
    shape = fitted.params.to_numpy()[-whole.distribution.num_params :]
    variances = fixed.conditional_volatility[split:] ** 2
    return whole.distribution.loglikelihood(shape, fixed.resid[split:], variances, True) + np.log(100)


def _kupiec(broken: int, periods: int, rate: float) -> float:
    """The p-value of the likelihood ratio for the share of periods in which the limit was broken."""
    share = broken / periods
    ratio = special.rel_entr(share, rate) + special.rel_entr(1 - share, 1 - rate)
    return float(stats.chi2.sf(2 * periods * ratio, 1))
