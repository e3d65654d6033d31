"""Simulation-based calibration of each sampling method, of the true path and of forecasts.

    python benchmarks/calibration.py [--replicates 100] [--results FILE] [--seconds LIMIT] [--quick]

A replicate draws parameters from the prior and a series from them, fits the series, and forecasts the periods
that were held back. If all is right, each true value's rank among the draws is uniform and 90% intervals
cover 90%. With --results, finished replicates are kept in that file and a later run goes on from them. The
exit code is 1 if a test fails, and 2 if the time ran out first.
"""

import argparse
import json
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import numpyro.distributions as dist
import pandas as pd
from scipy import stats

import jaxlevy as jl
from jaxlevy.cli.output import cache_compilations

PERIODS, HORIZON = 12, 4
RANKED = 19  # draws, far enough apart to be nearly independent
BINS = 5
FALSE_ALARM = 0.01  # of all the tests together
#: The noise is large enough for the paper's bootstrap filter.
MODEL = jl.Model(
    jl.NormalInverseGaussian(
        dist.Normal(0.0, 0.01), dist.LogNormal(np.log(0.03), 0.4), dist.LogNormal(np.log(1.5), 0.4)
    ),
    jl.GaussianNoise(jl.Covariance(dist.LogNormal(np.log(0.012), 0.3), 0.012, 0.5)),
)
METHODS = {
    "pmmh": {"draws": 300, "particles": 64},
    "wiener-hopf": {"draws": 300},
    "pmmh-paper": {"draws": 1000, "particles": 256},
}


def replicate(method: str, seed: int) -> dict:
    whole, path, truth = jl.simulate(MODEL, PERIODS + HORIZON, seed)
    data = jl.Observations(whole.end[:PERIODS], whole.high[:PERIODS])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jl.FitWarning)  # the chains are short, and none may be left out
        fit = jl.fit(MODEL, data, method, 1, seed=10**6 + seed, warmup=100, progress=False, **METHODS[method])
    draws = {name: fit.posterior[name].values[0] for name in truth}
    draws |= {
        "first end": fit.latent["end"].values[0, :, 0],
        "last high": fit.latent["high"].values[0, :, -1],
    }
    truth |= {"first end": path[0, 0], "last high": path[PERIODS - 1, 1]}
    row = {f"rank of {name}": rank(draws[name], truth[name]) for name in truth}
    row |= {"log error of sigma": float(np.log(draws["sigma"] / truth["sigma"]).mean())}
    return {"method": method, "seed": seed} | row | coverage(fit, whole, path, seed)


def rank(draws: np.ndarray, truth: float) -> int:
    return int(np.sum(draws[np.linspace(0, len(draws) - 1, RANKED).astype(int)] < truth))


def coverage(fit: object, whole: jl.Observations, path: np.ndarray, seed: int) -> dict[str, float]:
    """The share of periods whose 90% interval holds the truth."""
    table, forecast = jl.true_path(fit), jl.forecast(fit, HORIZON, seed, paths=4000)
    pairs = {
        f"true {name}": (table[[f"{name}_lower", f"{name}_upper"]], path[:PERIODS, i])
        for i, name in enumerate(("end", "high"))
    }
    future = {
        "end": path[PERIODS:, 0],
        "running_high": np.maximum.accumulate(path[PERIODS:, 1]),
        "reported_end": whole.end[PERIODS:],
    }
    pairs |= {f"forecast {name}": (forecast.quantiles((0.05, 0.95), name), x) for name, x in future.items()}
    return {f"cover of {name}": covered(limits.to_numpy(), np.exp(x)) for name, (limits, x) in pairs.items()}


def covered(limits: np.ndarray, truth: np.ndarray) -> float:
    return float(np.mean((limits[:, 0] <= truth) & (truth <= limits[:, 1])))


def judge(name: str, values: pd.Series) -> tuple[str, float]:
    """A summary of one column, and the p-value of its test."""
    if name.startswith("rank"):
        counts = np.bincount(values * BINS // (RANKED + 1), minlength=BINS)
        draws = np.random.default_rng(0).multinomial(len(values), np.full(BINS, 1 / BINS), 200_000)
        return " ".join(map(str, counts)), float(np.mean((draws**2).sum(1) >= (counts**2).sum()))
    # No replicate's share varies more than a single interval's would, and none less than independent ones'.
    error = np.clip(values.std(), 0.3 / np.sqrt(PERIODS), 0.3) / np.sqrt(len(values))
    p = 2 * stats.t.sf(abs(values.mean() - 0.9) / error, len(values) - 1)
    return f"{values.mean():.1%} ± {error:.1%}", float(p)


def report(rows: list[dict]) -> bool:
    """Print the tests, and say whether all pass."""
    found = []
    for method, frame in pd.DataFrame(rows).groupby("method", sort=False):
        rms = np.sqrt(np.mean(frame["log error of sigma"] ** 2))
        print(f"\n{method}: {len(frame)} replicates. RMS error of log sigma {rms:.2f} (the prior's is 0.40).")
        for name in frame.filter(regex="^(rank|cover)") if len(frame) > 1 else ():
            summary, p = judge(name, frame[name])
            print(f"  {name:<32}{summary:<20}p = {p:.3f}")
            found.append(p)
    passed = all(p > FALSE_ALARM / len(found) for p in found)
    print(
        f"\n{'No test' if passed else 'A test'} of {len(found)} fails at a joint level of {FALSE_ALARM:.0%}."
    )
    return passed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    parser.add_argument("--replicates", type=int, default=100)
    parser.add_argument("--results", type=Path, help="a file of JSON lines to resume from and add to")
    parser.add_argument("--seconds", type=float, default=np.inf, help="start no replicate after this long")
    parser.add_argument("--quick", action="store_true", help="3 replicates: it finds gross faults only")
    given, began = parser.parse_args(), time.monotonic()
    cache_compilations()
    stored = given.results.read_text().splitlines() if given.results and given.results.exists() else []
    rows = {(row["method"], row["seed"]): row for row in map(json.loads, stored)}
    wanted = [
        (method, seed) for method in given.methods for seed in range(3 if given.quick else given.replicates)
    ]
    for key in (key for key in wanted if key not in rows):
        if time.monotonic() - began > given.seconds:
            print(f"{len(rows.keys() & wanted)} of {len(wanted)} replicates are done.")
            return 2
        rows[key] = replicate(*key)
        if given.results:
            with given.results.open("a") as file:
                print(json.dumps(rows[key]), file=file)
    return 0 if report([rows[key] for key in wanted]) else 1


if __name__ == "__main__":
    sys.exit(main())
