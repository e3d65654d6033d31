import dataclasses

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import jaxlevy as jl
from tests.references import assert_law, assert_mean

KEY, SHAPE = jax.random.key(0), (60_000,)
SYMMETRIC = {
    "brownian": jl.BrownianMotion(0, 0.5),
    "vg": jl.VarianceGamma(0, 0.5, 1.5, 2),
    "nig": jl.NormalInverseGaussian(0, 0.5, 1.5, 2),
    "student": jl.StudentLevy(0, 0.5, 1.5, 2),
    "cgmy": jl.CGMY(0, 1.0, 4, 4, 0.3),
}
MEAN_MAXIMA = {"brownian": 0.398942, "vg": 0.224991, "nig": 0.279554, "student": 0.487746}


def characteristic_function(name, u):
    """With drift 0.3 and, where there is one, skew -0.2 (for CGMY, g = 3)."""
    s, x = u**2 / 8 + 0.2j * u, np.sqrt(2 * (u**2 / 8 + 0.2j * u))
    jumps = (4 - 1j * u) ** 0.3 - 4**0.3 + (3 + 1j * u) ** 0.3 - 3**0.3
    return np.exp(0.3j * u) * {
        "brownian": np.exp(-(u**2) / 8),
        "vg": (1 + s / 2) ** -1.5,
        "nig": np.exp(-1.5 * (np.sqrt(4 + 2 * s) - 2)),
        "student": 2 * x**1.5 * special.kv(1.5, 2 * x) / special.gamma(1.5),
        "cgmy": np.exp(special.gamma(-0.3) * jumps),
    }[name]  # fmt: skip


@pytest.mark.parametrize("sticks", [1, 100])
@pytest.mark.parametrize("name", SYMMETRIC)
def test_the_end_has_its_law_for_any_number_of_sticks(name, sticks):
    skew = {"brownian": {}, "cgmy": {"g": 3}}.get(name, {"skew": -0.2})
    end = jl.sample_maximum(KEY, dataclasses.replace(SYMMETRIC[name], drift=0.3, **skew), sticks, SHAPE).end
    u = np.array([0.5, 1, 2, 4, 9])
    exact, angles = characteristic_function(name, u), np.outer(end, u)
    assert_mean(np.c_[np.cos(angles), np.sin(angles)], np.r_[exact.real, exact.imag])


@pytest.mark.parametrize("name", SYMMETRIC)
def test_a_symmetric_process_has_an_arcsine_time(name):
    assert_law(jl.sample_maximum(KEY, SYMMETRIC[name], 100, SHAPE).time, stats.arcsine.cdf)
    assert_law(jl.sample_minimum(KEY, SYMMETRIC[name], 100, SHAPE).time, stats.arcsine.cdf)


def test_an_increment_that_underflows_keeps_its_sign():
    draws = jl.sample_minimum(KEY, jl.VarianceGamma(0, 0.5, 0.01, 2), 100, SHAPE)
    assert np.mean(np.abs(draws.end) < 1e-15) > 0.3
    assert_law(draws.time, stats.arcsine.cdf)


@pytest.mark.parametrize("name", MEAN_MAXIMA)
def test_mean_extremes_meet_the_reference(name, precision):
    assert_mean(jl.sample_maximum(KEY, SYMMETRIC[name], 100, SHAPE).maximum, MEAN_MAXIMA[name])
    assert_mean(jl.sample_minimum(KEY, SYMMETRIC[name], 100, SHAPE).minimum, -MEAN_MAXIMA[name])


def mean_maximum(process, sticks):
    """By quadrature from the exponent: E X_s+ = (1 / pi) * the integral of (1 - phi_s(u)) / u²."""
    u, depth = np.geomspace(1e-6, 1e14, 500), np.linspace(0, 45, 2251)
    with jax.enable_x64(True):
        exponent = np.asarray(jax.jit(type(process).exponent)(process, u)).real
    rise = np.trapezoid(-np.expm1(-np.outer(np.exp(-depth), exponent)) / u, np.log(u)) / np.pi
    lengths = sum(stats.gamma.pdf(depth, k) for k in [*range(1, sticks + 1), sticks])
    return np.trapezoid(rise * lengths, depth)


@pytest.mark.parametrize("name", SYMMETRIC)
def test_the_maximums_error_falls_geometrically(name):
    exact = {sticks: mean_maximum(SYMMETRIC[name], sticks) for sticks in (1, 4, 7, 100)}
    for sticks in (1, 4, 100):
        assert_mean(jl.sample_maximum(KEY, SYMMETRIC[name], sticks, SHAPE).maximum, exact[sticks])
    errors = exact[100] - np.array([exact[1], exact[4], exact[7]])
    assert np.all(errors[1:] < errors[:-1] * (2 / 3) ** 3 * 1.2)  # Brownian motion's rate is the slowest


def test_the_brownian_maximum_has_its_law_at_any_horizon():
    drift, sigma, t = -0.4, 0.5, 2.5
    law = stats.norm(drift * t, sigma * np.sqrt(t))
    draws = jl.sample_maximum(KEY, jl.BrownianMotion(drift, sigma), 100, SHAPE, horizon=t)
    assert_law(draws.maximum, lambda x: law.cdf(x) - np.exp(2 * drift * x / sigma**2) * law.cdf(-x))
    mirrored = jl.sample_minimum(KEY, jl.BrownianMotion(-drift, sigma), 100, SHAPE, horizon=t)
    assert_law(-mirrored.minimum, lambda x: law.cdf(x) - np.exp(2 * drift * x / sigma**2) * law.cdf(-x))


@pytest.mark.parametrize("points", [1, 5, 70])
def test_the_best_of_some_points_is_that_of_a_random_walk(points):
    draws = jl.sample_maximum(KEY, jl.BrownianMotion(0.3, 0.5), shape=SHAPE, points=points)
    steps = np.random.default_rng(0).normal(0.3 / points, 0.5 / np.sqrt(points), (*SHAPE, points))
    walk = steps.cumsum(axis=1)
    fall = np.round(np.asarray(draws.maximum - draws.end, float), 5)
    assert_law(draws.maximum, walk.max(axis=1))
    assert_law(fall, np.round(walk.max(axis=1) - walk[:, -1], 5))
    assert_law(np.round(draws.time * points), walk.argmax(axis=1) + 1.0)


@given(st.floats(-5, 5), st.floats(1e-3, 5), st.floats(0.01, 500), st.floats(-2, 2), st.floats(1e-3, 50))
def test_the_maximum_bounds_the_path(drift, sigma, alpha, skew, horizon):
    process = jl.VarianceGamma(drift, sigma, alpha, skew=skew)
    end, maximum, time = map(np.asarray, jl.sample_maximum(KEY, process, 30, (200,), horizon))
    assert np.all(maximum >= np.maximum(end, 0) * (1 - 1e-6))
    assert np.all((time >= 0) & (time <= np.float32(horizon)))


@pytest.mark.parametrize("name", ["vg", "nig", "student"])
def test_gradients_are_finite_and_unbiased_at_100_sticks(name):
    process = type(SYMMETRIC[name])(0.3, 0.5, 3.0, 2.0, -0.2)

    def moments(process, key):
        draws = jl.sample_maximum(key, process, 100, (500,))
        return jnp.stack([draws.end.mean(), draws.maximum.mean()])

    slopes = jax.jit(jax.vmap(jax.jacrev(moments), (None, 0)))(process, jax.random.split(KEY, 40))
    clock, by_alpha, by_beta = (1.0, -0.5, 0.5) if name == "student" else (1.5, 0.5, -0.75)
    exact = {"drift": 1, "sigma": 0, "skew": clock, "alpha": -0.2 * by_alpha, "beta": -0.2 * by_beta}
    for field, slope in exact.items():
        assert np.isfinite(getattr(slopes, field)).all()
        assert_mean(getattr(slopes, field)[:, 0], slope, slack=1e-5)


def test_new_values_do_not_compile_again():
    chex.clear_trace_counter()

    class Counted(jl.Process):
        rate: float

        @chex.assert_max_traces(n=1)
        def increment(self, key, t):
            return self.rate * t

    ends = [
        jl.sample_maximum(KEY, Counted(rate), 3, (2,)).end[0]
        for rate in (1, 2.0, np.float32(3), jnp.ones(()))
    ]
    np.testing.assert_allclose(ends, [1, 2, 3, 1], rtol=1e-6)


def test_a_traced_parameter_out_of_range_gives_nan():
    draw = jax.vmap(lambda sigma: jl.sample_maximum(KEY, jl.BrownianMotion(0, sigma), 3).maximum)
    np.testing.assert_array_equal(np.isnan(draw(jnp.array([1.0, -1.0, 0.0]))), [False, True, True])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sticks": 0}, "sticks"),
        ({"sticks": 2.5}, "sticks"),
        ({"horizon": -1}, "horizon"),
        ({"points": 0}, "points"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(ValueError, match=message):
        jl.sample_maximum(KEY, SYMMETRIC["vg"], **options)
