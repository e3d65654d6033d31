import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import optimize, signal, stats
from statsmodels.tsa.arima.model import ARIMA

import jaxlevy as jl
from tests import exact_brownian
from tests.references import load

NOISE, DATA = load("brownian_noisy", 20)


def model(low, high):
    return jl.Model(jl.BrownianMotion(dist.Normal(0.0, 0.3), dist.Uniform(low, high)), NOISE)


@pytest.mark.parametrize("objective", ["posterior", "likelihood"])
@pytest.mark.slow
def test_the_optimum_and_its_errors_match_the_exact_likelihood(objective):
    def loss(x):
        prior = stats.norm(0, 0.3).logpdf(x[0]) * (objective == "posterior")
        return -exact_brownian.log_likelihood(*x, NOISE.cov, DATA, cells=32) - prior

    best = optimize.minimize(loss, [1, 0.5], method="L-BFGS-B", bounds=[(0, 2), (0.1, 1)]).x
    steps = 0.005 * np.eye(2)
    hessian = [
        [loss(best + a + b) - loss(best + a - b) - loss(best - a + b) + loss(best - a - b) for a in steps]
        for b in steps
    ]
    errors = np.sqrt(np.diag(np.linalg.inv(np.array(hessian) / 1e-4)))
    result = jl.optimize(model(0.05, 2.0), DATA, objective=objective)
    assert result.converged and "Converged" in result.message
    assert np.all(np.abs(list(result.parameters.values()) - best) < 0.02 * errors)
    np.testing.assert_allclose(list(result.standard_error.values()), errors, rtol=0.02)
    assert result.log_likelihood == pytest.approx(
        exact_brownian.log_likelihood(*best, NOISE.cov, DATA), abs=0.05
    )


@pytest.mark.slow
def test_the_most_likely_smoothing_is_that_of_statsmodels():
    returns = signal.lfilter([0.6, 0.4], 1, np.random.default_rng(0).normal(0, 0.02, 201))[1:]
    smoothed = jl.Model(
        jl.BrownianMotion(0.0, dist.Uniform(0.001, 0.1)),
        jl.GaussianNoise(1e-14 * np.eye(2)),
        smoothing=jl.Smoothing(dist.Uniform(0.0, 1.0), 0.0, 0.0),
    )
    result = jl.optimize(smoothed, jl.Observations(returns.cumsum()), objective="likelihood")
    peer = ARIMA(100 * returns, order=(0, 0, 1), trend="n").fit()
    assert result.converged
    assert result.parameters["smoothing_first"] == pytest.approx(peer.params[0], abs=0.02 * peer.bse[0])
    assert result.log_likelihood == pytest.approx(peer.llf + 200 * np.log(100), abs=1e-3)


def test_failures_are_reported():
    with pytest.warns(jl.FitWarning, match="no clear optimum for sigma"):
        assert not jl.optimize(model(1.5, 2.0), DATA).converged
    with pytest.warns(jl.FitWarning, match="did not converge|no clear optimum"):
        assert not jl.optimize(model(0.05, 2.0), DATA, iterations=1).converged
    with pytest.raises(ValueError, match="pmmh"):
        jl.optimize(
            jl.Model(
                model(0.05, 2.0).process, jl.StudentNoise(np.eye(2)), volatility=jl.Volatility(0.9, 0.2)
            ),
            DATA,
        )
