"""The likelihood of the best of k prices, against direct convolution and particle filters."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal, special, stats

import jaxlevy as jl
from jaxlevy.likelihoods.wiener_hopf import coarsest_grid, filter_then_sample, increments
from jaxlevy.likelihoods.wiener_hopf.grid import DRAFT
from tests.references import assert_mean

pytestmark = [pytest.mark.usefixtures("float64"), pytest.mark.filterwarnings("error:The Wiener-Hopf")]

DRIFT = 0.1
SIGMA = 0.5
BROWNIAN = jl.BrownianMotion(DRIFT, SIGMA)
COV = 0.15**2 * np.array([[1.0, 0.48], [0.48, 0.64]])

# A high under the previous end, a high under its own end, and a high equal to it.
END = np.array([-0.4, 0.2, 0.1, 0.5, -0.3, -0.1, 0.6, 0.4])
HIGH = np.array([-0.2, 0.2, 0.15, 0.4, 0.4, 0.2, 0.9, 0.9])
DURATIONS = np.array([1.0, 1.0, 0.2, 0.6, 1.0, 1.3, 1.0, 1.0])
POINTS = np.array([5, 4, 1, 2, 23, 16, 17, 260])

# The oracle's lattices. Linear binning adds a variance of SPACING² / 6 to each distance, which is 0.1% of
# the least variance of the noise: that moves an increment by about 0.001.
SPACING = 0.01
FINER = 10
PRICES = SPACING * np.arange(-400, 401)


def series(missing):
    end = END.copy()
    high = HIGH.copy()
    if missing:
        end[[1, 5]] = np.nan
        high[[0, 5, 6]] = np.nan
    return jl.Observations(end, high, durations=DURATIONS, points=POINTS)


def walk_laws(drift, sigma, duration, points):
    """Masses on PRICES of the rise and the fall of a Gaussian walk, for each place of its maximum.

    Before its maximum, read backwards, the walk stays positive. After it, the walk stays negative.
    """
    x = SPACING / FINER * np.arange(-400 * FINER, 400 * FINER + 1)
    step = stats.norm.pdf(x, drift * duration / points, sigma * np.sqrt(duration / points)) * SPACING / FINER

    def staying_positive(step):
        laws = [1.0 * (x == 0)]
        for _ in range(points - 1):
            laws.append(signal.fftconvolve(laws[-1], step, "same") * np.heaviside(x, 0.5))
        return np.array(laws)

    def binned(laws):
        hat = 1 - np.abs(np.arange(-FINER, FINER + 1)) / FINER
        return signal.fftconvolve(laws, hat[None], "same", axes=1)[:, ::FINER]

    rises = signal.fftconvolve(staying_positive(step), step[None], "same", axes=1)
    return binned(rises), binned(staying_positive(step[::-1]))[::-1]


def report_density(end, high, df):
    """On (true high, true end)."""
    seen = ~np.isnan([end, high])
    errors = np.stack(np.meshgrid(end - PRICES, high - PRICES), axis=-1)[..., seen]
    if not seen.any():
        return np.ones(errors.shape[:2])
    cov = COV[np.ix_(seen, seen)]
    law = stats.multivariate_t(shape=cov, df=df) if df else stats.multivariate_normal(cov=cov)
    return law.pdf(errors)


def by_convolution(data, df=None, drift=DRIFT, sigma=SIGMA):
    """The increments, and each period's posterior masses on (true high, true end). It uses no jaxlevy code."""
    index = np.arange(len(PRICES))
    fall_index = np.clip(index[:, None] - index + 400, 0, 800)
    state = 1.0 * (PRICES == 0)
    logs = []
    history = []
    for end, high, duration, points in zip(data.end, data.high, data.durations, data.points, strict=True):
        rises, falls = walk_laws(drift, sigma, duration, points)
        report = report_density(end, high, df)
        by_fall = signal.fftconvolve(rises, state[None], "same", axes=1).T @ falls
        joint = np.take_along_axis(by_fall, fall_index, axis=1) * report
        logs.append(np.log(joint.sum()))
        state = joint.sum(axis=0) / joint.sum()
        history.append((rises, falls, report, joint))
    message = np.ones(len(PRICES))
    posteriors = []
    for rises, falls, report, joint in history[::-1]:
        posteriors.append(joint * message / np.sum(joint * message))
        by_fall = np.take_along_axis(report * message, fall_index, axis=1)
        message = signal.fftconvolve(falls @ by_fall.T, rises[:, ::-1], "same", axes=1).sum(axis=0)
    return np.array(logs), np.array(posteriors[::-1])


def noise_law(df):
    return jl.StudentNoise(COV, df=df) if df else jl.GaussianNoise(COV)


@pytest.mark.parametrize(
    ("missing", "df", "level"), [(False, None, DRAFT), (False, None, 0), (True, None, 0), (True, 4.0, 0)]
)
@pytest.mark.slow
def test_increments_and_paths_match_direct_convolution(missing, df, level):
    data = series(missing)
    noise = noise_law(df)
    grid = coarsest_grid(noise, data.likelihood_series())._replace(level=level)

    @jax.jit
    def run(process, noise, data):
        values, sample = filter_then_sample(process, noise, data.likelihood_series(), grid)
        return values, jax.lax.map(sample, jax.random.split(jax.random.key(0), 2000))

    found, errors = run(BROWNIAN, noise, data)
    expected, posteriors = by_convolution(data, df)
    np.testing.assert_allclose(found, expected, atol=0.01)
    anchor = np.cumsum(data.likelihood_series().periods.shift) - data.likelihood_series().periods.shift
    end, high = np.moveaxis(
        anchor[:, None] + data.likelihood_series().periods.reported - np.asarray(errors), -1, 0
    )
    assert np.all(high >= end - 1e-12)
    np.testing.assert_allclose(high[:, POINTS == 1], end[:, POINTS == 1], atol=1e-12)
    fall = PRICES[:, None] - PRICES
    for draws, values in ((end, PRICES), (high, PRICES[:, None]), (high - end, fall)):
        mean = np.sum(posteriors * values, axis=(1, 2))
        variance = np.sum(posteriors * values**2, axis=(1, 2)) - mean**2
        assert_mean(draws, mean, slack=1e-9)
        assert_mean((draws - mean) ** 2, variance, slack=1e-9)


@pytest.mark.slow
def test_a_week_of_daily_lows_mirrors_the_highs():
    highs = jl.Observations(END, HIGH, points=np.resize([5, 4], 8))
    lows = jl.Observations(-END, low=-HIGH, points=highs.points)
    value = jl.log_likelihood(jl.BrownianMotion(-DRIFT, SIGMA), noise_law(None), lows)
    assert value == pytest.approx(by_convolution(highs)[0].sum(), abs=0.01)


@pytest.mark.slow
def test_the_gradient_matches_differences_of_direct_convolution():
    data = series(False)
    noise = noise_law(None)
    grid = coarsest_grid(noise, data.likelihood_series())._replace(
        slots=len(data) + 1
    )  # as for traced data: some are unused
    gradient = jax.jit(
        jax.grad(lambda p: increments(jl.BrownianMotion(*p), noise, data.likelihood_series(), grid).sum())
    )
    at = np.array([DRIFT, SIGMA])
    expected = [
        (by_convolution(data, None, *(at + step))[0] - by_convolution(data, None, *(at - step))[0]).sum()
        / 2e-3
        for step in 1e-3 * np.eye(2)
    ]
    np.testing.assert_allclose(gradient(jnp.asarray(at)), expected, rtol=0.01, atol=0.01)


@pytest.mark.parametrize("kind", [jl.NormalInverseGaussian, jl.VarianceGamma])
@pytest.mark.slow
def test_agrees_with_particle_filters_when_the_errors_are_small(kind):
    process = kind(0.15, SIGMA, 2.0, skew=-0.05)
    noise = jl.GaussianNoise(COV / 25)
    points = np.resize([5, 4, 5, 21], 12)
    rng = np.random.default_rng(0)
    steps = [rng.normal(DRIFT / k, SIGMA / np.sqrt(k), k) for k in points]
    prices = np.split(np.cumsum(np.concatenate(steps)), np.cumsum(points)[:-1])
    data = jl.Observations([x[-1] for x in prices], [x.max() for x in prices], points=points)
    keys = jax.random.split(jax.random.key(0), 16)
    runs = np.array(
        [jl.particle_filter(k, process, noise, data, particles=8192).log_likelihood for k in keys]
    )
    error = stats.sem(runs)
    assert error < 0.1
    value = increments(
        process, noise, data.likelihood_series(), coarsest_grid(noise, data.likelihood_series())
    ).sum()
    assert value == pytest.approx(float(special.logsumexp(runs, b=1 / len(runs))), abs=4 * error + 0.01)
