"""From a folder of quarterly statements to the book's value today, and then to next quarter's."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from scipy import signal

import jaxlevy as jl
from tests.made_funds import level

QUARTERS = 60
RANDOM = np.random.default_rng(0)
MARKET = np.r_[RANDOM.normal(0.02, 0.08, QUARTERS), -0.2, -0.1]
TRUE = 0.8 * MARKET + RANDOM.normal(0, 0.02, (2, QUARTERS + 2))
REPORTS = {
    name: level(signal.lfilter([0.5, 0.3, 0.2], 1, true), "QE")
    for name, true in zip(("=a", "b"), TRUE, strict=True)
}


def write(folder, reports):
    folder.mkdir()
    for name, prices in (reports | {"market": level(MARKET, "QE")}).items():
        prices.rename("NAV").to_csv(folder / f"{name}.csv", index_label="Date")
    (folder / "weights.csv").write_text("fund,weight\n=a,60%\nb,40%\n")
    return folder


@pytest.mark.parametrize(
    ("weights", "message"), [("=a,0.6\nb,0.3", "add up to 0.9"), ("=a,0.6\nc,0.4", "The weights name 'c'")]
)
def test_wrong_weights_are_refused_before_any_fit(run, tmp_path, weights, message):
    folder = write(tmp_path / "funds", REPORTS)
    (folder / "weights.csv").write_text(weights)
    options = ("--benchmark", folder / "market.csv", "--weights", folder / "weights.csv")
    code, text = run("analyze", folder, *options, "--out", tmp_path / "out")
    assert code == 1 and message in text and not (tmp_path / "out").exists()


def test_an_update_needs_an_earlier_run_and_keeps_it(run, tmp_path):
    folder = write(tmp_path / "funds", REPORTS)
    assert "holds no result of analyze" in run("update", folder, folder, "--out", tmp_path / "out")[1]
    assert "Choose another --out" in run("update", folder, folder, "--out", folder, "--overwrite")[1]


@pytest.mark.slow
def test_a_folder_of_statements_and_the_next_quarter(run, tmp_path):
    folder = write(tmp_path / "funds", {name: prices[:-2] for name, prices in REPORTS.items()})
    first, second = tmp_path / "first", tmp_path / "second"
    options = (
        "--benchmark",
        folder / "market.csv",
        "--weights",
        folder / "weights.csv",
        "--risk-free",
        "0.02",
    )
    code, text = run("analyze", folder, *options, "--out", first)
    assert code == 0, text
    whole = np.log1p(np.expm1(TRUE.T) @ [0.6, 0.4])
    figures = pd.read_csv(first / "portfolio.csv", index_col=0)
    assert figures.loc["volatility", "true"] == pytest.approx(2 * whole[:-2].std(), rel=0.1)
    today = pd.read_csv(first / "portfolio_nowcast.csv", index_col=0).iloc[-1]
    value = np.exp(TRUE[:, -4:-2] @ [0.2, 0.5] + TRUE[:, -2:].sum(axis=1)) @ [0.6, 0.4]
    assert today.name == "2016-06-30" and today["true"] == pytest.approx(
        value, abs=today["upper"] - today["lower"]
    )
    assert "On 2016-06-30 the portfolio is worth" in (first / "index.html").read_text()
    (own,) = first.glob("b_csv-*")
    assert "On 2016-06-30 the true value is about" in (own / "report.html").read_text()
    stored = pd.read_csv(own / "nowcast.csv", index_col=0)
    np.testing.assert_allclose(stored, jl.nowcast(jl.load(own), folder / "market.csv"), rtol=1e-6)
    assert "'=a.csv" in pd.read_csv(first / "correlation_true.csv").columns
    book = openpyxl.load_workbook(first / "results.xlsx")
    assert {"Verdicts", "Portfolio", "Risk shares", "Nowcasts"} <= set(book.sheetnames)
    assert [(cell.value, cell.data_type) for cell in book["True returns"][1][1:]] == [
        ("=a.csv", "s"),
        ("b.csv", "s"),
    ]

    later = {name: prices[:-1].copy() for name, prices in REPORTS.items()}
    later["=a"]["2010-06-30"] = 123.45
    before = {file: file.read_bytes() for file in first.rglob("*") if file.is_file()}
    code, text = run("update", first, write(tmp_path / "later", later), "--out", second)
    assert code == 0, text
    assert before == {file: file.read_bytes() for file in before}
    summary = pd.read_csv(second / "summary.csv", index_col=0)
    assert list(summary.index) == ["'=a.csv", "b.csv"]
    restated, moved_on = summary["changes"]
    assert (
        "the close of 2010-06-30 was" in restated
        and "is now 123.45" in restated
        and "fitted again" in restated
    )
    assert "fitted again" not in moved_on and "update" in jl.load(second / own.name).attrs
    new = pd.read_csv(second / "new_returns.csv", index_col=0).loc["b.csv"]
    assert new["return"] == pytest.approx(later["b"].pct_change().iloc[-1], rel=1e-5)
    assert new["broke_95"] and "broke the" in moved_on
    changes = pd.read_csv(second / "changes.csv", index_col=[0, 1]).loc["b.csv"]
    then = pd.read_csv(own / "performance.csv", index_col=0)
    np.testing.assert_allclose(changes["true before"], then["true"], rtol=1e-4)
    assert (second / "portfolio.csv").exists()
