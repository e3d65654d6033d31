"""``compare``, and the findings that ``fit`` writes. The sampler is replaced by draws that are given."""

import sys

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import jaxlevy as jl
from jaxlevy.cli import app
from jaxlevy.results import compat, layout
from tests.made import COV, SIGMA, brownian, brownian_series, replaced

EVIDENCE = {"BrownianMotion": 50.0, "VarianceGamma": 59.0, "NormalInverseGaussian": 60.0}


@pytest.fixture
def calls(monkeypatch):
    def fit(model, data, **settings):
        found.append(settings)
        evidence = {"log_evidence": EVIDENCE[type(model.process).__name__], "log_evidence_error": 0.1}
        random = np.random.default_rng(0)
        result = brownian(data, SIGMA * random.uniform(0.9, 1.1, (2, 200)), shape=(2, 200), **evidence)
        cov = layout.draw_group({"cov": random.uniform(0.9, 1.1, (2, 200, 1, 1)) * COV})
        return replaced(result, posterior=compat.groups(result)["posterior"].assign(cov))

    found = []
    monkeypatch.setattr("jaxlevy.fit", fit)
    for command in ("fit", "compare"):  # it would change JAX's settings for later tests
        monkeypatch.setattr(sys.modules[f"jaxlevy.cli.{command}"], "cache_compilations", lambda: None)
    return found


@pytest.fixture
def file(tmp_path):
    data, path = brownian_series(30, cov=COV / 1e4)[0], tmp_path / "=fund <i>.csv"
    dates = pd.date_range("2020-01-03", periods=30, freq="W-FRI", name="Date")
    pd.DataFrame({"Close": data.end, "High": data.high}, dates).apply(np.exp).to_csv(path)
    return path


def run(*arguments):
    return " ".join(CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout.split())


THREE = ("--process", "brownian", "--process", "vg", "--process", "nig")


def test_processes_are_ranked_and_a_close_call_is_named(calls, file, tmp_path):
    text = run("compare", file, *THREE, "--out", tmp_path / "fits")
    assert "nig 60.00 0.00 - vg 59.00 1.00 0.14 brownian 50.00 10.00 0.14" in text
    assert text.endswith("nig ranks first, but not clearly ahead of vg.")
    assert jl.load(tmp_path / "fits" / "vg.nc").attrs["log_evidence"] == 59
    with pytest.raises(FileExistsError, match="--overwrite"):
        run("compare", file, *THREE, "--out", tmp_path / "fits")
    assert len(calls) == 3


def test_ctrl_c_stops_the_comparison_and_stores_no_partial_fit(calls, file, tmp_path, monkeypatch):
    monkeypatch.setattr("jaxlevy.results.diagnostics.interrupted", lambda _: True)
    assert CliRunner().invoke(app, ["compare", str(file), "--out", str(tmp_path / "fits")]).exit_code == 130
    assert len(calls) == 1 and not list(tmp_path.glob("fits/*"))


@pytest.mark.parametrize(
    ("options", "message"),
    [(("--process", "vg"), "two processes"), (("--process", "levy"), "'nig'"), (("--method", "x"), "'pmmh'")],
)
def test_bad_options_fail_before_any_fit(calls, file, options, message):
    with pytest.raises(ValueError, match=message):
        run("compare", file, *options)
    assert not calls


def test_fit_writes_a_report_and_the_path(calls, file, tmp_path):
    run("fit", file, "--out", tmp_path)
    assert "=fund &lt;i&gt;" in (tmp_path / "report.html").read_text()
    assert "fund" not in (tmp_path / "path.csv").read_text()
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "path.csv")["reported_end"], pd.read_csv(file)["Close"][1:]
    )


@pytest.mark.parametrize("name", ["report.html", "path.csv"])
def test_fit_finds_an_old_result_before_it_starts(calls, file, tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(FileExistsError, match=name):
        run("fit", file, "--out", tmp_path)
    assert not calls
