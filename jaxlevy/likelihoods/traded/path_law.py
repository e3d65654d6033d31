"""The joint density of a path's rise a to its maximum and its fall b from there, in closed form.

An Esscher tilt makes a normal inverse Gaussian process symmetric, and a change of scale gives it unit variance. It then
has two parameters: its roughness k, which is the standard deviation of its clock, and its drift d. With
q = (a - b - d)² + 4 a b and r = sqrt(1 + k² q),

    p(a, b) = c (a + b) r^-2.5 exp(-q / (1 + r)) (1 + k / (2 π a))^(1 - ρ) (1 + k / (2 π b))^ρ exp(P(a, b)).

Here c = sqrt(1 + k²). The first factors are the reflection principle, which is exact for Brownian motion (k = 0). The
powers are those with which the density grows near a = 0 and b = 0, where ρ = 1/2 + arctan(k d) / π is the chance of a
rise over a short time. P is a polynomial in bounded functions of a and b. scripts/make_path_law.py fits it to the
Wiener-Hopf factors, and measures its error.
"""

import functools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxlevy.model.processes.base import Process
from jaxlevy.model.processes.subordinated import BrownianMotion, NormalInverseGaussian

COEFFICIENTS = Path(__file__).with_name("path_law.npy")
#: The powers of the two bounded coordinates in each term of P.
POWERS = [(i, j) for i in range(7) for j in range(7 - i)]
#: P's coefficients are fitted up to this roughness, by which they have nearly reached their limits.
ROUGHEST = 4.0
#: They are fitted for drifts up to this angle, where d c is about 5. Beyond it the density is NaN.
STEEPEST = 1.37
#: For Brownian motion a bounded coordinate is 0 at this distance.
_KNEE = 0.8


class PathLaw(NamedTuple):
    """The law over one duration. Rises and falls are measured in its ``unit``."""

    unit: Array
    roughness: Array
    drift: Array
    tilt: Array
    constant: Array
    positivity: Array  #: ρ
    knee: Array
    coefficients: Float[Array, "terms ..."] | None  #: Brownian motion needs none

    @classmethod
    def of(cls, process: Process, sign: float, duration: Array) -> "PathLaw":
        """Return the law of ``sign`` times a Brownian motion or a normal inverse Gaussian process."""
        if isinstance(process, BrownianMotion):
            unit = process.sigma * jnp.sqrt(duration)
            law = symmetric(jnp.zeros_like(unit), sign * process.drift * duration / unit)
            return law._replace(unit=unit, constant=law.constant + math.log(2 / math.pi) / 2)
        assert isinstance(process, NormalInverseGaussian)
        width = process.sigma * process.alpha * duration
        decay = process.clock_beta / process.sigma
        tilt = sign * process.skew / process.sigma**2
        rate = jnp.hypot(decay, tilt)
        unit = jnp.sqrt(width / rate)
        law = symmetric(unit / width, sign * process.drift * duration / unit)
        table = jnp.asarray(_table(), unit.dtype)
        too_steep = jnp.where(jnp.abs(law.steepness) > 1, jnp.nan, 0.0)
        weights = shape_basis(law, table.shape[1:])
        return law._replace(
            unit=unit,
            tilt=tilt * unit,
            constant=law.constant + too_steep - width * tilt**2 / (decay + rate),
            coefficients=jnp.tensordot(table, weights, precision="highest"),
        )

    def density(self, rise: Array, fall: Array) -> tuple[Array, Array]:
        """Return an exponent and a factor. The density is the factor times the exponential of the exponent."""
        travel = rise + fall
        move = rise - fall - self.drift
        square = move**2 + 4 * rise * fall
        if self.coefficients is None:
            return self.constant - square / 2, travel
        radius = jnp.sqrt(1 + self.roughness**2 * square)
        exponent = self.constant + self.tilt * move - square / (1 + radius)
        reach = self.roughness * (0.5 / math.pi)
        exponent += (1 - self.positivity) * jnp.log(1 + reach / rise)
        exponent += self.positivity * jnp.log(1 + reach / fall)
        return exponent + self._polynomial(rise, fall), travel / (radius**2 * jnp.sqrt(radius))

    @property
    def steepness(self) -> Array:
        """This is the drift's angle, as a share of the largest that the polynomial is fitted for."""
        return _arctan(self.drift * jnp.sqrt(1 + self.roughness**2)) / STEEPEST

    def bounded(self, distance: Array) -> Array:
        """Map a rise or a fall into (-1, 1)."""
        return (distance - self.knee) / (distance + self.knee)

    def _polynomial(self, rise: Array, fall: Array) -> Array:
        assert self.coefficients is not None
        rows: dict[int, list[Array]] = {}
        for (power, _), coefficient in zip(POWERS, self.coefficients, strict=True):
            rows.setdefault(power, []).append(coefficient)
        by_fall = self.bounded(fall)
        return _horner([_horner(row, by_fall) for row in rows.values()], self.bounded(rise))


def symmetric(roughness: Array, drift: Array) -> PathLaw:
    """Return the law of a process with no skew and a unit variance, as yet without its polynomial."""
    return PathLaw(
        unit=jnp.ones_like(drift),
        roughness=roughness,
        drift=drift,
        tilt=jnp.zeros_like(drift),
        constant=jnp.log1p(roughness**2) / 2,
        positivity=0.5 + _arctan(roughness * drift) / math.pi,
        knee=_KNEE / jnp.sqrt(1 + roughness**2),
        coefficients=None,
    )


def shape_basis(law: PathLaw, sizes: tuple[int, ...]) -> Float[Array, "roughness drift"]:
    """Return the products of Chebyshev polynomials in which the coefficients of P are expanded."""
    by_roughness = 2 * law.roughness / (1 + law.roughness) * (1 + 1 / ROUGHEST) - 1
    return _chebyshev(by_roughness, sizes[0])[:, None] * _chebyshev(law.steepness, sizes[1])


def _chebyshev(x: Array, count: int) -> Array:
    terms = [jnp.ones_like(x), jnp.clip(x, -1.0, 1.0)]
    while len(terms) < count:
        terms.append(2 * terms[1] * terms[-1] - terms[-2])
    return jnp.stack(terms)


def _arctan(x: Array) -> Array:
    """Return the angle within 2e-4, by halving it twice. JAX's own would cost the filter its wide vectors."""
    for _ in range(2):
        x = x / (1 + jnp.sqrt(1 + x**2))
    return 4 * x * _horner([1.0, -1 / 3, 1 / 5, -1 / 7], x**2)


def _horner(coefficients: Sequence[ArrayLike], x: Array) -> Array:
    return jnp.asarray(functools.reduce(lambda total, term: total * x + term, reversed(coefficients)))


@functools.cache
def _table() -> list[list[list[float]]]:
    return np.load(COEFFICIENTS).tolist()
