"""A subclass of a built-in class is used as its author wrote it, or is refused."""

import jax
import numpy as np
import pytest

import jaxlevy as jl
from jaxlevy.likelihoods.registry import LIKELIHOODS
from jaxlevy.model.parts import Parts
from tests import exact_brownian
from tests.references import assert_mean, load

NOISE, DATA = load("brownian_noisy", 6)


class OwnIncrement(jl.BrownianMotion):
    def increment(self, key, t):
        return jl.BrownianMotion(self.drift, 2 * self.sigma).increment(key, t)


class OwnClock(jl.BrownianMotion):
    def clock(self, key, t):
        return 4 * t


class OwnClockAndExponent(OwnClock):
    def clock_exponent(self, s):
        return 4 * s


class OwnDensity(jl.GaussianNoise):
    def log_density(self, error, observed):
        return jl.GaussianNoise(4 * self.cov).log_density(error, observed)


#: Each is Brownian motion with sigma 0.5 and the reference noise, unless its override is ignored.
CASES = {
    "increment": (OwnIncrement(1.0, 0.25), NOISE),
    "clock": (OwnClock(1.0, 0.25), NOISE),
    "log_density": (jl.BrownianMotion(1.0, 0.5), OwnDensity(NOISE.cov / 4)),
}
EXACT = exact_brownian.log_likelihood(1.0, 0.5, NOISE.cov, DATA)


@pytest.mark.filterwarnings("ignore:OwnIncrement is not drawn")
@pytest.mark.parametrize("override", CASES)
def test_the_default_filter_uses_the_override(override):
    runs = [
        jl.particle_filter(key, *CASES[override], DATA, 256, 25)
        for key in jax.random.split(jax.random.key(0), 200)
    ]
    ratios = np.exp(np.array([run.log_likelihood for run in runs], float) - EXACT)
    assert ratios.std() < 0.5
    assert_mean(ratios, 1.0)


@pytest.mark.parametrize("override", CASES)
def test_the_grid_refuses_it(override, float64):
    with pytest.raises(ValueError, match=r"Own.*pmmh"):
        jl.log_likelihood(*CASES[override], DATA)


@pytest.mark.parametrize("override", ["increment", "log_density"])
@pytest.mark.parametrize(("method", "data"), [("bars", DATA), ("kalman", jl.Observations(DATA.end))])
def test_no_other_fast_likelihood_takes_it(override, method, data):
    kind = LIKELIHOODS[method]
    volatility = jl.Volatility(0.9, 0.2, 0.0)
    assert (
        kind.refusal(Parts(jl.BrownianMotion(1.0, 0.5), NOISE, volatility), data.likelihood_series()) is None
    )
    assert kind.refusal(Parts(*CASES[override], volatility), data.likelihood_series())


@pytest.mark.slow
def test_the_grid_takes_a_clock_with_its_exponent(float64):
    assert jl.log_likelihood(OwnClockAndExponent(1.0, 0.25), NOISE, DATA) == pytest.approx(EXACT, abs=0.01)


def test_errors_are_not_simulated_from_the_density_that_was_overridden():
    with pytest.raises(NotImplementedError, match="OwnDensity must define sample"):
        jl.simulate(jl.Model(*CASES["log_density"]), 5)
