import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import jaxlevy as jl
from jaxlevy.cli.batch import write_summary
from jaxlevy.cli.summary import print_table
from jaxlevy.results import compat

QUICK = ["--process", "vg", "--chains", "2", "--warmup", "30", "--particles", "128", "--sticks", "9"]


@pytest.fixture
def prices(run, tmp_path):
    options = ["--process", "vg", "--set", "sigma=0.03", "--periods", 48, "--extreme", "low"]
    assert run("simulate", "--out", tmp_path / "data", *options)[0] == 0
    return tmp_path / "data" / "prices.csv"


def test_a_narrow_terminal_breaks_no_number(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "30")
    print_table(pd.DataFrame(-0.000691, ["volatility_persistence"], ["mean", "sd", "5%"]))
    assert capsys.readouterr().out.split()[-4:] == ["volatility_persistence", *["-0.000691"] * 3]


def test_simulated_files_hold_the_model(prices):
    reported, true = (jl.read_prices(file, extreme="low") for file in (prices, prices.with_name("truth.csv")))
    assert len(true) == 48 and np.all(true.low <= true.end + 1e-8)
    assert abs(np.std(reported.end - true.end) / 0.002 - 1) < 4.5 / np.sqrt(2 * 48)


@pytest.mark.slow
def test_fit_lows_then_extend_and_never_overwrite_by_accident(run, prices, tmp_path):
    command = ["fit", prices, "--extreme", "low", "--out", tmp_path / "out", *QUICK]
    code, text = run(*command, "--draws", 100)
    assert code == 0 and "r_hat" in text and "cov[end, low]" in text
    first = compat.read(tmp_path / "out" / "posterior.nc")
    assert abs(first.posterior["sigma"].mean() - 0.03) < 4 * first.posterior["sigma"].std()
    code, text = run(*command)
    assert code == 1 and "--resume" in text and "--overwrite" in text
    assert run(*command, "--draws", 120, "--resume")[0] == 0
    longer = compat.read(tmp_path / "out" / "posterior.nc")
    np.testing.assert_array_equal(longer.posterior["sigma"][:, :100], first.posterior["sigma"])
    assert longer.posterior.sizes["draw"] == 120


@pytest.mark.slow
def test_batch_goes_on_past_a_bad_file(run, prices, tmp_path):
    prices.with_name("truth.csv").write_text("nothing to see")
    command = ["batch", prices.parent, "--extreme", "low", "--out", tmp_path / "out", "--draws", 20, *QUICK]
    code, text = run(*command)
    assert "is unchanged" in run(*command, "--resume", "--seed", 1)[1]
    assert "chains must be" in run(*command, "--overwrite", "--chains", 0)[1]
    summary = pd.read_csv(tmp_path / "out" / "summary.csv", index_col="fund")
    assert code == 1 and "truth.csv: failed" in text
    assert list(summary["status"]) == ["doubtful", "failed"]
    assert compat.read(tmp_path / "out" / summary["file"].iloc[0]).attrs["name"] == "prices.csv"


def test_names_stay_text_in_the_summary(tmp_path):
    write_summary(
        pd.DataFrame({"drift": [-1.0, 2.0], "notes": ["@x", "fine"]}, ["=1+1", "b"]), tmp_path / "s.csv"
    )
    assert (tmp_path / "s.csv").read_text("utf-8-sig").splitlines()[1:] == ["'=1+1,-1,'@x", "b,2,fine"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "missing.csv"], "missing.csv"),
        (["fit", "{prices}", "--out", "{prices}/inside"], "Cannot write"),
        (["fit", "{prices}", "--process", "stable"], "must be one of"),
        (["simulate", "--set", "sigma=-1"], "sigma must be positive"),
        (["simulate", "--set", "gamma=1"], "must be one of"),
        (["simulate", "--set", "sigma"], "NAME=NUMBER"),
    ],
)
def test_bad_input_is_one_line(run, prices, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    code, text = run(*(argument.format(prices=prices) for argument in arguments))
    assert code == 1 and message in text.splitlines()[-1]


def test_help_imports_nothing_heavy_and_the_library_changes_no_setting():
    code = """if True:
        import sys, jaxlevy.cli
        assert not {"jax", "pandas", "numpy"} & set(sys.modules)
        import jax, jaxlevy
        before = dict(jax.config.values)
        [getattr(jaxlevy, name) for name in jaxlevy.__all__]
        assert all(jax.config.values[name] == value for name, value in before.items())
    """
    assert subprocess.run([sys.executable, "-c", code], timeout=200).returncode == 0


def test_overwriting_takes_only_its_own_files_and_only_once_the_flags_are_right(run, prices, tmp_path):
    command = ["fit", prices, "--extreme", "low", "--out", tmp_path, "--draws", 8, *QUICK]
    (tmp_path / "checkpoint" / "mine").mkdir(parents=True)
    own = [tmp_path / "checkpoint" / name for name in ("weights.npz", f"mine/{'0' * 16}-{'0' * 9}.npz")]
    stale = tmp_path / "checkpoint" / f"{'0' * 16}-{'0' * 9}.npz"
    for file in (*own, stale):
        file.touch()
    assert run(*command, "--overwrite", "--method", "typo")[0] == 1 and stale.exists()
    assert run(*command, "--overwrite")[0] == 0
    assert all(file.exists() for file in own) and not stale.exists()


def test_resuming_replaces_no_result_of_another_run(run, prices, tmp_path):
    (tmp_path / "checkpoint").mkdir()
    (tmp_path / "posterior.nc").write_text("mine")
    code, text = run("fit", prices, "--extreme", "low", "--out", tmp_path, "--resume")
    assert code == 1 and "--overwrite" in text and (tmp_path / "posterior.nc").read_text() == "mine"
