"""A large last move is real until a later report takes it back."""

import numpy as np
import pandas as pd
import pytest

import jaxlevy as jl
from jaxlevy.analysis.verdict import Review
from jaxlevy.model.misprints import MisprintNoise
from jaxlevy.report.figures import Figures
from jaxlevy.report.page import render
from tests.made import DRIFT, FREE, SIGMA, brownian_series, made
from tests.report.fits import words

PERIODS = 40
DATES = pd.date_range("2020-01-03", periods=PERIODS, freq="W-FRI")
CLEAN = brownian_series(PERIODS, cov=1e-8 * np.eye(2), dates=DATES)[0]
NOISE = MisprintNoise(1e-3, 0.001, 3 * SIGMA)


def moved(change, periods, traded=True):
    """The closes of these periods are moved by this simple return, and the highs follow."""
    shift = np.log1p(change) * np.isin(np.arange(PERIODS), periods)
    end = CLEAN.end + shift
    high = np.maximum(CLEAN.high + np.r_[0, shift[:-1]], end)
    return CLEAN.replaced(end=end, high=high if traded else None)


def erasing(data, paths=None):
    """A fit whose every draw takes the move for a misprint."""
    paths = np.c_[CLEAN.end, CLEAN.high][: len(data)] if paths is None else paths
    paths = paths + 1e-3 * np.random.default_rng(0).normal(size=(2, 200, len(data), 2))
    return made(jl.BrownianMotion(DRIFT, FREE), data, {"sigma": SIGMA}, NOISE, paths, shape=(2, 200))


@pytest.mark.parametrize("traded", [True, False])
@pytest.mark.parametrize("change", [-0.95, -0.4, 0.6])
def test_the_headline_holds_the_move_and_the_forecast_allows_for_both_readings(change, traded):
    data = moved(change, [PERIODS - 1], traded)
    fit = erasing(data)
    table = jl.performance(fit)
    for row in ("return", "volatility", "sharpe", "max_drawdown"):
        assert table.loc[row, "true"] == pytest.approx(table.loc[row, "reported"], rel=0.02, abs=0.005)
    path = jl.true_path(fit)
    assert list(path.index[path["unconfirmed"]]) == [DATES[-1]]
    assert not path["suspect"].iloc[-1]
    outlook = jl.forecast(fit, 1, paths=2000)
    reverts = np.abs(outlook.draws["end"] - CLEAN.end[-1]) < np.abs(outlook.draws["end"] - data.end[-1])
    assert 0.1 < reverts.mean() < 0.4
    for text in (table.attrs["unconfirmed"], repr(outlook)):
        assert f"a {'gain' if change > 0 else 'loss'} of" in text and "2020-10-02, is unconfirmed" in text


def test_the_report_says_so_and_speaks_of_no_gains_to_come():
    review = Review.of(erasing(moved(-0.95, [PERIODS - 1])))
    text = words(render(Figures.of(review)))
    assert review.verdict.status == "doubtful"
    assert "The last move is large and unconfirmed" in text
    assert "A worst fall of 95." in text
    assert "not yet reported" not in text


def test_a_move_that_the_model_takes_for_real_is_unconfirmed_too():
    data = moved(-0.4, [PERIODS - 1])
    assert jl.true_path(erasing(data, np.c_[data.end, data.high]))["unconfirmed"].iloc[-1]


def test_a_move_that_stays_is_real_in_every_draw():
    data = moved(-0.4, [PERIODS - 2, PERIODS - 1])
    path = jl.true_path(erasing(data), 0.99)
    np.testing.assert_allclose(path["end_upper"][-2:], np.exp(data.end[-2:]), rtol=1e-6)
    assert not path["unconfirmed"].any()


@pytest.mark.parametrize("period", [20, PERIODS - 2])
def test_a_misprint_that_is_reversed_is_still_found(period):
    path = jl.true_path(erasing(moved(-0.4, [period])))
    assert path["suspect"].iloc[period]
    np.testing.assert_allclose(path["end"], np.exp(CLEAN.end), rtol=1e-3)
    assert not path["unconfirmed"].any()


def test_a_close_far_above_its_own_high_stays_a_misprint():
    fit = erasing(moved(9.0, [PERIODS - 1]).replaced(high=CLEAN.high))
    last = jl.true_path(fit).iloc[-1]
    assert last["suspect"] and last["unconfirmed"]
    assert "probably a misprint" in jl.performance(fit).attrs["unconfirmed"]


@pytest.mark.parametrize("traded", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("change", [-0.95, -0.4])
def test_a_backtest_promises_no_rebound_after_a_fall_that_stays(change, traded):
    data = moved(change, range(32, PERIODS), traded)
    table = jl.backtest(erasing(data.sliced(slice(30), data.start)), data)
    after = table.iloc[3:]
    assert (after["value_at_risk_95"] > 0).all()
    assert after["rank"].between(0.001, 0.999).all()
    assert after["rank"].iloc[1:].mean() > 0.2


@pytest.mark.slow
def test_a_fit_and_an_update_hold_a_loss_in_the_last_month():
    returns = np.r_[np.random.default_rng(0).normal(0.006, 0.01, 47), -0.2]
    dates = pd.date_range("2018-01-31", periods=48, freq="ME")
    data = jl.Observations(np.cumsum(np.log1p(returns)), dates=dates)
    before = jl.analyze(data.sliced(slice(47), 0.0))
    for fitting in (lambda: jl.analyze(data), lambda: jl.update(before, data)):
        with pytest.warns(jl.FitWarning, match="a loss of 20.0% to 2021-12-31, is unconfirmed"):
            fit = fitting()
        table = jl.performance(fit, expected=True)
        assert table.loc["max_drawdown", "true"] > 0.19
        assert table.loc["sharpe", "true"] < jl.performance(before).loc["sharpe", "true"] / 2
