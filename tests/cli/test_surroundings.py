"""Commands among odd names, narrow terminals, locked files and broken caches."""

import csv
import io
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxlevy as jl
from jaxlevy.cli.batch import write_summary
from jaxlevy.fitting.many import FitJob
from tests.data.price_files import BARS
from tests.made import SIGMA, brownian

ROOT = Path(__file__).parents[2]


@pytest.fixture
def given_draws(monkeypatch):
    """Replaces the sampler. What is under test is all that follows it."""

    def fit(_, data, *__, **___):
        return brownian(data, SIGMA * np.random.default_rng(0).uniform(0.9, 1.1, (2, 100)))

    monkeypatch.setattr("jaxlevy.fit", fit)
    monkeypatch.setattr(FitJob, "fit", fit)


def funds(tmp_path, *names):
    folder = tmp_path / "funds"
    folder.mkdir()
    for name in names:
        try:
            (folder / name).write_text(BARS.to_csv())
        except (OSError, UnicodeError):
            pytest.skip("This file system refuses such a name.")
    return folder


def python(code, **environment):
    environment = {name: str(x) for name, x in (os.environ | environment).items()}
    run = subprocess.run(
        [sys.executable, "-c", code], cwd=ROOT, env=environment, capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr
    return run.stderr


@pytest.mark.parametrize("name", ["日本株", os.fsdecode(b"caf\xe9")], ids=["not cp1252", "not UTF-8"])
@pytest.mark.parametrize("command", ["fit", "batch"])
def test_a_name_that_cannot_be_encoded_loses_no_fit(run, given_draws, command, name, tmp_path, monkeypatch):
    folder = funds(tmp_path, f"{name}.csv")
    terminal = io.TextIOWrapper(io.BytesIO(), encoding="cp1252")
    monkeypatch.setattr(sys, "stdout", terminal)
    source = folder if command == "batch" else folder / f"{name}.csv"
    code, errors = run(command, source, "--out", tmp_path / name)
    assert code == 0, errors
    terminal.seek(0)
    assert terminal.read().splitlines()[-1].startswith("Wrote ")
    (stored,) = (tmp_path / name).glob("*.nc")
    assert jl.load(stored).attrs["name"].startswith(name[:3])


def test_no_name_steers_the_terminal(run, given_draws, tmp_path):
    name = "a\x1b[2J\x1b]0;b\x07\r.csv"
    folder = funds(tmp_path, name)
    for arguments in (["batch", folder], ["fit", folder / name], ["fit", tmp_path / name]):
        text = run(*arguments, "--out", tmp_path / f"{name}{arguments[0]}")[1]
        assert r"a\x1b[2J" in text
        assert not set(text) & set("\x1b\x07\r")


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_no_part_of_a_name_becomes_a_formula(separator, tmp_path):
    names = ["a\r=1+1", "a\n=1+1", "a;=1+1", "a,b; @x", 'a;"=1+1', "a\t+1", "a,=1", " -x"]
    write_summary(pd.DataFrame({"notes": names}, pd.Index(names, name="fund")), tmp_path / "summary.csv")
    lines = (tmp_path / "summary.csv").read_text("utf-8-sig").splitlines()
    assert len(lines) == 1 + len(names)
    cells = [cell for line in lines for cell in next(csv.reader([line], delimiter=separator))]
    assert [cell for cell in cells if cell.lstrip().startswith(tuple("=+-@"))] == []


@pytest.mark.parametrize("refusals", [1, 99])
def test_a_summary_that_another_program_holds_open_loses_nothing(
    run, given_draws, refusals, tmp_path, monkeypatch
):
    replace = Path.replace
    left = iter(range(refusals))

    def as_on_windows(self, target):
        if target.name == "summary.csv" and next(left, None) is not None:
            raise PermissionError(13, "Access is denied")
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    code, text = run("batch", funds(tmp_path, "a.csv", "b.csv"), "--out", tmp_path / "out")
    (table,) = (tmp_path / "out").glob("*.csv")
    assert code == 0 and f"Wrote {table}" in text
    assert ("cannot be replaced" in text) == (table.name == "summary-2.csv") == (refusals > 1)
    assert [jl.load(table.with_name(file)).attrs["name"] for file in pd.read_csv(table)["file"]] == [
        "a.csv",
        "b.csv",
    ]


def test_a_result_that_cannot_be_written_stops_no_other_fund(run, given_draws, tmp_path, monkeypatch):
    replace = Path.replace

    def refusing(self, target):
        if target.name.startswith("a_csv"):
            raise PermissionError(13, "Access is denied")
        return replace(self, target)

    monkeypatch.setattr(Path, "replace", refusing)
    assert run("batch", funds(tmp_path, "a.csv", "b.csv"), "--out", tmp_path / "out")[0] == 1
    summary = pd.read_csv(tmp_path / "out" / "summary.csv")
    assert list(summary["status"] == "failed") == [True, False]
    assert "Access is denied" in summary["notes"][0]


@pytest.mark.slow
def test_a_home_that_cannot_be_written_stops_nothing(tmp_path):
    (tmp_path / "file").touch()
    home = tmp_path / "file" / "home"
    code = """if True:
        import os
        del os.environ["JAX_COMPILATION_CACHE_DIR"]
        import jaxlevy as jl
        from jaxlevy.cli.output import cache_compilations
        cache_compilations()
        assert len(jl.true_path(jl.load("tests/stored/posterior-1.nc"))) == 12
    """
    python(code, HOME=home, XDG_CACHE_HOME=home / "cache", XDG_CONFIG_HOME=home / "config")


@pytest.mark.slow
def test_a_truncated_entry_of_the_compilation_cache_is_replaced(tmp_path):
    code = """if True:
        import sys, jax
        from jaxlevy.cli import app, main, output

        @app.command()
        def double():
            output.cache_compilations()
            for size in (2, 3):
                assert jax.jit(lambda x: 2 * x.sum())(jax.numpy.ones(size)) == 2 * size

        sys.argv = ["jaxlevy", "double"]
        main()
    """
    python(code, JAX_COMPILATION_CACHE_DIR=tmp_path)
    victim, other = tmp_path.glob("jit__lambda*-cache")
    written = other.stat().st_mtime_ns
    half = victim.read_bytes()[: victim.stat().st_size // 2]
    victim.write_bytes(half)
    assert "Warning" not in python(code, JAX_COMPILATION_CACHE_DIR=tmp_path)
    assert victim.stat().st_size > 1.5 * len(half)
    assert other.stat().st_mtime_ns == written
    python(code, JAX_COMPILATION_CACHE_DIR=tmp_path, JAX_RAISE_PERSISTENT_CACHE_ERRORS=1)
