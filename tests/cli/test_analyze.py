"""``jaxlevy analyze`` with its defaults, on series whose truth is known."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import jaxlevy as jl
from tests.fitting.test_many import one_worker

pytestmark = pytest.mark.slow


def analyze(*arguments, code=0):
    run = subprocess.run(
        [sys.executable, "-m", "jaxlevy", "analyze", *map(str, arguments)], capture_output=True
    )
    text = " ".join((run.stdout + run.stderr).decode().split())
    assert run.returncode == code, text
    return text


def test_a_table_of_funds_against_one_of_its_columns(tmp_path):
    random = np.random.default_rng(0)
    market = 0.04 * random.standard_normal(121)
    true = 0.8 * market + 0.02 * random.standard_normal(121)
    returns = {"=Smooth": signal.lfilter([0.5, 0.3, 0.2], 1, true), "Liquid": true, "Market": market}
    dates = pd.date_range("2010-01-31", periods=121, freq="ME", name="Date")
    prices = 100 * np.exp(pd.DataFrame(returns, dates).cumsum())
    prices.to_csv(tmp_path / "funds.csv")
    command = (tmp_path / "funds.csv", "--benchmark", "Market", "--out", tmp_path / "out")
    analyze(*command)
    summary = pd.read_csv(tmp_path / "out" / "summary.csv", index_col="fund")
    assert list(summary.index) == ["'=Smooth", "Liquid"] and list(summary["status"]) == ["ok", "ok"]
    smooth, liquid = (row for _, row in summary.iterrows())
    assert smooth["smoothing_probability"] > 0.99 and liquid["smoothing_probability"] < 0.5
    beta = np.polyfit(market[1:], true[1:], 1)[0]
    assert smooth["beta reported"] < 0.6 * beta
    for row in (smooth, liquid):
        assert row["beta true"] == pytest.approx(beta, abs=0.07)
        assert row["volatility true"] == pytest.approx(true[1:].std() * np.sqrt(12), rel=0.15)
        assert row["file"] in (tmp_path / "out" / "index.html").read_text()
        assert (tmp_path / "out" / row["file"]).with_name("performance.csv").exists()
    with one_worker() as cluster:
        analyze(*command, "--resume", "--scheduler", cluster.scheduler_address)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "out" / "summary.csv", index_col="fund"), summary)


def test_bars_with_a_misprint_then_resume(tmp_path):
    parts = {"gap": jl.Gap(0.005, 1.5), "volatility": jl.Volatility(0.9, 0.3, -0.5)}
    truth = jl.Model(jl.NormalInverseGaussian(0.0, 0.02, 2.0), jl.GaussianNoise(1e-12 * np.eye(2)), **parts)
    data = jl.simulate(truth, 60).data
    end = data.end + 0.2 * (np.arange(60) == 30)
    dates = pd.date_range("2020-01-03", periods=60, freq="W-FRI", name="Date")
    bars = pd.DataFrame({"Open": data.open, "High": data.high, "Close": end}, dates)
    (100 * np.exp(bars)).to_csv(tmp_path / "bars.csv")
    command = (tmp_path / "bars.csv", "--out", tmp_path / "out")
    text = analyze(*command)
    assert "traded price" in text and "No check found a problem" in text
    assert "so there may be none" in text
    path = pd.read_csv(tmp_path / "out" / "path.csv", index_col=0, parse_dates=True)
    assert list(path.index[path["suspect"]]) == [dates[30]]
    assert path["open_error"].abs().max() < 0.01 and path["open"].notna().all()
    table = pd.read_csv(tmp_path / "out" / "performance.csv", index_col=0)
    assert table.loc["error", "true"] < 0.001
    assert "--resume" in analyze(*command, code=1)
    analyze(*command, "--resume")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "out" / "performance.csv", index_col=0), table)
