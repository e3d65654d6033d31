"""Standard errors against the spread of repeated estimates."""

import numpy as np
import pytest
from scipy import signal, stats

from jaxlevy.analysis import estimates

REPEATS = 200
ESTIMATES = {
    "average": estimates.average,
    "probability": lambda x: estimates.probability(x > 1),
    "quantile": lambda x: estimates.quantile(x, 0.95),
    "upper mean": lambda x: estimates.upper_mean(x, 0.95),
}


@pytest.mark.parametrize("name", ESTIMATES)
def test_errors_allow_for_shared_and_autocorrelated_draws(name):
    random = np.random.default_rng(0)
    chains = signal.lfilter([0.3], [1, -0.8], random.normal(size=(REPEATS, 2, 550, 1)), axis=2)[:, :, 50:]
    samples = chains + random.normal(size=(REPEATS, 2, 500, 10))
    values, errors = np.transpose([ESTIMATES[name](x) for x in samples])
    ratio = values.var(ddof=1) / np.mean(errors**2)
    assert 1e-4 < stats.chi2.cdf(ratio * (REPEATS - 1), REPEATS - 1) < 1 - 1e-4


def test_an_estimate_prints_with_its_error():
    estimate = estimates.Estimate(0.12345, 0.00123)
    assert (str(estimate), f"{estimate:.1%}", float(estimate)) == ("0.1235 ± 0.0012", "12.3% ± 0.1%", 0.12345)
