import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

from jaxlevy.variates.bessel import inverse_gamma_exponent, reference_exponent

exponent = jax.jit(inverse_gamma_exponent)
POINTS = np.geomspace(1e-12, 1e12, 241)[:, None] * np.exp(1j * np.array([0, 0.8, -1.3, np.pi / 2]))


@pytest.mark.parametrize("alpha", [0.2501, 0.5, 1.0, 1.5, 2.0, 7.3, 50.0, 199.9])
def test_matches_scipy(precision, alpha):
    exact = reference_exponent(alpha, POINTS)
    error = np.abs(np.asarray(exponent(alpha, POINTS)) - exact) / (1 + np.abs(exact))
    assert error[np.abs(POINTS) < 1e8].max() < (2e-11 if precision == "float64" else 1e-4)
    assert error.max() < (1e-9 if precision == "float64" else 1e-4)


@pytest.mark.parametrize("alpha", [0.3, 1.0, 7.3, 50.0])
def test_the_reference_is_the_continuous_log_of_the_transform(alpha):
    w = 1j * np.linspace(0.1, 100, 2000) ** 2
    transform = 2 * w ** (alpha / 2) * special.kv(alpha, 2 * np.sqrt(w)) / special.gamma(alpha)
    expected = -np.log(np.abs(transform)) - 1j * np.unwrap(np.angle(transform))
    np.testing.assert_allclose(reference_exponent(alpha, w), expected, atol=1e-11)


def test_derivatives(float64):
    def value(function, point):
        return function(point[0], point[1] * (0.3 + 2j)).imag

    point, steps = np.array([2.0, 1.1]), 1e-5 * np.eye(2)
    gradient = jax.jit(jax.grad(lambda point: value(inverse_gamma_exponent, point)))
    slopes = [
        (value(reference_exponent, point + h) - value(reference_exponent, point - h)) / 2e-5 for h in steps
    ]
    np.testing.assert_allclose(gradient(point), slopes, atol=1e-8)
    bends = [(gradient(point + h) - gradient(point - h)) / 2e-5 for h in steps]
    np.testing.assert_allclose(jax.jit(jax.jacfwd(gradient))(point), bends, atol=1e-7)


def test_zero_has_a_finite_gradient(precision):
    both = jax.jit(jax.value_and_grad(lambda a, w: inverse_gamma_exponent(a, w + 0j).real, (0, 1)))
    for alpha in (0.3, 1.0, 3.0):
        value, gradient = both(alpha, 0.0)
        assert value == 0 and jnp.isfinite(jnp.array(gradient)).all()
    assert gradient[1] == 0.5  # the mean of InverseGamma(3)
