"""Rebuild the polynomial in the density of a path's rise and fall, and print its error.

    python scripts/make_path_law.py      # writes jaxlevy/likelihoods/traded/path_law.npy

The polynomial is fitted to the density that the Wiener-Hopf factors give, by weighted least squares at each roughness
and drift. Its coefficients are then expanded in Chebyshev polynomials of those two.
"""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import chebyshev

from jaxlevy import NormalInverseGaussian
from jaxlevy.compiling import compiled
from jaxlevy.likelihoods.bars.density import PathDensity
from jaxlevy.likelihoods.traded import path_law

SIZES = (9, 14)
_GRID = np.geomspace(2e-3, 40, 64)
RISES, FALLS = (x.ravel() for x in np.meshgrid(_GRID, _GRID))
#: A point's weight is its probability to this power, so that the tails count too.
WEIGHT_POWER = 0.25
#: The factors are trusted above this log density, where two of their grids agree this well.
LOWEST = -14.0
AGREEMENT = 0.03
#: The skew offsets this share of the drift, roughly.
OFFSET = 0.85
#: This ridge keeps the polynomial level where no point is trusted.
RIDGE = 2e-3


@compiled(quick=True)
def compared(
    roughness: jax.Array, drift: jax.Array, tilt: jax.Array, level: jax.Array
) -> tuple[jax.Array, ...]:
    """Return the factors' log density without and with a tilt, the closed form less its polynomial, and its terms."""
    process = NormalInverseGaussian(drift, 1.0, 1 / roughness, jnp.sqrt(roughness**-2 - tilt**2), tilt)
    table = PathDensity.of(process, 1.0, jnp.ones(1), level)
    logs = (jnp.log(x).astype(jnp.float32) for x in (RISES, FALLS))
    tilted = table.log_density(jnp.int32(0), *logs, jnp.float32(0))
    exact = tilted - tilt * (RISES - FALLS - drift) - (process.beta - 1 / roughness) / roughness
    law = path_law.symmetric(roughness, drift)._replace(coefficients=jnp.zeros(len(path_law.POWERS)))
    exponent, factor = law.density(RISES, FALLS)
    terms = [law.bounded(RISES) ** i * law.bounded(FALLS) ** j for i, j in path_law.POWERS]
    return exact, tilted, exponent + jnp.log(factor), jnp.stack(terms, 1)


def main() -> None:
    jax.config.update("jax_enable_x64", True)
    cases = []
    for first, second in itertools.product(*(chebyshev.chebpts1(size + 4) for size in SIZES)):
        share = (first + 1) / 2 / (1 + 1 / path_law.ROUGHEST)
        roughness = share / (1 - share)
        drift = np.tan(path_law.STEEPEST * second) / np.hypot(1, roughness)
        # A large drift comes with a skew that offsets it. So the law is tilted until little of its mean is left.
        tilt = -OFFSET * drift / np.hypot(1, roughness * drift)
        exact, tilted, rough, terms = jax.device_get(compared(roughness, drift, tilt, 4))
        trusted = (tilted > LOWEST) & (np.abs(exact - compared(roughness, drift, tilt, 2)[0]) < AGREEMENT)
        masses = (np.exp(tilted) * RISES * FALLS)[trusted]
        masses /= masses.sum()
        design = masses[:, None] ** WEIGHT_POWER * terms[trusted]
        wanted = (exact - rough)[trusted]
        ridge = RIDGE**2 * np.diag(np.arange(design.shape[1]) > 0)
        fitted = np.linalg.solve(design.T @ design + ridge, design.T @ (masses**WEIGHT_POWER * wanted))
        basis = np.ravel(path_law.shape_basis(path_law.symmetric(roughness, drift), SIZES))
        cases.append((basis, fitted, terms[trusted], wanted, masses, roughness, abs(drift)))
    table = np.linalg.lstsq(np.array([x[0] for x in cases]), np.array([x[1] for x in cases]))[0]
    np.save(path_law.COEFFICIENTS, table.T.reshape(-1, *SIZES).astype(np.float32))
    for roughest, steepest in itertools.product((0.5, 1.0, 4.0), (0.3, 1.0, 5.0)):
        within = [case[:-2] for case in cases if case[-2] < roughest and case[-1] < steepest]
        error = max(
            masses @ (terms @ (basis @ table) - wanted) ** 2 for basis, _, terms, wanted, masses in within
        )
        print(
            f"Roughness under {roughest}, drift under {steepest}: an RMS error of at most {error**0.5:.4f}."
        )


if __name__ == "__main__":
    main()
