"""Speed beside the peers, scaling, and whole commands. Run it on Linux with nothing else running.

    python benchmarks/speed.py [--prices SP500_DAILY.csv] [--only filter scaling commands]

It needs the extra [benchmark]. The package ``particles`` needs NumPy < 2, so it gets an environment of its
own, .venv-peers, which is made on first use.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

HERE = Path(__file__).parent
CORES = sorted(os.sched_getaffinity(0))
STICK_DRAWS = 200 * 1024 * 31
WINDOW = ["--period", "W", "--since", "2021-01-01", "--until", "2023-11-01"]


def peers_python() -> Path:
    home = Path(os.environ.get("PEERS_ENV", HERE.parent / ".venv-peers"))
    if not (home / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
        subprocess.run(
            [home / "bin/python", "-m", "pip", "install", "-q", "particles", "numpy<2"], check=True
        )
        (home / "ready").touch()
    return home / "bin/python"


def contend(name: str, task: str, *given: Any, cores: int = 1) -> dict[str, float]:
    python = peers_python() if name in ("particles", "numba") else sys.executable
    command = [python, HERE / "contenders" / f"with_{name}.py", task, *map(json.dumps, given)]
    output = subprocess.check_output(["taskset", "-c", ",".join(map(str, CORES[:cores])), *command])
    return json.loads(output.splitlines()[-1])


def filters(_: argparse.Namespace) -> None:
    print("Variance-gamma filter: 200 periods, 1024 particles, 30 sticks, one core")
    rows = {f"jaxlevy {name}": contend("jaxlevy", "filtering", name) for name in ("bootstrap", "guided")}
    rows |= {name: contend(name, "bootstrap") for name in ("particles", "numba", "cuthbert")}
    rows["floor"] = contend("jaxlevy", "floor") | {"value": float("nan")}
    print(
        f"{'':18}{'time / ours':>12}{'ns a stick':>12}{'compile s':>11}{'peak MB':>9}{'log-likelihood':>16}"
    )
    for name, row in rows.items():
        ratio, each = (
            row["seconds"] / rows["jaxlevy bootstrap"]["seconds"],
            row["seconds"] / STICK_DRAWS * 1e9,
        )
        print(
            f"{name:18}{ratio:12.2f}{each:12.1f}{row['compile']:11.1f}{row['peak_mb']:9.0f}{row['value']:16.1f}"
        )
    ratio = contend("jaxlevy", "guided_over_bootstrap", 30)["value"]
    print(f"Guided against bootstrap, called in turn: {ratio:.2f}")
    variance = contend("jaxlevy", "variance", 100)["value"]
    print(f"Guided log-likelihood variance on vg_precise.csv, 2048 particles, 100 runs: {variance:.2f}")


def scaling(_: argparse.Namespace) -> None:
    sizes = {"periods": 20, "particles": 512, "draws": 64, "chains": 4}
    print(f"PMMH's sampling stage on two cores, from {sizes}")
    ratios = contend("jaxlevy", "tenfold", sizes, cores=2)
    for name in sizes:
        print(f"ten times the {name}: {ratios[name]:.1f} times the time")
    gains = contend("jaxlevy", "on_cores", sizes | {"periods": 200, "draws": 32}, cores=2)
    print(f"two cores against one: {gains['sampling']:.2f}; for the floor alone: {gains['floor']:.2f}")
    small, large = (contend("jaxlevy", "memory", draws, cores=2) for draws in (1000, 10_000))
    more = {name: large[name] - small[name] for name in large}
    print(
        f"ten times the draws: {more['output_mb']:.0f} MB more output, {more['peak_mb']:.0f} MB more at the peak"
    )


def command(*arguments: Any, cache: Path) -> dict[str, float]:
    """A whole command's wall time and peak memory, and how many programs it added to the cache."""
    before, began = len(list(cache.glob("*-cache"))), time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "jaxlevy", *map(str, arguments)],
        env=os.environ | {"JAX_COMPILATION_CACHE_DIR": str(cache)},
        stdout=subprocess.DEVNULL,
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"jaxlevy {arguments} failed")
    seconds, compiled = time.perf_counter() - began, len(list(cache.glob("*-cache"))) - before
    return {"seconds": seconds, "peak_mb": usage.ru_maxrss / 1e3, "compiled": compiled}


def commands(given: argparse.Namespace) -> None:
    import jaxlevy as jl
    from jaxlevy.results import diagnostics

    with tempfile.TemporaryDirectory() as name:
        scratch, tables, rates = Path(name), {}, {}
        print(f"jaxlevy --help: {min(command('--help', cache=scratch)['seconds'] for _ in range(5)):.2f} s")
        if given.prices is None:
            return
        print("jaxlevy fit on the weekly window, all cores, compilation included")
        for run, method in enumerate(("wiener-hopf", "wiener-hopf", "pmmh")):
            options = ["--method", method, "--out", scratch / str(run)]
            row = command("fit", given.prices, *WINDOW, *options, cache=scratch / method)
            result = jl.load(scratch / str(run) / "posterior.nc")
            tables[method] = table = diagnostics.table(result)
            rates.setdefault(method, table["ess_bulk"].min() / row["seconds"])
            print(
                f"{method}{', again' * (run == 1)}: {row['seconds']:.0f} s, {row['peak_mb']:.0f} MB, "
                f"{row['compiled']} compilations, bulk ESS {table['ess_bulk'].min():.0f}, "
                f"R-hat {table['r_hat'].max():.3f}"
            )
    first, second = tables.values()
    z = (first["mean"] - second["mean"]) / sum(t["sd"] ** 2 / t["ess_bulk"] for t in (first, second)) ** 0.5
    print(f"The methods' means differ by at most {z.abs().max():.1f} Monte Carlo standard errors")
    against_particles(result, rates, given.peer_seconds)


def against_particles(result: Any, rates: dict[str, float], seconds: float) -> None:
    """A chain has no more effective draws than distinct ones, which bounds a peer that does not mix."""
    import jax
    import numpy as np

    import jaxlevy as jl
    from jaxlevy.results import layout

    data = layout.data_of(result)
    model, draws = jl.default_model(data), result.posterior
    with jax.enable_x64(True):
        x = np.asarray(
            jax.vmap(model.unconstrain)({k: np.concatenate(draws[k].values) for k in model.priors})
        )
    *scalars, cov = model.priors.values()
    errors = np.c_[cov.base_dist.mean, cov.base_dist.variance**0.5]
    problem = {
        "priors": [[float(p.loc), float(p.scale)] for p in scalars] + errors.tolist(),
        "floor": float(cov.transforms[0].floor),
        "data": np.c_[data.end - data.start, data.high - data.start, data.durations].tolist(),
        "mean": x.mean(axis=0).tolist(),
        "covariance": np.cov(x.T).tolist(),
    }  # fmt: skip
    peer = contend("particles", "pmmh", problem, seconds)
    bound = len(CORES) * peer["distinct"] / peer["seconds"]
    print(f"particles' PMMH: {peer['distinct']} distinct draws in the second half of {peer['steps']} steps")
    for method, rate in rates.items():
        print(f"{method}: {rate:.1f} effective draws a second, at least {rate / bound:.0f} times the peer's")


if __name__ == "__main__":
    parts = {"filter": filters, "scaling": scaling, "commands": commands}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--prices", type=Path, help="daily S&P 500 bars that cover 2020-12-31 to 2023-11-01")
    parser.add_argument("--peer-seconds", type=float, default=120.0)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    for part in arguments.only:
        parts[part](arguments)
