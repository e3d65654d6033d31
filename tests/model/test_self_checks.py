"""A user's class that contradicts itself is refused before a fit, and a sound one is not."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest

import jaxlevy as jl
from jaxlevy.model.self_checks import check_own_parts
from tests.made import brownian_series, without

pytestmark = pytest.mark.filterwarnings("error:The density")

DATA = without(brownian_series(20)[0], [3], [7])
BROWNIAN = jl.BrownianMotion(0.0, dist.Uniform(0.005, 0.1))
NOISE = jl.GaussianNoise(0.01**2 * np.eye(2))
SCALE = dist.LogNormal(np.log(0.01), 0.5)


class Diffusion(jl.Process):
    """It is sound if ``factor`` and ``sign`` are 1, and ``power`` is 0.5."""

    drift: float
    sigma: float
    factor: float = 1.0
    sign: float = 1.0
    power: float = 0.5

    def increment(self, key, t):
        return self.drift * t + self.sigma * t**self.power * jax.random.normal(key, t.shape)

    def exponent(self, u):
        return (self.factor * self.sigma * u) ** 2 / 2 - 1j * self.sign * self.drift * u


class RareJumps(jl.Process):
    rate: float

    def increment(self, key, t):
        return 0.05 * jax.random.poisson(key, self.rate * t)

    def exponent(self, u):
        return -self.rate * jnp.expm1(0.05j * u)


class Laplace(jl.Noise):
    """It is sound with the defaults."""

    scale: float
    hole: float = 1e9  #: larger errors get NaN
    stretch: float = 1.0  #: of the draws
    constant: float = 2.0
    power: float = 1.0  #: of the scale in the normalising constant
    unseen: float = 0.0  #: how much an entry that was not observed counts

    def log_density(self, error, observed):
        each = -jnp.abs(error) / self.scale - jnp.log(self.constant * self.scale**self.power)
        total = jnp.sum(jnp.where(observed, each, self.unseen * each), axis=-1)
        return jnp.where(jnp.abs(error[..., 0]) > self.hole, jnp.nan, total)

    def sample(self, key, shape):
        return self.stretch * self.scale * jax.random.laplace(key, (*shape, 2))


class OwnStudent(jl.StudentNoise):
    pass


class Box(jl.Noise):
    def log_density(self, error, observed):
        return jnp.where(observed, jnp.where(jnp.abs(error) < 0.05, np.log(10), -jnp.inf), 0.0).sum(-1)

    def sample(self, key, shape):
        return jax.random.uniform(key, (*shape, 2), minval=-0.05, maxval=0.05)


@pytest.mark.parametrize("fault", [{"factor": 2**0.5}, {"factor": 1.05}, {"sign": -1.0}, {"power": 1.0}])
def test_an_exponent_that_is_not_that_of_the_draws_is_refused(fault):
    model = jl.Model(Diffusion(dist.Normal(0, 0.005), SCALE, **fault), NOISE)
    with pytest.raises(ValueError, match=r"exponent of Diffusion\(.* disagrees with its draws"):
        jl.fit(model, DATA, method="wiener-hopf")


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"hole": 0.06}, "log_density of Laplace.* gave NaN.*data are not at fault"),
        ({"stretch": 1.2}, "disagrees with its sample"),
        ({"power": 0.0}, "Add the normalising constant"),
        ({"unseen": 1.0}, "normalising constant|only the entries that are observed"),
    ],
)
def test_a_density_that_is_not_that_of_the_draws_is_refused(fault, message):
    with pytest.raises(ValueError, match=message):
        jl.fit(jl.Model(BROWNIAN, Laplace(SCALE, **fault)), DATA)


def test_a_constant_factor_in_a_density_only_warns():
    with pytest.warns(UserWarning, match="posterior is not affected"):
        check_own_parts(jl.Model(BROWNIAN, Laplace(SCALE, constant=1.0)), DATA)


@pytest.mark.parametrize(
    "parts",
    [
        (Diffusion(dist.Normal(0, 10), dist.LogNormal(-6, 1)), Laplace(SCALE)),
        (RareJumps(dist.Uniform(0.01, 0.3)), Box()),
        (BROWNIAN, OwnStudent(jl.Covariance(0.002, 0.004, 0.9999), df=1.0)),
    ],
    ids=["a vague drift", "atoms and edges", "a heavy-tailed ridge"],
)
def test_sound_classes_pass(parts):
    assert check_own_parts(jl.Model(*parts), DATA) is None


def test_a_known_model_is_checked_inside_jit_too():
    model = jl.Model(Diffusion(0.0, SCALE, factor=2.0), NOISE)
    with pytest.raises(ValueError, match="disagrees"):
        jax.jit(lambda: jl.pmmh_kernel(model, DATA, 0.1, proposal="bootstrap") and None)()
