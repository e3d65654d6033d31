"""Forecasts against the closed forms of Brownian motion."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import jaxlevy as jl
from jaxlevy.results import compat
from tests.made import COV, DRIFT, FREE, SIGMA, assert_near, brownian, made, replaced

DATA = jl.Observations([4.05, 4.02, 4.0], [4.08, 4.06, 4.03], start=4.0)
DURATIONS = np.array([0.5, 1.0, 2.5, 1.0])
TIMES = np.cumsum(DURATIONS)


def reaches(distance, drift, t):
    """The probability that the maximum up to t is over a distance, by the reflection principle."""
    law = stats.norm(drift * t, SIGMA * np.sqrt(t))
    return law.sf(distance) + np.exp(2 * drift * distance / SIGMA**2) * law.cdf(-distance)


def assert_law(sample, cdf):
    assert stats.kstest(np.ravel(sample), cdf).pvalue > 1e-4


@pytest.fixture(scope="module")
def future():
    return jl.forecast(brownian(DATA), 4, paths=100_000, durations=DURATIONS)


@pytest.mark.parametrize("step", [1, 3, 4])
def test_the_laws_of_the_end_and_of_the_running_maximum(future, step):
    at, t = future.draws.sel(step=step), TIMES[step - 1]
    assert_law(at["end"] - 4, stats.norm(DRIFT * t, SIGMA * np.sqrt(t)).cdf)
    assert_law(at["running_high"] - 4, lambda x: 1 - reaches(x, DRIFT, t))
    assert_law(at["reported_end"] - at["end"], stats.norm(0, np.sqrt(COV[0, 0])).cdf)
    assert_law(at["reported_high"] - at["high"], stats.norm(0, np.sqrt(COV[1, 1])).cdf)


@pytest.mark.parametrize("step", [1, None])
def test_risk(future, step):
    t = TIMES[0 if step else -1]
    mean, scale, z = DRIFT * t, SIGMA * np.sqrt(t), stats.norm.ppf(0.03)
    assert_near(future.value_at_risk(0.97, step), 1 - np.exp(mean + scale * z))
    shortfall = 1 - np.exp(mean + scale**2 / 2) * stats.norm.cdf(z - scale) / 0.03
    assert_near(future.expected_shortfall(0.97, step), shortfall)
    assert_near(future.touch_probability(np.exp(4.04), step), reaches(0.04, DRIFT, t))
    assert_near(future.touch_probability(np.exp(3.95), step), reaches(0.05, -DRIFT, t))
    assert_near(future.record_probability(step), reaches(0.08, DRIFT, t))
    assert future.mean(step).value == pytest.approx(np.exp(4 + mean + scale**2 / 2), rel=1e-12)


def test_lows():
    data = jl.Observations([4.05, 4.0], low=[3.97, 3.99], start=4.0)
    future = jl.forecast(brownian(data), 3)
    assert_law(4 - future.draws["running_low"].sel(step=3), lambda x: 1 - reaches(x, -DRIFT, 3))
    assert_near(future.record_probability(), reaches(0.03, -DRIFT, 3))
    assert_near(future.touch_probability(np.exp(4.05)), reaches(0.05, DRIFT, 3))
    assert "high" not in future.draws


def test_each_path_starts_from_its_own_draw_when_paths_were_thinned():
    wide = np.arange(100) % 4 == 2
    paths = np.broadcast_to(np.where(wide, 5.0, 4.0)[:, None, None], (100, 3, 2))
    fit = brownian(DATA, np.where(wide, 10 * SIGMA, SIGMA), paths=paths)
    thinned = replaced(fit, latent=compat.groups(fit)["latent"].isel(draw=slice(None, None, 2)))
    ends = jl.forecast(thinned, 1).draws["end"]
    assert_law(ends.sel(draw=ends.draw % 4 == 2), stats.norm(5 + DRIFT, 10 * SIGMA).cdf)
    assert_law(ends.sel(draw=ends.draw % 4 == 0), stats.norm(4 + DRIFT, SIGMA).cdf)


def test_the_best_of_a_few_prices_against_a_random_walk():
    data = jl.Observations(DATA.end, DATA.high, 4.0, [1.0, 1.0, 0.4], points=[5, 5, 2])
    future = jl.forecast(brownian(data), 2)
    walk = 4 + np.random.default_rng(0).normal(DRIFT / 5, SIGMA / np.sqrt(5), (50_000, 10)).cumsum(1)
    assert stats.ks_2samp(future.draws["running_high"].sel(step=2).values.ravel(), walk.max(1)).pvalue > 1e-4
    assert stats.ks_2samp(future.paths_of("running_low")[..., 1].ravel(), walk.min(1)).pvalue > 1e-4


def test_a_price_that_was_never_reported_has_no_reported_forecast():
    draws = jl.forecast(brownian(jl.Observations(DATA.end, start=4.0)), 1, paths=10).draws
    assert {"high", "reported_end"} <= draws.keys()
    assert "reported_high" not in draws


def test_student_tails_have_quantiles_and_a_shortfall_but_no_mean():
    future = jl.forecast(made(jl.StudentLevy(0.0, FREE, 1.0), DATA, {"sigma": SIGMA}), 1)
    law = stats.t(2, 0, SIGMA)
    assert_near(future.value_at_risk(), 1 - np.exp(law.ppf(0.05)))
    assert_near(future.expected_shortfall(), 1 - law.expect(np.exp, ub=law.ppf(0.05), conditional=True))
    with pytest.raises(ValueError, match=r"mean price does not exist.*the median is 54\."):
        future.mean()
    assert "does not exist" in repr(future)


class Wiggle(jl.Process):
    size: float

    def increment(self, key, t):
        return self.size * jnp.sqrt(t) * jax.random.normal(key, t.shape)


class Unsampled(jl.Noise):
    def log_density(self, error, observed):
        return -jnp.sum(observed * jnp.abs(error), axis=-1)


def test_a_users_own_classes():
    with pytest.warns(UserWarning, match="Unsampled does not define sample"):
        future = jl.forecast(made(Wiggle(FREE), DATA, {"size": SIGMA}, Unsampled()), 2)
    assert_near(future.touch_probability(np.exp(4.05)), reaches(0.05, 0, 2))
    assert "reported_end" not in future.draws
    with pytest.raises(ValueError, match="tails of Wiggle are not known"):
        future.mean()


@given(st.integers(0, 2**70), st.lists(st.floats(1e-3, 50), min_size=1, max_size=5), st.floats(1e-4, 1))
def test_paths_are_coherent_and_repeatable(seed, durations, sigma):
    fit = brownian(DATA, sigma, shape=(1, 3))
    first, second = (jl.forecast(fit, len(durations), seed, paths=500, durations=durations) for _ in range(2))
    draws = first.draws
    assert draws.identical(second.draws)
    before = draws["end"].shift(step=1).fillna(draws["start"])
    assert (draws["high"] >= np.maximum(before, draws["end"]) - 1e-9).all()
    assert (draws["running_high"].sel(step=len(durations)) == draws["high"].max("step")).all()
    assert first.value_at_risk().value <= first.expected_shortfall().value <= 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: f.value_at_risk(95), "between 0 and 1"),
        (lambda f: f.value_at_risk(0.05), "give 0.95"),
        (lambda f: f.expected_shortfall(0.99999), "paths="),
        (lambda f: f.mean(5), "has 4 periods"),
        (lambda f: f.record_probability(0), "at least 1"),
        (lambda f: f.touch_probability(-0.1), "positive price"),
        (lambda f: f.quantiles(of="close"), "running_low"),
        (lambda f: jl.forecast(brownian(DATA), 0), "periods must"),
        (lambda f: jl.forecast(brownian(DATA), 3, durations=[1, 2]), "each of the 3"),
        (lambda f: jl.forecast(brownian(DATA), 3, durations=-1), "positive"),
        (lambda f: jl.forecast(brownian(DATA, paths=None)), "thin_paths=1"),
        (lambda f: jl.forecast(brownian(DATA, -1.0)), "no finite path"),
        (lambda f: jl.forecast(DATA), "not the result"),
    ],
)
def test_bad_input(future, call, message):
    with pytest.raises(ValueError, match=message):
        call(future)


def test_a_barrier_in_other_units_is_noticed(future):
    with pytest.warns(UserWarning, match="the price now is 54.5"):
        assert future.touch_probability(0.9) == (0, 1e-5)
