"""The tables' stated errors, with no Monte Carlo noise: quantiles against SciPy, transforms by quadrature."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

from jaxlevy.variates import clocks
from jaxlevy.variates.bessel import reference_exponent

SCORES = np.linspace(-6.3, 6.3, 2521)
WEIGHTS = stats.norm.pdf(SCORES) / stats.norm.pdf(SCORES).sum()
LENGTHS = np.array([1e-6, 1e-4, 3e-3, 0.05, 0.4, 1.0, 7.0, 250.0, 1000.0])
ERROR = 5e-4  # stated for |score| < 4, in the log quantile or in the score


@jax.jit
def student(alpha, t, scores=SCORES):
    return clocks.student_log_quantile(clocks.student_table(alpha), alpha, t, scores)


@jax.jit
def cgmy(c, g, m, y, t):
    return clocks.cgmy_log_quantile(clocks.cgmy_table(g, m, y), c, g, m, y, t, SCORES)


def assert_transform(log_quantiles, t, exponent):
    """Check 1 - E exp(-s Z) near three quantiles, to what an error of ERROR in the table could explain."""
    for row, length in zip(np.asarray(log_quantiles, float), t, strict=True):
        for s in np.exp(-row[np.searchsorted(SCORES, [-1, 1, 3])].clip(-300)):
            x = s * np.exp(row)
            allowed = ERROR * WEIGHTS @ (x * np.exp(-x) * np.maximum(1, np.gradient(row, SCORES)))
            assert abs(WEIGHTS @ np.expm1(-x) - np.expm1(-length * exponent(s))) < allowed + 1e-9


@pytest.mark.parametrize("alpha", [0.2501, 0.5, 0.9, 1.0, 1.5, 4.0, 50.0, 199.9])
def test_student_quantiles_at_time_one(precision, alpha):
    tail = special.ndtr(-np.abs(SCORES))
    exact = -np.log(np.where(SCORES < 0, special.gammainccinv(alpha, tail), special.gammaincinv(alpha, tail)))
    error = np.abs(student(alpha, 1.0) - exact) / np.maximum(1, np.gradient(exact, SCORES))
    assert error.max() < ERROR


@pytest.mark.parametrize("t", [1e-30, 1e-16, 1e-9, 0.3, 250.0])
def test_student_with_alpha_one_half_is_the_levy_law_at_every_length(precision, t):
    tail = special.ndtr(-np.abs(SCORES))
    exact = 2 * np.log(t / np.where(SCORES < 0, special.erfcinv(tail), special.erfinv(tail)))
    assert np.max(np.abs(student(0.5, t) - exact) / np.maximum(1, np.gradient(exact, SCORES))) < ERROR


@pytest.mark.parametrize("alpha", [0.3, 1.0, 1.5, 4.0, 50.0, 199.0])
def test_student_transform(precision, alpha):
    assert_transform(student(alpha, LENGTHS[:, None]), LENGTHS, lambda s: reference_exponent(alpha, s).real)


@pytest.mark.parametrize(
    "c, g, m, y",
    [
        (1, 5, 5, 0.5),
        (2, 3, 9, 0.02),
        (0.3, 80, 40, 0.2),
        (1, 0.1, 99, 0.7),
        (0.1, 30, 60, 0.99),
        (5, 20, 1, 0.4),
    ],
)
def test_cgmy_transform(precision, c, g, m, y):
    def exponent(s):
        mean, w = (g + m) / 2, np.sqrt((g - m) ** 2 / 4 - 2 * s + 0j)
        return -c * special.gamma(-y) * ((mean - w) ** y + (mean + w) ** y - m**y - g**y).real

    assert_transform(cgmy(*map(float, (c, g, m, y)), LENGTHS[:, None]), LENGTHS, exponent)


def test_outside_the_tables_is_nan():
    assert jnp.isnan(jnp.stack([student(0.2, 1.0), student(300.0, 1.0), student(2.0, 1e7)])).all()
    for parameters in [(1.0, 1.0, 2000.0, 0.5, 1.0), (1.0, 1.0, 1.0, 1.2, 1.0), (1e4, 1.0, 1.0, 0.5, 1e4)]:
        assert jnp.isnan(cgmy(*parameters)).all()


def test_the_largest_student_draw_is_finite(precision):
    assert jnp.isfinite(clocks.saturating_exp(student(0.2501, 1e5, jnp.array(6.35))))
