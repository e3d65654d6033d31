"""Results on full disks, beside locked files, after damage, and with priors that hold other laws."""

import json
import re
from pathlib import Path

import numpy as np
import numpyro.distributions as dist
import pytest
import xarray as xr
from scipy.special import logsumexp

import jaxlevy as jl
from jaxlevy.analysis import ranking
from jaxlevy.cli.results import FIT_FILES, write_posterior
from jaxlevy.results import compat, layout, models, priors
from jaxlevy.results.draws import Draws
from tests.made import COV, brownian, brownian_series, made, replaced

DATA = brownian_series(30)[0]
RESULT = brownian(DATA, paths=np.random.default_rng(0).normal(4, 0.1, (2, 100, 30, 2)))


def test_a_write_that_fails_names_the_file_and_the_cause_and_spoils_no_later_one(tmp_path):
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, before[1]))
    try:
        with pytest.raises(
            OSError, match=re.escape(f"Cannot write {tmp_path / 'posterior.nc'} (File too large)")
        ):
            write_posterior(RESULT, tmp_path, FIT_FILES)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert not list(tmp_path.iterdir())
    write_posterior(RESULT, tmp_path, FIT_FILES)
    xr.testing.assert_identical(*(compat.groups(x)["latent"] for x in (jl.load(tmp_path), RESULT)))


def test_a_new_posterior_never_stands_beside_a_locked_old_table(tmp_path, monkeypatch):
    unlink = Path.unlink

    def as_on_windows(self, missing_ok=False):
        if self.name == "path.csv":
            raise PermissionError(13, "Access is denied")
        unlink(self, missing_ok)

    for name in FIT_FILES:
        (tmp_path / name).write_text("old")
    monkeypatch.setattr(Path, "unlink", as_on_windows)
    with pytest.raises(OSError, match=r"path\.csv \(Access is denied\).*--resume"):
        write_posterior(RESULT, tmp_path, FIT_FILES)
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == dict.fromkeys(FIT_FILES, "old")


@pytest.mark.parametrize("whole", [0.002, 0.05, 0.5, 0.9, 0.99])
def test_a_file_whose_tail_is_zeros_is_called_unreadable(tmp_path, whole):
    file = tmp_path / "posterior.nc"
    compat.write(RESULT, file)
    content = file.read_bytes()
    file.write_bytes(content[: int(whole * len(content))].ljust(len(content), b"\0"))
    with pytest.raises(ValueError, match=r"Cannot read .*posterior\.nc"):
        jl.load(file)


HALVES = dist.Categorical(np.array([0.3, 0.7]))


@pytest.mark.parametrize(
    ("prior", "in_checkpoints"),
    [
        (dist.TruncatedNormal(0.02, 0.01, low=0.0), "LeftTruncatedDistribution(low=0.0)"),
        (
            dist.TruncatedCauchy(0.02, 0.01, low=0.0, high=1.0),
            "TwoSidedTruncatedDistribution(low=0.0, high=1.0)",
        ),
        (dist.MixtureSameFamily(HALVES, dist.LogNormal(np.array([-4.0, -3.0]), 0.5)), "MixtureSameFamily()"),
        (dist.MixtureGeneral(HALVES, [dist.HalfNormal(0.05), dist.HalfCauchy(0.01)]), "MixtureGeneral()"),
    ],
)
def test_a_result_restates_a_prior_that_holds_other_laws(prior, in_checkpoints):
    process = jl.BrownianMotion(0.0, prior)
    sigma = np.linspace(0.01, 0.05, 8).reshape(2, 4)
    result = made(process, DATA, {"sigma": sigma}, shape=(2, 4), paths=None)
    logs = np.log(sigma) + (np.log1p(-sigma) if hasattr(prior, "high") else 0)  # of the Jacobian
    stats = layout.draw_group(
        {"lp": np.asarray(prior.log_prob(sigma)) + logs, "total_log_likelihood": 0 * sigma}
    )
    restated = priors.model_of(Draws.of(replaced(result, sample_stats=stats))).priors["sigma"]
    np.testing.assert_allclose(restated.log_prob(sigma), prior.log_prob(sigma), rtol=1e-5)
    assert f'"{in_checkpoints}"' in json.dumps(models.describe(jl.Model(process, jl.GaussianNoise(COV))))


def scored(terms):
    return replaced(
        brownian(DATA, np.random.default_rng(0).uniform(0.02, 0.03, (2, 100))),
        log_likelihood=layout.draw_group({"reports": terms}),
    )


def test_leave_one_out_scores_repeated_draws_and_calls_them_unreliable():
    terms = np.random.default_rng(1).normal(-1, 0.1, (2, 100, 3))
    terms[0, :60, 1] = -1.5
    terms[..., 2] = -1
    scores, unreliable = compat.loo(scored(terms))
    np.testing.assert_allclose(scores, np.log(200) - logsumexp(-terms, axis=(0, 1)), atol=2e-3)
    assert unreliable.tolist() == [False, True, False]


def test_a_term_that_is_nan_flatters_no_fit(monkeypatch):
    monkeypatch.setattr(compat, "loo", lambda terms: (np.array(terms), np.isnan(terms)))
    table = ranking.by_leave_one_out({"broken": [-1.0, np.nan, -1.0], "sound": [-1.0, -1.0, -1.0]})
    assert list(table.index) == ["sound", "broken"]
    assert table.loc["broken", ["elpd_loo", "behind"]].isna().all()
