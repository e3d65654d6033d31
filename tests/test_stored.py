"""Files that released versions wrote must open, whole. Never write the files in tests/stored again."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import jaxlevy as jl
from jaxlevy.results import compat
from jaxlevy.runtime import chains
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


def screened(folder, draws):
    options = {"chains": 2, "warmup": 8, "use_grid": True, "thin_paths": None}
    return float(scripted_fit.fit(checkpoint=folder, draws=draws, **options).posterior["sigma"].mean())


def multilevel(folder, draws):
    options = {"chains": 2, "warmup": 8, "functions": None}
    return float(scripted_fit.multilevel(checkpoint=folder, draws=draws, **options).mean["sigma"])


class Drawn(Exception):
    pass


@pytest.mark.parametrize(
    ("name", "run", "mean"),
    [
        ("checkpoint-1-screened", screened, 0.37227605),
        ("checkpoint-2", screened, 0.39410064),
        ("checkpoint-1-multilevel", multilevel, 0.38619852),
    ],
)
def test_a_checkpoint_goes_on_with_the_proposals_of_its_release(name, run, mean, tmp_path, monkeypatch):
    def refuse(function, kernel, shared, *_):
        raise Drawn(shared[2])

    monkeypatch.setattr(chains, "map_chains", refuse)
    folder = shutil.copytree(STORED / name, tmp_path / "copy")
    assert run(folder, 10) == pytest.approx(mean)
    with pytest.raises(Drawn) as caught:
        run(folder, 11)
    used = caught.value.args[0]
    values = {f"tuning.{key}": x for key, x in used._asdict().items()}
    values |= {f"tuning.parts.{key}": x for key, x in values.pop("tuning.parts")._asdict().items()}

    def holds_them(path):
        with np.load(path) as stored:
            same = all(np.allclose(stored[key], values[key], 1e-3, 1e-5) for key in values if key in stored)
            return same and ("tuning.parts.weights" in stored or not used.parts.weights.any())

    assert any(map(holds_them, folder.glob("*.npz")))
