"""Any whole number is a seed of its own, and JAX's choice of generator changes nothing."""

import jax
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import jaxlevy as jl
from jaxlevy.results import compat
from tests import brownian_posterior, exact_brownian, scripted_fit
from tests.made import brownian, brownian_series
from tests.references import assert_mean

SEEDS = (0, 2**31, 2**32, 2**33, 2**64, 2**64 + 2**32)
MODEL, DATA = brownian_posterior.problem()


def test_large_seeds_give_series_and_forecasts_of_their_own():
    assert len({jl.simulate(MODEL, 12, seed).data.end[0] for seed in SEEDS}) == len(SEEDS)
    fit = brownian(brownian_series(5)[0])
    assert len({jl.forecast(fit, 2, seed, paths=200).quantiles().iloc[0, 0] for seed in SEEDS}) == len(SEEDS)


def test_a_fit_with_a_huge_seed_is_stored_and_resumed(tmp_path):
    result = scripted_fit.fit(seed=2**70, draws=10, checkpoint=tmp_path)
    compat.write(result, tmp_path / "fit.nc")
    assert int(jl.load(tmp_path / "fit.nc").attrs["seed"]) == 2**70
    longer = scripted_fit.fit(seed=2**70, draws=20, checkpoint=tmp_path)
    np.testing.assert_array_equal(longer.posterior["sigma"][:, :10], result.posterior["sigma"])
    assert not np.isin(scripted_fit.fit(draws=10).prior["sigma"], result.prior["sigma"]).all()


def test_the_draws_do_not_depend_on_the_threads_of_blas():
    draws = []
    for threads in (1, 2):
        with threadpool_limits(threads, "blas"):
            before = threadpool_info()
            draws.append(scripted_fit.fit().posterior["drift"])
            assert threadpool_info() == before
    np.testing.assert_array_equal(*draws)


@pytest.mark.slow
def test_the_rbg_generator_changes_no_seeded_result():
    with jax.default_prng_impl("rbg"):
        jax.clear_caches()
        series = jl.simulate(MODEL, 12).data
        result = scripted_fit.fit(draws=10)
    jax.clear_caches()
    np.testing.assert_array_equal(series.end, jl.simulate(MODEL, 12).data.end)
    np.testing.assert_array_equal(result.posterior["sigma"], scripted_fit.fit(draws=10).posterior["sigma"])


def test_the_filter_takes_rbg_keys():
    keys = jax.random.split(jax.random.key(0, impl="rbg"), 200)
    runs = [jl.particle_filter(key, jl.BrownianMotion(1.0, 0.5), MODEL.noise, DATA, 128, 25) for key in keys]
    values = np.array([run.log_likelihood for run in runs], float)
    assert_mean(np.exp(values - exact_brownian.log_likelihood(1, 0.5, MODEL.noise.cov, DATA)), 1.0)
