"""Whether a slow factor of volatility, or the low, would improve the forecasts of traded prices.

A small model stands in for that of ``analyze``. The log variance is the sum of one or two autoregressions, with
leverage. A Kalman filter learns it from the log of each period's travel, and with the low, from the log range too
(Alizadeh, Brandt and Diebold, 2002). Returns are skewed t. Every variant is fitted to the likelihood of the returns
before the split, and scored after it.
"""

import numpy as np
from arch.univariate import SkewStudent
from scipy import optimize, signal, special

import jaxlevy as jl
from benchmarks.truth.common import Rows, Study
from benchmarks.truth.forecasts import TRADED, lead, split_of

#: The variants by name: whether each has a slow factor, and whether it sees the low.
VARIANTS = {"a slow factor": (True, False), "the low": (False, True), "both": (True, True)}


def volatility(study: Study) -> Rows:
    """The gain in the mean log score over one factor and the high alone, with its standard error."""
    for name, (file, period, last_day) in TRADED.items():
        if study.wants(name):
            data = study.read(file, period)
            given = (data, study.read(file, period, extreme="low").low, split_of(data, last_day))
            plain = _scores(*given, False, False)
            row = {"log score": plain.mean()}
            for variant, options in VARIANTS.items():
                row[variant], row[f"its error, {variant}"] = lead(_scores(*given, *options) - plain)
            yield name, row


def _scores(data: jl.Observations, lows: np.ndarray, split: int, slow: bool, low: bool) -> np.ndarray:
    """Return the log scores after the split. In its steady state the filter is a sum of exponential averages."""
    seen = np.isfinite(data.end)
    split = int(seen[:split].sum())
    closes = data.end[seen]
    before = np.r_[data.start, closes[:-1]]
    returns = closes - before
    usual = returns[:split].std()
    top = np.fmax(data.high[seen], np.maximum(before, closes))
    sizes = [2 * top - before - closes]
    if low:
        sizes.append(top - np.fmin(lows[seen], np.minimum(before, closes)))
    reports = np.log(np.array(sizes) / usual + 0.1)
    reports -= reports[:, :split].mean(axis=1, keepdims=True)

    def average(values: np.ndarray, logit: float) -> np.ndarray:
        kept = special.expit(logit)
        return signal.lfilter([0, 1 - kept], [1, -kept], values)

    def scores(x: np.ndarray) -> np.ndarray:
        shape, skew, mean, level, fast, gain, leverage, share, slower, slow_gain = x
        report = (1 - low * share) * reports[0] + low * share * reports[-1]
        log_scale = level + average(gain * report + leverage * np.tanh(returns / usual / 4), fast)
        log_scale += slow * slow_gain * average(report, slower)
        return SkewStudent().loglikelihood(
            [shape, skew], returns - usual * mean, usual**2 * np.exp(2 * log_scale), True
        )

    start = [8, 0, 0, -0.1, 1.5, 0.7, -1, 0.5, 4, 0.1]
    bounds = [(2.1, 100), (-0.9, 0.9), (-1, 1), (-2, 2), (-1, 4), (0, 2), (-9, 9), (0, 1), (3, 6), (0, 2)]
    return scores(optimize.minimize(lambda x: -scores(x)[:split].sum(), start, bounds=bounds).x)[split:]
