"""ArviZ's own checks on the returns that ``with_predictive`` gives."""

import numpy as np
import pytest
from matplotlib import pyplot
from scipy import stats

import jaxlevy as jl
from jaxlevy.results import compat
from tests.made import COV, DRIFT, SIGMA, brownian, brownian_series, without

SHAPE = (2, 1000)


@pytest.mark.parametrize("empty", [[], [4, 5]], ids=["complete", "with empty periods"])
def test_loo_pit_gives_the_normal_rank_of_each_return(empty, monkeypatch):
    data = without(brownian_series(30)[0], empty, empty)
    sigmas = SIGMA * np.exp(1e-3 * np.random.default_rng(0).standard_normal(SHAPE))
    # The draws hardly differ, so the weights are even whatever the terms are. Those have their own tests.
    noise = np.random.default_rng(1).normal(0, 1e-3, (sigmas.size, 30 - len(empty)))
    monkeypatch.setattr("jaxlevy.analysis.leave_one_out.terms_by_grid", lambda *_: noise)
    fit = brownian(data, sigmas, shape=SHAPE, prior={"sigma": sigmas[0, :16]})
    reported = np.flatnonzero(np.isfinite(data.end))
    t = np.diff(reported, prepend=-1)
    spread = np.sqrt(t * SIGMA**2 + COV[0, 0] * (1 + (reported > 0)))
    exact = stats.norm.cdf(np.diff(data.end[reported], prepend=data.start), DRIFT * t, spread)
    for both in (
        jl.with_log_likelihood(jl.with_predictive(fit), sigmas.size),
        jl.with_predictive(jl.with_log_likelihood(fit, sigmas.size)),
    ):
        ranks = (
            compat.arviz().loo_pit(both, y="report")
            if compat.is_legacy()
            else compat.arviz().loo_pit(both, "report")["report"]
        )
        np.testing.assert_allclose(ranks, exact, atol=4.5 * 0.5 / np.sqrt(sigmas.size))
        assert len(compat.loo(both)[0]) == len(reported)
    plot = compat.arviz().plot_ppc if compat.is_legacy() else compat.arviz().plot_ppc_dist
    plot(
        both,
        var_names=["report", "high_return"],
        **{"num_pp_samples" if compat.is_legacy() else "num_samples": 2},
    )
    pyplot.close("all")


def test_an_extreme_stands_in_for_a_missing_end():
    data = jl.Observations([1.1, np.nan, np.nan, 1.3], low=[0.9, 1.0, np.nan, 1.2], start=1.0)
    result = jl.with_predictive(brownian(data, prior={"sigma": np.full(2, SIGMA)}))
    observed = compat.groups(result)["observed_data"]
    np.testing.assert_allclose(observed["report"], [0.1, -0.1, 0.3])
    np.testing.assert_allclose(observed["low_return"], [-0.1, -0.1, 0.2])
    assert list(observed["report_time"]) == [1, 2, 4]
    np.testing.assert_array_equal(jl.true_path(result)["reported_end"], np.exp(data.end))
