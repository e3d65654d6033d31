"""What a result says against itself, on draws that are given."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import jaxlevy as jl
from jaxlevy.cli.summary import print_run
from jaxlevy.data import faults
from jaxlevy.results import compat, diagnostics, layout
from tests.made import COV, SIGMA, brownian, brownian_series, replaced

DATA = brownian_series(60, dates=pd.date_range("2020-01-03", periods=60, freq="W-FRI"))[0]


def normal(shape=(4, 1000), memory=0.0):
    shocks = np.random.default_rng(0).standard_normal(shape)
    return signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks)


def result(z=None, data=DATA, **settings):
    z = normal() if z is None else z
    return brownian(data, SIGMA * np.exp(0.1 * z), shape=z.shape, paths=None, **settings)


def problems(*given, **settings):
    return diagnostics.problems(result(*given, **settings))


def test_good_draws_of_a_clean_series_have_no_problem():
    assert problems() == []


def test_a_tail_that_each_chain_visits_once_is_found_though_the_bulk_is_fine():
    z = normal((2, 1000))
    for row in z:
        lowest = np.argsort(row)[:50]
        rest = np.delete(row, lowest)
        row[:] = np.r_[rest[:475], row[lowest], rest[475:]]
    table = diagnostics.table(result(z))
    assert table.loc["sigma", "ess_bulk"] > diagnostics.LEAST_ESS
    assert table.loc["sigma", "r_hat"] < diagnostics.MOST_RHAT
    in_tail = layout.draw_group({"x": 1.0 * (z <= np.quantile(z, 0.05))})
    assert table.loc["sigma", "ess_tail"] == pytest.approx(float(compat.ess(in_tail, "mean")["x"]), rel=0.01)
    (problem,) = problems(z)
    assert "the tail ESS is" in problem


def test_heavy_weights_are_a_problem_unless_the_tails_are_well_sampled():
    sticky = normal((2, 1000), memory=0.85)
    assert problems(sticky, pareto_k=0.6) == []
    (problem,) = problems(sticky, pareto_k=0.9)
    assert "Pareto k of 0.90" in problem
    assert problems(pareto_k=0.9) == []


def test_one_chain_is_compared_with_itself():
    assert problems(normal((1, 1000))) == []
    text = " ".join(problems(normal((1, 1000)) + np.linspace(0, 3, 1000)))
    assert "two halves of the chain disagree" in text and "chains disagree" not in text


def test_a_result_cut_by_its_user_is_not_called_interrupted():
    assert diagnostics.problems(result(interrupted=0).sel(draw=slice(200, None))) == []
    (problem,) = problems(interrupted=1)
    assert "interrupted" in problem


def test_an_impossible_close_is_named_and_no_other_advice_is_given():
    data = DATA.replaced(end=DATA.end + np.log(10) * (np.arange(60) == 20))
    wrecked = {"particles": 8192, "log_likelihood_variance": 1e4}
    z = normal() + np.arange(4)[:, None]
    assert len(problems(z, **wrecked)) >= 3
    named, consequence = problems(z, data, **wrecked)
    assert "period 21 (index 20, ending 2020-05-22) is impossible" in named
    assert "because of that report" in consequence


def test_a_crash_is_not_impossible():
    fall = 10 * SIGMA * (np.arange(60) >= 20)
    assert problems(data=DATA.replaced(end=DATA.end - fall, high=DATA.high - np.r_[0, fall[:-1]])) == []


def test_a_frozen_nav_is_named():
    end = DATA.end.copy()
    end[30:35] = end[29]
    (problem,) = problems(data=jl.Observations(end, start=DATA.start))
    assert "does not change for 5 periods, up to period 35" in problem


def closes(returns):
    return jl.Observations(np.cumsum(returns))


def test_smoothed_returns_are_named():
    (problem,) = problems(data=closes(0.02 * normal((200,), memory=0.5)))
    assert "autocorrelation of 0." in problem and "Smoothing" in problem


def test_plain_returns_with_heavy_tails_are_seldom_called_smoothed():
    returns = 0.01 * np.random.default_rng(0).standard_t(3, (4000, 120))
    alarms = sum(any(faults.autocorrelated_returns(closes(row))) for row in returns)
    assert stats.binomtest(alarms, len(returns), 1 / 2000, "greater").pvalue > 1e-4


@pytest.mark.parametrize("points", [None, 5])
def test_the_summary_says_that_a_navs_cov_is_no_measurement(points, capsys):
    fit = result(data=DATA.replaced(points=points))
    cov = layout.draw_group({"cov": np.exp(normal()[..., None, None] / 10) * COV})
    print_run(replaced(fit, posterior=compat.groups(fit)["posterior"].assign(cov)))
    assert ("not a measurement" in " ".join(capsys.readouterr().out.split())) == (points is not None)


@pytest.mark.parametrize(("trades", "warned"), [(4, True), (200, False)])
def test_a_bid_ask_bounce_among_few_trades_is_warned_of(trades, warned):
    random = np.random.default_rng(0)
    true = np.cumsum(random.normal(0, 0.03 / trades**0.5, 200 * trades))
    prices = (true + random.choice([-0.005, 0.005], true.shape)).reshape(200, trades)
    data = jl.Observations(prices[:, -1], prices.max(axis=1), open=prices[:, 0])
    parts = jl.choose_model(data).parts
    found = diagnostics.faults_in_data(data, parts._replace(noise=jl.MisprintNoise(0.001))).misleading
    assert any("few trades" in message for message in found) == warned
    assert not any("few trades" in message for message in diagnostics.faults_in_data(data, parts).misleading)
