"""The multilevel result's warnings and its file, on made-up chains."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxlevy as jl
from jaxlevy.multilevel.levels import Level, LevelDraws
from jaxlevy.multilevel.result import MultilevelResult
from jaxlevy.results import compat, layout

DATA = jl.Observations([0.1, 0.2], low=[0.0, np.nan], dates=["2021-01-08", "2021-01-15"])


def level(sticks, coarse=0, *, spread=0.1, tilt=0.0, draws=500, hold=1, variance=1.0, value=1.0):
    rng, sides = np.random.default_rng(sticks), 2 if coarse else 1
    x = rng.standard_normal((2, draws // hold, 3)).repeat(hold, axis=1)
    weights = (spread * x[..., 1:] + tilt * x[..., :1] * [1, 0])[..., :sides] * bool(coarse)
    stats = {"accepted": np.broadcast_to(np.arange(draws) % hold == 0, (2, draws))}
    parameters = {"sigma": x[..., 0], "cov": x[..., :1, None] * np.ones((2, 2))}
    functions = {"path": np.broadcast_to(value * x[..., :1, None], (2, draws, sides, 3))}
    chains = LevelDraws(parameters, functions, {"log_weight": weights, "path_log_weight": weights}, stats)
    return Level(chains, sticks, coarse, 100 * sticks, 1.5, variance)


def result(*levels, **settings):
    defaults = {"coupling": "shared", "particles": 256, "target_error": {}}
    return MultilevelResult([level(5), *levels], defaults | settings, layout.data_groups(DATA))


def test_good_chains_have_no_problem():
    assert result(level(10, 5), level(20, 10)).problems == []


@pytest.mark.parametrize(
    ("last", "settings", "message"),
    [
        (level(10, 5, spread=4), {}, r"level 10 \(coupled to 5\) are degenerate.*levels=\(10, 20\)"),
        (level(10, 5, spread=4), {"coupling": "paper"}, "are degenerate.*coupling='shared'"),
        (level(10, 5, spread=100, hold=125), {}, "level 10 .* are degenerate"),
        (level(10, 5, spread=1.2, hold=25), {}, "level 10 .* may be degenerate"),
        (level(10, 5, hold=100), {}, r"Too few effective draws.* at level 10. Try draws=\(500, \d+00\)"),
        (level(10, 5, variance=9.0), {}, "filter of level 10 .* is degenerate"),
        (level(10, 5, value=np.nan), {}, "function 'path' gave NaN"),
        (level(10, 5), {"target_error": {"sigma": 1e-3}}, "target error of sigma was not reached"),
        (level(6, 5, tilt=0.3), {}, r"remaining bias of sigma.*levels=\(5, 6, 16\)"),
    ],
)
def test_each_problem_names_its_cause_and_cure(last, settings, message):
    assert pd.Series(result(last, **settings).problems, dtype=str).str.contains(message).any()


def test_weights_that_are_all_zero_are_degenerate():
    dead = level(10, 5)
    dead.draws.weights["log_weight"][..., 1] = -np.inf
    assert "are degenerate" in result(dead).problems[0]


def test_the_table_adds_up_to_the_estimate():
    made = result(level(10, 5, tilt=0.2), level(20, 10))
    table = made.table("sigma")
    assert table["correction"].sum() == pytest.approx(made.mean["sigma"])
    assert np.sum(table["variance"] / table["draws"]) == pytest.approx(made.standard_error["sigma"] ** 2)
    assert abs(table.loc[10, "correction"] - 0.2) < 4 * table.loc[10, "standard_error"]
    assert table["cost"].tolist() == [5e5, 1e6, 2e6] and table.loc[5, "weight_ess"] == 1000
    assert made.table().loc["sigma"].equals(table)
    assert list(made.summary().index[:4]) == ["sigma", "cov[end, end]", "cov[end, low]", "cov[low, low]"]
    with pytest.raises(ValueError, match="name must be one of 'sigma'"):
        made.table("drift")


def test_a_level_exports_with_its_weights_and_no_posterior():
    made = result(level(10, 5))
    exported = made.to_arviz(10)
    groups = compat.groups(exported)
    assert "posterior" not in groups and "not posterior draws" in exported.attrs["warning"]
    weights = np.exp(groups["weights"]["log_weight"])
    means = groups["unweighted_draws"]["sigma"].weighted(weights).mean(["chain", "draw"])
    correction = means.sel(side="fine") - means.sel(side="coarse")
    assert float(correction) == pytest.approx(made.table("sigma").loc[10, "correction"])
    assert compat.ess(groups["unweighted_draws"])["sigma"] > 500
    with pytest.raises(ValueError, match=r"one of this result's, \(5, 10\)"):
        made.to_arviz(1)


def test_a_saved_result_loads_as_it_was(tmp_path):
    made = result(level(10, 5, spread=4), level(100, 10), target_error={"cov": [[np.inf, 1.0], [1.0, 1.0]]})
    made.save(tmp_path / "result.nc")
    loaded = jl.load_multilevel(tmp_path / "result.nc")
    pd.testing.assert_frame_equal(loaded.table(), made.table())
    assert (loaded.settings, loaded.problems, repr(loaded)) == (made.settings, made.problems, repr(made))
    for name, group in compat.groups(made.to_arviz(10)).items():
        xr.testing.assert_identical(compat.groups(loaded.to_arviz(10))[name], group)
    assert [path.name for path in tmp_path.iterdir()] == ["result.nc"]


def test_other_files_are_refused(tmp_path):
    path = tmp_path / "file.nc"
    with pytest.raises(FileNotFoundError, match="There is no file"):
        jl.load_multilevel(path)
    path.write_text("date,close\n")
    with pytest.raises(ValueError, match="damaged, or is not a multilevel result"):
        jl.load_multilevel(path)
    for attrs, message in (({}, "not a multilevel result"), ({"multilevel_format_version": 2}, "Upgrade")):
        xr.Dataset(attrs=attrs).to_netcdf(path, engine="h5netcdf")
        with pytest.raises(ValueError, match=message):
            jl.load_multilevel(path)
