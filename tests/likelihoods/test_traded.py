"""The deterministic likelihood of traded prices, against closed forms, SciPy and the unbiased filters."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

import jaxlevy as jl
from jaxlevy.compiling import compiled, in_precision
from jaxlevy.data.series import SAME_PRICE
from jaxlevy.likelihoods.bars.sampling import BarsLikelihood
from jaxlevy.likelihoods.traded.path_law import PathLaw
from jaxlevy.likelihoods.traded.rules import rule
from jaxlevy.likelihoods.traded.sampling import TradedLikelihood
from jaxlevy.model.parameters import as_floats
from jaxlevy.model.parts import Parts
from tests.likelihoods import test_bars_exact as exact
from tests.likelihoods.test_bars import GAP, PROCESS, VOLATILITY, log_mean, runs

LOADED = jl.LoadedGap(**vars(GAP), loading=0.1)
THIN = jl.TradeNoise(
    0.004, size=0.1, scatter=0.005, lift=-0.8, stray_rate=0.1, stray_size=0.02, unbounded=0.05
)
LENGTH = 40


def simulated(parts, side="high"):
    model = jl.Model(parts.process, parts.noise, volatility=parts.volatility, gap=parts.gap)
    return jl.simulate(model, LENGTH, seed=1, extreme=side).data


@compiled(quick=True)
def increments(likelihood, parts, series):
    return likelihood(None, parts, series).increments


@compiled("censored", tiny=True)
def placed(z, censored):
    return rule(z, 3, jnp.asarray(censored))


@given(st.floats(-6, 40), st.booleans())
def test_a_rule_integrates_a_singular_density(z, censored):
    def weight(x):
        return stats.norm.cdf(z - x) if censored else stats.norm.pdf(x - z)

    # Three nodes are exact for the powers of the root up to the fifth, and this has the powers 0, 1 and 3.
    def density(x):
        return x**-0.5 + 1 + x

    reach = max(z, 0) + 9
    wanted = integrate.quad(
        lambda y: 2 * y * density(y * y) * weight(y * y), 0, reach**0.5, points=[max(z, 0) ** 0.5]
    )[0]
    nodes, weights, exponent = jax.device_get(placed(np.float32(z), censored))
    assert np.exp(exponent) * np.sum(weights * density(nodes)) == pytest.approx(wanted, rel=5e-3)


@pytest.mark.parametrize(
    ("drift", "alpha", "skew"), [(0.0, 0.8, 0.0), (0.008, 1.5, -0.007), (0.03, 4.0, -0.03)]
)
def test_the_rise_less_the_fall_is_normal_inverse_gaussian(drift, alpha, skew):
    sigma = 0.02
    law = PathLaw.of(as_floats(jl.NormalInverseGaussian(drift, sigma, alpha, skew=skew)), 1.0, jnp.ones(()))
    moves = np.array([-2.5, -1.0, -0.3, 0.3, 1.0, 2.5])[:, None]
    roots, widths = special.roots_legendre(200)
    least = (2 * (roots + 1)) ** 2
    exponent, factor = law.density(least + np.maximum(moves, 0), least + np.maximum(-moves, 0))
    marginal = np.sum(np.exp(exponent) * factor * 8 * (roots + 1) * widths, axis=1) / law.unit
    wanted = exact.gap_law(jl.Gap(sigma, alpha, drift, skew)).pdf(law.unit * moves[:, 0])
    # scripts/make_path_law.py finds an RMS error of up to 0.01 for such laws, and the tails have more.
    np.testing.assert_allclose(marginal, wanted, rtol=0.03)


def test_brownian_motion_with_tiny_errors_is_a_hidden_markov_model():
    parts = Parts(
        jl.BrownianMotion(exact.DRIFT, exact.SIGMA), jl.MisprintNoise(1e-6, 1e-9), exact.VOLATILITY, exact.GAP
    )
    data = simulated(parts)
    found = increments(TradedLikelihood(1, every_open=True), as_floats(parts), data.likelihood_series())
    assert found.dtype == np.float32
    # The filter takes h for Gaussian. With a shock of 0.35 that costs a hundredth or two in a period.
    errors = found - exact.hidden_markov(data)[0]
    assert np.sqrt(np.mean(errors**2)) < 0.03
    assert abs(errors.sum()) < 0.03 * np.sqrt(LENGTH)


def with_faults(data):
    """The series with a misprint in each price, and with each price missing once."""
    prices = {name: getattr(data, name).copy() for name in ("open", data.side, "end")}
    for place, values in enumerate(prices.values()):
        values[5 + 4 * place] += data.extreme_sign * (0.3 if place == 1 else -0.3)
        values[20 + 4 * place] = np.nan
    return data.replaced(**prices)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("noise", "side"),
    [
        (jl.MisprintNoise(0.004, size=0.1), "low"),
        (THIN, "high"),
        (jl.GaussianNoise(jl.Covariance(0.003, 0.004, 0.6)), "high"),
    ],
)
def test_it_is_near_the_unbiased_filter(noise, side):
    parts = Parts(PROCESS, noise, VOLATILITY, LOADED)
    data = simulated(parts, side)
    data = with_faults(data) if isinstance(noise, jl.MisprintNoise) else data
    found = increments(TradedLikelihood(), as_floats(parts), data.likelihood_series()).sum()
    with jax.enable_x64(True):
        logs = runs(in_precision(parts), data, BarsLikelihood(particles=64), 100, LENGTH)[0]
    wanted, error = log_mean(logs.sum(axis=1))
    # A plain period errs by up to 0.03, as above, and each of the six faults by up to 0.3.
    assert abs(found - wanted) < 4 * error + np.sqrt(LENGTH * 0.03**2 + 6 * 0.3**2)


@pytest.mark.slow
@pytest.mark.usefixtures("float64")
def test_both_particle_filters_agree_on_trades():
    parts = Parts(PROCESS, THIN, VOLATILITY, LOADED)
    whole = simulated(parts)
    data = whole.sliced(slice(8), whole.start)
    assert np.any((data.high == data.end) | (data.high == data.open))
    bars = log_mean(runs(parts, data, BarsLikelihood(particles=64), 200, LENGTH)[0].sum(axis=1))
    options = {"particles": 4096, "sticks": 20, "volatility": VOLATILITY, "gap": LOADED}
    filters = [jl.particle_filter(jax.random.key(i), PROCESS, THIN, data, **options) for i in range(30)]
    sticks = log_mean(np.array([run.log_likelihood for run in filters]))
    assert abs(bars[0] - sticks[0]) < 4 * np.hypot(bars[1], sticks[1])


def test_simulated_ties_are_as_common_as_their_likelihood_says():
    """With no other error, the high is tied if the best other trade is under the higher end."""
    noise = jl.TradeNoise(1e-7, rate=1e-9, scatter=0.3, lift=-1.0, unbounded=1e-9)
    count = 4000
    data = jl.simulate(jl.Model(jl.BrownianMotion(0.0, 1.0), noise, gap=jl.Gap(0.1, 1.0)), count).data
    # Brownian motion's maximum passes its higher end by over m with probability 2 Φ(-2 m).
    chance = integrate.quad(lambda m: 4 * stats.norm.pdf(2 * m) * stats.norm.cdf(1 - m / 0.3), 0, 5)[0]
    tied = np.mean(data.high - np.maximum(data.open, data.end) < SAME_PRICE)
    assert abs(tied - chance) < 4 * np.sqrt(chance * (1 - chance) / count)
    assert np.all(data.high > np.maximum(data.open, data.end) - SAME_PRICE)


@pytest.mark.slow
def test_the_public_function_has_a_gradient_in_float32():
    data = with_faults(simulated(Parts(PROCESS, THIN, VOLATILITY, LOADED)))

    @jax.jit
    @jax.value_and_grad
    def value(logs):
        sigma, error, scale = jnp.exp(logs)
        process = jl.NormalInverseGaussian(0.008, sigma, 1.5, skew=-0.007)
        noise = jl.TradeNoise(error, scatter=0.005, lift=-0.8)
        parts = {"volatility": VOLATILITY, "gap": jl.Gap(scale, 0.8)}
        return jl.log_likelihood(process, noise, data, level=0, tolerance=np.inf, **parts)

    centre = np.log([0.016, 0.004, 0.007], dtype=np.float32)
    slopes = [
        (value(centre + step)[0] - value(centre - step)[0]) / 0.04
        for step in 0.02 * np.eye(3, dtype=np.float32)
    ]
    np.testing.assert_allclose(value(centre)[1], slopes, atol=0.03, rtol=0.01)


def test_refusals_name_the_cause_and_the_cure():
    data = simulated(Parts(PROCESS, THIN, VOLATILITY, GAP))
    with pytest.raises(ValueError, match=r"not StudentNoise.*particle_filter"):
        jl.log_likelihood(PROCESS, jl.StudentNoise(1e-5 * np.eye(2)), data, gap=GAP)
    with pytest.raises(ValueError, match=r"not TradeNoise\. Use fit"):
        jl.delta_particle_filter(jax.random.key(0), PROCESS, THIN, data, 2, 4, 16)
