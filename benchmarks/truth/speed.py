"""How long users wait: whole commands with nothing compiled, and an update against a new fit."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import jaxlevy as jl
from benchmarks.truth.common import EDHEC, HEDGE, SP500, Rows, Study, analyze, first
from jaxlevy.results import diagnostics

_WINDOW = ("--since", "2021-01-01", "--until", "2023-11-01")
COMMANDS = {
    "analyze, 148 weeks": ("analyze", SP500, *_WINDOW),
    "analyze, 834 weeks": ("analyze", SP500),
    "analyze, 2514 days": ("analyze", SP500, "--period", "D", "--since", "2016-01-01"),
    "analyze, 325 months": ("analyze", HEDGE, "--column", "CA"),
    "analyze, 13 indices": ("analyze", EDHEC),
}


def commands(study: Study) -> Rows:
    """Start to exit."""
    for name in filter(study.wants, COMMANDS):
        command, file, *flags = COMMANDS[name]
        with tempfile.TemporaryDirectory() as folder:
            began = time.monotonic()
            run = subprocess.Popen(
                [
                    sys.executable,
                    "-m",
                    "jaxlevy",
                    command,
                    study.folder / file,
                    *flags,
                    "--out",
                    f"{folder}/out",
                ],
                env=os.environ | {"JAX_COMPILATION_CACHE_DIR": f"{folder}/compiled"},
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
            )
            _, status, usage = os.wait4(run.pid, 0)
            row = {"seconds": time.monotonic() - began, "GB": usage.ru_maxrss / 1e6, "status": status}
            tables = [diagnostics.table(jl.load(result)) for result in Path(folder).rglob("posterior.nc")]
        row["ESS"] = min(table["ess_bulk"].min() for table in tables)
        yield name, row | {"R-hat": max(table["r_hat"].max() for table in tables)}


def update(study: Study) -> Rows:
    """One more period, once compiled. ``z`` is the largest difference of two means, in its Monte Carlo errors."""
    series = {
        "147 weeks": study.read(SP500, "W", since="2021-01-01", until="2023-10-27"),
        "325 months": study.read(HEDGE, column="CA"),
    }
    for name in filter(study.wants, series):
        data = series[name]
        before = analyze(first(data, len(data) - 1))
        jl.update(before, data, seed=1)
        began = time.monotonic()
        updated = jl.update(before, data)
        seconds = time.monotonic() - began
        began = time.monotonic()
        fresh = analyze(data)
        fit_seconds = time.monotonic() - began
        one, other = map(diagnostics.table, (updated, fresh))
        errors = np.hypot(*(table["sd"] / np.sqrt(table["ess_bulk"]) for table in (one, other)))
        row = {"update, s": seconds, "new fit, s": fit_seconds, "ratio": fit_seconds / seconds}
        yield (
            name,
            row | {"z": ((one["mean"] - other["mean"]).abs() / errors).max(), "how": updated.attrs["update"]},
        )
