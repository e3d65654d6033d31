"""This module computes angles by power series, since XLA does not vectorise its own sine, cosine and arctangent.

Their derivatives are stated, which compiles to far less than the derivative of a series does.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from jaxlevy.variates.basic import polynomial

_ARCTANGENT = (-1.0) ** np.arange(10) / (2 * np.arange(10) + 1)
_SINE = (-1.0) ** np.arange(9) / special.factorial(2 * np.arange(9) + 1)


@jax.custom_jvp
def cos_and_sin(angle: Array) -> tuple[Array, Array]:
    """Return the cosine and the sine, from the sine of a quarter of the angle."""
    quarter = (angle - 2 * np.pi * jnp.round(angle / (2 * np.pi))) / 4
    sin = quarter * polynomial(_SINE, quarter**2)
    cos = jnp.sqrt(1 - sin**2)
    half_sin = 2 * sin * cos
    return 1 - 2 * half_sin**2, 2 * half_sin * (1 - 2 * sin**2)


@cos_and_sin.defjvp
def _cos_and_sin_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[tuple, tuple]:
    cos, sin = cos_and_sin(*primals)
    return (cos, sin), (-sin * tangents[0], cos * tangents[0])


@jax.custom_jvp
def complex_log(z: Array) -> Array:
    """Return the principal logarithm, for z off the negative axis."""
    size = jnp.sqrt(z.real**2 + z.imag**2)
    tangent = z.imag / (size + z.real)
    for _ in range(3):  # from half the angle to a sixteenth
        tangent = tangent / (1 + jnp.sqrt(1 + tangent**2))
    return jax.lax.complex(jnp.log(size), 16 * tangent * polynomial(_ARCTANGENT, tangent**2))


complex_log.defjvps(lambda tangent, value, z: tangent * (z.conj() * (1 / (z.real**2 + z.imag**2))))
