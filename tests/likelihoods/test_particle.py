import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxlevy as jl
from tests import exact_brownian
from tests.references import assert_mean, load

KEY, BROWNIAN = jax.random.key(0), jl.BrownianMotion(1, 0.5)
VG, NIG = jl.VarianceGamma(1, 0.5, 1.5, 2), jl.NormalInverseGaussian(1, 0.5, 1.5, 2)


def repeat(count, *arguments, **options):
    run = jax.jit(
        lambda keys, *given: jax.lax.map(lambda key: jl.particle_filter(key, *given, **options), keys)
    )
    return jax.device_get(run(jax.random.split(KEY, count), *arguments))


def assert_unbiased(runs, exact, slack=0.0):
    ratios = np.exp(runs.log_likelihood.astype(float) - exact)
    assert ratios.std() / np.sqrt(len(ratios)) < 0.03, "too noisy to show anything"
    assert_mean(ratios, 1.0, slack)


@pytest.mark.parametrize(
    ("name", "process", "sticks", "proposal", "value", "error"),
    [
        ("brownian_noisy", BROWNIAN, 1, "bootstrap", -273.53, 0.02),
        ("brownian_precise", BROWNIAN, 25, "guided", 63.7796, 0),
        ("vg_noisy", VG, 1, "guided", -245.97, 0.02),
        ("vg_noisy", VG, 20, "bootstrap", -246.82, 0.05),
        ("vg_precise", VG, 20, "guided", 144.65, 0.07),
        ("nig_noisy", NIG, 20, "guided", -251.43, 0.05),
    ],
)
@pytest.mark.parametrize(
    "precision", ["float32", pytest.param("float64", marks=pytest.mark.slow)], indirect=True
)
def test_reference_likelihoods(name, process, sticks, proposal, value, error, precision):
    noise, data = load(name)
    runs = [
        jl.particle_filter(key, process, noise, data, 2048, sticks, proposal)
        for key in jax.random.split(KEY, 24)
    ]
    assert runs[0].log_likelihood.dtype == precision
    ratios = np.exp(np.array([run.log_likelihood for run in runs], float) - value)
    own_error = stats.sem(ratios) / ratios.mean()
    assert own_error < 0.25
    assert abs(np.log(ratios.mean())) < 4.5 * np.hypot(own_error, error)


def test_the_exact_brownian_likelihood_meets_the_reference():
    for name, value in (("brownian_noisy", -269.2181), ("brownian_precise", 63.7796)):
        noise, data = load(name)
        assert exact_brownian.log_likelihood(1, 0.5, noise.cov, data) == pytest.approx(value, abs=1e-3)


@pytest.mark.parametrize(
    ("proposal", "resampling", "threshold"),
    [("guided", "systematic", 0.5), ("bootstrap", "stratified", 0.8), ("bootstrap", "multinomial", 1.0)],
)
def test_the_likelihood_is_unbiased_with_few_particles(proposal, resampling, threshold):
    noise, data = load("brownian_noisy", 6)
    options = {
        "particles": 16,
        "sticks": 25,
        "proposal": proposal,
        "resampling": resampling,
        "threshold": threshold,
    }
    runs = repeat(8000, BROWNIAN, noise, data, **options)
    assert_unbiased(runs, exact_brownian.log_likelihood(1, 0.5, noise.cov, data))


def gappy(side, scale, correlation):
    """Unequal periods, with a gap of each kind, the first period included."""
    noise = jl.GaussianNoise(scale**2 * np.array([[1, correlation], [correlation, 1]]))
    durations = [0.5, 1, 2.5, 1, 0.2, 1, 1, 0.6]
    data = jl.simulate(jl.Model(BROWNIAN, noise), 8, start=1.5, durations=durations, extreme=side).data
    end, extreme = data.end.copy(), data.extreme.copy()
    end[[0, 4]], extreme[[2, 4]] = np.nan, np.nan
    return noise, dataclasses.replace(data, end=end, **{side: extreme})


@pytest.mark.parametrize(
    ("proposal", "side", "scale", "correlation"),
    [("guided", "high", 0.06, 0.997), ("guided", "low", 0.06, -0.5), ("bootstrap", "low", 0.3, 0.3)],
)
def test_gaps_unequal_periods_and_lows_match_the_exact_answer(proposal, side, scale, correlation):
    noise, data = gappy(side, scale, correlation)
    runs = repeat(1500, BROWNIAN, noise, data, particles=256, sticks=25, proposal=proposal, path=True)
    exact = exact_brownian.log_likelihood(1, 0.5, noise.cov, data)
    assert_unbiased(runs, exact)
    np.testing.assert_allclose(runs.increments[:, 4], 0, atol=1e-5)
    mean, sd = exact_brownian.smoothed_ends(1, 0.5, noise.cov, data)
    weights, z = np.exp(runs.log_likelihood - exact)[:, None], (runs.path[..., 0] - mean) / sd
    assert_mean(weights * z, 0.0)
    assert_mean(weights * (z**2 - 1), 0.0)
    ends = data.extreme_sign * np.c_[np.full(1500, data.start), runs.path[..., 0]]
    assert np.all(data.extreme_sign * runs.path[..., 1] >= np.maximum(ends[:, 1:], ends[:, :-1]) - 1e-5)


def test_a_series_with_no_highs_is_a_kalman_filter():
    noise, data = load("brownian_precise", 10)
    t = np.arange(1, 11)
    exact = stats.multivariate_normal(t, 0.25 * np.minimum.outer(t, t) + noise.cov[0, 0] * np.eye(10)).logpdf(
        data.end
    )
    assert_unbiased(repeat(600, BROWNIAN, noise, jl.Observations(data.end), particles=256), exact)


class Laplace(jl.Noise):
    scale: float

    def log_density(self, error, observed):
        return jnp.sum(
            jnp.where(observed, -jnp.abs(error) / self.scale - jnp.log(2 * self.scale), 0), axis=-1
        )

    def sample(self, key, shape):
        return self.scale * jax.random.laplace(key, (*shape, 2))


@pytest.mark.parametrize(
    "noise", [jl.StudentNoise([[0.01, 0.006], [0.006, 0.01]], 3), Laplace(0.1)], ids=["t", "own"]
)
@pytest.mark.slow
def test_other_noise_laws_are_guided_on_the_best_of_some_points(noise):
    """One period, by brute force: a skewed variance-gamma walk of 4 steps in NumPy. The high is misreported."""
    rng, report = np.random.default_rng(0), np.array([0.3, 1.1])
    clock = rng.gamma(1.5 / 4, 1 / 2, (1_000_000, 4))
    walk = np.cumsum(0.1 / 4 - 0.2 * clock + 0.5 * np.sqrt(clock) * rng.normal(size=clock.shape), axis=1)
    errors = report - np.c_[walk[:, -1], walk.max(axis=1)]
    law = (
        stats.laplace(scale=0.1)
        if isinstance(noise, Laplace)
        else stats.multivariate_t(shape=noise.cov, df=3)
    )
    densities = law.pdf(errors).reshape(len(errors), -1).prod(axis=1)
    process, data = (
        jl.VarianceGamma(0.1, 0.5, 1.5, 2, -0.2),
        jl.Observations(report[:1], report[1:], points=4),
    )
    slack = 4.5 * densities.std() / densities.mean() / 1000
    assert_unbiased(repeat(2000, process, noise, data), np.log(densities.mean()), slack)


def test_float32_is_enough_far_from_zero():
    noise, data = load("brownian_precise")
    far = jl.Observations.of_log_prices(end=data.end + 1e6, high=data.high + 1e6, start=1e6)
    near, shifted = (jl.particle_filter(KEY, BROWNIAN, noise, d, 2048, 25).increments for d in (data, far))
    np.testing.assert_allclose(shifted[:5], near[:5], atol=0.01)


def test_fifty_series_of_one_shape_compile_once():
    traces = []

    class Counted(jl.BrownianMotion):
        def clock(self, key, t):
            traces.append(seed)
            return t

    values = set()
    for seed in range(50):
        end = np.random.default_rng(seed).normal(size=12).cumsum()
        dates = (seed + np.arange(12)).astype("M8[D]")
        data, noise = (
            jl.Observations(end, end + 0.5, start=seed / 100, dates=dates),
            jl.GaussianNoise(np.eye(2) / (1 + seed)),
        )
        values.add(
            float(jl.particle_filter(KEY, Counted(seed % 3, 1 + seed / 50), noise, data, 32).log_likelihood)
        )
    assert len(values) == 50 and set(traces) == {0}


def test_memory_does_not_grow_with_the_periods():
    def scratch(periods):
        run = jax.jit(
            lambda noise, data: jl.particle_filter(KEY, BROWNIAN, noise, data, 4096, 3, "bootstrap")
        )
        return run.lower(*load("brownian_noisy", periods)).compile().memory_analysis().temp_size_in_bytes

    assert scratch(200) - scratch(20) < 180 * 100


def test_the_bootstrap_gradient_estimates_the_score(float64):
    noise, data = load("brownian_noisy", 10)

    def estimate(theta, key):
        return jl.particle_filter(
            key, jl.BrownianMotion(*theta), noise, data, 2048, 20, "bootstrap"
        ).log_likelihood

    theta, keys = np.array([0.8, 0.6]), jax.random.split(KEY, 100)
    slopes = jax.jit(lambda keys: jax.lax.map(lambda key: jax.grad(estimate)(theta, key), keys))(keys)
    sides = [
        [exact_brownian.log_likelihood(*(theta + s * h), noise.cov, data) for s in (1, -1)]
        for h in 1e-4 * np.eye(2)
    ]
    assert_mean(slopes, -np.diff(sides)[:, 0] / 2e-4)


def test_the_guided_gradient_is_refused():
    noise, data = load("brownian_noisy", 6)
    with pytest.raises(TypeError, match="would be biased"):
        jax.grad(lambda process: jl.particle_filter(KEY, process, noise, data).log_likelihood)(BROWNIAN)


def test_a_process_with_no_clock_falls_back_and_says_so():
    class Plain(jl.Process):
        def increment(self, key, t):
            return t + 0.5 * jnp.sqrt(t) * jax.random.normal(key, t.shape)

    noise, data = load("brownian_noisy", 6)
    with pytest.warns(UserWarning, match="bootstrap proposal is used"):
        runs = repeat(300, Plain(), noise, data, particles=128, sticks=25)
    assert_unbiased(runs, exact_brownian.log_likelihood(1, 0.5, noise.cov, data))


@pytest.mark.parametrize(
    "option", [{"particles": 0}, {"proposal": "best"}, {"resampling": "x"}, {"threshold": 2}]
)
def test_bad_settings(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        jl.particle_filter(KEY, BROWNIAN, *load("brownian_noisy", 6), **option)


@pytest.mark.slow
def test_sigma_is_recovered_from_the_best_of_five_closes():
    """Its estimate over 1500 weeks has a standard error of about 1.5%."""
    rng, cov, sigmas = (
        np.random.default_rng(0),
        0.1**2 * np.array([[1, 0.5], [0.5, 1]]),
        np.linspace(0.4, 0.6, 9),
    )
    days = rng.normal(0, 0.5 / np.sqrt(5), 7500).cumsum().reshape(-1, 5)
    end, high = (np.c_[days[:, -1], days.max(axis=1)] + rng.multivariate_normal([0, 0], cov, 1500)).T
    data, noise = jl.Observations(end, high, points=5), jl.GaussianNoise(cov)
    values = [
        jl.particle_filter(KEY, jl.BrownianMotion(0, s), noise, data, 1024).log_likelihood for s in sigmas
    ]
    curve, slope, _ = np.polyfit(np.log(sigmas / 0.5), np.array(values, float), 2)
    error = (-2 * curve) ** -0.5
    assert abs(slope / (2 * curve)) < 4 * error < 0.08
