import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from jaxlevy.model.processes.student import StudentLevy

KEY, DRAWS = jax.random.key(0), 100_000
LEVEL = 1e-4  # the chance that one check fails a correct sampler
clock = jax.jit(lambda process, t: process.clock(KEY, t))
increment = jax.jit(lambda process, t: process.prepared_for_draws().increment(KEY, t))


@pytest.mark.parametrize("alpha", [0.5, 1.5, 50.0])
def test_pieces_add_up_to_students_t(precision, alpha):
    lengths = np.array([0.6, 0.3, 0.09, 0.009, 0.001, 1e-30])[:, None] * np.ones(DRAWS)
    ends = np.asarray(increment(StudentLevy(0.3, 0.5, alpha, 2.0), lengths), float).sum(0)
    law = stats.t(2 * alpha, 0.3, 0.5 * np.sqrt(2 / alpha))
    assert stats.kstest(ends, law.cdf).pvalue > LEVEL
    assert stats.binomtest(int(np.sum(np.abs(ends - 0.3) > law.isf(5e-4) - 0.3)), DRAWS, 1e-3).pvalue > LEVEL


def test_the_gradient_of_a_draw_is_that_of_its_quantile():
    def draws(alpha, beta):
        return StudentLevy(0.0, 1.0, alpha, beta).clock(KEY, jnp.ones(200))

    slopes = jax.jit(jax.jacfwd(draws, (0, 1)))
    for alpha in (0.5, 1.5, 20.0):
        z = np.asarray(clock(StudentLevy(0.0, 1.0, alpha, 2.0), jnp.ones(200)), float)
        share = special.gammainc(alpha, 2 / z)
        up, down = (np.log(special.gammaincinv(alpha + h, share)) for h in (1e-5, -1e-5))
        by_alpha, by_beta = slopes(alpha, 2.0)
        np.testing.assert_allclose(by_alpha / z, (down - up) / 2e-5, rtol=2e-3)
        np.testing.assert_allclose(by_beta, z / 2, rtol=1e-5)


def test_every_length_gives_finite_signed_draws_and_gradients():
    t = np.geomspace(1e-30, 1e3, 34)[:, None] * np.ones(1000)
    gradient = jax.jit(jax.grad(lambda process: jnp.sum(jnp.arctan(process.increment(KEY, t)))))
    for alpha in (0.26, 0.5, 3.0, 199.0):
        process = StudentLevy(0.0, 1.0, alpha, 1.0)
        x = np.asarray(increment(process, t))
        assert np.isfinite(x).all() and (x != 0).all()
        assert stats.binomtest(int(np.sum(x[:10] > 0)), x[:10].size).pvalue > LEVEL
        assert np.isfinite(jax.tree.leaves(gradient(process))).all()


def test_preparing_changes_no_draw_and_beta_defaults_to_alpha():
    t = jnp.geomspace(1e-6, 10, 50)
    direct = clock(StudentLevy(0.0, 1.0, 3.0, 3.0), t)
    np.testing.assert_allclose(clock(StudentLevy(0.0, 1.0, 3.0).prepared_for_draws(), t), direct, rtol=1e-4)


def test_the_exponent_is_that_of_students_t(float64):
    expected = stats.t(5, scale=0.5 * np.sqrt(2 / 2.5)).expect(lambda x: np.cos(1.5 * x), limit=500)
    assert abs(np.exp(-StudentLevy(0.0, 0.5, 2.5, 2.0).exponent(1.5)) - expected) < 1e-7


@pytest.mark.parametrize("alpha", [0.2, 250.0])
def test_alpha_out_of_range(alpha):
    with pytest.raises(ValueError, match=r"alpha must lie strictly between 0\.25 and 200"):
        StudentLevy(0.0, 1.0, alpha)
    assert not jax.jit(lambda alpha: StudentLevy(0.0, 1.0, alpha).valid())(alpha)
