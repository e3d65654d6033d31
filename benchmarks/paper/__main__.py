"""Rerun the experiments of the paper's section 4. From the repository's root:

    python -m benchmarks.paper quick
    python -m benchmarks.paper full --sp500 FILE --fund FILE [--seconds 600]

It writes figures and tables.md into --out. The same command takes up an unfinished study where it stopped.
With --seconds it stops after about that long, with exit code 3 if there is more to do.
"""

import argparse
import hashlib
import sys
import time
from pathlib import Path

import jax

from benchmarks.paper import coverage, decay, design, fund, rates, truth
from benchmarks.paper.store import OutOfTime, Store

EXPERIMENTS = ("decay", "simulated", "sp500", "fund", "coverage")


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("size", choices=design.SIZES)
    parser.add_argument(
        "--sp500", type=Path, help="daily S&P 500 prices, from December 2020 to November 2023"
    )
    parser.add_argument("--fund", type=Path, help="a fund's daily closes and highs")
    parser.add_argument("--only", nargs="+", choices=EXPERIMENTS, help="by default, all")
    parser.add_argument("--out", type=Path, help="by default out/paper/SIZE")
    parser.add_argument("--seconds", type=float, help="the time limit of this invocation")
    options = parser.parse_args()
    quick = options.size == "quick"
    options.only = options.only or [
        name for name in EXPERIMENTS if not quick or name != "sp500" or options.sp500
    ]
    options.out = options.out or Path("out/paper") / options.size
    for name in {"sp500", "fund"} & set(options.only):
        if getattr(options, name) is None and not (quick and name == "fund"):
            parser.error(f"the experiment {name} needs --{name} FILE; or choose others with --only")
    return options


def claim(store: Store, options: argparse.Namespace) -> None:
    """Refuse a folder that holds another study's chains."""
    mine = {"size": repr(design.SIZES[options.size])}
    for name in {"sp500", "fund"} & set(options.only):
        path = getattr(options, name)
        mine[name] = hashlib.sha256(path.read_bytes()).hexdigest() if path else "simulated"
    if other := [name for name, value in mine.items() if store.note().get(name, value) != value]:
        sys.exit(f"{options.out} holds a study with another {' and '.join(other)}. Choose another --out.")
    store.note(**mine)


def run(store: Store, options: argparse.Namespace) -> tuple[dict, tuple | None, dict | None, dict]:
    size, bmg, bmig = design.SIZES[options.size], {}, None
    for name in ("simulated", "sp500"):
        if name in options.only:
            case = (
                design.simulated(size.periods or 200) if name == "simulated" else design.sp500(options.sp500)
            )
            found = rates.Experiment(store, case, size).run()
            bmg[name] = (
                found,
                truth.truth(store, case, found.levels["shared"][0].draws, options.size),
            )
    if "fund" in options.only:
        case = design.fund(options.fund, size)
        bmig = case, fund.run(store, case, size)
    ladders = {}
    for ladder in size.ladders if "decay" in options.only else ():
        case = design.simulated(ladder.periods, f"ladder_{ladder.periods}")
        ladders[ladder.periods] = decay.Study(store, case, ladder).run(options.size)
    return bmg, bmig, coverage.run(store, size) if "coverage" in options.only else None, ladders


def main() -> None:
    options = parse()
    store = Store(options.out / "work", options.seconds)
    claim(store, options)
    if jax.config.jax_compilation_cache_dir is None:
        jax.config.update("jax_compilation_cache_dir", str(options.out / "compiled"))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    try:
        results = run(store, options)
    except OutOfTime:
        print("Time is up. Run the same command to go on.")
        sys.exit(3)
    finally:
        spent = store.note(seconds=store.note().get("seconds", 0) + store.worked * time.process_time())[
            "seconds"
        ]
    from benchmarks.paper import report

    report.write(options.out, *results)
    print(
        f"Wrote the figures and tables.md in {options.out}, after {spent / 60:.1f} processor minutes in all."
    )


if __name__ == "__main__":
    main()
