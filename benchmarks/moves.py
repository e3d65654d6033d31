"""Effective draws a second for each mix of PMMH's moves, on a weekly series.

python benchmarks/moves.py SP500_DAILY.csv
"""

import argparse
import math
import time
import warnings
from collections.abc import Iterator

import jaxlevy as jl
from jaxlevy.likelihoods.particle.sampling import ParticleLikelihood
from jaxlevy.results import diagnostics
from jaxlevy.runtime.run import Run

#: (moves, the share of the particles)
MIXES = [
    ("random_walk", 1),
    ("correlated", 1 / 4),
    ("independent", 1),
    (dict(ParticleLikelihood.moves), 1),
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("prices")
    parser.add_argument("--particles", type=int, default=1024)
    parser.add_argument("--draws", type=int, default=400)
    parser.add_argument("--only", type=int, nargs="+", default=range(len(MIXES)), help="indices of mixes")
    given = parser.parse_args()
    data = jl.read_prices(given.prices, "W", "2021-01-01", "2023-11-01")
    steps = Run.steps
    spent = []

    def timed_steps(run: Run, total: int) -> Iterator[object]:
        began = time.process_time()
        yield from steps(run, total)
        spent.append(time.process_time() - began)

    Run.steps = timed_steps
    warnings.simplefilter("ignore", jl.FitWarning)
    print("moves | particles | accepted | least bulk ESS | its geometric mean | that a CPU second")
    for moves, share in (MIXES[index] for index in given.only):
        particles = int(share * given.particles)
        settings = {"moves": moves, "particles": particles, "warmup": 60}
        result = jl.fit(jl.default_model(data), data, draws=given.draws, **settings)
        ess, accepted = diagnostics.table(result)["ess_bulk"], float(result.sample_stats["accepted"].mean())
        typical = math.prod(ess) ** (1 / len(ess))
        row = f"{accepted:.2f} | {ess.min():.0f} | {typical:.0f} | {typical / spent[-1]:.2f}"
        print(f"{moves} | {particles} | {row}", flush=True)


if __name__ == "__main__":
    main()
