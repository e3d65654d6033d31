"""The pointwise log-likelihood against exact Brownian leave-one-out, by a refit without each report."""

import numpy as np
import pytest
from scipy import special, stats

import jaxlevy as jl
from jaxlevy.analysis import leave_one_out, ranking
from jaxlevy.results import compat, diagnostics
from tests import exact_brownian
from tests.made import COV, DRIFT, SIGMA, brownian, brownian_series, without

PERIODS = 14
SMALL = (SIGMA / 10) ** 2 * np.array([[1, 0.97], [0.97, 1]])  # as in real weekly prices
DURATIONS = np.r_[np.ones(PERIODS - 1), 0.6]
DATA = without(brownian_series(PERIODS, cov=SMALL, durations=DURATIONS)[0], [4], [4, 8])
REPORTED = np.delete(np.arange(PERIODS), 4)


def exact_terms(sigma, cov, data, periods):
    whole = exact_brownian.log_likelihood(DRIFT, sigma, cov, data, 40)
    rest = [exact_brownian.log_likelihood(DRIFT, sigma, cov, without(data, [n], [n]), 40) for n in periods]
    return whole, whole - np.array(rest)


def gaussian_terms(sigma, scale, data):
    """With no highs the reports are jointly Gaussian, and each conditional follows from their precision."""
    t = np.cumsum(data.durations)
    precision = np.linalg.inv(sigma**2 * np.minimum.outer(t, t) + scale**2 * np.eye(len(t)))
    residual = precision @ (data.end - data.start - DRIFT * t) / precision.diagonal()
    return stats.norm.logpdf(residual, scale=precision.diagonal() ** -0.5)


@pytest.fixture(scope="module")
def posterior():
    """Draws of sigma under a flat prior on its log, and the exact leave-one-out score of each report."""
    nodes, fine = np.log(SIGMA) + np.linspace(-0.6, 0.7, 6), np.log(SIGMA) + np.linspace(-0.6, 0.7, 2000)
    whole, terms = zip(*(exact_terms(np.exp(x), SMALL, DATA, REPORTED) for x in nodes), strict=True)
    whole, terms = (np.polyval(np.polyfit(nodes, y, 5), fine[:, None]) for y in (whole, terms))
    scores = special.logsumexp(whole) - special.logsumexp(whole - terms, axis=0)
    cdf = np.cumsum(special.softmax(whole))
    sigmas = np.exp(np.interp(np.random.default_rng(0).random((2, 100)), cdf, fine))
    return brownian(DATA, sigmas, noise=jl.GaussianNoise(SMALL), shape=(2, 100)), scores


@pytest.mark.parametrize("particles", [None, 512])
@pytest.mark.slow
def test_az_loo_is_exact_and_reliable_with_small_noise(posterior, particles):
    fit, scores = posterior
    scored = jl.with_log_likelihood(fit, particles=particles)
    group = compat.groups(scored)["log_likelihood"]
    assert group.attrs["filter"] == ("particles" if particles else "grid")
    assert group["time"].values.tolist() == (REPORTED + 1).tolist()
    found, unreliable = compat.loo(scored)
    weights = np.exp(-group["report"].values.reshape(200, -1))
    errors = weights.std(0) / weights.mean(0) / np.sqrt(200)
    assert (np.abs(found - scores) < 4 * errors + 0.01).all()  # 0.01 is the exact quadrature's own error
    assert not unreliable.any()
    assert "log_likelihood" not in compat.groups(fit)


@pytest.mark.filterwarnings("ignore:Estimated shape")  # the wrong draws are no posterior
def test_az_compare_prefers_the_right_scale(posterior):
    wrong = brownian(DATA, 4 * compat.groups(posterior[0])["posterior"]["sigma"].values, shape=(2, 100))
    fits = {"wrong": wrong, "right": posterior[0]}
    fits = {name: jl.with_log_likelihood(fit, 100, particles=512) for name, fit in fits.items()}
    assert compat.groups(fits["right"])["latent"].sizes["draw"] == 50
    assert not diagnostics.interrupted(fits["right"])
    theirs, ours = compat.arviz().compare(fits), ranking.by_leave_one_out(fits)
    assert theirs.index.tolist() == ours.index.tolist() == ["right", "wrong"]
    assert ours["behind"].iloc[1] == pytest.approx(abs(theirs["elpd_diff"].iloc[1]), rel=0.15)  # ArviZ rounds


@pytest.mark.parametrize("ratio", [0.1, 1, 4])
def test_gaps_are_far_enough_apart_for_any_noise(ratio):
    """The filter here is exact, so only the spacing is on trial."""
    cov = (ratio * SIGMA) ** 2 * np.eye(2)
    data = without(brownian_series(60, cov=cov)[0], extremes=range(60))
    draws = leave_one_out.Draws.of(brownian(data, noise=jl.GaussianNoise(cov)))
    passes = leave_one_out.Passes.of(data, leave_one_out.pass_spacing(draws, np.random.default_rng(0)))

    def kalman(series):
        mean, variance = series.start, 0.0
        for y in series.end:
            mean, variance = mean + DRIFT, variance + SIGMA**2
            total = variance + cov[0, 0]
            yield np.nan_to_num(-((y - mean) ** 2 / total + np.log(2 * np.pi * total)) / 2)
            if np.isfinite(y):
                mean, variance = mean + variance / total * (y - mean), variance * cov[0, 0] / total

    terms = np.subtract(*passes.windows(lambda series: list(kalman(series))))
    np.testing.assert_allclose(terms, gaussian_terms(SIGMA, ratio * SIGMA, data), atol=0.02)


def test_the_bias_of_a_noisy_ratio_is_removed():
    shared, own = 0.2 * np.random.default_rng(0).normal(size=(2, 2, 400_000, 1))
    logs = np.stack([shared + own - 0.04, shared - 0.02], axis=2)  # both estimate 1 without bias
    terms, bias = leave_one_out.debiased(*logs)
    error = np.exp(-terms).std() / np.sqrt(len(terms))
    assert bias > 20 * error
    assert abs(np.exp(-terms).mean() - 1) < 4 * error + 2 * bias**2  # what is left is of second order


def test_too_few_particles_give_a_warning():
    far_too_calm = brownian(DATA, SIGMA / 8, noise=jl.GaussianNoise(SMALL))
    with pytest.warns(UserWarning, match="Raise particles"):
        jl.with_log_likelihood(far_too_calm, 10, particles=512)


def test_one_report_cannot_be_left_out():
    with pytest.raises(ValueError, match="at least 2"):
        jl.with_log_likelihood(brownian(jl.Observations([0.01], [0.02]), noise=jl.GaussianNoise(COV)))
