"""``fit_multilevel`` against exact Brownian posterior means. All fits share three compiled kernels."""

import numpy as np
import pytest

import jaxlevy as jl
from jaxlevy.multilevel import sampling as multilevel_sampling
from jaxlevy.results import compat
from tests import brownian_posterior

MODEL, DATA = brownian_posterior.problem()
LEVELS = (1, 4, 20)
FUNCTIONS = {
    "last_end": lambda _, path: path[-1, 0],
    "falls": lambda _, path: path[:, 1] - path[:, 0],
    "twice_sigma": lambda parameters, _: 2 * parameters["sigma"],
}
TARGETS = {"sigma": 0.004, "last_end": 0.02}


def fit(model=MODEL, data=DATA, levels=LEVELS, seed=0, **given):
    settings = {"functions": FUNCTIONS, "particles": 64, "warmup": 60} | given
    return jl.fit_multilevel(model, data, levels, seed, **settings)


@pytest.fixture(scope="module")
def result():
    return fit(target_error=TARGETS)


@pytest.mark.slow
def test_it_meets_the_exact_means_where_the_first_level_is_biased(result):
    exact = brownian_posterior.means()
    for name, value in (exact | {"twice_sigma": 2 * exact["sigma"]}).items():
        assert abs(result.mean[name] - value) < 4 * result.standard_error[name]
    first = result.table("sigma").loc[1]
    assert first["correction"] - exact["sigma"] > 10 * result.standard_error["sigma"]
    assert result.bias["sigma"] < result.standard_error["sigma"] / 10 and result.problems == []


@pytest.mark.slow
def test_a_function_may_give_an_array_and_sees_each_levels_own_path(result):
    assert result.mean["falls"].shape == result.standard_error["falls"].shape == (len(DATA),)
    falls = compat.groups(result.to_arviz(4))["unweighted_functions"]["falls"]
    more = falls.sel(side="fine") - falls.sel(side="coarse")
    assert falls.min() > -1e-6 and more.min() > -1e-6 and more.mean() > 0.01


@pytest.mark.slow
def test_a_target_is_reached_with_fewer_draws_at_dearer_levels(result):
    ratios = [result.standard_error[name] / target for name, target in TARGETS.items()]
    assert 0.7 < max(ratios) <= 1
    table = result.table("sigma")
    assert table["draws"].is_monotonic_decreasing and table["draws"].is_unique
    assert (table["cost"] / table["draws"]).tolist() == [(m + 1) * 64 * len(DATA) for m in LEVELS]


@pytest.mark.slow
def test_the_seed_decides_the_result_however_the_run_is_cut(result):
    again = fit(draws=(result.table("sigma")["draws"] // 4).tolist())
    assert again.summary().equals(result.summary())


@pytest.mark.slow
def test_the_default_target_is_a_share_of_the_posterior_spread():
    found = fit(seed=1)
    draws = compat.groups(found.to_arviz(1))["unweighted_draws"]
    ratios = [found.standard_error[name] / float(draws[name].std()) for name in ("drift", "sigma")]
    assert 0.035 < max(ratios) <= 0.05


@pytest.mark.slow
def test_degenerate_weights_warn_and_end_the_run_after_its_pilot():
    precise = jl.Model(MODEL.process, jl.GaussianNoise(0.03**2 * np.eye(2)))
    data = jl.simulate(jl.Model(jl.BrownianMotion(0.0, 0.5), precise.noise), len(DATA)).data
    with pytest.warns(jl.FitWarning) as caught:
        found = fit(precise, data, target_error=1e-6)
    assert any("level 4 (coupled to 1) are degenerate" in str(warning.message) for warning in caught)
    assert set(found.table("sigma")["draws"]) == {4 * multilevel_sampling.PILOT_DRAWS}


@pytest.mark.slow
def test_a_pilot_run_passes_over_levels_that_small_noise_would_make_degenerate(tmp_path):
    precise = jl.Model(MODEL.process, jl.GaussianNoise(0.004**2 * np.eye(2)))
    data = jl.simulate(jl.Model(jl.BrownianMotion(0.0, 0.5), precise.noise), len(DATA)).data
    settings = {"functions": None, "particles": 256, "draws": 300, "use_grid": False}
    with pytest.warns(jl.FitWarning, match="weights.* degenerate"):
        fit(precise, data, (5, 10), **settings)
    found = fit(precise, data, None, checkpoint=tmp_path, **settings)
    assert found.levels[0] >= 10 and found.levels[-1] == 30 and found.problems == []
    assert fit(precise, data, None, checkpoint=tmp_path, **settings).summary().equals(found.summary())


@pytest.mark.slow
def test_a_pilot_run_keeps_the_cheapest_level_when_the_noise_is_large(monkeypatch):
    class Chosen(Exception):
        pass

    def stop(problem, pairs, *_):
        raise Chosen([pair.coarse for pair in pairs])

    monkeypatch.setattr("jaxlevy.multilevel.chains.prepare", stop)
    with pytest.raises(Chosen, match=r"\[5, 10, 15, 20\]"):
        fit(levels=None, functions=None, particles=256, use_grid=False)


@pytest.mark.slow
def test_a_target_out_of_reach_stops_at_max_draws_and_warns():
    with pytest.warns(jl.FitWarning) as caught:
        found = fit(target_error={"sigma": 1e-9}, max_draws=150)
    assert any("target error of sigma was not reached" in str(warning.message) for warning in caught)
    assert found.table("sigma")["draws"].max() == 600


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"levels": (5, 5, 10)}, "levels must increase"),
        ({"levels": (10, 5)}, "levels must increase"),
        ({"levels": (5,)}, "two or more"),
        ({"levels": 5}, "two or more"),
        ({"levels": (0, 5)}, "Each level must be a whole number"),
        ({"coupling": "other"}, "coupling must be one of"),
        ({"draws": (10, 10)}, "3 levels, but draws has 2"),
        ({"draws": 0}, "draws must be a whole number"),
        ({"draws": 10, "target_error": 0.1}, "not both"),
        ({"target_error": -1.0}, "must be a positive number"),
        ({"target_error": float("nan")}, "must be a positive number"),
        ({"target_error": {"alpha": 0.1}}, "must be one of 'drift', 'sigma', 'last_end'"),
        ({"functions": {"sigma": len}}, "cannot be named 'sigma'"),
        ({"functions": {"f": 3}}, "functions must be a dict"),
        ({"functions": len}, "functions must be a dict"),
        ({"functions": {"f": lambda *_: None}}, "'f' must return a real number"),
        ({"particles": 0}, "particles must be"),
        ({"data": jl.Observations([0.1, 0.2], [0.2, 0.3], points=5)}, "drawn exactly"),
        ({"model": jl.Model(jl.BrownianMotion(0.0, 1.0), MODEL.noise)}, "nothing to estimate"),
    ],
)
def test_bad_input_is_refused_before_any_sampling(given, message, monkeypatch):
    monkeypatch.setattr("jaxlevy.multilevel.chains.prepare", None)
    with pytest.raises((ValueError, TypeError), match=message):
        fit(**given)
