import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats

from jaxlevy.model.processes.base import Subordinated
from jaxlevy.model.processes.cgmy import CGMY

KEY, DRAWS = jax.random.key(0), 200_000
CASES = [(1.0, 4.0, 6.0, 0.5), (2.0, 50.0, 50.0, 0.05), (0.3, 90.0, 20.0, 0.95), (40.0, 60.0, 80.0, 0.7)]
increment = jax.jit(lambda process, t: process.prepared_for_draws().increment(KEY, t))
exponent = jax.jit(CGMY.exponent)
wave_gradient = jax.jit(jax.grad(lambda process, key, t: jnp.cos(4 * process.increment(key, t)).mean()))
exact_gradient = jax.jit(jax.grad(lambda process: jnp.exp(-process.exponent(4.0)).real))


@pytest.mark.parametrize("c, g, m, y", CASES)
def test_the_exponent_integrates_the_levy_density(float64, c, g, m, y):
    def smooth_part(x):
        x = max(x, 1e-30)
        return -c * (np.expm1(7j * x) * np.exp(-m * x) + np.expm1(-7j * x) * np.exp(-g * x)) / x

    jumps = integrate.quad(smooth_part, 0, 10, weight="alg", wvar=(-y, 0), complex_func=True, limit=200)[0]
    np.testing.assert_allclose(exponent(CGMY(0.2, c, g, m, y), 7.0), jumps - 1.4j, rtol=1e-7)


def test_the_clock_gives_the_same_exponent(float64):
    u, through_clock = np.array([0, 1e-3, 0.5, 1.5, 1.7, -30, 1e5]), jax.jit(Subordinated.exponent)
    for case in CASES:
        process = CGMY(0.2, *case)
        np.testing.assert_allclose(through_clock(process, u), exponent(process, u), rtol=1e-10, atol=1e-11)
    gradient = jax.jit(jax.grad(lambda process: process.clock_exponent(jnp.array([0.0, 1.0])).sum()))
    assert np.isfinite(jax.tree.leaves(gradient(CGMY(0.0, 1.0, 5.0, 5.0, 0.5)))).all()


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("t", [0.01, 1.0, 250.0])
def test_draws_have_the_characteristic_function(precision, case, t):
    process = CGMY(0.2, *case)
    x = np.asarray(increment(process, np.full(DRAWS, t)), float)
    u = np.array([0.5, 1, 2]) / x.std()
    waves = np.exp(1j * u[:, None] * x)
    error = waves.mean(1) - np.exp(-t * np.asarray(exponent(process, u), complex))
    assert (np.abs(error) < 4.5 * waves.std(1) / np.sqrt(DRAWS)).all()


@pytest.mark.parametrize("g", [4.0, 6.0])
def test_the_gradient_through_draws_is_unbiased(g):
    process = CGMY(0.2, 1.0, g, 6.0, 0.5)
    keys = jax.random.split(KEY, 100)
    batches = (
        np.array(jax.tree.leaves([wave_gradient(process, key, np.ones(2000)) for key in keys]))
        .reshape(100, 5)
        .T
    )
    error = batches.mean(1) - np.array(jax.tree.leaves(exact_gradient(process)))
    assert (np.abs(error) < 4.5 * batches.std(1) / 10).all()


def test_every_length_gives_finite_signed_draws_and_gradients():
    t = np.geomspace(1e-30, 1e3, DRAWS)
    for case in [*CASES, (1.0, 5.0, 5.0, 1e-4), (1.0, 1.0, 1000.0, 0.9999)]:
        x = np.asarray(increment(CGMY(0.0, *case), t))
        assert np.isfinite(x).all() and (x != 0).all()
        assert np.isfinite(jax.tree.leaves(wave_gradient(CGMY(0.0, *case), KEY, t[::100]))).all()


def test_the_sign_of_a_short_increment_is_that_of_the_drift_or_fair():
    assert (increment(CGMY(-1.0, 1.0, 4.0, 6.0, 0.2), np.full(DRAWS, 1e-12)) < 0).all()
    rises = int(np.sum(increment(CGMY(0.0, 1.0, 4.0, 6.0, 0.2), np.full(DRAWS, 1e-12)) > 0))
    assert stats.binomtest(rises, DRAWS).pvalue > 1e-4


@pytest.mark.parametrize(
    "g, y, message",
    [(5.0, 1.0, "infinite variation"), (5.0, 1.5, "infinite variation"), (5.0, 0.0, "between 0 and 1"),
     (1e4, 0.5, "within a factor of 1000"), (1e-3, 0.5, "within a factor of 1000")],
)  # fmt: skip
def test_parameters_out_of_range(g, y, message):
    with pytest.raises(ValueError, match=message):
        CGMY(0.0, 1.0, g, 5.0, y)
    assert not jax.jit(lambda g, y: CGMY(0.0, 1.0, g, 5.0, y).valid())(g, y)
