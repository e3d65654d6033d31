"""This module defines laws of the reporting error on a period's (end, extreme)."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln

from jaxlevy.model.parameters import POSITIVE, Parameter, Parameters, is_known, is_prior
from jaxlevy.variates.basic import Shape, normal, subkeys, to_uniform, words
from jaxlevy.variates.gamma import log_gamma

_WIDE_SHARE = 0.15  # of the particles that try a far wider Student error than its law would give
_WIDE_RANGE = 14.0  # their log precision is uniform on (-_WIDE_RANGE, 0)


class Noise(Parameters):
    """A law of the errors (reported minus true). A subclass declares its parameters as fields.

    Example:
        >>> import jax.numpy as jnp
        >>> import jaxlevy as jl
        >>> class Laplace(jl.Noise):
        ...     scale: float
        ...
        ...     def log_density(self, error, observed):
        ...         each = -jnp.abs(error) / self.scale - jnp.log(2 * self.scale)
        ...         return jnp.where(observed, each, 0.0).sum(axis=-1)
        >>> float(Laplace(0.5).log_density(jnp.array([1.0, 9.0]), jnp.array([True, False])))
        -2.0
    """

    def log_density(self, error: Array, observed: Array) -> Array:
        """Return the log density of the errors that are observed, with shape ``error.shape[:-1]``.

        Args:
            error: Errors of shape (..., 2). Those that are not observed are finite, and must not count.
            observed: Two booleans, which say whether the end and the extreme are reported.
        """
        raise NotImplementedError(f"{type(self).__name__} must define log_density(error, observed).")

    def sample(self, key: Array, shape: Shape) -> Array:
        """Return errors of shape (*shape, 2), drawn from this law.

        Args:
            key: A JAX random key.
            shape: How many pairs to draw.
        """
        raise NotImplementedError(f"{type(self).__name__} must define sample(key, shape).")


def can_sample(noise: Noise) -> bool:
    """Return whether ``sample`` draws from ``log_density``. A built-in one does not, if the density is overridden."""
    sample = type(noise).sample
    return sample is not Noise.sample and (has_built_in_density(noise) or not _is_ours(sample))


def has_built_in_density(noise: Noise) -> bool:
    """Return whether it is a built-in law, or a subclass that leaves the density alone."""
    return _is_ours(type(noise).log_density)


def _is_ours(method: Callable) -> bool:
    return method.__module__.startswith("jaxlevy.")


class Covariance(Parameters):
    """A 2 x 2 covariance given by two scales and a correlation, so that each can have its own prior.

    Args:
        end_scale: The standard deviation of the end's error.
        high_scale: The standard deviation of the extreme's error.
        correlation: The correlation of the two.

    Example:
        >>> import jaxlevy as jl
        >>> jl.Covariance(end_scale=1.0, high_scale=2.0, correlation=0.5).matrix.tolist()
        [[1.0, 1.0], [1.0, 4.0]]
    """

    end_scale: Parameter
    high_scale: Parameter
    correlation: Parameter = 0.0
    ranges = {"end_scale": POSITIVE, "high_scale": POSITIVE, "correlation": (-1.0, 1.0)}

    @property
    def matrix(self) -> Array:
        cross = self.correlation * self.end_scale * self.high_scale
        return jnp.array([[self.end_scale**2, cross], [cross, self.high_scale**2]])


class Whitener(NamedTuple):
    """The lower-triangular map that takes the observed errors to independent unit ones, and others to 0."""

    end: Array
    cross: Array
    high: Array
    log_determinant: Array

    def __call__(self, end_error: Array | float, high_error: Array | float) -> tuple[Array, Array]:
        return self.end * end_error, self.cross * end_error + self.high * high_error

    def distance(self, error: Array) -> Array:
        """Return the squared Mahalanobis distance of errors of shape (..., 2)."""
        first, second = self(error[..., 0], error[..., 1])
        return first**2 + second**2

    def log_density(self, error: Array, observed: Array) -> Array:
        """Return the log density of the Gaussian law that this whitens."""
        return self.log_determinant - (self.distance(error) + jnp.sum(observed) * math.log(2 * math.pi)) / 2


class ConditionallyGaussianNoise(Noise):
    """A mixture of Gaussian laws, which the guided filter can steer by."""

    def propose_whitener(self, key: Array, shape: Shape, observed: Array) -> tuple[Whitener, Array]:
        """Draw a Gaussian law from the mixture for each particle, and return it with its log importance weight."""
        raise NotImplementedError


class GaussianMixtureNoise(ConditionallyGaussianNoise):
    """Errors that are N(0, cov / precision) given a random precision."""

    cov: Parameter

    def __post_init__(self) -> None:
        _check_covariance(self.convert_field("cov", self.cov))
        super().__post_init__()

    @property
    def matrix(self) -> Array:
        """The covariance as a 2 x 2 array, however ``cov`` was given."""
        return self.cov.matrix if isinstance(self.cov, Covariance) else jnp.asarray(self.cov)

    def valid(self) -> Array:
        return super().valid() & jnp.isfinite(self._whitener(jnp.ones(2, bool)).log_determinant)

    def sample(self, key: Array, shape: Shape) -> Array:
        normal_key, precision_key = subkeys(key)
        white = self._whitener(jnp.ones(2, bool))
        z = normal(normal_key, (2, *shape))
        end = z[0] / white.end
        errors = jnp.stack([end, (z[1] - white.cross * end) / white.high])
        return jnp.moveaxis(errors * jnp.exp(-self._log_precision(precision_key, shape) / 2), 0, -1)

    def _whitener(self, observed: Array) -> Whitener:
        cov = self.matrix
        slope = jnp.where(observed[0], cov[0, 1] / cov[0, 0], 0.0)
        variances = jnp.stack([cov[0, 0], cov[1, 1] - slope * cov[0, 1]])
        end, high = jnp.where(observed, jax.lax.rsqrt(variances), 0.0)
        return Whitener(end, -slope * high, high, -jnp.sum(jnp.where(observed, jnp.log(variances), 0.0)) / 2)

    def _log_precision(self, key: Array, shape: Shape) -> Array:
        return jnp.zeros(())

    def propose_whitener(self, key: Array, shape: Shape, observed: Array) -> tuple[Whitener, Array]:
        return self._whitener(observed), jnp.zeros(shape)


class GaussianNoise(GaussianMixtureNoise):
    """Errors that are N(0, cov), in the order (end, high).

    Args:
        cov: The paper's Sigma: a 2 x 2 matrix, a prior on such matrices, or a ``Covariance``.

    Example:
        >>> import jax
        >>> import jaxlevy as jl
        >>> noise = jl.GaussianNoise(jl.Covariance(0.002, 0.003, correlation=0.9))
        >>> noise.sample(jax.random.key(0), (5,)).shape
        (5, 2)
    """

    def log_density(self, error: Array, observed: Array) -> Array:
        return self._whitener(observed).log_density(error, observed)


class StudentNoise(GaussianMixtureNoise):
    """Bivariate Student errors, for a series with the odd misreported value.

    Args:
        cov: The scale matrix: a 2 x 2 matrix, a prior on such matrices, or a ``Covariance``.
        df: The degrees of freedom.

    Example:
        >>> import jax.numpy as jnp
        >>> import jaxlevy as jl
        >>> outlier = (jnp.array([8.0, 0.0]), jnp.array([True, True]))
        >>> round(float(jl.StudentNoise(jnp.eye(2), df=4.0).log_density(*outlier)))
        -10
        >>> round(float(jl.GaussianNoise(jnp.eye(2)).log_density(*outlier)))
        -34
    """

    df: Parameter = 4.0
    ranges = {"df": (0.5, 1000.0)}

    def log_density(self, error: Array, observed: Array) -> Array:
        white = self._whitener(observed)
        count = jnp.sum(observed)
        df = self.df
        single = gammaln((df + 1) / 2) - gammaln(df / 2) - jnp.log(df * math.pi) / 2
        constant = jnp.where(count == 1, single, -count / 2 * math.log(2 * math.pi))
        return constant + white.log_determinant - (df + count) / 2 * jnp.log1p(white.distance(error) / df)

    def _log_precision(self, key: Array, shape: Shape) -> Array:
        return log_gamma(key, jnp.full(shape, self.df / 2)) - jnp.log(self.df / 2)

    def propose_whitener(self, key: Array, shape: Shape, observed: Array) -> tuple[Whitener, Array]:
        log_precision, log_weight = self._propose_precision(key, shape)
        end, cross, high, log_determinant = self._whitener(observed)
        root = jnp.exp(log_precision / 2)
        log_determinant += jnp.sum(observed) * log_precision / 2
        return Whitener(end * root, cross * root, high * root, log_determinant), log_weight

    def _propose_precision(self, key: Array, shape: Shape) -> tuple[Array, Array]:
        # A misreported value needs a precision that its own law would give once in millions of draws.
        own_key, wide_key = subkeys(key)
        choice, position = map(to_uniform, words(wide_key, shape))
        x = jnp.where(choice < _WIDE_SHARE, -_WIDE_RANGE * position, self._log_precision(own_key, shape))
        half = self.df / 2
        own = half * (x - jnp.expm1(x)) + (half * (jnp.log(half) - 1) - gammaln(half))
        wide = jnp.where((x > -_WIDE_RANGE) & (x < 0), math.log(_WIDE_SHARE / _WIDE_RANGE), -jnp.inf)
        return x, own - jnp.logaddexp(math.log(1 - _WIDE_SHARE) + own, wide)


def _check_covariance(cov: Parameter) -> None:
    if isinstance(cov, Covariance):
        return
    shape = cov.shape() if is_prior(cov) else np.shape(cov)
    if shape != (2, 2):
        raise ValueError(
            f"cov must be 2 x 2, in the order (end, high), but its shape is {shape}. Give a matrix, an "
            "InverseWishart prior, or jaxlevy.Covariance(end_scale, high_scale, correlation)."
        )
    if not is_known(cov):
        return
    (end, upper), (lower, high) = matrix = np.asarray(cov, float)
    if not (np.isfinite(matrix).all() and end > 0 and upper * lower < end * high):
        raise ValueError(
            f"cov must be positive definite, but it is {matrix.tolist()}. Make both variances positive and "
            "finite, and keep the correlation strictly between -1 and 1."
        )
    if abs(upper - lower) > 1e-6 * math.sqrt(end * high):
        raise ValueError(f"cov must be symmetric and positive definite, but it is {matrix.tolist()}.")
