import os

import distributed
import jax
import numpy as np
import pandas as pd
import pytest

import jaxlevy as jl
from jaxlevy.compiling import in_precision, precision
from jaxlevy.fitting.funds import folder_name, funds_in
from jaxlevy.likelihoods.base import Choices
from jaxlevy.likelihoods.registry import LIKELIHOODS
from jaxlevy.model.parameters import as_floats
from jaxlevy.model.parts import Parts
from tests import brownian_posterior, exact_brownian
from tests.references import assert_mean, load

MODEL = brownian_posterior.problem()[0]
SETTINGS = {"chains": 2, "draws": 30, "warmup": 10, "particles": 64, "sticks": 8}
FUNDS = {f"fund {periods}": load("brownian_noisy", periods)[1] for periods in (20, 33, 47)}


def test_unequal_lengths_compile_once_and_a_bad_file_harms_no_other(tmp_path, compilations):
    (tmp_path / "bad.csv").write_text("Date,Close\n2020-01-03,-5\n")
    with pytest.warns(jl.FitWarning):
        jl.fit_many({"first": load("brownian_noisy", 25)[1]}, MODEL, **SETTINGS)
    compilations()
    with pytest.warns(jl.FitWarning, match="failed or are doubtful"):
        summary, results = jl.fit_many({"bad": tmp_path / "bad.csv", **FUNDS}, MODEL, **SETTINGS)
    assert not compilations()
    assert list(summary.index) == ["bad", *FUNDS] and list(results) == list(FUNDS)
    assert summary.loc["bad", "status"] == "failed" and summary.loc["bad", "notes"]
    for name, data in FUNDS.items():
        assert results[name].latent["end"].shape == (2, 30, len(data))
        assert summary.loc[name, "sigma"] == pytest.approx(float(results[name].posterior["sigma"].mean()))


def test_a_list_is_named_by_position_and_one_series_is_refused():
    funds = funds_in(list(FUNDS.values()), {})
    assert [(fund.name, fund.data) for fund in funds] == list(zip("012", FUNDS.values(), strict=True))
    with pytest.raises(TypeError, match="in a list"):
        jl.fit_many(FUNDS["fund 20"], MODEL)
    with pytest.raises(ValueError, match="no series"):
        jl.fit_many([], MODEL)


@pytest.mark.parametrize("on_grid", [False, True])
@pytest.mark.slow
def test_padding_changes_neither_the_likelihood_nor_the_path(on_grid):
    noise, data = load("brownian_noisy", 9)
    kind = LIKELIHOODS["wiener-hopf" if on_grid else "pmmh"]
    with precision(kind.float64):
        padded = in_precision(data.relative_series.padded(48))
        parts = as_floats(Parts(jl.BrownianMotion(1.0, 0.5), noise))
        likelihood = kind.cheapest(parts, padded, Choices(256, 25))

        def run(keys):
            estimate = likelihood(keys, parts, padded)
            return estimate.increments.sum(), estimate.draw().truth.end[:9] + data.end

        keys = jax.random.split(jax.random.key(0), (400, 48))
        totals, ends = jax.device_get(jax.jit(lambda keys: jax.lax.map(run, keys))(keys))
    weights = np.exp(totals - exact_brownian.log_likelihood(1, 0.5, noise.cov, data))
    assert_mean(weights, 1.0, slack=0.02 * on_grid)
    assert_mean(weights[:, None] * (ends - exact_brownian.smoothed_ends(1, 0.5, noise.cov, data)[0]), 0.0)


@pytest.mark.slow
@pytest.mark.parametrize("highs", [True, False])
def test_a_batch_on_the_grid_has_the_posterior_of_a_single_fit(highs):
    data = brownian_posterior.problem()[1]
    data = data if highs else jl.Observations(data.end)
    alone = jl.fit(MODEL, data, "wiener-hopf", draws=200)
    funds = {"fund": data, "of another length": data.sliced(slice(10), data.start)}
    padded = jl.fit_many(funds, MODEL, method="wiener-hopf", draws=200).results["fund"]
    for name in ("drift", "sigma"):
        np.testing.assert_allclose(padded.posterior[name], alone.posterior[name], atol=1e-4)
    assert padded.attrs["log_evidence"] == pytest.approx(alone.attrs["log_evidence"], abs=1e-4)


def one_worker():
    scheduler = {"dashboard": False, "allowed_failures": 0, "dashboard_address": "127.0.0.1:0"}
    return distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs=scheduler,
    )


@pytest.mark.slow
def test_a_worker_needs_neither_the_users_module_nor_the_users_disk(tmp_path, monkeypatch):
    class Paced(jl.Subordinated):
        drift: float
        sigma: float
        speed: float = 2.0

        def clock(self, key, t):
            return self.speed * t

    model = jl.Model(Paced(MODEL.process.drift, MODEL.process.sigma), MODEL.noise)
    funds = {"fund 20": FUNDS["fund 20"]}
    settings = SETTINGS | {"use_grid": False}
    for machine in ("client", "worker"):
        (tmp_path / machine).mkdir()
    (tmp_path / "worker" / "blocked").touch()
    with one_worker() as cluster, distributed.Client(cluster) as client, pytest.warns(jl.FitWarning):
        client.run(os.chdir, str(tmp_path / "worker"))
        monkeypatch.chdir(tmp_path / "client")
        kept = jl.fit_many(funds, model, scheduler=client, checkpoint="own", **settings)
        unkept = jl.fit_many(funds, model, scheduler=client, checkpoint="blocked/own", **settings)
        local = jl.fit_many(funds, model, **settings).results["fund 20"]
    for batch in (kept, unkept):
        np.testing.assert_array_equal(batch.results["fund 20"].posterior["sigma"], local.posterior["sigma"])
    assert np.isfinite(jl.forecast(kept.results["fund 20"], 1, paths=100).quantiles()).all(axis=None)
    assert list(tmp_path.glob("worker/own/*/*.npz")) and not list(tmp_path.glob("client/*"))
    assert ["no checkpoint" in batch.summary["notes"].item() for batch in (kept, unkept)] == [False, True]


@pytest.mark.slow
def test_a_lost_worker_costs_no_other_fund_its_result():
    def model_or_death(data):
        if len(data) == 33:
            os._exit(1)
        return MODEL

    funds = {name: FUNDS[name] for name in ("fund 33", "fund 20")}
    with one_worker() as cluster, pytest.warns(jl.FitWarning):
        summary, results = jl.fit_many(funds, model_or_death, scheduler=cluster.scheduler_address, **SETTINGS)
    assert "KilledWorker" in summary.loc["fund 33", "notes"]
    with pytest.warns(jl.FitWarning):
        local = jl.fit_many({"fund 20": funds["fund 20"]}, MODEL, **SETTINGS).results["fund 20"]
    np.testing.assert_array_equal(results["fund 20"].posterior["sigma"], local.posterior["sigma"])


def test_a_wide_table_gives_a_fund_for_each_column():
    prices = 100 * np.exp(np.random.default_rng(0).normal(0, 0.02, (30, 2)).cumsum(axis=0))
    table = pd.DataFrame(prices, pd.date_range("2020-01-31", periods=30, freq="ME"), ["Alpha", "Beta"])
    table.iloc[:10, 1] = np.nan
    funds = funds_in(table, {})
    assert [(fund.name, len(fund.data)) for fund in funds] == [("Alpha", 29), ("Beta", 19)]
    np.testing.assert_allclose(funds[1].data.end, np.log(prices[11:, 1]))


def test_a_chosen_column_or_ticker_is_obeyed():
    prices = 100 * np.exp(np.random.default_rng(0).normal(0, 0.02, (30, 2)).cumsum(axis=0))
    wide = pd.DataFrame(prices, pd.date_range("2020-01-31", periods=30, freq="ME"), ["AAA", "BBB"])
    long = wide.rename_axis("Date").reset_index().melt("Date", var_name="Ticker", value_name="Close")
    long["NAV"] = long["Close"] / 5
    for table, options, expected in (
        (long, {"column": "NAV"}, {"AAA": prices[0, 0] / 5, "BBB": prices[0, 1] / 5}),
        (long, {"ticker": "BBB", "column": "Close"}, {"BBB": prices[0, 1]}),
        (wide, {"column": "BBB"}, {"BBB": prices[0, 1]}),
    ):
        assert {fund.name: np.exp(fund.data.start) for fund in funds_in(table, options)} == pytest.approx(
            expected
        )


def test_folder_names_are_safe_and_distinct():
    names = [folder_name(name) for name in ("../x", "a/b", "a b", "A b", "", "日本")]
    assert len({name.lower() for name in names}) == 6
    assert all(name.replace("_", "").replace("-", "").isalnum() for name in names)
