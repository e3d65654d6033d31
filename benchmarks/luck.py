"""How often the 90% intervals of ``performance(expected=True)`` cover, and how often an honest fund is doubted.

    python benchmarks/luck.py [--funds 200] [--months 60]

Each fund has a known process, with heavy tails and changing volatility, and half are smoothed. Each gets ``analyze``.
"""

import argparse
import warnings
from collections import Counter

import numpy as np
import pandas as pd
from scipy import signal

import jaxlevy as jl

_BURN_IN = 24


def shocks(random: np.random.Generator, count: int) -> np.ndarray:
    """Student's law with 6 degrees of freedom under a lognormal volatility, with a variance of 1."""
    spread, persistence = 0.5, 0.85
    innovations = spread * np.sqrt(1 - persistence**2) * random.standard_normal(count)
    log_variance = signal.lfilter([1], [1, -persistence], innovations) - spread**2 / 2
    return np.exp(log_variance / 2) * random.standard_t(6, count) * np.sqrt(4 / 6)


def fund(random: np.random.Generator, months: int) -> tuple[jl.Observations, dict[str, float]]:
    """Reports with their benchmark, and the process's figures."""
    alpha, beta, own = random.uniform(-0.002, 0.005), random.uniform(0, 1), random.uniform(0.01, 0.03)
    market = 0.006 + 0.04 * shocks(random, _BURN_IN + months)
    true = alpha + beta * market + own * shocks(random, _BURN_IN + months)
    ratio = random.uniform(0.2, 0.7) * (random.random() < 0.5)
    weights = ratio ** np.arange(3)
    reported = signal.lfilter(weights / weights.sum(), 1, true)[_BURN_IN:]
    dates = pd.date_range("2000-01-31", periods=months, freq="ME")
    mean, volatility = 12 * (alpha + 0.006 * beta), np.sqrt(12 * (own**2 + (0.04 * beta) ** 2))
    truth = {"return": mean, "sharpe": mean / volatility, "alpha": 12 * alpha, "beta": beta}
    data = jl.Observations(np.cumsum(reported), dates=dates, benchmark=market[_BURN_IN:])
    return data, truth | {"volatility": volatility}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--funds", type=int, default=200)
    parser.add_argument("--months", type=int, default=60)
    given = parser.parse_args()
    warnings.simplefilter("ignore", jl.FitWarning)
    rows = []
    reasons: Counter[str] = Counter()
    for number in range(given.funds):
        data, truth = fund(np.random.default_rng([given.months, number]), given.months)
        fit = jl.analyze(data, progress=False)
        table = jl.performance(fit, expected=True)
        covered = {name: table.loc[name, "lower"] < x < table.loc[name, "upper"] for name, x in truth.items()}
        rows.append(covered | {"status ok": fit.attrs["status"] == "ok"})
        reasons.update(reason[:40] for reason in fit.attrs["verdict_reasons"].splitlines())
        if len(rows) % 10 == 0:
            print(len(rows), pd.DataFrame(rows).mean().round(3).to_dict(), flush=True)
    print("Reasons for doubt:", dict(reasons))


if __name__ == "__main__":
    main()
