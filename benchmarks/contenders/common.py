"""The task that every contender runs, and how it reports. Each runs in a process of its own."""

import json
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

PARTICLES, STICKS = 1024, 30
DRIFT, SIGMA, ALPHA, BETA = 1.0, 0.5, 1.5, 2.0
COV = 0.3**2 * np.array([[1, 0.3], [0.3, 1]])
REFERENCE = Path(__file__).parents[2] / "tests" / "reference"


def reports(name: str = "vg_noisy") -> np.ndarray:
    return np.loadtxt(REFERENCE / f"{name}.csv", delimiter=",", skiprows=1)


def timed(run: Callable[[int], Any], repeats: int = 7, patience: float = 4.0) -> dict[str, float]:
    """The best time of a few calls after the first, what the first took beyond that, and the mean value."""
    times, values = [], []
    for seed in range(repeats + 1):
        began = time.perf_counter()
        values.append(float(run(seed)))
        times.append(time.perf_counter() - began)
        if sum(times[1:]) > patience:
            break
    best = min(times[1:])
    return {"seconds": best, "compile": max(times[0] - best, 0.0), "value": float(np.mean(values))}


def serve(tasks: dict[str, Callable[..., dict[str, Any]]]) -> None:
    """Run the task that the command line names, and print its findings with the peak memory."""
    found = tasks[sys.argv[1]](*map(json.loads, sys.argv[2:]))
    print(json.dumps(found | {"peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3}))
