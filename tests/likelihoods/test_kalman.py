"""The Kalman likelihood, against answers that share none of its code."""

import contextlib
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats
from statsmodels.tsa.statespace.sarimax import SARIMAX

import jaxlevy as jl
from jaxlevy.likelihoods.base import Choices
from jaxlevy.likelihoods.kalman.sampling import KalmanLikelihood
from jaxlevy.model import misprints
from jaxlevy.model.exposure import Exposure
from jaxlevy.model.misprints import MisprintNoise
from jaxlevy.model.parameters import as_floats
from jaxlevy.model.parts import Parts
from jaxlevy.model.period import EARLIER_PERIODS

DRAWS = 4000
FUND = Parts(
    jl.NormalInverseGaussian(0.0, 0.015, 1.2, skew=-0.003),
    MisprintNoise(0.001),
    volatility=jl.Volatility(0.9, 0.3, -0.5),
    smoothing=jl.Smoothing(0.6, 0.5, 0.4),
    exposure=Exposure(0.006),
)


@contextlib.contextmanager
def in_float64():
    """JAX remembers a NumPy constant's conversion to float32 by its identity, so this takes new copies."""
    copies = {name: np.array(getattr(misprints, name)) for name in ("MISPRINT_SHARES", "MISPRINT_SIZES")}
    with jax.enable_x64(True), mock.patch.multiple(misprints, **copies):
        yield


def noise(error):
    return jl.GaussianNoise(error**2 * np.eye(2))


def series_of(returns, missing=(), **more):
    closes = np.cumsum(returns)
    closes[list(missing)] = np.nan
    return jl.Observations.of_log_prices(end=closes, start=0.0, **more).likelihood_series()


def cheapest(parts, series):
    return KalmanLikelihood.cheapest(parts, series, Choices())


def evaluate(likelihood, parts, series, seed=0):
    return likelihood(jax.random.split(jax.random.key(seed), len(series)), parts, series)


@jax.jit
def _increments(likelihood, parts, series):
    return evaluate(likelihood, parts, series).increments


def increments(parts, series, likelihood=None):
    return np.asarray(_increments(likelihood or cheapest(parts, series), as_floats(parts), series), float)


def paths(parts, series, count=DRAWS):
    likelihood = cheapest(parts, series)
    copies = jax.tree.map(lambda x: jnp.broadcast_to(x, (count, *x.shape)), as_floats(parts))
    drawn = jax.jit(likelihood.draw_paths)(jax.random.key(0), copies, series)
    return jax.tree.map(lambda x: np.asarray(x, float), drawn)


def assert_moments(draws, mean, deviation):
    """Within 4.5 standard errors, for a law that is about Gaussian."""
    error = 4.5 / np.sqrt(len(draws))
    assert np.all(np.abs(draws.mean(axis=0) - mean) < error * deviation)
    assert np.all(np.abs(draws.std(axis=0) / deviation - 1) < error / np.sqrt(2))


def assert_near_the_particle_filter(parts, data, optional):
    runs = [
        jl.particle_filter(key, parts.process, parts.noise, data, 16384, 1, **optional).log_likelihood
        for key in jax.random.split(jax.random.key(0), 12)
    ]
    standard_error = np.std(runs, ddof=1) / np.sqrt(len(runs))
    exact = special.logsumexp(np.array(runs, float)) - np.log(len(runs))
    assert standard_error < 0.15
    allowed = 0.003 * len(data) + 4 * standard_error
    assert increments(parts, data.likelihood_series()).sum() == pytest.approx(exact, abs=allowed)


class Dense:
    """A smoothed Gaussian model as one multivariate normal: of all true returns, and then of the reports."""

    def __init__(self, ratios, error, means, variances, closes):
        first, second, decay = np.maximum(ratios, 0)
        weights = np.r_[1, first, first * second * decay ** np.arange(2000)]
        weights /= weights.sum()
        lags = np.arange(len(means))[:, None] - np.arange(len(means))
        shown = np.where(lags >= 0, np.cumsum(weights)[np.abs(lags)], 0.0)
        start = shown[EARLIER_PERIODS - 1]
        self.true = (lags >= 0)[EARLIER_PERIODS - 1 :] - start  # the start, then each close
        self.shown = shown[EARLIER_PERIODS:] - start
        self.error = error
        self.means = means
        self.cov = np.diag(variances)
        self.closes = closes

    def _reports(self, periods):
        rows = np.flatnonzero(~np.isnan(self.closes[:periods]))
        design = self.shown[rows]
        cov = design @ self.cov @ design.T + self.error**2 * np.eye(len(rows))
        return design, self.closes[rows] - design @ self.means, cov

    def log_likelihood(self):
        _, residuals, cov = self._reports(None)
        return stats.multivariate_normal(cov=cov).logpdf(residuals)

    def moments(self, rows, periods=None):
        """Of linear functions of the returns, given the reports of the first periods."""
        design, residuals, cov = self._reports(periods)
        gain = self.cov @ design.T @ np.linalg.inv(cov)
        posterior = self.cov - gain @ design @ self.cov
        return rows @ (self.means + gain @ residuals), np.sqrt(np.diag(rows @ posterior @ rows.T))


def gaussian_case(ratios=(0.7, 0.6, 0.5), error=0.004, missing=(0, 5, 6, 7, 13), seed=1):
    """With unequal durations, and a benchmark that is not always known."""
    rng = np.random.default_rng(seed)
    durations = rng.uniform(0.5, 2, 14)
    benchmark = rng.normal(0.01, 0.04, 14)
    benchmark[[2, 6]] = np.nan
    returns = rng.normal(0.005, 0.015, 14)
    closes = np.cumsum(returns)
    closes[list(missing)] = np.nan
    t = np.r_[np.full(EARLIER_PERIODS, durations.mean()), durations]
    b = np.r_[np.full(EARLIER_PERIODS, np.nan), benchmark]
    means = (0.002 + 0.003) * t + 0.4 * np.where(np.isnan(b), np.nanmean(b), b)
    variances = 0.02**2 * t + 0.4**2 * np.isnan(b) * np.nanvar(b)
    smoothing = jl.Smoothing(*ratios)
    parts = Parts(jl.BrownianMotion(0.002, 0.02), noise(error), None, None, smoothing, Exposure(0.003, 0.4))
    series = series_of(returns, missing, durations=durations, benchmark=benchmark)
    return parts, series, Dense(np.array(ratios), error, means, variances, closes)


@pytest.mark.parametrize("decay", [0.0, 0.5])
def test_it_equals_the_kalman_filter_of_statsmodels(decay, precision):
    returns = np.random.default_rng(0).normal(0, 0.012, 80)
    missing = [3, 20, *range(40, 52)]
    closes = np.cumsum(returns)
    closes[missing] = np.nan
    weights = np.array([1, 0.6, 0.3]) / (1.6 + 0.3 / (1 - decay))
    average = weights - decay * np.r_[0, weights[:2]]
    peer = SARIMAX(closes, order=(1, 1, 2), measurement_error=True)
    peer.update(np.r_[decay, average[1:] / average[0], 0.003**2, (0.02 * average[0]) ** 2])
    stationary = np.zeros((peer.k_states, peer.k_states))  # the price starts at 0 exactly
    stationary[1:, 1:] = peer.ssm.filter().predicted_state_cov[1:, 1:, 0]
    peer.ssm.initialize_known(np.zeros(peer.k_states), stationary)
    peer.ssm.tolerance = 0
    peer.ssm.loglikelihood_burn = 0
    parts = Parts(jl.BrownianMotion(0.0, 0.02), noise(0.003), smoothing=jl.Smoothing(0.6, 0.5, decay))
    ours = increments(parts, series_of(returns, missing))
    np.testing.assert_allclose(ours, peer.ssm.loglikeobs(), atol=1e-4 if precision == "float32" else 1e-8)


@given(
    ratios=st.tuples(st.floats(-0.5, 1), st.floats(-0.25, 1), st.floats(-0.5, 0.6)),
    log_error=st.floats(-16, -2),
    missing=st.sets(st.integers(0, 13), max_size=11),
    seed=st.integers(0, 1000),
)
def test_it_is_exact_for_any_gaussian_model(ratios, log_error, missing, seed):
    parts, series, dense = gaussian_case(ratios, np.exp(log_error), missing, seed)
    assert increments(parts, series).sum() == pytest.approx(dense.log_likelihood(), abs=1e-3, rel=1e-4)


def test_paths_have_the_moments_of_the_dense_gaussian():
    parts, series, dense = gaussian_case()
    path = paths(parts, series.padded(20))
    anchors = np.cumsum(series.periods.shift)
    true = np.c_[path.start, path.truth.end[:, :14] + anchors]
    assert_moments(true, *dense.moments(dense.true))
    assert_moments(np.diff(true), *dense.moments(np.diff(dense.true, axis=0)))
    assert_moments(path.truth.unreported[:, :14], *dense.moments(dense.true[1:] - dense.shown))
    np.testing.assert_array_equal(path.last.end, path.truth.end[:, 13])
    np.testing.assert_allclose(path.last.backlog.latest, np.diff(true)[:, -1], atol=1e-6)
    unreported = parts.smoothing.unreported_return(path.last.backlog)
    np.testing.assert_allclose(unreported, path.truth.unreported[:, 13], atol=1e-6)


def test_states_have_the_moments_of_the_dense_gaussian():
    parts, series, dense = gaussian_case()
    draw = jax.jit(cheapest(parts, series).states, static_argnums=3)
    states = jax.device_get(draw(jax.random.key(0), as_floats(parts), series, DRAWS))
    unreported = np.asarray(parts.smoothing.unreported_return(states.backlog))
    anchors = np.r_[0, np.cumsum(series.periods.shift)]
    for n in (0, 2, 4, 8, 9, 13):
        draws = np.c_[states.end[n] + anchors[n], states.backlog.latest[n], unreported[n]]
        latest = np.eye(len(dense.means))[EARLIER_PERIODS - 1 + n]
        rows = np.array([dense.true[n], latest, dense.true[n] - (dense.shown[n - 1] if n else 0)])
        assert_moments(draws, *dense.moments(rows, n))


@pytest.mark.parametrize("side", ["high", "low"])
def test_the_extreme_is_that_of_a_brownian_bridge(side):
    series = series_of(np.array([0.01]), **{side: np.array([np.nan])})
    extreme = paths(Parts(jl.BrownianMotion(0.0, 0.02), noise(1e-7)), series).truth.extreme[:, 0] + 0.01
    assert np.all(series.sign * (extreme - 0.005) > 0.005 - 1e-6)
    assert stats.kstest(np.exp(-2 * extreme * (extreme - 0.01) / 0.02**2), "uniform").pvalue > 1e-3


def hidden_markov(returns, durations, persistence, shock, leverage):
    """Stochastic volatility with sigma 0.01 and no error: increments, and h before and after all reports."""
    spread = shock / np.sqrt(1 - persistence**2)
    h = np.linspace(-6, 6, 241) * spread
    law = special.softmax(-((h / spread) ** 2) / 2)
    densities = []
    predicted = []
    joints = []
    for r, t in zip(returns, durations, strict=True):
        scale = 0.01 * np.exp(h / 2) * np.sqrt(t)
        size = spread * np.sqrt(1 - persistence ** (2 * t))
        mean = persistence**t * h + size * leverage * 4 * np.tanh(r / scale / 4)
        moves = special.softmax(-((h - mean[:, None]) ** 2) / (2 * size**2 * (1 - leverage**2)), axis=1)
        weights = law * stats.norm.pdf(r, 0, scale)
        densities.append(weights.sum())
        predicted.append(law)
        joints.append(weights[:, None] * moves / weights.sum())
        law = joints[-1].sum(axis=0)
    smoothed = [law]
    for joint in joints[::-1]:
        smoothed.insert(0, joint @ (smoothed[0] / (joint.sum(axis=0) + 1e-300)))

    def moments(laws):
        mean = np.array(laws) @ h
        return mean, np.sqrt(np.array(laws) @ h**2 - mean**2)

    return np.log(densities), moments(predicted), moments(smoothed)


def volatile_case(volatility, periods):
    durations = np.random.default_rng(0).choice([1.0, 1.0, 3.0], periods)
    parts = Parts(jl.BrownianMotion(0.0, 0.01), noise(1e-7), jl.Volatility(*volatility))
    model = jl.Model(parts.process, parts.noise, volatility=parts.volatility)
    returns = np.diff(jl.simulate(model, periods, durations=durations).data.end, prepend=0)
    return parts, series_of(returns, durations=durations), hidden_markov(returns, durations, *volatility)


@pytest.mark.parametrize("volatility", [(0.9, 0.35, -0.6), (0.3, 0.8, 0.4), (0.99, 0.1, 0.0)])
def test_volatility_is_a_hidden_markov_model(volatility):
    parts, series, (exact, _, _) = volatile_case(volatility, 150)
    assert increments(parts, series, KalmanLikelihood(16)).sum() == pytest.approx(exact.sum(), abs=0.1)
    np.testing.assert_allclose(increments(parts, series), exact, atol=2e-3)


def test_draws_of_volatility_follow_the_hidden_markov_model():
    parts, series, (_, predicted, smoothed) = volatile_case((0.9, 0.35, -0.6), 150)
    path = paths(parts, series, 1000)
    assert_moments(np.c_[path.truth.log_variance, path.last.log_variance], *smoothed)
    assert len(np.unique(path.truth.log_variance[:, 7])) > 900
    draw = jax.jit(cheapest(parts, series).states, static_argnums=3)
    assert_moments(
        np.asarray(draw(jax.random.key(0), as_floats(parts), series, 1000).log_variance).T, *predicted
    )


@pytest.mark.parametrize("alpha", [0.3, 1.0, 5.0, 100.0])
def test_it_gives_scipys_nig_density_far_into_the_tail(alpha):
    law = stats.norminvgauss(np.hypot(alpha**2, 0.2 * alpha), -0.2 * alpha, 0.001, 0.01 * alpha)
    returns = np.linspace(-0.45, 0.3, 151)
    parts = Parts(jl.NormalInverseGaussian(0.001, 0.01, alpha, skew=-0.002), noise(1e-7))
    series = series_of(returns)
    with np.errstate(divide="ignore"):
        exact = law.logpdf(returns)
    errors = np.abs(increments(parts, series) - exact)
    assert errors[exact > -2].max() < 0.02
    assert errors[exact > -40].max() < 0.1
    finer = increments(parts, series, cheapest(parts, series).refined())
    np.testing.assert_allclose(finer[exact > -40], exact[exact > -40], atol=2e-3)


@pytest.mark.parametrize(
    "process",
    [
        jl.VarianceGamma(0.001, 0.01, 1.5, skew=-0.002),
        jl.VarianceGamma(0.0, 0.01, 0.15),
        jl.StudentLevy(0.001, 0.01, 2.0, 1.0),
        jl.CGMY(0.002, 0.05, 60.0, 80.0, 0.6),
    ],
    ids=["variance gamma", "peaked variance gamma", "Student", "CGMY"],
)
def test_each_clock_gives_the_density_of_its_exponent(process):
    u = np.linspace(1e-6, 6000, 12001)
    with jax.enable_x64(True):
        transform = np.exp(-1.5 * np.asarray(process.exponent(jnp.asarray(u))) - (0.001 * u) ** 2 / 2)
    parts = Parts(process, noise(0.001))
    for report in (-0.1, -0.03, 0.0, 0.01, 0.05):
        exact = np.log(integrate.trapezoid((transform * np.exp(-1j * u * report)).real, u) / np.pi)
        ours = increments(parts, series_of(np.array([report]), durations=1.5))[0]
        assert ours == pytest.approx(exact, abs=0.02)


@pytest.mark.parametrize(
    "law",
    [MisprintNoise(0.002, 0.01), jl.StudentNoise(0.002**2 * np.eye(2), 4.0)],
    ids=["misprints", "Student"],
)
def test_one_report_has_the_density_of_move_plus_error(law):
    moves = np.linspace(-0.1, 0.1, 2001)
    for report in (0.0, 0.03, -0.15):
        errors = jnp.asarray(np.c_[report - moves, 0 * moves])
        density = np.exp(np.asarray(law.log_density(errors, jnp.array([True, False])), float))
        exact = np.log(integrate.trapezoid(density * stats.norm.pdf(moves, 0, 0.01), moves))
        ours = increments(Parts(jl.BrownianMotion(0.0, 0.01), law), series_of(np.array([report])))[0]
        assert ours == pytest.approx(exact, abs=0.05)


@pytest.mark.slow
def test_the_next_report_tells_a_misprint_from_a_loss():
    returns = np.random.default_rng(0).normal(0.005, 0.01, 40)
    returns[10] += 2.3  # a slipped point, and then no report for two periods
    returns[11] -= 2.3
    returns[25] -= 0.2
    series = series_of(returns, missing=[11, 12])
    path = paths(FUND._replace(smoothing=None), series, 200)
    assert np.all(np.abs(path.truth.end[:, 10] + 2.3) < 0.15)
    assert np.abs(np.median(path.truth.end[:, 25])) < 0.002
    assert np.mean(path.truth.log_variance[:, 26]) > np.mean(path.truth.log_variance[:, 18]) + 0.5


@pytest.mark.slow
@pytest.mark.parametrize("error", [0.001, 0.005])
def test_merging_gaussians_loses_little_against_the_particle_filter(error):
    parts = FUND._replace(noise=MisprintNoise(error), exposure=None)
    optional = {"volatility": parts.volatility, "smoothing": parts.smoothing}
    data = jl.simulate(jl.Model(parts.process, parts.noise, **optional), 60).data
    assert_near_the_particle_filter(parts, data, optional)


def test_padding_and_float32_change_nothing():
    returns = np.random.default_rng(0).normal(0.005, 0.01, 40)
    returns[[10, 11, 25]] += [2.3, -2.3, -0.5]
    ours = increments(FUND, series_of(returns, range(30, 37)).padded(48))
    with in_float64():
        precise = increments(FUND, series_of(returns, range(30, 37)))
    np.testing.assert_allclose(ours[:40], precise, atol=2e-3)
    assert np.all(ours[40:] == 0)


@pytest.mark.slow
@pytest.mark.parametrize("first", [0.6, -0.5])
def test_the_gradient_is_that_of_finite_differences(first):
    returns = np.random.default_rng(0).normal(0.005, 0.01, 40)
    returns[25] -= 0.3
    parts = FUND._replace(smoothing=jl.Smoothing(first, 0.5, 0.4))
    likelihood = cheapest(parts, series_of(returns))
    gradient = _gradient(likelihood, as_floats(parts), series_of(returns, [3, 4]))
    leaves, tree = jax.tree.flatten(parts)
    with in_float64():
        series = series_of(returns, [3, 4])
        for i, slope in enumerate(jax.tree.leaves(gradient)):
            size = max(abs(leaves[i]), 1e-3)
            moved = [[*leaves[:i], leaves[i] + side * 1e-5 * size, *leaves[i + 1 :]] for side in (1, -1)]
            up, down = (increments(tree.unflatten(values), series).sum() for values in moved)
            assert slope * size == pytest.approx((up - down) / 2e-5, rel=1e-3, abs=1e-3)


@jax.jit
def _gradient(likelihood, parts, series):
    return jax.grad(lambda parts: _increments(likelihood, parts, series).sum())(parts)


def test_it_maps_over_parameters_and_is_nan_out_of_range():
    parts, series, dense = gaussian_case()
    batch = jax.tree.map(lambda x: jnp.stack([x, -x]), as_floats(parts))
    totals = jax.vmap(_increments, (None, 0, None))(cheapest(parts, series), batch, series).sum(axis=1)
    assert totals[0] == pytest.approx(dense.log_likelihood(), abs=1e-3)
    assert np.isnan(totals[1])


def test_it_lowers_for_cuda_with_no_callback():
    series = series_of(np.full(8, 0.01))
    program = jax.jit(lambda parts: evaluate(cheapest(FUND, series), parts, series).draw())
    text = program.trace(as_floats(FUND)).lower(lowering_platforms=("cuda",)).as_text()
    assert "callback" not in text


def test_calibration_refines_a_grid_that_is_too_coarse():
    returns = 0.01 * np.random.default_rng(0).standard_t(2, 151)
    series = series_of(returns)

    def evaluator(likelihood, positions):
        models = [Parts(jl.NormalInverseGaussian(0.0, 0.02, alpha), noise(1e-7)) for alpha in positions]
        return np.array([increments(parts, series, likelihood) for parts in models])

    probes = np.linspace(0.2, 0.6, 6)
    coarse = KalmanLikelihood(clock_nodes=8)
    chosen, facts = coarse.calibrated(evaluator, probes[0], probes)
    assert chosen.clock_nodes == 16
    assert facts["grid_error"] < 0.1 < coarse.checked_at(evaluator, probes)["grid_error_at_draws"]


def test_it_refuses_by_name_and_gives_the_cure():
    class Slow(jl.NormalInverseGaussian):
        def clock(self, key, t):
            return super().clock(key, t / 2)

    class Named(jl.NormalInverseGaussian):
        pass

    class Flat(MisprintNoise):
        def log_density(self, error, observed):
            return jnp.zeros(error.shape[:-1])

    closes = series_of(np.full(3, 0.01))
    cases = {
        "highs": (FUND, series_of(np.full(3, 0.01), high=np.array([np.nan, 0.03, np.nan]))),
        "Gap": (FUND._replace(gap=jl.Gap()), closes),
        "Slow": (FUND._replace(process=Slow(0.0, 0.01, 1.0)), closes),
        "Flat": (FUND._replace(noise=Flat(0.001)), closes),
    }
    for name, case in cases.items():
        assert name in KalmanLikelihood.refusal(*case)
        assert 'method="pmmh"' in KalmanLikelihood.refusal(*case)
    assert KalmanLikelihood.refusal(FUND._replace(process=Named(0.0, 0.01, 1.0)), closes) is None


@pytest.mark.slow
def test_a_jump_agrees_with_the_particle_filter():
    parts = FUND._replace(jumps=jl.Jumps())
    optional = {name: getattr(parts, name) for name in ("volatility", "smoothing", "exposure", "jumps")}
    end = jl.simulate(jl.Model(parts.process, parts.noise, **optional), 60).data.end
    data = jl.Observations(end - 0.4 * (np.arange(60) >= 30))
    assert_near_the_particle_filter(parts, data, optional)


def test_a_large_last_move_is_a_jump_as_often_as_the_rates_say():
    """The two readings have the same density, so the posterior odds are the prior's 2 to 1."""
    returns = np.r_[np.random.default_rng(0).normal(0.005, 0.01, 11), -0.5]
    parts = Parts(jl.BrownianMotion(0.005, 0.01), MisprintNoise(0.001, 0.001), jumps=jl.Jumps(0.002))
    real = paths(parts, series_of(returns)).truth.end[:, -1] < 0.25
    assert real.mean() == pytest.approx(2 / 3, abs=4.5 * np.sqrt(2 / 9 / DRAWS))


def test_a_noisy_return_moves_the_next_volatility_as_quadrature_says():
    """The second report tells of the first return, and so of h. The filter has that to first order in the shock."""
    closes = np.array([0.0, 0.05])
    shock = 0.02
    points, weights = np.polynomial.hermite_e.hermegauss(60)
    h, z, innovation = np.meshgrid(shock * points, points, points, indexing="ij", sparse=True)
    weights = np.einsum("i,j,k->ijk", weights, weights, weights)

    def exact(leverage):
        move = 0.01 * np.exp(h / 2) * z
        later = shock * (leverage * 4 * np.tanh(z / 4) + np.sqrt(1 - leverage**2) * innovation)
        second = stats.norm.pdf(closes[1], move, np.hypot(0.01, 0.01 * np.exp(later / 2)))
        return np.log(np.sum(weights * stats.norm.pdf(closes[0], move, 0.01) * second))

    def ours(leverage):
        parts = Parts(jl.BrownianMotion(0.0, 0.01), noise(0.01), jl.Volatility(1e-6, shock, leverage))
        return increments(parts, series_of(np.diff(closes, prepend=0.0))).sum()

    # The filter takes the bend of 4 tanh(z / 4) for a line, which at z = 1.3 is off by under a tenth.
    assert ours(0.9) - ours(-0.9) == pytest.approx(exact(0.9) - exact(-0.9), rel=0.1)
