import json
import signal
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import jaxlevy as jl
from jaxlevy.fitting.problem import Problem, Settings
from jaxlevy.fitting.sampling import planned_draws, sample
from jaxlevy.results import compat, diagnostics
from jaxlevy.runtime.checkpoint import Checkpoint
from tests import brownian_posterior
from tests.scripted_fit import SETTINGS, batch, fit, multilevel, stop_after


def assert_same(result, expected):
    for name, group in compat.groups(expected).items():
        xr.testing.assert_equal(compat.groups(result)[name], group)


def run_until_killed(folder, *flags):
    command = [sys.executable, "-m", "tests.scripted_fit", folder / "never.npz", "--die-in", folder, *flags]
    assert subprocess.run(command, cwd=Path(__file__).parents[2], timeout=400).returncode == -signal.SIGKILL


@pytest.mark.slow
def test_a_killed_run_resumes_in_another_process_with_the_very_same_draws(tmp_path, computed):
    run_until_killed(tmp_path)
    resumed = fit(checkpoint=tmp_path)
    assert 0 < sum(computed) < SETTINGS["draws"]
    assert_same(resumed, fit())


@pytest.mark.slow
def test_a_killed_multilevel_run_resumes_in_another_process(tmp_path, computed):
    run_until_killed(tmp_path, "--run", "multilevel")
    resumed = multilevel(checkpoint=tmp_path)
    assert 0 < sum(computed) < 2 * 150
    whole = multilevel()
    assert (resumed.mean, resumed.standard_error) == (whole.mean, whole.standard_error)


@pytest.mark.slow
def test_a_batch_killed_in_its_second_fund_resumes_in_another_process(tmp_path, computed):
    run_until_killed(tmp_path, "--run", "batch")
    resumed = batch(checkpoint=tmp_path)
    assert 0 < sum(computed) < SETTINGS["draws"]
    for name, result in batch().results.items():
        assert_same(resumed.results[name], result)


def test_ctrl_c_keeps_the_draws_so_far(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(
            Checkpoint, "write", stop_after(70, lambda: signal.default_int_handler(signal.SIGINT, None))
        )
        partial = fit(checkpoint=tmp_path)
    whole, kept = fit(), partial.posterior.sizes["draw"]
    assert 0 < kept < SETTINGS["draws"]
    assert any("interrupted" in problem for problem in diagnostics.problems(partial))
    np.testing.assert_array_equal(partial.latent["end"], whole.latent["end"][:, :kept])
    assert_same(fit(checkpoint=tmp_path), whole)


def test_a_finished_run_is_extended_or_cut(tmp_path, computed):
    fit(checkpoint=tmp_path, draws=50)
    computed.clear()
    longer = fit(checkpoint=tmp_path)
    assert sum(computed) == 100
    assert_same(longer, fit())
    assert_same(fit(checkpoint=tmp_path, draws=77), fit(draws=77))
    assert_same(fit(checkpoint=tmp_path), longer)


def test_another_runs_checkpoint_is_refused_by_name(tmp_path):
    fit(checkpoint=tmp_path, draws=10)
    model, data = brownian_posterior.problem()
    with pytest.raises(ValueError, match=r"differs in seed \(0 then, 1 now\), sticks"):
        fit(checkpoint=tmp_path, seed=1, sticks=20)
    with pytest.raises(ValueError, match="differs in data"):
        jl.fit(model, jl.Observations(data.end, data.high + 1e-9), checkpoint=tmp_path, **SETTINGS)
    with pytest.raises(ValueError, match="differs in model"):
        jl.fit(jl.Model(model.process, jl.GaussianNoise(np.eye(2))), data, checkpoint=tmp_path, **SETTINGS)


@pytest.mark.parametrize(
    "harm", [lambda raw: raw[:-40], lambda raw: b"", lambda raw: raw[:190] + b"??" + raw[192:]]
)
def test_a_damaged_chunk_is_named_and_can_be_drawn_again(tmp_path, harm, computed):
    whole = fit(checkpoint=tmp_path, draws=10)
    victim = max(tmp_path.glob("*.npz"))
    steps = np.load(victim)["info.move"].shape[1]
    victim.write_bytes(harm(victim.read_bytes()))
    with pytest.raises(ValueError, match=f"{victim.name} is damaged"):
        fit(checkpoint=tmp_path, draws=10)
    victim.unlink()
    computed.clear()
    assert_same(fit(checkpoint=tmp_path, draws=10), whole)
    assert sum(computed) == steps


def test_a_lost_warm_up_is_made_again_and_the_stored_draws_are_kept(tmp_path):
    fit(checkpoint=tmp_path, draws=10)
    min(tmp_path.glob("*.npz")).unlink()
    assert_same(fit(checkpoint=tmp_path, draws=20), fit(draws=20))


def test_a_finished_run_keeps_only_its_warmed_up_chains_and_its_draws(tmp_path):
    fit(checkpoint=tmp_path)
    assert len(list(tmp_path.glob("*.npz"))) == 2


def test_a_damaged_or_later_manifest_is_refused(tmp_path):
    fit(checkpoint=tmp_path, draws=10)
    for text, message in (
        ("{", "damaged"),
        (json.dumps({"format_version": 99, "identity": {}}), "later release"),
    ):
        (tmp_path / "checkpoint.json").write_text(text)
        with pytest.raises(ValueError, match=message):
            fit(checkpoint=tmp_path)


def test_numpy_integers_serve_as_counts(tmp_path):
    counts = {name: np.int64(SETTINGS[name]) for name in ("chains", "warmup", "sticks", "particles")}
    assert (
        fit(checkpoint=tmp_path / "fit", draws=np.int64(10), **counts).attrs["sticks"] == SETTINGS["sticks"]
    )
    multilevel(draws=np.int64(10), particles=np.int64(64)).save(tmp_path / "levels.nc")
    assert jl.load_multilevel(tmp_path / "levels.nc").settings["particles"] == 64


@pytest.mark.slow
def test_a_multilevel_run_is_extended(tmp_path, computed):
    multilevel(draws=(30, 20), checkpoint=tmp_path)
    computed.clear()
    longer = multilevel(draws=(50, 30), checkpoint=tmp_path)
    assert sum(computed) == 30
    assert longer.mean == multilevel(draws=(50, 30)).mean


def test_chains_that_plan_their_length_look_once_and_resume_to_the_same(tmp_path, computed):
    def run(**options):
        settings = Settings(**SETTINGS | options)
        problem = Problem.of(*brownian_posterior.problem(), settings)
        with warnings.catch_warnings(action="ignore", category=jl.FitWarning):
            return sample(problem.with_checkpoint(tmp_path, settings.identity()), False, plans_draws=True)

    planned = run()
    draws = planned.posterior.sizes["draw"]
    stretch = {name: x.values[:, :75] for name, x in planned.posterior.items()}
    assert draws == planned_draws(stretch, 75, 150) > 150
    assert diagnostics.table(planned)["ess_bulk"].min() > 400
    computed.clear()
    assert_same(run(), planned)
    assert not computed
