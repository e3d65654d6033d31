"""python -m benchmarks.truth STUDY [WORD ...] --data FOLDER

Runs one study. With words, only its cases whose names hold one of them.
"""

import argparse
import time
from pathlib import Path

import pandas as pd

from benchmarks.truth import calibration, forecasts, funds, private, speed, traded, trials
from benchmarks.truth.common import Study

STUDIES = {
    "errors": traded.errors,
    "bounce": traded.bounce,
    "stochvol": traded.stochvol,
    "traded-forecasts": forecasts.traded,
    "volatility-trials": trials.volatility,
    "fund-forecasts": forecasts.funds,
    "smoothing": funds.smoothing,
    "beta": funds.beta,
    "published": funds.published,
    "hedge": funds.hedge,
    "lags": private.lags,
    "lagged-beta": private.lagged_beta,
    "nowcast": private.nowcast,
    "portfolio": private.portfolio,
    "book-cost": private.book_cost,
    "lags-cost": private.lags_cost,
    "ranks": calibration.ranks,
    "fund-ranks": calibration.fund_ranks,
    "update": speed.update,
    "commands": speed.commands,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("study", choices=STUDIES)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--data", type=Path, default=Path("data"))
    parser.add_argument(
        "--replicates", type=int, default=40, help="of ranks and bounce, and a quarter as many of lags"
    )
    given = parser.parse_args()
    began = time.monotonic()
    rows = {}
    for name, row in STUDIES[given.study](Study(given.data, given.words, given.replicates)):
        rows[name] = row
        print(f"{time.monotonic() - began:5.0f} s  {name}: {pd.Series(row).to_dict()}", flush=True)
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(table.to_string(float_format="{:.4g}".format))
    print("Means:", table.mean(numeric_only=True).round(4).to_dict())
