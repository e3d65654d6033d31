"""Whole fits by this release and by an earlier one, in turn, each with a compilation cache of its own.

    python benchmarks/releases.py EARLIER_PYTHON [WORD ...] --data FOLDER

EARLIER_PYTHON is that of an environment with the earlier release. With "-", this release runs alone. Words keep only
the cases whose names hold one. docs/benchmarks.md lists the files that FOLDER must hold.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jaxlevy as jl
from jaxlevy.results import diagnostics

_WEEKS = ("fit", "sp500_investing_spanish.csv")
_HEDGE = "hedge_indices_factors_monthly.csv"
_EDHEC = "edhec_performanceanalytics.csv"
_WINDOW = ("--since", "2021-01-01", "--until", "2023-11-01")
_GRID = ("--method", "wiener-hopf")
_MONTHS = ("--period", "M", *_GRID)
#: A case that ends in "again" finds the compiled code of the one before.
COMMANDS = {
    "wiener-hopf, 148 weeks": (*_WEEKS, *_WINDOW, *_GRID),
    "wiener-hopf, 148 weeks, again": (*_WEEKS, *_WINDOW, *_GRID),
    "wiener-hopf, 834 weeks": (*_WEEKS, *_GRID),
    "pmmh, 148 weeks": (*_WEEKS, *_WINDOW),
    "analyze, 325 months": ("analyze", _HEDGE, "--column", "CA"),
    "analyze, 325 months, again": ("analyze", _HEDGE, "--column", "CA"),
    "analyze, 148 weeks": ("analyze", _WEEKS[1], *_WINDOW),
    "analyze, 834 weeks": ("analyze", _WEEKS[1]),
    "analyze, 2514 days": ("analyze", _WEEKS[1], "--period", "D", "--since", "2016-01-01"),
    "analyze, 13 indices": ("analyze", _EDHEC),
    "batch, 13 indices": ("batch", _EDHEC, *_MONTHS),
}
_SIMULATED = """
import time, warnings, jax, numpy as np, jaxlevy as jl
warnings.simplefilter("ignore")
process = jl.NormalInverseGaussian(0.002, 0.02, 1.5)
noise = jl.GaussianNoise(jl.Covariance(0.004, 0.004, 0.5))
series = [jl.simulate(jl.Model(process, noise), 30, seed).data for seed in range(4)]
"""
_MANY_CHAINS = """
began = time.monotonic()
jl.fit(jl.default_model(series[0]), series[0], chains={0}, draws=1024 // {0})
print(time.monotonic() - began)
"""
#: Each prints the seconds that count.
PROGRAMS = {
    "analyze, the next fund, of 293 months": f"""
import sys
for file, column in (("{_HEDGE}", "CA"), ("{_EDHEC}", "Distressed Securities")):
    began = time.monotonic()
    jl.write_report(jl.analyze(jl.read_prices(f"{{sys.argv[1]}}/{{file}}", "M", column=column)), f"{{column}}.html")
print(time.monotonic() - began)
""",
    **{f"pmmh, 1024 draws as {count} chains": _MANY_CHAINS.format(count) for count in (4, 32, 256)},
    "a later fit of 30 periods, the slowest of three": """
seconds = []
for data in series:
    began = time.monotonic()
    jl.fit(jl.default_model(data), data, "wiener-hopf", draws=100)
    seconds.append(time.monotonic() - began)
print(max(seconds[1:]))
""",
    "first calls of log_likelihood and its gradient": """
jax.config.update("jax_enable_x64", True)
whole = series[0]
began = time.monotonic()
for data in (whole, jl.Observations(whole.end, np.where(np.arange(30) == 7, np.nan, whole.high))):
    def value(sigma):
        return jl.log_likelihood(jl.NormalInverseGaussian(0.002, sigma, 1.5), noise, data)
    jax.block_until_ready((value(0.02), jax.grad(value)(0.02)))
print(time.monotonic() - began)
""",
}


def measure(python: str, name: str, data: Path, scratch: Path) -> dict[str, float]:
    cache = scratch / name.removesuffix(", again").replace(" ", "-")
    out = Path(tempfile.mkdtemp(dir=scratch))
    if name in COMMANDS:
        command, file, *flags = COMMANDS[name]
        arguments = ["-m", "jaxlevy", command, data.absolute() / file, *flags, "--out", out]
    else:
        arguments = ["-c", _SIMULATED + PROGRAMS[name], data.absolute()]
    with (out / "log").open("w") as log:
        began = time.monotonic()
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(cache)}
        run = subprocess.Popen([python, *arguments], cwd=out, env=environment, stdout=log, stderr=log)
        _, status, usage = os.wait4(run.pid, 0)
    row = {"seconds": time.monotonic() - began, "GB": usage.ru_maxrss / 1e6}
    if status:
        sys.exit(f"{name} failed under {python}:\n{(out / 'log').read_text()}")
    if name in PROGRAMS:
        return row | {"seconds": float((out / "log").read_text().split()[-1])}
    return row | {
        "ESS": min(diagnostics.table(jl.load(file))["ess_bulk"].min() for file in out.rglob("*.nc"))
    }


def _ratios(this: dict[str, float], earlier: dict[str, float]) -> str:
    in_time = earlier["seconds"] / this["seconds"]
    in_draws = f" ({in_time * this['ESS'] / earlier['ESS']:.1f} in effective draws)" if "ESS" in this else ""
    return f", {in_time:.1f} times as fast{in_draws}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("earlier")
    parser.add_argument("words", nargs="*")
    parser.add_argument("--data", type=Path, default=Path("data"))
    given = parser.parse_args()
    pythons = {"this": sys.executable} | ({} if given.earlier == "-" else {"earlier": given.earlier})
    with tempfile.TemporaryDirectory() as this, tempfile.TemporaryDirectory() as earlier:
        scratch = {"this": Path(this), "earlier": Path(earlier)}
        for name in (*COMMANDS, *PROGRAMS):
            if not given.words or any(word in name for word in given.words):
                rows = {
                    key: measure(python, name, given.data, scratch[key]) for key, python in pythons.items()
                }
                shown = {key: {k: round(x, 2) for k, x in row.items()} for key, row in rows.items()}
                ratio = _ratios(*rows.values()) if len(rows) > 1 else ""
                print(f"{name}: {json.dumps(shown)}{ratio}", flush=True)


if __name__ == "__main__":
    main()
