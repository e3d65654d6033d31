"""The true path of a real fit against exact Brownian smoothing, and its table."""

import subprocess
import sys

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import jaxlevy as jl
from jaxlevy.analysis.path import FALSE_ALARMS, write_path
from jaxlevy.results import compat
from tests import exact_brownian
from tests.made import COV, DRIFT, SIGMA, brownian, brownian_series, without

NOISY = 25 * COV
DATES = pd.date_range("2020-01-03", periods=40, freq="W-FRI")
DATA = without(brownian_series(40, cov=NOISY, side="low", dates=DATES)[0], [5], [5, 9])


@pytest.fixture(scope="module")
def fit():
    model = jl.Model(jl.BrownianMotion(DRIFT, dist.LogNormal(np.log(SIGMA), 0.05)), jl.GaussianNoise(NOISY))
    return jl.fit(model, DATA, chains=2, draws=600, warmup=50, particles=128, use_grid=False, thin_paths=2)


def exact_moments():
    nodes, weights = np.polynomial.hermite_e.hermegauss(5)
    sigmas = SIGMA * np.exp(0.05 * nodes)
    weights = weights * np.exp([exact_brownian.log_likelihood(DRIFT, s, NOISY, DATA, 32) for s in sigmas])
    means, scales = np.swapaxes(
        [exact_brownian.smoothed_ends(DRIFT, s, NOISY, DATA, 32) for s in sigmas], 0, 1
    )
    mean = np.average(means, 0, weights)
    return mean, np.sqrt(np.average(scales**2 + (means - mean) ** 2, 0, weights))


def test_early_and_late_periods_match_exact_smoothing(fit):
    mean, scale = exact_moments()
    z = (compat.groups(fit)["latent"][["end"]] - mean) / scale
    for values, exact in ((z, 0), (z**2, 1)):
        ess = compat.ess(values, "mean")["end"]
        assert (
            abs(values["end"].mean(("chain", "draw")) - exact) < 4.2 * values["end"].std() / ess**0.5
        ).all()
        assert ess[:10].mean() > 150  # a degenerate filter would repeat a few early paths


def test_a_stored_fit_gives_the_same_answers_however_it_is_read(fit, tmp_path):
    compat.write(fit, file := tmp_path / "posterior.nc")
    table, ends = jl.true_path(fit), jl.forecast(fit, 2, paths=600).draws["end"]
    for loaded in (jl.load(tmp_path), compat.arviz().from_netcdf(file), xr.open_datatree(file)):
        pd.testing.assert_frame_equal(jl.true_path(loaded), table)
        assert jl.forecast(loaded, 2, paths=600).draws["end"].equals(ends)
    code = "import sys, jaxlevy as jl; print(jl.true_path(jl.load(sys.argv[1]))['end'].sum())"
    other = subprocess.run([sys.executable, "-c", code, file], capture_output=True, text=True, check=True)
    assert float(other.stdout) == pytest.approx(table["end"].sum(), rel=1e-9)


def test_a_slice_of_a_fit(fit):
    late = compat.assemble(
        {
            name: g.sel(draw=slice(501, None), chain=[1]) if name == "posterior" else g
            for name, g in compat.groups(fit).items()
        },
        fit.attrs,
    )
    assert jl.forecast(late, 1, paths=100).draws["draw"].values.tolist() == list(range(502, 600, 2))


def test_load_says_what_is_wrong(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"posterior\.nc"):
        jl.load(tmp_path)
    (tmp_path / "text").write_text("Date,Close")
    with pytest.raises(ValueError, match="as netCDF"):
        jl.load(tmp_path / "text")
    xr.Dataset({"x": 1}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    with pytest.raises(ValueError, match="not the result"):
        jl.load(tmp_path / "other.nc")


def test_the_table_and_its_suspects(tmp_path):
    """Each draw's usual errors are normal quantiles with sd 0.01, so the limit is about 0.048."""
    quantiles = 0.01 * stats.norm.ppf(np.linspace(0, 1, 1003)[1:-1])
    errors = quantiles[(np.arange(1001)[:, None] + 25 * np.arange(40)) % 1001, None].repeat(2, axis=-1)
    errors[:, 7, 0] += 0.07
    errors[:, 20, 1] -= 0.065
    errors[:, 30, 0] += 0.03  # its sign is clear, but one of 80 usual errors may be as large
    errors[:, 33, 0] += 0.012
    errors[:, 35, 0] *= 12  # large, though its sign is not clear
    paths = np.nan_to_num(np.c_[DATA.end, DATA.low], nan=4.0) - errors
    fit = brownian(DATA, paths=paths, shape=(1, 1001))
    table = jl.true_path(fit, 0.8)
    assert table.index[table["suspect"]].tolist() == DATES[[7, 20, 35]].tolist()
    expected = 0.07 + 0.01 * stats.norm.ppf([0.1, 0.5, 0.9])
    row = table.iloc[7]
    np.testing.assert_allclose(
        row[["end_error_lower", "end_error", "end_error_upper"]].tolist(), np.expm1(expected), atol=1e-4
    )
    np.testing.assert_allclose(
        row[["end_upper", "end", "end_lower"]].tolist(), np.exp(DATA.end[7] - expected), rtol=1e-4
    )
    assert table.iloc[5].isna().sum() == 8  # two reports, and two errors with their limits
    write_path(jl.true_path(fit), tmp_path / "path.csv")
    stored = pd.read_csv(tmp_path / "path.csv", index_col="date")
    assert stored.index[7] == "2020-02-21"
    np.testing.assert_allclose(stored["low"], table["low"], rtol=1e-9)


def test_errors_that_are_known_well_are_not_suspect_for_that():
    errors = np.linspace(-0.01, 0.01, 40)[:, None] + np.linspace(-1e-4, 1e-4, 100)[:, None, None]
    fit = brownian(DATA, paths=np.nan_to_num(np.c_[DATA.end, DATA.low], nan=4.0) - errors)
    assert not jl.true_path(fit)["suspect"].any()


@pytest.mark.parametrize("periods", [24, 96])
@pytest.mark.parametrize("known", [0.5, 0.999])
def test_few_clean_series_have_any_suspect_period(periods, known):
    """The draws are an exact posterior of Gaussian errors, of whose variance the reports tell this share."""
    random = np.random.default_rng(0)
    data = brownian_series(periods)[0]
    series = 100
    alarms = 0
    for _ in range(series):
        told = np.sqrt(known) * random.standard_normal((periods, 2))
        errors = 0.01 * (told + np.sqrt(1 - known) * random.standard_normal((1, 100, periods, 2)))
        fit = brownian(data, paths=np.c_[data.end, data.high] - errors, shape=(1, 100))
        alarms += jl.true_path(fit)["suspect"].any()
    assert stats.binomtest(alarms, series, FALSE_ALARMS, "greater").pvalue > 1e-3
