"""How often ``red_flags`` raises a flag: on honest funds (its size), on cheats (its power), and on real files.

    python benchmarks/red_flags.py [--funds 400] [FILE ...]

The funds are simulated here, by other laws than those of the honest funds inside ``red_flags``.
"""

import argparse
import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import signal, stats

import jaxlevy as jl
from jaxlevy.fitting.funds import funds_in

Random = np.random.Generator


def true_returns(random: Random, months: int) -> np.ndarray:
    """GARCH with skewed normal inverse Gaussian shocks, a volatility of 3 to 15% and a Sharpe ratio of 0 to 2."""
    steepness = np.exp(random.uniform(np.log(0.5), np.log(5.0)))
    law = stats.norminvgauss(steepness, steepness * random.uniform(-0.5, 0.2))
    shocks = (law.rvs(months + 50, random_state=random) - law.mean()) / law.std()
    reaction = random.uniform(0.0, 0.2)
    variance = 1.0
    for month, shock in enumerate(shocks):
        shocks[month] = shock * np.sqrt(variance)
        variance = 0.1 + reaction * shocks[month] ** 2 + (0.9 - reaction) * variance
    return random.uniform(0.03, 0.15) * (random.uniform(0.0, 2.0) / 12 + shocks / np.sqrt(12))


def smoothed(random: Random, returns: np.ndarray) -> np.ndarray:
    """Three falling weights, or geometric ones."""
    if random.random() < 0.5:
        return signal.lfilter(np.sort(random.dirichlet(np.ones(3)))[::-1], 1, returns)
    kept = random.uniform(0.0, 0.7)
    return signal.lfilter([1 - kept], [1, -kept], returns)


def hiding(share: float) -> Callable[[Random, np.ndarray], np.ndarray]:
    """This share of the losses under half a standard deviation are reported as small gains, and paid off later."""

    def report(random: Random, returns: np.ndarray) -> np.ndarray:
        size = returns.std()
        reported = returns.copy()
        owed = 0.0
        for month, value in enumerate(returns):
            if -size / 2 < value < 0 and random.random() < share:
                reported[month] = random.uniform(0, size / 4)
            elif value > size / 2:
                reported[month] -= min(owed, value / 2)
            owed += reported[month] - value
        return reported

    return report


def smoothing_losses(random: Random, returns: np.ndarray) -> np.ndarray:
    """A gain is reported at once, and a loss over three months."""
    return np.maximum(returns, 0) + signal.lfilter([0.5, 0.3, 0.2], 1, np.minimum(returns, 0))


KINDS = {
    "honest, liquid": lambda random, returns: returns,
    "honest, smoothed": smoothed,
    "hides half of its small losses": hiding(0.5),
    "hides all small losses": hiding(1.0),
    "smooths losses alone": smoothing_losses,
}


def fund(kind: str, months: int, random: Random) -> jl.Observations:
    """A third have returns rounded to 0.01%, and a third have prices rounded to a cent."""
    returns = KINDS[kind](random, true_returns(random, months))[-months:].clip(-0.9)
    rounding = random.integers(3)
    prices = 100 * np.cumprod(1 + (returns.round(4) if rounding == 1 else returns))
    prices = prices.round(2).clip(0.01) if rounding == 2 else prices
    dates = pd.date_range("2000-01-31", periods=months, freq="ME")
    return jl.Observations(np.log(prices), start=np.log(100), dates=dates)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--funds", type=int, default=400, help="of each kind and length")
    parser.add_argument("--months", type=int, nargs="+", default=[36, 120, 240])
    parser.add_argument("files", nargs="*", help="real series, whose flags are listed in place of the study")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    for file in given.files:
        for name, data, _ in funds_in(file, {}):
            if data is not None:
                flags = jl.red_flags(data).query("raised")["p_value"]
                print(f"{name}: {', '.join(f'{k} (p = {p:.4f})' for k, p in flags.items()) or 'none'}")
    if given.files:
        return
    rows = {}
    for months in given.months:
        for number, kind in enumerate(KINDS):
            random = np.random.default_rng([months, number])
            funds = (fund(kind, months, random) for _ in range(given.funds))
            raised = pd.DataFrame([jl.red_flags(data, seed)["raised"] for seed, data in enumerate(funds)])
            rows[kind, months] = raised.assign(any=raised.any(axis=1)).mean()
    print((100 * pd.DataFrame(rows).T).round(1).to_string())


if __name__ == "__main__":
    main()
