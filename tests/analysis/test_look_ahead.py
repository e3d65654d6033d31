"""A backtest's row depends on nothing that comes after it."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxlevy as jl
from jaxlevy.data.stale import is_stale
from jaxlevy.model.exposure import Exposure
from jaxlevy.model.misprints import MisprintNoise
from tests.made import FREE, brownian_series, made

FITTED, PERIODS = 20, 40
RANDOM = np.random.default_rng(0)
MARKET = np.where(np.arange(PERIODS) == 22, np.nan, RANDOM.normal(0, 0.04, PERIODS))
RETURNS = np.nan_to_num(0.5 * MARKET) + RANDOM.normal(0, 0.02, PERIODS)
# With equal durations the filter is another program, which rounds differently. So no longer series has them.
DURATIONS = np.where(np.arange(PERIODS) == FITTED, 1.5, 1.0)


def fund(returns, market, durations=DURATIONS):
    return jl.Observations(np.cumsum(returns), benchmark=market, durations=durations[: len(returns)])


@pytest.fixture(scope="module")
def fit():
    parts = {"smoothing": jl.Smoothing(0.6, 0.5, 0.2), "_exposure": Exposure(0.0, 0.5)}
    data = fund(RETURNS[:FITTED], MARKET[:FITTED])
    return made(jl.BrownianMotion(0.0, FREE), data, {"sigma": 0.02}, parts=parts, shape=(2, 2))


@given(st.integers(FITTED + 1, PERIODS - 1), st.integers(0, 100), st.booleans())
def test_later_data_change_no_earlier_row(fit, cut, seed, frozen):
    returns = np.where(np.arange(PERIODS) == cut - 1, 0.0, RETURNS)  # it may turn out to begin a stale run
    later = np.random.default_rng(seed).uniform(0, 0.3, (3, PERIODS - cut))
    changed = fund(
        np.r_[returns[:cut], later[0] * (not frozen)],
        np.r_[MARKET[:cut], later[1]],
        np.r_[DURATIONS[:cut], 1 + later[2]],
    )
    before, after = (jl.backtest(fit, data)[: cut - FITTED] for data in (fund(returns, MARKET), changed))
    pd.testing.assert_frame_equal(before, after, check_exact=True)


@pytest.mark.slow
def test_later_bars_change_no_earlier_row():
    data = brownian_series(PERIODS)[0]
    parts = {"volatility": jl.Volatility(0.9, 0.3, -0.5), "gap": jl.Gap(0.005, 1.5)}
    process = jl.NormalInverseGaussian(0.0, FREE, 2.0)
    first = data.sliced(slice(FITTED), data.start)
    fit = made(process, first, {"sigma": 0.03}, MisprintNoise(0.004, 0.001, 0.1), parts=parts, shape=(2, 2))
    shift = 0.3 * (np.arange(PERIODS) >= 30) * RANDOM.normal(size=PERIODS)
    changed = data.replaced(end=data.end + shift, high=data.high + shift)
    before, after = (jl.backtest(fit, longer) for longer in (data, changed))
    pd.testing.assert_frame_equal(before[:10], after[:10], check_exact=True)
    assert before["value_at_risk_95"].iloc[10] == after["value_at_risk_95"].iloc[10]


@given(st.lists(st.booleans(), min_size=3, max_size=30), st.integers(1, 30), st.integers(0, 30))
def test_a_later_close_is_stale_by_the_closes_up_to_it(moves, fitted, more):
    def stale(periods, *fitted):
        return is_stale(jl.Observations(0.01 * np.cumsum(moves[:periods])), *fitted).tolist()

    assert stale(30, fitted)[:fitted] == stale(fitted)
    assert stale(30, fitted)[: fitted + more] == stale(fitted + more, fitted)


@pytest.mark.parametrize("function", [jl.backtest, jl.update])
def test_a_restated_benchmark_is_refused(fit, function):
    with pytest.raises(ValueError, match=r"benchmark differs .* period 6 "):
        function(fit, fund(RETURNS, MARKET + 0.002 * (np.arange(PERIODS) == 5)))
