"""Commands from a file to their verdict, with nothing replaced."""

import html
import re

import numpy as np
import pandas as pd
import pytest

import jaxlevy as jl
from jaxlevy.results import diagnostics

pytestmark = pytest.mark.slow


def test_compare_prefers_jumps_for_a_series_that_has_them(run, tmp_path):
    run("simulate", "--out", tmp_path, "--set", "alpha=0.3", "--periods", 30)
    processes = ["--process", "brownian", "--process", "nig"]
    code, text = run("compare", tmp_path / "prices.csv", *processes, "--loo", "--out", tmp_path / "fits")
    assert code == 0, text
    by_evidence, by_prediction = " ".join(text.split()).split("By leave-one-out")
    assert "nig ranks first, clearly" in by_evidence
    assert "nig ranks first" in by_prediction
    for name in ("brownian", "nig"):
        assert f"{name} {jl.load(tmp_path / 'fits' / f'{name}.nc').attrs['log_evidence']:.2f}" in by_evidence


def test_the_demo_is_sound_and_its_report_repeats_its_figures(run, tmp_path):
    code, text = run("demo", "--out", tmp_path)
    assert code == 0, text
    result = jl.load(tmp_path / "posterior.nc")
    assert diagnostics.problems(result) == []
    path = pd.read_csv(tmp_path / "path.csv")
    assert len(path) > 150 and np.allclose(path["end"], path["reported_end"], rtol=0.05)
    assert 0.2 < pd.read_csv(tmp_path / "performance.csv", index_col=0).loc["volatility", "true"] < 0.45
    sentence = re.search(r"The usual reporting error is .*?\.(?= )", " ".join(text.split()))[0]
    assert sentence in " ".join(html.unescape((tmp_path / "report.html").read_text()).split())
