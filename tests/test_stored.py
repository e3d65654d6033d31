"""Files that released versions wrote must open, whole. Never write the files in tests/stored again."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import jaxlevy as jl
from jaxlevy.inference import chains
from jaxlevy.results import compat
from tests import scripted_fit

STORED = Path(__file__).parent / "stored"


def test_a_fit_of_format_1():
    result = jl.load(STORED / "posterior-1.nc")
    groups = {"posterior", "latent", "sample_stats", "prior", "observed_data", "constant_data"}
    assert set(compat.groups(result)) == groups
    assert result.latent["high"].shape == (2, 12, 12)
    assert float(result.posterior["sigma"].mean()) == pytest.approx(0.39497523)
    assert len(jl.true_path(result)) == 12
    assert np.isfinite(jl.forecast(result, 2, paths=100).quantiles()).all(axis=None)


def test_a_multilevel_result_of_format_1():
    result = jl.load_multilevel(STORED / "multilevel-1.nc")
    assert result.mean["sigma"] == pytest.approx(0.40910433)
    assert list(result.table("sigma")["draws"]) == [24, 24]


def test_a_checkpoint_of_format_1_gives_its_draws_back(tmp_path, monkeypatch):
    monkeypatch.setattr(chains, "map_chains", lambda *_: pytest.fail("A stored step was drawn again."))
    folder = shutil.copytree(STORED / "checkpoint-1", tmp_path / "copy")
    resumed, stored = (
        scripted_fit.fit(checkpoint=folder, chains=2, draws=12, warmup=0),
        jl.load(STORED / "posterior-1.nc"),
    )
    np.testing.assert_array_equal(resumed.posterior["sigma"], stored.posterior["sigma"])
    np.testing.assert_allclose(resumed.latent["end"], stored.latent["end"], atol=1e-6)
