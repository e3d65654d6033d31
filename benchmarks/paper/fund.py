"""The noise covariance of a fund under BMIG, by PMMH with 30 sticks."""

import numpy as np

from benchmarks.paper.design import Case, Size
from benchmarks.paper.store import Arrays, Store, proposals, stream
from jaxlevy.likelihoods.particle.sampling import ParticleLikelihood

STICKS = 30
ENTRIES = {"cov[end, end]": (0, 0), "cov[end, high]": (0, 1), "cov[high, high]": (1, 1)}


def run(store: Store, case: Case, size: Size) -> Arrays:
    """Two chains of each entry of cov, and of whether each step was accepted."""
    likelihood = ParticleLikelihood(size.particles, STICKS)
    tuning, shape = proposals(store, case, likelihood, 3 * size.burn_in), (2, size.burn_in + size.fund_draws)
    draws = stream(store, case.name, case, likelihood, tuning, shape).part(
        slice(None), slice(size.burn_in, None)
    )
    entries = {name: np.asarray(draws["cov"][:, :, i, j], float) for name, (i, j) in ENTRIES.items()}
    return entries | {"accepted": draws["accepted"]}
