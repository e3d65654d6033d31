"""The likelihood against reference values, the exact Brownian model and particle filters.

Compilation takes nearly all the time here, so tests share processes, lengths and grids where they can.
"""

import functools
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import special, stats

import jaxlevy as jl
from jaxlevy.likelihoods.wiener_hopf import (
    choose_grid,
    filter_then_sample,
    increments,
    likelihood,
    refine,
    refusal,
)
from jaxlevy.likelihoods.wiener_hopf.grid import DRAFT, coarsest_grid
from jaxlevy.model.parts import Parts
from tests import exact_brownian
from tests.references import assert_mean, load

pytestmark = [pytest.mark.usefixtures("float64"), pytest.mark.filterwarnings("error:The Wiener-Hopf")]

BROWNIAN = jl.BrownianMotion(1.0, 0.5)
CLOCKS = (jl.VarianceGamma, jl.NormalInverseGaussian, jl.StudentLevy)


class OneOf(jl.Process):
    """A user's process that states its exponent: that of any built-in one, under a single compilation."""

    chosen: float
    brownian: jl.Process
    gamma: jl.Process
    inverse_gaussian: jl.Process
    student: jl.Process
    cgmy: jl.Process

    def exponent(self, u):
        parts = (self.brownian, self.gamma, self.inverse_gaussian, self.student, self.cgmy)
        return jnp.stack([part.exponent(u) for part in parts])[jnp.asarray(self.chosen, int)]


def one_of(process):
    parts = [BROWNIAN, *(kind(1.0, 0.5, 1.5, 2.0) for kind in CLOCKS), jl.CGMY(0.0, 1.0, 4.0, 4.0, 0.5)]
    chosen = [type(part) for part in parts].index(type(process))
    return OneOf(chosen, *parts[:chosen], process, *parts[chosen + 1 :])


def covariance(scale, correlation, ratio=1.0):
    return scale**2 * np.array([[1, correlation * ratio], [correlation * ratio, ratio**2]])


def untidy(name):
    """Lows over unequal periods, with an end, a low and both missing: first, last and side by side."""
    data = load(name, 24)[1]
    end, low = -data.end, -data.high
    end[[0, 6, 10, 11, 23]], low[[3, 10, 11, 12, 17]] = np.nan, np.nan
    return jl.Observations(end, low=low, durations=np.resize([1.0, 0.7, 1.05, 1.4, 0.95, 0.73], 24))


def sample_paths(key, process, noise, data, grid, count):
    def draw(keys, *inputs):
        return jax.lax.map(filter_then_sample(*inputs, grid)[1], keys)

    return jax.jit(draw)(jax.random.split(key, count), process, noise, data.likelihood_series())


def on_first_grid(process, noise, data):
    return np.asarray(
        increments(process, noise, data.likelihood_series(), coarsest_grid(noise, data.likelihood_series()))
    )


gradient_on_grid = jax.jit(jax.grad(lambda *inputs: increments(*inputs).sum()), static_argnums=3)


@pytest.mark.parametrize(("name", "expected"), [("brownian_noisy", -269.2181), ("brownian_precise", 63.7796)])
def test_brownian_reference_values(name, expected):
    assert jl.log_likelihood(BROWNIAN, *load(name)) == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize(
    ("name", "process", "expected", "stated"),
    [
        ("brownian_precise", BROWNIAN, 63.7796, 0.0),
        ("vg_noisy", jl.VarianceGamma(1.0, 0.5, 1.5, 2.0), -246.82, 0.05),
        ("vg_precise", jl.VarianceGamma(1.0, 0.5, 1.5, 2.0), 144.65, 0.07),
        ("nig_noisy", jl.NormalInverseGaussian(1.0, 0.5, 1.5, 2.0), -251.43, 0.05),
        ("nig_noisy", jl.StudentLevy(1.0, 0.5, 1.5, 2.0), -275.5, 0.1),
    ],
)
@pytest.mark.slow
def test_reference_values_from_the_exponent_alone(name, process, expected, stated):
    assert jl.log_likelihood(one_of(process), *load(name)) == pytest.approx(expected, abs=0.1 + stated)


@pytest.mark.slow
def test_a_strong_drift_gets_a_finer_grid_and_an_honest_error():
    process, (noise, data) = one_of(jl.VarianceGamma(1.0, 0.5, 1.5, 2.0)), load("vg_precise")
    grid, error = choose_grid(process, noise, data, tolerance=0.2)
    assert grid.level > 0 and error <= 0.2 and refine(grid).nodes > grid.nodes
    assert increments(process, noise, data.likelihood_series(), grid).sum() == pytest.approx(
        144.65, abs=error + 0.07
    )


@pytest.mark.parametrize(
    ("name", "expected"), [("brownian_noisy", [14.72, -7.36]), ("brownian_precise", [14.45, 76.79])]
)
def test_brownian_reference_gradients(name, expected):
    noise, data = load(name)
    gradient = gradient_on_grid(
        BROWNIAN, noise, data.likelihood_series(), coarsest_grid(noise, data.likelihood_series())
    )
    np.testing.assert_allclose([gradient.drift, gradient.sigma], expected, atol=0.5)


@pytest.mark.slow
def test_derivatives_through_the_factors_match_differences():
    data = load("vg_noisy", 24)[1]
    grid = coarsest_grid(jl.GaussianNoise(np.eye(2)), data.likelihood_series())

    def along(step):
        process = jl.VarianceGamma(0.7 + step, 0.6 - step, 1.5 + step, skew=0.2 + step)
        return increments(
            process, jl.GaussianNoise(covariance(0.3, 0.3) * (1 + 4 * step)), data.likelihood_series(), grid
        ).sum()

    both = jax.jit(lambda step: jax.jvp(along, (step,), (1.0,)))
    slope = (both(1e-3)[0] - both(-1e-3)[0]) / 2e-3
    assert both(0.0)[1] == pytest.approx(float(slope), rel=0.01)


@pytest.mark.parametrize(
    "cov", [covariance(0.05, 0.997, 1.2), covariance(0.1, 0.9999), covariance(0.05, -0.5, 0.7)], ids=range(3)
)
def test_each_increment_is_exact_with_a_gap_a_crash_and_a_close_at_the_high(cov):
    data = load("brownian_precise")[1]
    moves, rises = np.diff(data.end, prepend=0.0), data.high - np.append(0.0, data.end[:-1])
    rises[1:3] = moves[1:3] = np.abs(moves[1:3])
    rises[0], moves[0] = -0.05, -0.3
    rises[4], moves[4] = -3 * np.sqrt(cov[0, 0]), -0.6
    rises[6], moves[6] = 0.01, -2.0  # six standard deviations under the mean
    data = jl.Observations(np.cumsum(moves), np.cumsum(moves) - moves + rises)
    noise = jl.GaussianNoise(cov)
    found = increments(
        BROWNIAN, noise, data.likelihood_series(), refine(coarsest_grid(noise, data.likelihood_series()))
    )
    expected = exact_brownian.increments(1.0, 0.5, cov, jl.Observations(data.end[:8], data.high[:8]), 320)
    np.testing.assert_allclose(found[:8], expected, atol=0.02)


def test_a_gap_of_fifty_standard_deviations_of_the_noise():
    data, cov = load("brownian_precise")[1], covariance(0.005, 0.997)
    data = jl.Observations(np.append(-0.6, data.end[1:]), np.append(-0.25, data.high[1:]))
    rise, fall = np.meshgrid((np.arange(2000) + 0.5) * 1e-6, np.arange(0.33, 0.37, 1e-4))
    noise = stats.multivariate_normal(cov=cov).logpdf(np.stack([-0.6 - rise + fall, -0.25 - rise], axis=-1))
    expected = special.logsumexp(noise, b=exact_brownian.density(rise, fall, 1.0, 0.5, 1.0) * 1e-10)
    assert on_first_grid(BROWNIAN, jl.GaussianNoise(cov), data)[0] == pytest.approx(expected, abs=0.01)


def test_missing_values_lows_and_unequal_periods_are_exact():
    data, cov = untidy("brownian_noisy"), covariance(0.3, 0.6, 0.8)
    found = on_first_grid(jl.BrownianMotion(-1.0, 0.5), jl.GaussianNoise(cov), data)
    np.testing.assert_allclose(found, exact_brownian.increments(-1.0, 0.5, cov, data), atol=0.01)


def random_process(kind, rng):
    drift, sigma, alpha, beta, skew = rng.uniform([-1.1, 0.4, 0.8, 1.0, -0.3], [-0.6, 0.7, 3.0, 3.0, 0.3])
    if kind is jl.CGMY:
        return kind(drift, alpha, 1 + beta, 3 + 3 * skew, sigma)
    return kind(drift, sigma) if kind is jl.BrownianMotion else kind(drift, sigma, alpha, beta, skew)


@pytest.mark.parametrize(("seed", "kind"), list(enumerate([jl.BrownianMotion, *CLOCKS, jl.CGMY])))
@pytest.mark.slow
def test_agrees_with_particle_filters_at_random_parameters(seed, kind):
    rng, data = np.random.default_rng(seed), untidy("nig_noisy")
    process = random_process(kind, rng)
    noise = jl.StudentNoise(covariance(*rng.uniform([0.2, 0.0, 0.8], [0.3, 0.7, 1.2])), df=rng.uniform(3, 8))
    keys = jax.random.split(jax.random.key(seed), 16)
    runs = np.array(
        [jl.particle_filter(k, process, noise, data, particles=8192).log_likelihood for k in keys]
    )
    mean, error = special.logsumexp(runs, b=1 / len(runs)), stats.sem(runs)
    assert error < 0.1
    value = jl.log_likelihood(one_of(process), noise, data, tolerance=0.3)  # three missing ends need refining
    assert value == pytest.approx(float(mean), abs=4 * error + 0.01)


def kalman(parameters, end):
    drift, sigma, scale = parameters
    t = np.arange(1.0, len(end) + 1)
    cov = sigma**2 * np.minimum.outer(t, t) + scale**2 * np.eye(len(t))
    return jax.scipy.stats.multivariate_normal.logpdf(end, drift * t, cov)


def ends_only(parameters, end):
    drift, sigma, scale = parameters
    noise = jl.GaussianNoise(scale**2 * jnp.eye(2))
    return jl.log_likelihood(jl.BrownianMotion(drift, sigma), noise, jl.Observations(end))


@pytest.mark.slow
def test_the_hessian_without_highs_is_the_kalman_filters():
    end, parameters = load("brownian_noisy", 24)[1].end, jnp.array([0.9, 0.55, 0.2])
    found, expected = (
        jax.jit(jax.hessian(lambda p, f=f: f(p, end)))(parameters) for f in (ends_only, kalman)
    )
    np.testing.assert_allclose(found, expected, atol=0.01)


@pytest.mark.slow
def test_a_compiled_batch_refines_and_then_warns():
    end = load("brownian_noisy", 24)[1].end
    values = jax.jit(jax.vmap(lambda parameters: ends_only(parameters, end)))
    plain, needs_refining, invalid = batch = jnp.array([[1.0, 0.5, 0.2], [1.0, 0.3, 3.0], [1.0, -0.5, 0.2]])
    expected = [kalman(plain, end), kalman(needs_refining, end), np.nan]
    np.testing.assert_allclose(values(batch), expected, atol=0.1)
    with pytest.warns(RuntimeWarning, match="pmmh"):
        assert np.isfinite(values(jnp.stack([plain, invalid, jnp.array([-3.0, 0.01, 0.01])]))[2])
        jax.effects_barrier()


@pytest.mark.slow
def test_a_traced_series_with_missing_values_is_refined_to_its_tolerance():
    end = load("brownian_noisy", 24)[1].end.copy()
    end[[5, 6]] = np.nan
    process, noise, data = jl.BrownianMotion(1.0, 0.3), jl.GaussianNoise(9 * np.eye(2)), jl.Observations(end)
    t = np.flatnonzero(~np.isnan(end)) + 1.0
    law = stats.multivariate_normal(t, 0.09 * np.minimum.outer(t, t) + 9 * np.eye(len(t)))
    expected = law.logpdf(end[~np.isnan(end)])
    assert choose_grid(process, noise, data, tolerance=0.02)[0].level > 0
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        value = jax.jit(functools.partial(jl.log_likelihood, tolerance=0.02))(process, noise, data)
        assert value == pytest.approx(expected, abs=0.02)
        jax.effects_barrier()
    assert not caught


@pytest.mark.slow
def test_a_gradient_outside_jit_compiles_only_the_grids_that_it_needs(monkeypatch):
    levels = []

    def recording(process, noise, series, grid):
        levels.append(grid.level)
        return increments(process, noise, series, grid)

    monkeypatch.setattr(likelihood, "increments", recording)
    end, parameters = load("brownian_noisy", 23)[1].end, jnp.array([0.9, 0.55, 0.2])
    found = jax.grad(ends_only)(parameters, end)
    np.testing.assert_allclose(found, jax.jit(jax.grad(kalman))(parameters, end), atol=0.01)
    assert set(levels) == {0, 1}


@pytest.mark.slow
def test_a_hessian_and_a_slope_in_the_data_outside_jit():
    end, parameters = load("brownian_noisy", 23)[1].end, jnp.array([0.9, 0.55, 0.2])
    for derivative in (jax.hessian, functools.partial(jax.grad, argnums=1)):
        expected = jax.jit(derivative(kalman))(parameters, end)
        np.testing.assert_allclose(derivative(ends_only)(parameters, end), expected, atol=0.02)


def test_a_series_of_ends_has_one_loop_and_no_sort():
    noise, data = load("brownian_noisy", 24)
    data = jl.Observations(data.end)
    program = str(
        jax.make_jaxpr(increments, 3)(
            BROWNIAN, noise, data.likelihood_series(), coarsest_grid(noise, data.likelihood_series())
        )
    )
    assert program.count("scan[") + program.count("while[") == 1
    assert "sort[" not in program


def padded_with_junk(data, rng):
    """The series padded to 48 periods, whose padding holds wild values that are reported or not at random."""
    padded = data.likelihood_series().padded(48)
    junk = slice(len(data), None)
    periods = padded.periods
    periods.reported[junk] = rng.normal(0, 30, periods.reported[junk].shape)
    periods.shift[junk] = rng.normal(0, 30, periods.shift[junk].shape)
    periods.observed[junk] = rng.random(periods.observed[junk].shape) < 0.6
    return padded


@pytest.mark.parametrize("kind", ["ends", "complete", "untidy", "points"])
@pytest.mark.slow
def test_padding_changes_no_increment_and_no_draw(kind):
    plain = load("nig_noisy", 24)[1]
    data = {
        "ends": jl.Observations(plain.end),
        "complete": plain,
        "untidy": untidy("nig_noisy"),
        "points": jl.Observations(plain.end, plain.high, points=np.resize([5, 4, 2], 24)),
    }[kind]
    noise = (jl.StudentNoise if kind == "untidy" else jl.GaussianNoise)(covariance(0.3, 0.6, 0.8))
    process = jl.NormalInverseGaussian(data.extreme_sign, 0.5, 1.5, 2.0)
    padded = padded_with_junk(data, np.random.default_rng(0))
    grid = coarsest_grid(noise, data.likelihood_series())
    assert coarsest_grid(noise, padded) == grid

    @jax.jit
    def run(series):
        values, sample = filter_then_sample(process, noise, series, grid)
        return values, sample(jax.random.key(0))

    for found, expected in zip(run(padded), run(data.likelihood_series()), strict=True):
        np.testing.assert_allclose(found[:24], expected, atol=1e-7)
        np.testing.assert_array_equal(found[24:], 0.0)


@pytest.mark.parametrize(("missing", "level"), [(False, DRAFT), (False, 0), (True, 0)])
@pytest.mark.slow
def test_paths_have_the_exact_moments_and_keep_their_order(missing, level):
    data = untidy("brownian_noisy") if missing else load("brownian_noisy", 24)[1]
    cov, sign, count = covariance(0.3, 0.6, 0.8), data.extreme_sign, 1000
    process, noise = jl.BrownianMotion(sign, 0.5), jl.GaussianNoise(cov)
    grid = coarsest_grid(noise, data.likelihood_series())._replace(level=level)
    errors = sample_paths(jax.random.key(0), process, noise, data, grid, count)
    anchor = np.cumsum(data.likelihood_series().periods.shift) - data.likelihood_series().periods.shift
    end, extreme = np.moveaxis(
        anchor[:, None] + data.likelihood_series().periods.reported - np.asarray(errors), -1, 0
    )
    before = np.pad(end[:, :-1], ((0, 0), (1, 0)))
    assert np.all(sign * extreme >= np.maximum(sign * end, sign * before) - 1e-12)
    assert all(len(np.unique(column)) > 0.9 * count for column in end.T)
    mean, deviation = exact_brownian.smoothed_ends(sign, 0.5, cov, data)
    np.testing.assert_allclose((end.mean(0) - mean) / deviation, 0, atol=4 / np.sqrt(count))
    np.testing.assert_allclose(end.std(0) / deviation, 1, atol=4 / np.sqrt(2 * count))
    # Given its ends, a Brownian bridge's extreme has 2 A B / (sigma² t) standard exponential.
    bridge = (2 * (extreme - before) * (extreme - end) / (0.25 * data.durations))[:, np.isnan(data.extreme)]
    assert not missing or abs(bridge.mean() - 1) < 4 / np.sqrt(bridge.size)


@pytest.mark.parametrize(
    ("distinct", "level"), [(2, DRAFT), (2, 0), pytest.param(20, 0, marks=pytest.mark.slow)]
)
def test_the_highs_of_a_series_of_ends_are_those_of_stick_breaking(distinct, level):
    process = jl.NormalInverseGaussian(0.6, 0.5, 1.0, skew=-0.5)
    noise = jl.GaussianNoise(0.05**2 * np.eye(2))
    durations = np.resize(np.linspace(0.8, 1.3, distinct), 3000)
    whole, true, _ = jl.simulate(jl.Model(process, noise), len(durations), durations=durations)
    data = jl.Observations(whole.end, durations=durations)
    grid = coarsest_grid(noise, data.likelihood_series())._replace(level=level)
    errors = sample_paths(jax.random.key(0), process, noise, data, grid, 1)
    drawn = np.c_[data.end, np.r_[0.0, data.end[:-1]]] - np.asarray(errors[0])

    def overshoots(path):
        moves = np.diff(path[:, 0], prepend=0.0)
        overshoot = path[:, 1] - path[:, 0] + np.minimum(moves, 0.0)
        return np.array([overshoot * (moves > 0), overshoot * (moves < 0), overshoot**2 * durations])

    assert overshoots(drawn).min() > -1e-9
    for difference in overshoots(drawn) - overshoots(np.asarray(true)):
        assert_mean(difference, 0.0)


class Silent(jl.Subordinated):
    drift: float
    sigma: float


class Uniform(jl.Noise):
    width: float


def test_refusals_point_to_pmmh():
    noise, data = load("brownian_noisy", 5)
    assert refusal(Parts(jl.VarianceGamma(dist.Normal(), dist.HalfNormal(), 1.0), noise)) is None
    for cause, inputs in {
        "clock_exponent": (Silent(0.0, 1.0), noise, data),
        "Uniform": (BROWNIAN, Uniform(1.0), data),
    }.items():
        with pytest.raises(ValueError, match=f"{cause}.*pmmh"):
            jl.log_likelihood(*inputs)


def test_float32_is_told_how_to_turn_on_float64():
    with jax.enable_x64(False), pytest.raises(RuntimeError, match="jax_enable_x64"):
        jl.log_likelihood(BROWNIAN, *load("brownian_noisy", 5))


@pytest.mark.parametrize("end_scale", [1e-4, 3e-3])
@pytest.mark.slow
def test_an_end_error_that_the_nodes_cannot_resolve_gives_no_spike(end_scale):
    noise = jl.GaussianNoise(np.diag([end_scale, 0.3]) ** 2)
    data = jl.simulate(jl.Model(BROWNIAN, noise), 200).data
    value = increments(
        BROWNIAN, noise, data.likelihood_series(), coarsest_grid(noise, data.likelihood_series())
    ).sum()
    assert value == pytest.approx(exact_brownian.log_likelihood(1.0, 0.5, noise.cov, data), abs=0.1)


@pytest.mark.slow
def test_nearly_proportional_errors_are_resolved_when_the_highs_is_the_larger():
    """Many reported highs then lie under an end, and the end's error alone must explain each of them."""
    noise = jl.GaussianNoise(covariance(0.025, 0.99, 8.0))
    data = jl.simulate(jl.Model(BROWNIAN, noise), 200).data
    value = jl.log_likelihood(BROWNIAN, noise, data, tolerance=0.1)
    assert value == pytest.approx(exact_brownian.log_likelihood(1.0, 0.5, noise.cov, data), abs=0.1)


@pytest.mark.slow
def test_a_hopeless_process_gets_a_hopeless_likelihood():
    """Each moves hundreds of volatilities in a period, which the frequencies cannot resolve."""
    noise, data = load("vg_noisy")
    grid = coarsest_grid(noise, data.likelihood_series())
    plausible = increments(
        one_of(jl.VarianceGamma(1.0, 0.5, 1.5, 2.0)), noise, data.likelihood_series(), grid
    ).sum()
    for c, g, m in ((300.0, 0.2, 8.0), (800.0, 0.3, 0.7), (1200.0, 3.0, 1.3), (100.0, 10.0, 0.08)):
        assert (
            increments(one_of(jl.CGMY(0.0, c, g, m, 0.5)), noise, data.likelihood_series(), grid).sum()
            < plausible - 100
        )
