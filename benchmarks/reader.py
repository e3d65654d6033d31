"""Processor time and peak memory (on Linux) of reading minute bars into weeks, each in a fresh process.

Usage: python benchmarks/reader.py [ROWS ...]
"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

MEASURE = """
import sys, time
from jaxlevy.data.reader import read_history
began = time.process_time()
weeks = len(read_history(sys.argv[1]))
took = time.process_time() - began
peak = next(int(line.split()[1]) for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(f"{took:6.2f} s {peak / 1024:6.0f} MB {weeks:5} weeks")
"""


def minute_bars(rows: int) -> pd.DataFrame:
    close = 2000 * np.exp(np.random.default_rng(0).normal(0, 3e-4, rows).cumsum())
    prices = {"Open": close, "High": close * 1.0002, "Low": close * 0.9998, "Close": close}
    times = pd.date_range("2015-01-05", periods=rows, freq="min", unit="s")
    return pd.DataFrame({"Date": times, **{name: x.round(2) for name, x in prices.items()}, "Volume": 100})


def files(bars: pd.DataFrame, folder: Path) -> Iterator[Path]:
    plain, european, parquet = (folder / name for name in ("plain.csv", "european.csv", "bars.parquet"))
    pyarrow.csv.write_csv(pa.table(bars), plain)
    yield plain
    dates = bars["Date"].astype("string[pyarrow]").str.replace(r"(\d+)-(\d+)-(\d+)", r"\3/\2/\1", regex=True)
    pyarrow.csv.write_csv(pa.table(bars.assign(Date=dates)), european)
    european.write_text(european.read_text().replace(",", " €;").replace('" €', '"').replace(".", ","))
    yield european
    bars.to_parquet(parquet)
    yield parquet


def main() -> None:
    for rows in map(int, sys.argv[1:] or ["250000", "1000000"]):
        with tempfile.TemporaryDirectory() as folder:
            for path in files(minute_bars(rows), Path(folder)):
                print(f"{rows:>10,} rows  {path.name:<14}", end="", flush=True)
                subprocess.run([sys.executable, "-c", MEASURE, path], check=True)


if __name__ == "__main__":
    main()
