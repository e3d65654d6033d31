"""Fit simulated data from each process by PMMH in float32, and compare the posterior with the truth.

    python benchmarks/recovery.py [brownian nig vg student cgmy nav nav-bias]

"nav" is Brownian motion whose high is the best of five closes. "nav-bias" fits sigma to many such series:
as what they are, and as if each high were the true maximum.
"""

import dataclasses
import sys
import warnings

import numpy as np

import jaxlevy as jl
from jaxlevy.results import diagnostics

PERIODS, CLOSES, SERIES = 100, 5, 40
NOISE = jl.GaussianNoise(0.004**2 * np.array([[1, 0.8], [0.8, 1]]))
TRUTHS = {
    "brownian": jl.BrownianMotion(0.002, 0.02),
    "nig": jl.NormalInverseGaussian(0.002, 0.02, 1.2),
    "vg": jl.VarianceGamma(0.002, 0.02, 1.5),
    "student": jl.StudentLevy(0.002, 0.02, 2.0),
    "cgmy": jl.CGMY(0.002, 0.2, 80.0, 110.0, 0.5),
}


def recover(case: str) -> None:
    name, points = ("brownian", CLOSES) if case == "nav" else (case, None)
    data = jl.simulate(jl.Model(TRUTHS[name], NOISE), PERIODS, points=points).data
    result = jl.fit(jl.default_model(data, name), data, draws=2500, thin_paths=None)
    entries = ("cov[end, end]", "cov[end, high]", "cov[high, high]")
    truth = vars(TRUTHS[name]) | dict(zip(entries, np.asarray(NOISE.cov)[np.triu_indices(2)], strict=True))
    table = diagnostics.table(result)
    errors = ", ".join(
        f"{key} {(row['mean'] - truth[key]) / row['sd']:+.1f}" for key, row in table.iterrows()
    )
    print(
        f"{case}: mean less truth, in standard deviations: {errors}; "
        f"ESS {table['ess_bulk'].min():.0f}, R-hat {table['r_hat'].max():.3f}",
        flush=True,
    )


def nav_bias() -> None:
    truth, ratios = TRUTHS["brownian"], []
    for seed in range(SERIES):
        data = jl.simulate(jl.Model(truth, NOISE), PERIODS, seed=seed, points=CLOSES).data
        model = jl.Model(jl.default_model(data, "brownian").process, NOISE)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", jl.FitWarning)  # short runs: their errors average out
            fits = (
                jl.fit(
                    model, data, chains=2, draws=150, seed=seed, warmup=30, particles=256, thin_paths=None
                ),
                jl.fit(model, dataclasses.replace(data, points=None), "wiener-hopf", 2, 150, thin_paths=None),
            )
        ratios.append([float(fit.posterior["sigma"].mean() / truth.sigma) for fit in fits])
    for title, x in zip(
        ("as the best of five closes", "as the true maximum"), np.transpose(ratios), strict=True
    ):
        print(f"{title}: sigma is {x.mean():.3f} ± {x.std(ddof=1) / len(x) ** 0.5:.3f} of the truth")


if __name__ == "__main__":
    for chosen in sys.argv[1:] or [*TRUTHS, "nav", "nav-bias"]:
        nav_bias() if chosen == "nav-bias" else recover(chosen)
