"""The commands and ``jl.analyze`` say the same of a series."""

import numpy as np
import pandas as pd
import pytest

import jaxlevy as jl
from tests.analysis.test_verdict import SHOCKS, SIGMA, fit_of
from tests.report.fits import words


@pytest.mark.slow
def test_every_output_carries_the_one_verdict(run, tmp_path, monkeypatch):
    returns = SHOCKS + SIGMA * np.sin(np.arange(120) * np.pi / 6)

    def given_draws(data, *_, **__):
        return fit_of(
            np.diff(data.end, prepend=data.start), choices="Made.", parts={"gap": jl.Gap(1e-5, 1.0)}
        )

    for module in ("fitting.analyze", "cli.analyze_many"):
        monkeypatch.setattr(f"jaxlevy.{module}.analyze_observations", given_draws)
    dates = pd.date_range("2009-12-31", periods=121, freq="ME", name="Date")
    prices = pd.Series(np.exp(np.r_[0, returns.cumsum()]), dates, name="Houses")
    (tmp_path / "funds").mkdir()
    prices.to_csv(tmp_path / "funds" / "houses.csv")

    with pytest.warns(UserWarning) as caught:
        attrs = jl.analyze(prices).attrs
    (warning,) = (each for each in caught if each.category is jl.FitWarning)
    assert (attrs["name"], attrs["status"], warning.filename) == ("Houses", "doubtful", __file__)
    terminal = run("analyze", tmp_path / "funds" / "houses.csv", "--out", tmp_path / "one")[1]
    of_folder = run("analyze", tmp_path / "funds", "--out", tmp_path / "many")[1]
    row = pd.read_csv(tmp_path / "many" / "summary.csv").iloc[0]
    stored = jl.load(tmp_path / "one").attrs
    pages = [
        tmp_path / "one" / "report.html",
        tmp_path / "many" / "index.html",
        tmp_path / "many" / row["file"],
    ]
    texts = [str(warning.message), terminal, of_folder, f"{row['verdict']} {row['notes']}"]
    texts += [
        stored["verdict"] + stored["verdict_reasons"],
        *(words(page.read_text("utf-8")) for page in pages),
    ]
    for text in texts:
        for sentence in (attrs["verdict"], *attrs["verdict_reasons"].splitlines()):
            assert sentence in " ".join(text.split())
    assert row["status"] == "doubtful"
    assert row["sharpe expected lower"] < row["sharpe lower"] - 0.4
