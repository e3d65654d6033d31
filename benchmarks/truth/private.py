"""Private assets: long lags, nowcasts out of sample, and portfolios."""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import statsmodels.api as sm

import jaxlevy as jl
from benchmarks.truth.common import Rows, Study
from jaxlevy.data.prices import as_observations
from jaxlevy.fitting import analyze as automatic
from jaxlevy.fitting.update import extended
from jaxlevy.results import diagnostics

PRIVATE = "private_assets_quarterly.csv"
PAIRS = {"NCREIF": "REIT", "Buyout": "SP500"}
BETA = 0.8
EARLIER = 48  # simulated periods before a series
FIRST_ORIGIN = 40  # quarters before the first nowcast
#: The shares of a return that its own report and the next ones show.
#: A tuple has, for the four seasons in turn, the share of the whole backlog that is shown.
WEIGHTS = {
    "liquid": [1.0],
    "three weights": [0.5, 0.3, 0.2],
    "geometric 0.8": list(0.8 ** np.arange(EARLIER)),
    "hump": [8, 9, 10, 10, 10, 6, 5, 3, 2],
    "yearly, staggered": [1, 1, 1, 1],
    "yearly, in December": (0.15, 0.15, 0.15, 0.7),
}


def fitted(data: jl.Observations, benchmark: Any = None) -> Any:
    """Analyze a series without the verdict's checks, which these studies do not read."""
    with diagnostics.quiet():
        return automatic.analyze_observations(as_observations(data, None), benchmark, 0, None, False)


def series(returns: np.ndarray, frequency: str) -> jl.Observations:
    dates = pd.date_range("2001-01-01", periods=len(returns), freq=frequency)
    return jl.Observations(np.cumsum(returns), dates=dates)


def smoothed(true: np.ndarray, weights: Any) -> np.ndarray:
    """Return the reported returns. Seasonal shares are those of the whole backlog."""
    if isinstance(weights, list):
        return np.convolve(true, np.divide(weights, sum(weights)))[EARLIER : len(true)]
    backlog = 0.0
    reported = []
    for index, move in enumerate(true):
        reported.append(weights[index % 4] * (backlog + move))
        backlog += move - reported[-1]
    return np.array(reported[EARLIER:])


def lags(study: Study) -> Rows:
    """Funds with known weights, heavy tails and a beta of 0.8, in which the market makes up 70% of the variance."""
    for frequency, periods, size in (("QE", 100, 0.08), ("ME", 240, 0.045)):
        for name, weights in WEIGHTS.items():
            case = f"{periods} {'quarters' if frequency == 'QE' else 'months'}, {name}"
            if not study.wants(case) or (frequency == "ME" and "yearly" in name):
                continue
            rows = []
            converged = []
            for seed in range(study.replicates // 4):
                random = np.random.default_rng([seed, periods])
                market = random.normal(size / 4, size, EARLIER + periods)
                true = BETA * market + 0.42 * size * random.standard_t(6, len(market))
                reported = smoothed(true, weights) + random.normal(0, size / 200, periods)
                result = fitted(series(reported, frequency), series(market[EARLIER:], frequency))
                volatility = jl.performance(result).loc["volatility"] / np.sqrt(
                    4 if frequency == "QE" else 12
                )
                volatility /= true[EARLIER:].std(ddof=1)
                beta = jl.performance(result, expected=True).loc["beta"]
                covered = (
                    volatility["lower"] < 1 < volatility["upper"],
                    beta["lower"] < BETA < beta["upper"],
                )
                rows.append([result.attrs["method"] == "lags", volatility["true"], beta["true"], *covered])
                converged.append(result.attrs["converged"])
            long, ratio, betas, covers_volatility, covers_beta = np.array(rows, float).T
            row = {
                "long": long.mean(),
                "converged": np.mean(converged),
                "volatility": np.median(ratio),
                "within 15%": np.mean(np.abs(ratio - 1) < 0.15),
            }
            yield (
                case,
                row
                | {
                    "covered": covers_volatility.mean(),
                    "beta": np.median(betas),
                    "beta covered": covers_beta.mean(),
                },
            )


def lag_matrix(market: np.ndarray, count: int) -> pd.DataFrame:
    return sm.add_constant(
        pd.concat([pd.Series(market).shift(lag) for lag in range(count + 1)], axis=1, ignore_index=True)
    )


def lagged_beta(study: Study) -> Rows:
    """Beta beside the sum of the slopes on 8 lags (Dimson, 1979), whose error allows for autocorrelation."""
    for name, market in PAIRS.items():
        fund, index = (study.read(PRIVATE, column=column) for column in (name, market))
        returns, moves = (np.diff(data.end, prepend=data.start) for data in (fund, index))
        line = sm.OLS(returns, lag_matrix(moves, 8), missing="drop").fit(
            cov_type="HAC", cov_kwds={"maxlags": 8}
        )
        total = line.t_test(np.r_[0, np.ones(9)])
        beta = jl.performance(fitted(fund, index), expected=True).loc["beta"]
        yield name, beta.to_dict() | {"8 lags": total.effect.item(), "its error": total.sd.item()}


def nowcast(study: Study) -> Rows:
    """From each past quarter, predict the next two reports. The fund is fitted anew each year, and updated between."""
    for name, market in PAIRS.items():
        if not study.wants(name):
            continue
        fund, index = (study.read(PRIVATE, column=column) for column in (name, market))
        returns, moves = (np.diff(data.end, prepend=data.start) for data in (fund, index))
        rows = []
        result = None
        for origin in range(FIRST_ORIGIN, len(fund) - 1):
            past, known = fund.sliced(slice(origin), fund.start), index.sliced(slice(origin + 2), index.start)
            with diagnostics.quiet():
                result = extended(result, past, known, 0, None, False) if origin % 4 else fitted(past, known)
            found = np.log(jl.nowcast(result).iloc[1:])
            actual = np.cumsum(returns[origin : origin + 2])
            errors = {"nowcast": found["report"].to_numpy() - actual, "carried": actual}
            for count in (4, 8):
                design = lag_matrix(moves, count)
                line = sm.OLS(returns[:origin], design[:origin], missing="drop").fit()
                errors[f"{count} lags"] = (
                    np.cumsum(line.predict(design[origin : origin + 2]).to_numpy()) - actual
                )
            covered = (found["report_lower"] < actual) & (actual < found["report_upper"])
            rows.append(pd.DataFrame(errors, [1, 2]).pow(2).assign(covered=covered.to_numpy()))
        for ahead, means in pd.concat(rows).groupby(level=0).mean().iterrows():
            row = np.sqrt(means.drop("covered")).to_dict() | {
                "covered": means["covered"],
                "origins": len(rows),
            }
            yield f"{name}, {ahead} ahead", row


def correlated_funds(seed: int) -> tuple[dict[str, Any], pd.DataFrame]:
    """Fit four funds of 240 months, whose true correlations run from 0.3 to 0.9. Return also their true returns."""
    correlation = np.array([[1, 0.9, 0.6, 0.3], [0.9, 1, 0.6, 0.3], [0.6, 0.6, 1, 0.5], [0.3, 0.3, 0.5, 1]])
    random = np.random.default_rng(seed)
    true = random.multivariate_normal(np.full(4, 0.005), 0.03**2 * correlation, EARLIER + 240)
    weights = {
        "geometric": list(0.6 ** np.arange(20)),
        "three": [0.5, 0.3, 0.2],
        "four": [1] * 4,
        "liquid": [1],
    }
    fits = {
        name: fitted(series(smoothed(column, shares) + random.normal(0, 0.001, 240), "ME"))
        for (name, shares), column in zip(weights.items(), true.T, strict=True)
    }
    return fits, pd.DataFrame(true[EARLIER:], columns=list(weights))


def portfolio(study: Study) -> Rows:
    """The largest error of a correlation, and the volatility of the whole over that of the true returns."""
    for seed in range(study.replicates // 10):
        fits, true = correlated_funds(seed)
        book = jl.portfolio(fits)
        volatility = book.performance().loc["volatility"] / (
            np.log1p(np.expm1(true).mean(axis=1)).std() * np.sqrt(12)
        )
        row = {
            f"{kind} error": (book.correlation(kind) - true.corr()).abs().max(axis=None)
            for kind in ("reported", "true")
        }
        yield f"seed {seed}", row | volatility.to_dict()


def book_cost(study: Study) -> Rows:
    """A new process takes stored fits of 240 months through every method of a portfolio. Five fits are used in turn."""
    random = np.random.default_rng(0)
    market = random.normal(0.005, 0.04, EARLIER + 243)
    with tempfile.TemporaryDirectory() as folder:
        for index, weights in enumerate(list(WEIGHTS.values())[:5]):
            reported = smoothed(BETA * market + random.normal(0, 0.02, len(market)), weights)[:240]
            fitted(series(reported, "ME"), series(market[EARLIER:], "ME")).to_netcdf(
                Path(folder) / f"{index}.nc"
            )
        for count in (20, 100):
            began = time.monotonic()
            before = resource.getrusage(resource.RUSAGE_CHILDREN)
            subprocess.run([sys.executable, "-m", __name__, folder, str(count)], check=True)
            used = resource.getrusage(resource.RUSAGE_CHILDREN)
            row = {"seconds": time.monotonic() - began, "processor seconds": sum(used[:2]) - sum(before[:2])}
            yield f"{count} funds", row | {"GB": used.ru_maxrss / 2**20}


def lags_cost(study: Study) -> Rows:
    """Processor seconds for a plain fund, and for one with four factors and a hump: the first fit, and the next."""
    for frequency, periods in (("QE", 100), ("ME", 240)):
        for case, weights, count in (
            ("plain", "three weights", 0),
            ("4 factors", "three weights", 4),
            ("4 factors, long", "hump", 4),
        ):
            seconds = {}
            for seed, turn in enumerate(("first", "next")):
                random = np.random.default_rng(seed)
                factors = random.normal(0.005, 0.03, (4, EARLIER + periods))
                true = [0.6, 0.3, 0.0, -0.2] @ factors + random.normal(0, 0.015, EARLIER + periods)
                given = {str(index): series(factors[index, EARLIER:], frequency) for index in range(count)}
                began = time.process_time()
                result = fitted(series(smoothed(true, WEIGHTS[weights]), frequency), given or None)
                seconds[turn] = time.process_time() - began
            yield f"{periods} periods, {case}", seconds | {"method": result.attrs["method"]}


def use_portfolio(folder: Path, count: int) -> None:
    book = jl.portfolio({str(index): folder / f"{index % 5}.nc" for index in range(count)})
    for method in (book.performance, book.correlation, book.risk_shares, book.value_at_risk, book.nowcast):
        method()


if __name__ == "__main__":
    use_portfolio(Path(sys.argv[1]), int(sys.argv[2]))
