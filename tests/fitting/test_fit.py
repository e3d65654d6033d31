import io
import time
import warnings

import chex
import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
import xarray as xr
from rich.console import Console
from scipy import special, stats

import jaxlevy as jl
from jaxlevy.fitting import preparation, progress
from jaxlevy.model.covariance import covariance_prior
from jaxlevy.results import compat, diagnostics, layout
from jaxlevy.runtime import devices
from jaxlevy.runtime.chains import Chains
from tests import brownian_posterior, exact_brownian
from tests.references import assert_posterior_mean, assert_posterior_moments

MODEL, DATA = brownian_posterior.problem()
PARTICLES = {"sticks": 25, "use_grid": False, "particles": 64}


def quiet_fit(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jl.FitWarning)
        return jl.fit(*arguments, **options)


def assert_exact(result):
    draws = {**result.posterior, "last_end": result.latent["end"][..., -1]}
    for name, mean in brownian_posterior.means().items():
        assert_posterior_moments(draws[name], mean, brownian_posterior.variances()[name])


@pytest.fixture(scope="module")
def result():
    return jl.fit(MODEL, DATA, **PARTICLES)


@pytest.mark.parametrize(
    "options",
    [
        PARTICLES,
        PARTICLES | {"moves": "random_walk"},
        PARTICLES | {"moves": "correlated", "draws": 2000},
        {"method": "pmmh-paper", "sticks": 25, "particles": 128},
        pytest.param({"method": "wiener-hopf"}, marks=pytest.mark.slow),
        pytest.param({"sticks": 25, "particles": 64}, marks=pytest.mark.slow),
    ],
    ids=["default mix", "random walk", "correlated", "paper", "wiener-hopf", "located on the grid"],
)
def test_the_posterior_is_the_exact_brownian_one(options):
    assert_exact(jl.fit(MODEL, DATA, **options))
    assert not jax.config.read("jax_enable_x64")


def test_one_chain_is_tuned_as_well_as_several(result):
    alone = jl.fit(MODEL, DATA, chains=1, draws=2000, **PARTICLES)
    assert_exact(alone)
    assert diagnostics.problems(alone) == []
    assert alone.sample_stats["accepted"].mean() > 0.8 * result.sample_stats["accepted"].mean()


def covariances_by_importance(data, volatility, count=4_000_000):
    """Draws of (var end, cov, var high) from the default prior, weighted in NumPy.

    The ends' errors are drawn, and each true high is integrated out: twice the rise less the move has a Rayleigh tail,
    and is reported with a Gaussian error. Drawing the high would give rare, huge weights where its own error is small.
    """
    random = np.random.default_rng(1)
    scale = volatility * (0.005 + random.lognormal(np.log(0.1), 1.2, count))
    slope = random.normal(0.7, 0.6, count)
    rest = volatility * (0.005 + random.lognormal(np.log(0.04), 1.5, count))
    before = 0.0
    log_weights = 0.0
    for end, high in zip(data.end, data.high, strict=True):
        error = random.normal(0, scale)  # the end's, which fixes the true end
        move = end - error - before
        travel = 2 * (high - slope * error - before) - move
        spread = np.hypot(0.1, 2 * rest)
        mean, deviation = travel * (0.1 / spread) ** 2, 0.1 * 2 * rest / spread
        score = (mean - np.abs(move)) / deviation
        beyond = mean * special.ndtr(score) + deviation * stats.norm.pdf(score)
        log_weights += stats.norm.logpdf(travel, 0, spread) + np.log(np.maximum(beyond, 1e-300))
        before = end - error
    return {"scale": np.log(scale), "slope": slope, "rest": np.log(rest)}, special.softmax(log_weights)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["pmmh", "wiener-hopf"])
def test_the_posterior_of_cov_is_that_of_importance_sampling(method):
    data = jl.Observations([0.12, -0.03, 0.2, 0.05, 0.1], [0.1, 0.2, 0.31, 0.12, 0.25])
    model = jl.Model(jl.BrownianMotion(0.0, 0.1), jl.GaussianNoise(covariance_prior(1.0)))
    cov = jl.fit(model, data, method, thin_paths=None).posterior["cov"].values
    slope = cov[..., 0, 1] / cov[..., 0, 0]
    rest = cov[..., 1, 1] - slope * cov[..., 0, 1]
    found = {"scale": np.log(cov[..., 0, 0]) / 2, "slope": slope, "rest": np.log(rest) / 2}
    draws, weights = covariances_by_importance(data, 1.0)
    assert 1 / np.sum(weights**2) > 2000
    for name, values in draws.items():
        centre = weights @ values
        for power in (1, 2):
            terms = (values - centre) ** power
            error = np.linalg.norm(weights * (terms - weights @ terms))
            assert_posterior_mean((found[name] - centre) ** power, weights @ terms, error)


@pytest.mark.slow
def test_the_time_is_foretold_and_a_faster_method_named(monkeypatch, capsys):
    """By a clock that runs only while chains do: 0.2 s for a step with particles, and 1 ms on the grid."""
    clock = [0.0]
    compute = Chains.compute_chunk

    def timed(self, tuning, job, size):
        def late(*arguments):
            clock[0] += size * (0.2 if self.posterior.likelihood.random else 0.001)
            return map_chains(*arguments)

        monkeypatch.setattr(devices, "map_chains", late)
        return compute(self, tuning, job, size)

    map_chains = devices.map_chains
    monkeypatch.setattr(Chains, "compute_chunk", timed)
    monkeypatch.setattr(time, "perf_counter", lambda: clock[0])
    for use_grid in (True, False):
        jl.fit(MODEL, DATA, draws=900, progress=True, **PARTICLES | {"use_grid": use_grid})
        before_sampling = capsys.readouterr().err.split("s  sampling")[0]
        assert "Sampling will take about 3 minutes." in before_sampling
        assert ("--method wiener-hopf" in before_sampling) == use_grid


def test_an_impossible_close_is_named_in_one_warning():
    data = jl.Observations(DATA.end + 50 * (np.arange(12) == 6), DATA.high)
    with pytest.warns(jl.FitWarning) as caught:
        jl.fit(MODEL, data, draws=100, **PARTICLES)
    text = " ".join(str(warning.message) for warning in caught)
    assert text.count("period 7 (index 6) is impossible") == 1
    assert "particles" not in text and "Try draws" not in text


@pytest.mark.slow
def test_a_narrow_prior_and_the_evidence():
    model = jl.Model(jl.BrownianMotion(1.0, dist.Uniform(0.4, 0.45)), MODEL.noise)
    sigmas = np.linspace(0.4, 0.45, 11)[1::2]
    density = np.exp([exact_brownian.log_likelihood(1, sigma, model.noise.cov, DATA) for sigma in sigmas])
    result = jl.fit(model, DATA, **PARTICLES)
    assert_posterior_mean(result.posterior["sigma"], density @ sigmas / density.sum())
    assert (
        abs(result.attrs["log_evidence"] - np.log(density.mean()))
        < 4.5 * result.attrs["log_evidence_error"]
        < 0.2
    )


def test_the_same_seed_gives_the_same_draws_and_thinning_keeps_them(result):
    again, other = (
        quiet_fit(MODEL, DATA, draws=100, seed=seed, thin_paths=7, **PARTICLES) for seed in (0, 2**32)
    )
    np.testing.assert_array_equal(again.posterior["sigma"], result.posterior["sigma"][:, :100])
    np.testing.assert_array_equal(again.latent["high"], result.latent["high"][:, :100:7])
    np.testing.assert_array_equal(again.latent["draw"], np.arange(0, 100, 7))
    assert not np.isin(other.posterior["sigma"], result.posterior["sigma"]).all()
    assert len(np.unique(result.posterior["sigma"][:, -1])) == 4


def test_a_result_survives_netcdf(tmp_path):
    dates = np.datetime64("2024-01-05") + np.arange(12) * np.timedelta64(7, "D")
    result = quiet_fit(MODEL, jl.Observations(DATA.end, DATA.high, dates=dates), draws=20, **PARTICLES)
    result.to_netcdf(str(tmp_path / "fit.nc"))
    loaded = compat.arviz().from_netcdf(tmp_path / "fit.nc")
    for name, group in compat.groups(result).items():
        xr.testing.assert_identical(compat.groups(loaded)[name], group)
    np.testing.assert_equal(layout.settings_of(loaded), result.attrs)
    assert result.attrs["format_version"] == 1
    np.testing.assert_array_equal(layout.data_of(loaded).dates, dates)
    assert list(compat.arviz().summary(loaded).index) == ["drift", "sigma"]


def test_new_data_and_priors_do_not_compile_again(result, compilations):
    model = jl.Model(
        jl.BrownianMotion(dist.Normal(0.5, 1.0), dist.LogNormal(0.0, 1.0)), jl.GaussianNoise(np.eye(2) / 9)
    )
    compilations()
    quiet_fit(model, jl.Observations(DATA.end / 2, DATA.high / 2), draws=30, seed=5, **PARTICLES)
    assert not compilations()


class Brittle(jl.BrownianMotion):
    def clock(self, key, t):
        return jnp.where(self.drift > 1.0, jnp.nan, t)


@pytest.mark.slow
def test_invalid_proposals_are_rejected_and_counted():
    result = quiet_fit(
        jl.Model(Brittle(dist.Normal(0, 2), dist.Normal(0, 1)), MODEL.noise), DATA, draws=300, **PARTICLES
    )
    steps = result.sample_stats
    assert result.posterior["drift"].max() <= 1 and result.posterior["sigma"].min() > 0
    assert steps["invalid"].any() and not (steps["invalid"] & steps["accepted"]).any()
    assert np.isfinite(steps["lp"]).all() and np.isfinite(result.latent["end"]).all()


class Bounded(jl.Noise):
    def log_density(self, error, observed):
        return jnp.where(
            jnp.all((jnp.abs(error) < 1) | ~observed, axis=-1), -np.log(2) * observed.sum(), -jnp.inf
        )


def test_with_no_finite_start_the_period_is_named():
    high = DATA.high - 5 * (np.arange(12) == 6)
    with pytest.raises(ValueError, match=r"period 7 \(index 6\) is impossible"):
        jl.fit(
            jl.Model(MODEL.process, Bounded()),
            jl.Observations(DATA.end, high),
            proposal="bootstrap",
            use_grid=False,
        )


def test_a_degenerate_filter_and_short_chains_warn():
    model = jl.Model(MODEL.process, jl.GaussianNoise(1e-5 * np.eye(2)))
    with pytest.warns(jl.FitWarning) as caught:
        jl.fit(model, DATA, method="pmmh-paper", sticks=25, particles=128, draws=300, warmup=20)
    text = " ".join(str(warning.message) for warning in caught)
    for symptom in ("filter is degenerate", "chains disagree", "Too few effective", "stuck"):
        assert symptom in text


def test_a_grid_that_is_wrong_at_the_draws_alone_gives_a_warning(monkeypatch):
    check = preparation.checked_at_draws

    def wrong_on_the_finer_grid(*_):
        return lambda likelihood, points: 5 * likelihood.level * points[:, 1:]

    def check_with_that_error(*arguments):
        monkeypatch.setattr(preparation, "evaluator", wrong_on_the_finer_grid)
        return check(*arguments)

    monkeypatch.setattr(preparation, "checked_at_draws", check_with_that_error)
    with pytest.warns(jl.FitWarning, match="grid is too coarse"):
        assert jl.fit(MODEL, DATA, "wiener-hopf", draws=200).attrs["grid_error"] < 0.1


def test_a_healthy_fit_has_no_problem(result):
    assert diagnostics.problems(result) == []


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "nuts"}, "method must be one of"),
        ({"chains": 0}, "chains"),
        ({"draws": 1.5}, "draws"),
        ({"moves": {"gibbs": 1}}, "move must be one of"),
        ({"moves": {"independent": -1}}, "negative"),
        ({"method": "wiener-hopf", "particles": 5}, "no particles"),
        ({"memory_budget": -1}, "memory_budget"),
        ({"particles": 10**11}, r"needs about [\d,.]+ GB.*Lower particles"),
        ({"draws": 10**11}, r"need about [\d,.]+ GB.*Lower draws"),
    ],
)
def test_bad_requests_are_refused_before_anything_compiles(options, message, compilations):
    with pytest.raises((ValueError, MemoryError), match=message):
        jl.fit(MODEL, DATA, **options)
    assert not compilations()


@pytest.mark.slow
def test_the_kernel_is_a_pure_pair_that_scans_and_vmaps():
    chex.clear_trace_counter()
    moves, centre = {"independent": 1, "correlated": 1}, {"drift": 1.0, "sigma": 0.4}
    options = {"centre": centre, "moves": moves, "particles": 64, "sticks": 25, "path": True}
    init, step = jl.pmmh_kernel(MODEL, DATA, [0.2, 0.4], **options)

    @jax.jit
    @jax.vmap
    @chex.assert_max_traces(n=1)
    def chain(key):
        keys = jax.random.split(key, 801)
        return jax.lax.scan(lambda state, key: (step(key, state)[0], state), init(keys[0], centre), keys[1:])[
            1
        ]

    states = chain(jax.random.split(jax.random.key(0), 4))
    for name, draws in {"sigma": states.parameters["sigma"], "last_end": states.path[..., -1, 0]}.items():
        exact = (brownian_posterior.means()[name], brownian_posterior.variances()[name])
        assert_posterior_moments(draws[:, 50:], *exact)


def test_one_bar_serves_many_chains(monkeypatch):
    screen = io.StringIO()
    monkeypatch.setattr(progress, "Console", lambda **_: Console(file=screen, force_terminal=True, width=100))
    with progress.progress_bar(None, 1000) as bar:
        bar.stage("warming up", 10)(10)
        bar.stage("sampling", 200)(64)
    assert "1000 chains: sampling" in screen.getvalue() and "64 steps" in screen.getvalue()


def test_many_short_chains_are_exact():
    many = jl.fit(MODEL, DATA, chains=256, draws=4, **PARTICLES)
    assert many.posterior["sigma"].shape == (256, 4)
    assert diagnostics.problems(many) == []
    for name in ("drift", "sigma"):
        exact = (brownian_posterior.means()[name], brownian_posterior.variances()[name])
        assert_posterior_moments(many.posterior[name].values.reshape(4, -1), *exact)
    assert len(np.unique(many.posterior["sigma"][:, 0])) > 200


def test_chains_begin_at_init():
    init = {"drift": 1.0, "sigma": np.array([0.3, 0.35, 0.4, 0.45])}
    options = {"moves": "random_walk", "warmup": 0, "draws": 1}
    first = quiet_fit(MODEL, DATA, init=init, **options, **PARTICLES)
    stayed = ~first.sample_stats["accepted"].values[:, 0]
    assert stayed.any()
    np.testing.assert_allclose(first.posterior["sigma"][stayed, 0], init["sigma"][stayed], rtol=1e-5)
    assert_exact(jl.fit(MODEL, DATA, init={"drift": 2.0, "sigma": 1.0}, **PARTICLES))


@pytest.mark.parametrize(
    ("init", "message"),
    [
        ({"sigma": 0.4}, "lacks drift"),
        ({"drift": 1.0, "sigma": -1.0}, "support"),
        ({"drift": 1.0, "sigma": [0.3, 0.4]}, "each of the 4 chains"),
        ({"drift": 1.0, "sigma": 0.4, "rho": 0.0}, "init names rho"),
    ],
)
def test_a_bad_init_is_refused(init, message):
    with pytest.raises(ValueError, match=message):
        jl.fit(MODEL, DATA, init=init)


@pytest.mark.slow
def test_one_more_period_does_not_compile_again(compilations):
    truth = jl.Model(jl.BrownianMotion(1.0, 0.4), MODEL.noise)
    data = jl.simulate(truth, 31).data
    quiet_fit(MODEL, jl.Observations(data.end[:30], data.high[:30]), draws=20, **PARTICLES)
    compilations()
    quiet_fit(MODEL, data, draws=20, **PARTICLES)
    assert not compilations()
