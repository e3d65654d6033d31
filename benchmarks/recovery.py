"""Fit simulated data from each process by PMMH in float32, and compare the posterior with the truth.

    python benchmarks/recovery.py [nig vg student cgmy brownian nav]

"nav" is Brownian motion whose high is the best of five closes. It is fitted as such, and then as if it were
the true maximum.
"""

import dataclasses
import sys

import numpy as np

import jaxlevy as jl
from jaxlevy.results import diagnostics

COV = 0.004**2 * np.array([[1, 0.8], [0.8, 1]])
TRUTHS = {
    "nig": jl.NormalInverseGaussian(0.002, 0.02, 1.2),
    "vg": jl.VarianceGamma(0.002, 0.02, 1.5),
    "student": jl.StudentLevy(0.002, 0.02, 2.0),
    "cgmy": jl.CGMY(0.002, 0.2, 80.0, 110.0, 0.5),
    "brownian": jl.BrownianMotion(0.002, 0.02),
}


def compare(title: str, name: str, data: jl.Observations) -> None:
    result = jl.fit(jl.default_model(data, name), data, draws=500, particles=1024, thin_paths=None)
    truth = vars(TRUTHS[name]) | {
        "cov[end, end]": COV[0, 0],
        "cov[end, high]": COV[0, 1],
        "cov[high, high]": COV[1, 1],
    }
    table = diagnostics.table(result)
    errors = ", ".join(
        f"{key} {(row['mean'] - truth[key]) / row['sd']:+.1f}" for key, row in table.iterrows()
    )
    print(
        f"{title}: mean less truth, in standard deviations: {errors}; ESS {table['ess_bulk'].min():.0f}",
        flush=True,
    )


if __name__ == "__main__":
    for case in sys.argv[1:] or [*TRUTHS, "nav"]:
        process, points = ("brownian", 5) if case == "nav" else (case, None)
        series = jl.simulate(jl.Model(TRUTHS[process], jl.GaussianNoise(COV)), 100, points=points).data
        compare(case, process, series)
        if points:
            compare("nav, taken for true highs", process, dataclasses.replace(series, points=None))
