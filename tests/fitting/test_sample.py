"""``sample`` and ``to_result``, against posteriors that quadrature gives."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import jaxlevy as jl
from jaxlevy.data import stale
from jaxlevy.fitting import filter_error, populations, pure
from jaxlevy.mcmc import ensemble
from jaxlevy.results import compat, diagnostics
from jaxlevy.runtime import devices
from tests import brownian_posterior

ERROR = 0.004
NOISE = jl.GaussianNoise(ERROR**2 * np.eye(2))
PERIODS = 40
KEY = jax.random.key(0)


def model_with(drift=None, sigma=None):
    process = jl.BrownianMotion(drift or dist.Normal(0.0, 0.01), sigma or dist.LogNormal(-4.0, 0.5))
    return jl.Model(process, NOISE)


def closes(seed=0, drift=0.004, missing=(3, 17, 18)):
    random = np.random.default_rng(seed)
    end = np.cumsum(random.normal(drift, 0.02, PERIODS)) + random.normal(0, ERROR, PERIODS)
    end[list(missing)] = np.nan
    return jl.Observations(end)


def by_quadrature(data, log_prior, drifts=(-0.03, 0.03), sigmas=(0.005, 0.08)):
    """The log evidence, and the posterior's weights on a grid. The closes are one multivariate normal."""
    drift, sigma = np.meshgrid(np.linspace(*drifts, 601), np.linspace(*sigmas, 301), indexing="ij")
    times = np.flatnonzero(~np.isnan(data.end)) + 1.0
    spectrum, axes = np.linalg.eigh(np.minimum.outer(times, times))
    residuals = data.end[~np.isnan(data.end)] @ axes - drift[..., None] * (times @ axes)
    deviations = np.sqrt(sigma[..., None] ** 2 * spectrum + ERROR**2)
    logs = stats.norm.logpdf(residuals, 0, deviations).sum(axis=-1) + log_prior(drift, sigma)
    cell = np.ptp(drifts) / 600 * np.ptp(sigmas) / 300
    return special.logsumexp(logs) + np.log(cell), special.softmax(logs), {"drift": drift, "sigma": sigma}


def usual_prior(drift, sigma):
    return stats.norm.logpdf(drift, 0, 0.01) + stats.lognorm.logpdf(sigma, 0.5, scale=np.exp(-4))


def assert_mean(draws, exact):
    """The walkers are independent chains, so their means give the Monte Carlo error."""
    means = np.asarray(draws, float).mean(axis=1)
    assert means.mean() == pytest.approx(exact, abs=4.5 * means.std() / np.sqrt(len(means)))


def assert_exact(run, exact):
    log_evidence, weights, grids = exact
    assert run.converged
    for name, grid in grids.items():
        centre = np.sum(weights * grid)
        assert_mean(run.parameters[name], centre)
        assert_mean((run.parameters[name] - centre) ** 2, np.sum(weights * (grid - centre) ** 2))
    # Each of the bridge's two means has a relative error under 1 / sqrt(its terms), of which a quarter are proposals.
    assert run.log_evidence == pytest.approx(log_evidence, abs=4.5 * np.sqrt(8 / run.stats["lp"].size))


@pytest.fixture(scope="module")
def run():
    return jl.sample(KEY, model_with(), closes())


def test_the_posterior_and_the_evidence_are_those_of_quadrature(run):
    assert run.parameters["sigma"].shape == (256, 64)
    assert run.parameters["sigma"].dtype == np.float32
    assert_exact(run, by_quadrature(closes(), usual_prior))


def test_a_likelihood_of_your_own_is_the_one_that_is_sampled():
    """It ignores the noise, so the built-in one would give another posterior. It gives NaN for a negative drift."""

    def own(process, noise, data):
        each = jax.scipy.stats.norm.logpdf(jnp.diff(data.end), process.drift, process.sigma)
        return each.sum() + 0 * jnp.log(process.drift)

    data = closes(missing=())
    model = jl.Model(model_with().process, jl.GaussianNoise(0.05**2 * np.eye(2)))
    drift, sigma = np.meshgrid(
        np.linspace(2.5e-5, 0.029975, 600), np.linspace(0.005, 0.08, 301), indexing="ij"
    )
    logs = usual_prior(drift, sigma) + sum(stats.norm.logpdf(x, drift, sigma) for x in np.diff(data.end))
    exact = (
        special.logsumexp(logs) + np.log(5e-5 * 2.5e-4),
        special.softmax(logs),
        {"drift": drift, "sigma": sigma},
    )
    assert_exact(jl.sample(KEY, model, data, likelihood=own), exact)


def test_a_likelihood_of_your_own_gets_the_optional_parts_and_must_give_one_number():
    model = dataclasses.replace(model_with(), gap=jl.Gap(0.004, 1.0))

    def by_period(process, noise, data, *, gap):
        return data.end * gap.scale

    with pytest.raises(TypeError, match="one real number"):
        jl.sample(KEY, model, closes(), likelihood=by_period)
    with pytest.raises(TypeError, match="must be a function"):
        jl.sample(KEY, model, closes(), likelihood="kalman")


def test_a_prior_far_from_the_data(run):
    """The data lie 40 of the prior's standard deviations away."""

    def log_prior(drift, sigma):
        return stats.norm.logpdf(drift, 0, 0.01) + stats.lognorm.logpdf(sigma, 0.1, scale=np.exp(-8))

    far = jl.sample(KEY, model_with(sigma=dist.LogNormal(-8.0, 0.1)), closes())
    assert_exact(far, by_quadrature(closes(), log_prior, (-0.01, 0.02), (0.002, 0.01)))


@pytest.mark.slow
def test_it_maps_over_keys_and_data_sets_under_jit():
    sets = [closes(1), closes(2, missing=()), closes(3, drift=-0.01)]
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *sets)
    fit = jax.vmap(functools.partial(jl.sample, chains=128, draws=32), (0, None, 0))
    runs = jax.jit(fit)(jax.random.split(KEY, 3), model_with(), stacked)
    for index, data in enumerate(sets):
        assert_exact(jax.tree.map(lambda x, i=index: x[i], runs), by_quadrature(data, usual_prior))
    with pytest.raises(ValueError, match="one run and one series"):
        jl.to_result(runs, model_with(), sets[0])


@pytest.mark.slow
def test_two_distant_modes_get_their_shares():
    """The modes lie 60 of their standard deviations apart."""
    laws = dist.Normal(np.array([-0.004, 0.008]), 0.0002)
    model = model_with(drift=dist.MixtureSameFamily(dist.Categorical(np.array([0.5, 0.5])), laws))

    def log_prior(drift, sigma):
        modes = np.logaddexp(*(stats.norm.logpdf(drift, centre, 0.0002) for centre in (-0.004, 0.008)))
        return modes + np.log(0.5) + stats.lognorm.logpdf(sigma, 0.5, scale=np.exp(-4))

    _, weights, grids = exact = by_quadrature(closes(), log_prior, (-0.01, 0.01))
    share = weights[grids["drift"] > 0.002].sum()
    assert 0.1 < share < 0.9
    run = jl.sample(KEY, model, closes())
    assert_mean(run.parameters["drift"] > 0.002, share)
    assert_exact(run, exact)


@pytest.mark.slow
def test_improper_priors():
    model = model_with(
        *(dist.ImproperUniform(x, (), ()) for x in (dist.constraints.real, dist.constraints.positive))
    )
    assert_exact(jl.sample(KEY, model, closes()), by_quadrature(closes(), lambda *_: 0.0))


@pytest.mark.slow
def test_the_papers_model_with_highs_is_sampled_in_float64():
    model, data = brownian_posterior.problem()
    with pytest.raises(RuntimeError, match="needs float64"):
        jax.jit(jl.sample)(KEY, model, data)
    run = jl.sample(KEY, model, data, chains=96, draws=8)
    assert run.converged
    result = jl.to_result(run, model, data, thin_paths=4)
    for name in ("drift", "sigma"):
        assert_mean(run.parameters[name], brownian_posterior.means()[name])
    assert_mean(result.latent["end"][..., -1], brownian_posterior.means()["last_end"])


def test_an_impossible_observation_is_not_converged_and_is_named(run):
    data = jl.Observations.of_log_prices(end=np.where(np.arange(PERIODS) == 6, 1e30, closes().end), start=0.0)
    failed = jl.sample(KEY, model_with(), data)
    assert not failed.converged
    with pytest.raises(ValueError, match=r"period 7 \(index 6\) is impossible"):
        jl.to_result(failed, model_with(), data)


def test_a_run_that_did_not_reach_the_posterior_says_so(monkeypatch):
    monkeypatch.setattr(ensemble, "MOST_WARM_UP", 8)
    model = model_with(sigma=dist.LogNormal(-8.0, 0.1))
    with pytest.warns(jl.FitWarning) as caught:
        result = jl.fit(model, closes(), "kalman", draws=100, thin_paths=None)
    assert result.attrs["temperature"] < 1
    assert any("did not reach the posterior" in str(warning.message) for warning in caught)


def test_many_short_chains_get_no_false_alarm(run):
    short = run._replace(
        **jax.tree.map(lambda x: x[:, :4], {"parameters": run.parameters, "stats": run.stats})
    )
    result = jl.to_result(short, model_with(), closes())
    assert diagnostics.problems(result) == []
    assert result.latent["end"].shape == (256, 4, PERIODS)
    assert diagnostics.table(result)["ess_bulk"].between(256, 1400).all()


def test_one_population_that_differs_is_noticed(run):
    apart = run.parameters | {"sigma": run.parameters["sigma"].at[:64].multiply(1.2)}
    with pytest.warns(jl.FitWarning, match="chains disagree|Too few effective"):
        jl.to_result(run._replace(parameters=apart), model_with(), closes(), thin_paths=None)


def test_the_summary_tells_independent_walkers_from_copies_of_a_few():
    random = np.random.default_rng(0)
    state = ensemble.init(np.zeros((ensemble.first_count(64, 3), 3)), np)
    state = state._replace(populations=state.populations._replace(settled=np.ones(4, bool)))

    def summary(values):
        points = state.populations.walkers._replace(position=values[..., :3], log_likelihood=values[..., 3])
        return ensemble.summarise(state, points, state.outcomes._replace(acceptance_rate=0.5), np)

    independent = summary(random.normal(size=(4, 64, 4, 4)))
    assert independent.converged
    assert independent.ess == pytest.approx(1024, rel=4.5 * np.sqrt(2 / 252))
    related = random.normal(size=(4, 1, 1, 4)) + random.normal(size=(4, 64, 4, 4))
    assert not summary(related).converged


def test_a_fit_by_populations_has_its_shape_and_extends_exactly(tmp_path):
    shorter = jl.fit(model_with(), closes(), "kalman", draws=300, checkpoint=tmp_path)
    longer = jl.fit(model_with(), closes(), "kalman", checkpoint=tmp_path)
    direct = jl.fit(model_with(), closes(), "kalman")
    assert longer.latent["end"].shape == (4, 1000, PERIODS)
    for group, name in (("posterior", "sigma"), ("latent", "end")):
        np.testing.assert_array_equal(longer[group][name], direct[group][name])
        np.testing.assert_array_equal(longer[group][name][:, :300], shorter[group][name])
    assert compat.arviz().summary(longer)["r_hat"].astype(float).max() <= 1.01
    _, weights, grids = by_quadrature(closes(), usual_prior)
    assert_mean(longer.posterior["sigma"].values.reshape(-1, 8), np.sum(weights * grids["sigma"]))


def test_ctrl_c_in_warm_up_loses_no_step(tmp_path, monkeypatch):
    step = populations.Runner.advanced
    seen = []

    def interrupted(runner, stage):
        seen.append(int(stage.state.steps))
        if len(seen) == 3:
            raise KeyboardInterrupt
        return step(runner, stage)

    direct = jl.fit(model_with(), closes(), "kalman", thin_paths=None)
    monkeypatch.setattr(populations.Runner, "advanced", interrupted)
    with pytest.raises(KeyboardInterrupt):
        jl.fit(model_with(), closes(), "kalman", thin_paths=None, checkpoint=tmp_path)
    resumed = jl.fit(model_with(), closes(), "kalman", thin_paths=None, checkpoint=tmp_path)
    assert seen[3] == seen[2] > 0
    np.testing.assert_array_equal(resumed.posterior["sigma"], direct.posterior["sigma"])


@pytest.mark.slow
def test_another_length_needs_no_compilation_and_funds_run_side_by_side(compilations):
    alone = jl.fit(model_with(), closes(), "kalman")
    compilations()
    longer = jl.Observations(np.r_[closes().end, closes().end[-1] + closes(1).end])
    jl.fit(model_with(), longer, "kalman")
    assert not compilations()
    batch = jl.fit_many({"a": closes(), "b": closes(1), "c": closes(2)}, model_with(), method="kalman")
    assert list(batch.summary["status"]) == ["ok"] * 3
    np.testing.assert_array_equal(batch.results["a"].posterior["sigma"], alone.posterior["sigma"])


def test_the_draws_do_not_depend_on_the_number_of_cores(monkeypatch):
    """With 261 chains there are 264 walkers in three batches."""
    found = []
    for count in (1, 3):
        monkeypatch.setattr(devices, "cores", lambda count=count: count)
        found.append(jl.fit(model_with(), closes(), "kalman", chains=261, draws=8, thin_paths=None))
    np.testing.assert_array_equal(found[0].posterior["sigma"], found[1].posterior["sigma"])
    _, weights, grids = by_quadrature(closes(), usual_prior)
    assert_mean(found[0].posterior["sigma"].values, np.sum(weights * grids["sigma"]))


def test_an_accelerators_one_program_takes_the_steps_that_threads_do(monkeypatch):
    def walkers():
        runner = populations.Runner(pure.posterior_of(model_with(), closes()), np.ones((2, 2), np.uint32), 64)
        return runner.stepped(runner.first_state(), 0, 6).populations.walkers.position

    threads = walkers()
    monkeypatch.setattr(devices, "batches", lambda: True)
    assert np.mean(np.isclose(walkers(), threads, atol=1e-3)) > 0.95  # rounding may turn a decision


def test_a_whole_fit_of_a_fund_lowers_for_cuda_with_no_callback():
    model = jl.choose_model(closes())
    text = jax.jit(jl.sample).trace(KEY, model, closes()).lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.while" in text
    assert "callback" not in text and "f64" not in text


def test_a_model_with_no_deterministic_likelihood_is_refused():
    with pytest.raises(ValueError, match="pmmh"):
        jl.sample(KEY, dataclasses.replace(model_with(), gap=jl.Gap()), closes())


def test_simulate_is_pure_with_a_key():
    model = dataclasses.replace(model_with(), smoothing=jl.Smoothing(0.5, 0.5, 0.5))
    keys = jnp.stack([jax.random.key(seed) for seed in (3, 4)])
    drawn = jax.jit(jax.vmap(lambda key: jl.simulate(model, 12, seed=key)))(keys)
    np.testing.assert_allclose(drawn.data.end[1], jl.simulate(model, 12, seed=4).data.end, atol=1e-6)
    assert drawn.data.relative_series.no_extremes.dtype == bool
    with pytest.raises(TypeError, match="PRNG key"):
        jax.jit(lambda seed: jl.simulate(model, 12, seed))(0)


def test_a_stack_is_taken_for_closes_alone_only_if_every_series_is():
    def known(*sets):
        stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *sets)
        return jax.jit(jax.vmap(lambda data: jnp.array(data.relative_series.ends_only)))(stacked).all()

    assert known(closes(), closes(1))
    assert not known(closes(), jl.Observations(closes().end, closes().end + 0.01))


@given(st.lists(st.sampled_from([0.0, 0.01, -0.02, 0.03, 0.01, 0.02, np.nan]), min_size=30, max_size=30))
def test_stale_closes_are_the_same_under_jit(moves):
    data = jl.Observations(np.r_[0.5, 0.5 + np.nancumsum(moves) + 0 * np.array(moves)], start=0.49)
    traced = jax.jit(stale.series_without_stale)(data.likelihood_series())
    np.testing.assert_array_equal(traced.periods.observed[:, 0], ~np.isnan(stale.without_stale(data).end))


@pytest.mark.parametrize(("spread", "noise"), [(0.0, 0.1), (0.0, 1.5), (1.5, 0.1)])
def test_the_filters_error_is_told_from_the_particles_noise(spread, noise):
    random = np.random.default_rng(0)
    errors = 2.0 + random.normal(0, spread, (400, 16, 1))
    found = [filter_error.compared(x) for x in errors + random.normal(-noise / 2, noise**0.5, (400, 16, 2))]
    offsets = [x.offset for x in found]
    assert np.nanmean(offsets) == pytest.approx(2.0, abs=4.5 * np.nanstd(offsets) / 20)
    alarms = np.mean([x.least_spread > 0.3 for x in found])
    assert alarms > 0.95 if spread else alarms < 0.025


def test_a_chosen_model_takes_the_series_that_it_was_chosen_for():
    """The reader gives a week of daily values the best of them as its high."""
    weekly = jl.Observations(closes().end, closes().end + 0.005, points=5)
    model = jl.choose_model(weekly)
    assert (
        jax.eval_shape(lambda key: jl.sample(key, model, weekly), KEY).parameters.keys()
        == model.priors.keys()
    )
    with pytest.raises(ValueError, match="has no benchmark"):
        jl.fit(dataclasses.replace(model, exposure=jl.Exposure(0.0, dist.Normal())), weekly)
