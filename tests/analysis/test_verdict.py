"""Series that once got a false all-clear, on made draws: each must now get its doubt, and an honest one none."""

import re

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import signal

import jaxlevy as jl
from jaxlevy.analysis.verdict import Review
from jaxlevy.report.figures import Figures
from jaxlevy.report.page import render
from tests.made import FREE, made, monthly
from tests.report.fits import words

SIGMA = 0.02
RANDOM = np.random.default_rng(0)
SHOCKS = RANDOM.normal(0.003, SIGMA, 120)
MARKET = RANDOM.normal(0.0, 0.04, 132)
NOISE = jl.GaussianNoise(1e-4**2 * np.eye(2))


def fit_of(returns, market=None, **settings):
    """Independent Gaussian returns, with the mean and the volatility of these."""
    sigmas = np.std(returns) * np.exp(0.03 * np.random.default_rng(1).normal(size=(2, 200)))
    process = jl.BrownianMotion(float(np.mean(returns)), FREE)
    return made(process, monthly(returns, market), {"sigma": sigmas}, NOISE, shape=(2, 200), **settings)


def failures(*arguments):
    table = jl.check(fit_of(*arguments))
    return set(table.index[~table["passed"]])


@pytest.fixture(scope="module")
def honest():
    return Review.of(
        fit_of(SHOCKS - SHOCKS.mean() + 0.3 * MARKET[6:-6], MARKET[6:-6], benchmark_name="World <b>")
    )


def test_an_honest_fund_is_cleared(honest):
    assert {"seasons", "benchmark lags", "benchmark lead", "drifting mean"} <= set(honest.checks.index)
    assert (honest.verdict.status, honest.verdict.reasons) == ("ok", [])


def test_a_fund_that_follows_its_benchmark_late_or_early():
    market = MARKET[6:-6]
    late = sum(0.08 * MARKET[6 - lag : -6 - lag] for lag in range(3, 7))
    table = jl.check(fit_of(SHOCKS / 2 + 0.2 * market + late, market))
    assert (
        "more than the model allows. So beta and risk may be understated"
        in table.loc["benchmark lags", "advice"]
    )
    assert "benchmark lead" in failures(SHOCKS + 0.2 * market + 0.25 * MARKET[7:-5], market)


def test_seasons_that_are_fixed_or_that_drift():
    assert "time of year" in failures(SHOCKS + SIGMA * np.sin(np.arange(120) * np.pi / 6))
    assert "seasons" in failures(signal.lfilter([1], np.r_[1, np.zeros(11), -0.6], SHOCKS))


def test_a_mean_that_changes():
    assert "drifting mean" in failures(SHOCKS + np.linspace(-1.3, 1.3, 120) * SIGMA)


@pytest.mark.parametrize(
    ("first", "passed"),
    [
        (1 - RANDOM.exponential(0.007, 200), False),
        (RANDOM.normal(0.98, 0.004, 200), True),  # near the bound, but its peak is not on it
        (RANDOM.uniform(-1, 1, 200), True),
    ],
)
def test_a_posterior_piled_on_a_bound(first, passed):
    parts = {"smoothing": jl.Smoothing(dist.Uniform(-1.0, 1.0), 0.5, 0.5)}
    process = jl.BrownianMotion(0.0, SIGMA)
    fit = made(process, monthly(SHOCKS[:12]), {"smoothing_first": first}, parts=parts, shape=(1, 200))
    row = jl.check(fit).loc["bounds"]
    assert row["passed"] == passed
    assert ("smoothing_first is piled on its bound, 1" in row["advice"]) != passed


def test_eight_periods_are_too_few_to_clear():
    verdict = Review.of(fit_of(SHOCKS[:8])).verdict
    assert verdict.status == "doubtful"
    assert "too short" in str(verdict)


def test_a_cash_fund_gets_no_value_at_risk_and_no_accusation():
    review = Review.of(fit_of(np.round(0.0001 + 0.0042 / (1 + np.exp(10 - np.arange(48) / 3)), 5)))
    text = words(render(Figures.of(review)))
    assert review.verdict.status == "doubtful"
    assert "as a cash fund's interest does" in text
    assert "Value at risk, 95%" not in text
    assert review.raised.empty


def test_a_red_flag_withholds_the_all_clear():
    review = Review.of(fit_of(np.where(np.abs(SHOCKS) < SIGMA / 2, np.abs(SHOCKS), SHOCKS)))
    assert review.verdict.status == "doubtful"
    assert "Red flag, kink at zero" in words(render(Figures.of(review)))


def test_a_check_that_cannot_run_is_no_all_clear(monkeypatch):
    monkeypatch.setattr("jaxlevy.analysis.replicates.require_finite", lambda _: int("not finite"))
    assert "could not be checked" in str(Review.of(fit_of(SHOCKS)).verdict)


def test_the_report_is_for_a_committee(honest):
    text = words(render(Figures.of(honest)))
    table = jl.performance(honest.draws.result, expected=True)
    assert text.startswith("Prices over 120 months, 2010 to 2019")
    assert "Against World <b>, an alpha of" in text
    assert f"Sharpe ratio of {table.loc['sharpe', 'true']:.2f}".replace("-", "−") in text
    assert re.search(
        r"The true price on 2019-12-31 was about [\d.]+ \(90% interval: [\d.]+ to [\d.]+\)", text
    )
    assert re.search(
        r"The chance that alpha is positive is \d+%\. A record of 10 years is too short to tell", text
    )
    assert "log scale" not in text


def test_a_rising_fund_with_no_benchmark():
    fit = fit_of(SHOCKS + 0.015)
    fit.posterior["alpha"] = fit.posterior["sigma"]  # as a normal inverse Gaussian process has
    text = words(render(Figures.of(Review.of(fit))))
    assert "alpha" not in text.lower()
    assert re.search(r"a loss is unlikely.*Value at risk, 95% (?:(?!Expected).)*a gain of", text)
    assert "log scale" in text
