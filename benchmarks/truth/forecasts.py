"""One-step forecasts with parameters fixed at the split, against the GARCH models of ``arch``."""

from typing import Any

import numpy as np
from arch import arch_model
from scipy import special, stats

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
    """Against GJR-GARCH with skewed t errors. With no last day, the first 60% of the series is fitted."""
    for name, (file, period, last_day) in TRADED.items():
        if study.wants(name):
            data = study.read(file, period)
            split = int(
                0.6 * len(data) if last_day is None else np.sum(data.dates <= np.datetime64(last_day))
            )
            yield name, _compared(data, split, {"mean": "Constant", "o": 1, "dist": "skewt"})


def funds(study: Study) -> Rows:
    """The EDHEC indices' last 100 months, against AR(1)-GARCH with t errors."""
    for name in filter(study.wants, list_series(study.folder / EDHEC)):
        data = study.read(EDHEC, column=name)
        yield name, _compared(data, len(data) - _FUND_MONTHS, {"mean": "AR", "lags": 1, "dist": "t"})


def _compared(data: jl.Observations, split: int, peer: dict[str, Any]) -> dict[str, Any]:
    result = analyze(first(data, split))
    table = jl.backtest(result, data).dropna()
    scores = _garch_scores(data, split, peer)
    row = {
        "periods": len(table),
        "log score": table["log_score"].mean(),
        "arch": scores.mean(),
        "error of the lead": stats.sem(table["log_score"] - scores),
    }
    for level in (95, 99):
        broken = int((-np.expm1(table["return"]) > table[f"value_at_risk_{level}"]).sum())
        row[f"broken {level}, %"] = 100 * broken / len(table)
        row[f"Kupiec p {level}"] = _kupiec(broken, len(table), 1 - level / 100)
    return row | health(result)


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
