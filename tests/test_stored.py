"""Files that released versions wrote must open, whole. Never write the files in tests/stored again."""

import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import numpyro.distributions as dist
import pytest
import xarray as xr

import jaxlevy as jl
from jaxlevy.cli.request import Request
from jaxlevy.files import below
from jaxlevy.results import compat, diagnostics
from jaxlevy.results.draws import Draws
from jaxlevy.runtime.checkpoint import FORMAT_VERSION, read
from jaxlevy.runtime.earlier_formats import stored_tuning
from tests import brownian_posterior, scripted_fit
from tests.references import assert_posterior_moments

STORED = Path(__file__).parent / "stored"


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("posterior-1.nc", (2, 12, 12)),
        ("posterior-1-wiener-hopf.nc", (2, 10, 12)),
        ("posterior-1-batch.nc", (2, 10, 20)),
    ],
)
def test_a_fit_of_format_1(name, shape):
    result = jl.load(STORED / name)
    groups = {"posterior", "latent", "sample_stats", "prior", "observed_data", "constant_data"}
    assert set(compat.groups(result)) == groups
    with xr.open_datatree(STORED / name, engine="h5netcdf") as tree:
        for group, values in compat.groups(result).items():
            xr.testing.assert_identical(values, tree[group].to_dataset())
    assert result.latent["high"].shape == shape
    assert len(jl.true_path(result)) == shape[-1]
    assert any("Too few effective draws" in problem for problem in diagnostics.problems(result))
    assert np.isfinite(jl.forecast(result, 2, paths=100).quantiles()).all(axis=None)


def test_stored_draws_keep_their_values():
    assert float(jl.load(STORED / "posterior-1.nc").posterior["sigma"].mean()) == pytest.approx(0.39497523)


def test_a_multilevel_result_of_format_1():
    result = jl.load_multilevel(STORED / "multilevel-1.nc")
    assert result.mean["sigma"] == pytest.approx(0.40910433)
    assert list(result.table("sigma")["draws"]) == [24, 24]


def copy_of(name, tmp_path):
    return shutil.copytree(STORED / name, tmp_path / "copy")


def plain(folder, draws):
    return scripted_fit.fit(checkpoint=folder, chains=2, draws=draws, warmup=0)


def screened(folder, draws):
    options = {"chains": 2, "warmup": 8, "use_grid": True, "thin_paths": None}
    return scripted_fit.fit(checkpoint=folder, draws=draws, **options)


def on_the_grid(folder, draws):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jl.FitWarning)
        return jl.fit(*brownian_posterior.problem(), "wiener-hopf", 2, draws, warmup=8, checkpoint=folder)


def in_a_batch(folder, draws):
    return scripted_fit.batch(checkpoint=folder, chains=2, draws=draws, warmup=8).results["fund 20"]


def multilevel(folder, draws):
    return scripted_fit.multilevel(checkpoint=folder, chains=2, draws=draws, warmup=8, functions=None)


def assert_begins_with(result, earlier):
    count = earlier.posterior.sizes["draw"]
    for name in ("drift", "sigma"):
        np.testing.assert_array_equal(result.posterior[name][:, :count], earlier.posterior[name])
    for name, values in compat.groups(earlier).get("latent", {}).items():
        np.testing.assert_allclose(result.latent[name][:, :count], values, atol=2e-6)


@pytest.mark.parametrize(
    ("name", "run", "stored"),
    [
        ("checkpoint-1", plain, "posterior-1.nc"),
        ("checkpoint-2-wiener-hopf", on_the_grid, "posterior-1-wiener-hopf.nc"),
        ("checkpoint-2-batch", in_a_batch, "posterior-1-batch.nc"),
    ],
)
@pytest.mark.slow
def test_a_checkpoint_gives_the_draws_of_its_release_and_extends(name, run, stored, tmp_path):
    folder = copy_of(name, tmp_path)
    earlier = jl.load(STORED / stored)
    assert_begins_with(run(folder, earlier.posterior.sizes["draw"]), earlier)
    longer = run(folder, 40)
    assert_begins_with(longer, earlier)
    assert len(np.unique(longer.posterior["sigma"][:, 12:])) > 2
    for manifest in folder.rglob("checkpoint.json"):
        assert json.loads(manifest.read_text())["format_version"] == FORMAT_VERSION


@pytest.mark.parametrize(
    ("name", "mean"), [("checkpoint-1-screened", 0.37227605), ("checkpoint-2", 0.39410064)]
)
@pytest.mark.slow
def test_a_checkpoint_with_delayed_acceptance_goes_on_with_a_valid_chain(name, mean, tmp_path):
    folder = copy_of(name, tmp_path)
    earlier = screened(folder, 10)
    assert float(earlier.posterior["sigma"].mean()) == pytest.approx(mean)
    longer = screened(folder, 2000)
    assert_begins_with(longer, earlier)
    for name in ("drift", "sigma"):
        exact = (brownian_posterior.means()[name], brownian_posterior.variances()[name])
        assert_posterior_moments(longer.posterior[name], *exact)


@pytest.mark.parametrize(
    ("name", "mean"), [("checkpoint-1-multilevel", 0.38619852), ("checkpoint-2-multilevel", 0.40628942)]
)
@pytest.mark.slow
def test_a_multilevel_checkpoint_keeps_its_draws_and_extends(name, mean, tmp_path):
    folder = copy_of(name, tmp_path)
    earlier = multilevel(folder, 10)
    assert earlier.mean["sigma"] == pytest.approx(mean)
    longer = multilevel(folder, 30)
    assert list(longer.table("sigma")["draws"]) == [60, 60]
    for level in earlier.levels:
        then, now = (compat.groups(result.to_arviz(level)) for result in (earlier, longer))
        for group in ("unweighted_draws", "weights"):
            xr.testing.assert_equal(now[group].isel(draw=slice(10)), then[group])


@pytest.mark.slow
def test_a_checkpoint_that_stopped_in_warm_up_warms_up_again(tmp_path):
    folder = copy_of("checkpoint-2", tmp_path)
    for file in folder.glob("41d6313e1471e997-*.npz"):
        if int(file.stem[17:]) > 34:  # the chains had started at step 32, and warm-up has 8 steps
            file.unlink()
    assert_begins_with(screened(folder, 10), screened(None, 10))


def test_a_migration_that_is_cut_short_loses_no_draw(tmp_path, monkeypatch):
    folder = copy_of("checkpoint-1", tmp_path)

    def stop(_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("jaxlevy.runtime.run.Run.begin", stop)
        plain(folder, 12)
    assert_begins_with(plain(folder, 20), jl.load(STORED / "posterior-1.nc"))


def smoothed(folder, draws):
    volatility = jl.Volatility(0.8, dist.LogNormal(-1.0, 0.3), 0.0)
    process = jl.BrownianMotion(0.0, dist.LogNormal(-4.0, 0.5))
    model = jl.Model(
        process, jl.GaussianNoise(1e-6 * np.eye(2)), volatility=volatility, smoothing=jl.Smoothing(decay=0.0)
    )
    data = jl.Observations(np.array([1, 3, 4, 2, -1, -2, 0, 3, 4, 2, 1, 2]) / 100)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jl.FitWarning)
        return jl.fit(model, data, "kalman", 2, draws, warmup=8, checkpoint=folder)


@pytest.mark.slow
def test_a_fit_of_format_2_and_its_checkpoint_of_format_3(tmp_path):
    stored = jl.load(STORED / "posterior-2.nc")
    latent = {"end", "high", "log_variance", "unreported", "start", "next_log_variance"}
    assert set(stored.latent.data_vars) == latent | {"backlog_latest", "backlog_older"}
    assert np.isfinite(jl.performance(stored)).all(axis=None)
    assert np.isfinite(jl.forecast(stored, 2, paths=100).quantiles()).all(axis=None)
    longer = smoothed(copy_of("checkpoint-3", tmp_path), 20)
    for group in ("posterior", "latent"):
        xr.testing.assert_allclose(
            compat.groups(longer)[group].isel(draw=slice(10)), compat.groups(stored)[group]
        )


def test_a_fit_of_format_3_keeps_its_gaps_loading():
    stored = jl.load(STORED / "posterior-3.nc")
    assert stored.attrs["format_version"] == 3
    draws = Draws.of(stored)
    np.testing.assert_array_equal(draws.parts().gap.loading, stored.posterior["gap_loading"].values.ravel())
    assert np.isfinite(jl.performance(stored)).all(axis=None)
    assert np.isfinite(jl.forecast(stored, 2, paths=100).quantiles()).all(axis=None)


def test_a_checkpoint_of_format_4_keeps_its_draws_and_the_shape_of_its_proposals(tmp_path):
    folder = copy_of("checkpoint-4", tmp_path)
    first = min(folder.glob("*.npz"))
    weights, centres, *_ = stored_tuning(below(read(first), "tuning")).mixture
    assert np.exp(weights @ centres[:, 1] / weights.sum()) == pytest.approx(0.4, abs=0.1)
    longer = scripted_fit.fit(checkpoint=folder, draws=500, thin_paths=None)
    assert float(longer.posterior["sigma"][:, :10].mean()) == pytest.approx(0.36842105)
    assert longer.sample_stats["accepted"].mean() > 0.5
    exact = (brownian_posterior.means()["sigma"], brownian_posterior.variances()["sigma"])
    assert_posterior_moments(longer.posterior["sigma"], *exact)


@pytest.mark.slow
def test_an_analysis_that_release_0_3_began_goes_on_under_its_own_priors(tmp_path):
    folder = copy_of("checkpoint-3-analyze", tmp_path)
    stored = read(max(folder.glob("*.npz")))["accepted.parameters.sigma"]
    data = jl.Observations(np.array([1, 3, 4, 2, -1, -2, 0, 3, 4, 2, 1, 2]) / 100)
    with warnings.catch_warnings(action="ignore", category=jl.FitWarning):
        result = jl.analyze(data, checkpoint=folder)
    assert np.isin(stored, result.posterior["sigma"]).all()
    assert result.posterior["smoothing_decay"].min() < 0


@pytest.mark.slow
def test_a_checkpoint_of_format_5_keeps_its_populations_and_extends(tmp_path):
    stored = read(next((STORED / "checkpoint-5").glob("*.npz")))["kept.parameters.sigma"]
    longer = smoothed(copy_of("checkpoint-5", tmp_path), 1100).posterior["sigma"].values
    np.testing.assert_array_equal(longer[:, :1024], stored.reshape(2, -1))
    assert len(np.unique(longer[:, 1024:])) > 50


def test_a_checkpoint_of_format_6_keeps_its_draws_and_extends(tmp_path):
    longer = scripted_fit.fit(checkpoint=copy_of("checkpoint-6", tmp_path), draws=500, thin_paths=None)
    assert float(longer.posterior["sigma"][:, :10].mean()) == pytest.approx(0.36163937)
    exact = (brownian_posterior.means()["sigma"], brownian_posterior.variances()["sigma"])
    assert_posterior_moments(longer.posterior["sigma"], *exact)


@pytest.mark.parametrize("name", ["posterior-4.nc", "posterior-4-long-lags.nc"])
def test_a_fit_of_format_4(name):
    stored = jl.load(STORED / name)
    assert stored.attrs["format_version"] == 4
    parts = Draws.of(stored).parts()
    assert isinstance(parts.smoothing, jl.LongLags) if "lags" in name else np.all(parts.jumps.rate == 0.002)
    assert {"beta[equity]", "beta[credit]"} <= set(jl.performance(stored).index)
    assert np.isfinite(jl.forecast(stored, 2, paths=100).quantiles()).all(axis=None)
    assert len(jl.nowcast(stored)) == 3


def test_a_fit_of_format_5():
    stored = jl.load(STORED / "posterior-5.nc")
    assert stored.attrs["format_version"] == 5
    noise = Draws.of(stored).parts().noise
    assert isinstance(noise, jl.TradeNoise)
    np.testing.assert_array_equal(noise.stray_rate, stored.posterior["stray_rate"].values.ravel())
    assert len(jl.true_path(stored)) == 24 and stored.attrs["correction"] >= 0
    assert np.isfinite(jl.forecast(stored, 2, paths=100).quantiles()).all(axis=None)


def test_a_request_of_format_1():
    assert Request.load(STORED / "request-1") == Request({"period": None, "column": "CA"})
