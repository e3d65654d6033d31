"""Each red flag is raised by its own fault, and honest funds seldom get one."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import jaxlevy as jl
from benchmarks.red_flags import fund
from tests.made import monthly

HONEST = np.random.default_rng(0).normal(0.006, 0.02, 240)
MONTH = np.arange(240) % 12


def raised(simple_returns):
    return set(jl.red_flags(monthly(np.log1p(simple_returns))).query("raised").index)


@pytest.mark.parametrize(
    ("flag", "returns"),
    [
        ("kink at zero", np.where(HONEST > -0.008, np.abs(HONEST), HONEST)),
        ("bias ratio", np.where(HONEST > -0.015, np.abs(HONEST), HONEST)),
        ("few losses", np.where(HONEST > -0.025, np.abs(HONEST), HONEST)),
        ("sharpe ratio", HONEST + 0.02),
        ("repeated returns", np.where(MONTH < 3, 0.0101, HONEST).round(4)),
        ("zero returns", np.where(MONTH == 4, 0.0, HONEST).round(4)),
        ("last digits", np.where(MONTH < 4, HONEST.round(3) + 0.0005, HONEST.round(4))),
        ("december", HONEST + 0.025 * (MONTH == 11)),
    ],
)
def test_each_fault_raises_its_flag(flag, returns):
    assert flag in raised(returns)


def test_losses_that_are_smoothed_alone():
    returns = np.random.default_rng(0).normal(0.0, 0.02, 900)
    late = signal.lfilter([0.5], [1, -0.5], np.minimum(returns, 0))
    flags = jl.red_flags(jl.Observations(np.cumsum(np.log1p(np.maximum(returns, 0) + late))))
    assert flags.loc["smoothed losses", "raised"]


def test_steady_gains_with_few_and_tiny_losses_as_madoff_reported():
    random = np.random.default_rng(0)
    returns = random.gamma(1.7, 0.0058, 174).round(4)
    returns[::25] = -random.uniform(0.0001, 0.006, 7).round(4)
    assert "sharpe ratio" in raised(returns)


def test_honest_funds_seldom_get_a_flag():
    random = np.random.default_rng(1)
    flagged = sum(jl.red_flags(fund("honest, smoothed", 48, random))["raised"].any() for _ in range(60))
    assert stats.binomtest(flagged, 60, 0.05, "greater").pvalue > 0.01
    assert not raised(HONEST.round(4))


def test_holidays_and_a_coarse_price_are_no_flags():
    random = np.random.default_rng(0)
    days = pd.bdate_range("2020-01-01", periods=500)
    prices = np.round(10 * np.exp(np.cumsum(random.normal(0, 0.002, 500) * (random.random(500) > 0.04))), 2)
    flags = jl.red_flags(jl.Observations(np.log(prices), start=np.log(10), dates=days))
    assert flags.loc["zero returns", "value"] > 2
    assert not flags["raised"].any()


@pytest.mark.parametrize("returns", [HONEST[:10], np.full(3, np.nan)])
def test_a_short_series_is_not_tested(returns):
    flags = jl.red_flags(jl.Observations(np.cumsum(returns), high=np.ones(len(returns)) / 2))
    assert flags["p_value"].isna().all() and not flags["raised"].any()


def test_a_constant_return_is_flagged():
    assert "sharpe ratio" in raised(np.full(36, 0.01))
