"""``backtest``, ``update`` and ``performance`` on a smoothed Gaussian fund, for which all three are known exactly."""

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import linalg, stats

import jaxlevy as jl
from jaxlevy.results import compat, layout

PERIODS, FITTED, ERROR = 40, 32, 0.002
DATES = pd.date_range("2018-01-31", periods=PERIODS, freq="ME")
NOISE = jl.GaussianNoise(ERROR**2 * np.eye(2))
SMOOTHING = jl.Smoothing(0.6, 2 / 3, 0.0)
#: The reported closes, less their errors, are these sums of the true returns. Two come before the series.
LOADINGS = np.cumsum(
    [np.roll(np.r_[0.2, 0.3, 0.5, np.zeros(PERIODS - 1)], n) for n in range(PERIODS)], axis=0
)
RANDOM = np.random.default_rng(0)
END = LOADINGS @ RANDOM.normal(0, 0.03, PERIODS + 2) + RANDOM.normal(0, ERROR, PERIODS)
MODEL = jl.Model(jl.BrownianMotion(0.0, dist.LogNormal(np.log(0.03), 0.5)), NOISE, smoothing=SMOOTHING)
SIGMAS = 0.03 * np.exp(np.linspace(-1, 1, 81))


def series(periods, end=END):
    return jl.Observations(end[:periods], dates=DATES[:periods])


def covariance(sigma, periods):
    return (sigma**2 * LOADINGS @ LOADINGS.T + ERROR**2 * np.eye(PERIODS))[:periods, :periods]


def posterior(periods, end=END):
    logs = [stats.multivariate_normal(cov=covariance(s, periods)).logpdf(end[:periods]) for s in SIGMAS]
    weights = np.exp(logs - np.max(logs)) * stats.norm.pdf(np.log(SIGMAS / 0.03), 0, 0.5)
    return weights / weights.sum()


def assert_moments(draws, mean, variance):
    for values, exact in ((draws, mean), ((draws - mean) ** 2, variance)):
        effective = float(compat.ess(layout.draw_group({"x": np.asarray(values)}), "mean")["x"])
        assert effective > 100
        assert abs(np.mean(values) - exact) < 4.5 * np.std(values) / np.sqrt(effective)


def assert_posterior(result, periods, end=END):
    weights = posterior(periods, end)
    assert_moments(
        result.posterior["sigma"].values, weights @ SIGMAS, weights @ (SIGMAS - weights @ SIGMAS) ** 2
    )


@pytest.fixture(scope="module")
def fit():
    return jl.fit(MODEL, series(FITTED), "kalman")


def test_the_fit_is_the_exact_posterior_and_survives_a_file(fit, tmp_path):
    assert_posterior(fit, FITTED)
    compat.write(fit, tmp_path / "posterior.nc")
    assert jl.load(tmp_path).attrs["format_version"] == 2
    pd.testing.assert_frame_equal(jl.true_path(jl.load(tmp_path)), jl.true_path(fit))


def test_a_backtest_gives_the_kalman_forecasts():
    process = jl.BrownianMotion(0.0, dist.LogNormal(np.log(0.03), 1e-4))
    result = jl.fit(jl.Model(process, NOISE, smoothing=SMOOTHING), series(FITTED), "kalman")
    table = jl.backtest(result, series(PERIODS))
    root = linalg.cholesky(covariance(0.03, PERIODS), lower=True)
    z = linalg.solve_triangular(root, END, lower=True)[FITTED:]
    deviation = np.diag(root)[FITTED:]
    mean = np.diff(END)[FITTED - 1 :] - z * deviation
    # Each forecast averages 4096 states, whose own spread is under a third of its deviation.
    error = 4.5 / 3 / np.sqrt(4096)
    assert list(table.index) == list(DATES[FITTED:])
    np.testing.assert_allclose(table["rank"], stats.norm.cdf(z), atol=0.4 * error)
    assert np.all(
        np.abs(table["log_score"] - stats.norm.logpdf(z) + np.log(deviation)) < error * (1 + np.abs(z))
    )
    np.testing.assert_allclose(table["volatility"], deviation, rtol=error)
    for level in (95, 99):
        loss = -np.expm1(mean - stats.norm.ppf(level / 100) * deviation)
        np.testing.assert_allclose(table[f"value_at_risk_{level}"], loss, atol=2 * error * deviation.max())


def test_a_forecast_includes_the_returns_not_yet_reported(fit):
    outlook = jl.forecast(fit, 3).draws
    np.testing.assert_allclose(float((outlook["end"].isel(step=-1) - outlook["start"]).mean()), 0, atol=0.002)
    means = [
        covariance(s, FITTED + 3)[-1, :FITTED] @ np.linalg.solve(covariance(s, FITTED), END[:FITTED])
        for s in SIGMAS
    ]
    by_draw = outlook["reported_end"].isel(step=-1).mean("path").values
    assert abs(by_draw.mean() - posterior(FITTED) @ means) < 4.5 * by_draw.std() / np.sqrt(by_draw.size / 2)


def test_an_update_is_the_exact_posterior_of_the_longer_series(fit):
    updated = jl.update(jl.update(fit, series(FITTED + 1)), series(FITTED + 4))
    assert updated.attrs["update"] == "reweighted"
    assert_posterior(updated, FITTED + 4)
    assert list(jl.true_path(updated).index) == list(DATES[: FITTED + 4])
    # The last true return enters the last report alone, with weight one half.
    gains = [0.5 * s**2 * np.linalg.inv(covariance(s, FITTED + 4))[-1] for s in SIGMAS]
    means = np.array([gain @ END[: FITTED + 4] for gain in gains])
    variances = np.array([s**2 * (1 - 0.5 * gain[-1]) for s, gain in zip(SIGMAS, gains, strict=True)])
    weights = posterior(FITTED + 4)
    last = updated.latent["end"].diff("time").values[..., -1]
    assert_moments(last, weights @ means, weights @ (variances + (means - weights @ means) ** 2))


@pytest.mark.slow
def test_a_crash_makes_an_update_move_its_draws_under_the_stored_priors(fit, tmp_path):
    end = END - 0.09 * (np.arange(PERIODS) >= FITTED)
    compat.write(fit, tmp_path / "posterior.nc")
    updated = jl.update(jl.load(tmp_path), series(FITTED + 2, end))
    assert updated.attrs["update"] == "moved"
    assert_posterior(updated, FITTED + 2, end)


@pytest.mark.parametrize("function", [jl.backtest, jl.update])
def test_another_past_is_refused_by_its_first_period(fit, function):
    with pytest.raises(ValueError, match=r"period 6 \(index 5, ending 2018-06-30\): end was"):
        function(fit, series(PERIODS, END + 1e-6 * (np.arange(PERIODS) >= 5)))
    with pytest.raises(ValueError, match="at least one more"):
        function(fit, series(FITTED))


def test_performance_against_its_definitions(fit):
    table = jl.performance(fit, risk_free=0.02)
    returns = np.diff(END[:FITTED], prepend=0.0)
    prices = np.exp(np.r_[0.0, END[:FITTED]])
    volatility = returns.std(ddof=1) * np.sqrt(12)
    expected = [12 * returns.mean(), volatility, (12 * returns.mean() - np.log(1.02)) / volatility]
    expected.append(np.max(1 - prices / np.maximum.accumulate(prices)))
    np.testing.assert_allclose(table["reported"], [*expected, 0, 0])
    assert table.loc["smoothing", "true"] == pytest.approx(0.5)
    assert table.loc["error", "lower"] < ERROR < table.loc["error", "upper"]
    assert table.loc["volatility", "lower"] > 1.2 * volatility
    with pytest.raises(ValueError, match="fraction"):
        jl.performance(fit, risk_free=3)


@pytest.mark.slow
def test_the_public_likelihood_and_its_gradient(float64):
    def ours(sigma):
        return jl.log_likelihood(jl.BrownianMotion(0.0, sigma), NOISE, data, smoothing=SMOOTHING)

    def exact(sigma):
        return stats.multivariate_normal(cov=covariance(sigma, PERIODS)).logpdf(END)

    data = series(PERIODS)
    value, slope = jax.value_and_grad(ours)(0.025)
    assert value == pytest.approx(exact(0.025), abs=1e-6)
    assert slope == pytest.approx((exact(0.025001) - exact(0.024999)) / 2e-6, rel=1e-4)


@pytest.mark.slow
def test_a_close_that_turns_out_stale_leaves_the_posterior():
    end = np.r_[END[: FITTED - 1], np.full(3, END[FITTED - 2])]
    first = jl.fit(MODEL, series(FITTED, end), "kalman")
    updated = jl.update(first, series(FITTED + 2, end))
    assert_posterior(updated, FITTED - 1)
    errors = updated.latent["end"] - updated.latent["unreported"] - end
    assert errors.isel(time=FITTED - 1).std() > 3 * ERROR
