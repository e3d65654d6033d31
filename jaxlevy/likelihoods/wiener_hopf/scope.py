"""This module says which models the Wiener-Hopf likelihood takes."""

import jax

from jaxlevy.model.noise import GaussianMixtureNoise, has_built_in_density
from jaxlevy.model.parts import Parts
from jaxlevy.model.processes.base import missing_exponent

_INSTEAD = 'Use fit(..., method="pmmh") or particle_filter, which have no such limit.'


def refusal(parts: Parts) -> str | None:
    """Return why the method cannot apply, or None. Only types are read, so parameters may be priors."""
    if parts.optional:
        return f"The Wiener-Hopf likelihood does not take {' or '.join(parts.optional)}. {_INSTEAD}"
    if missing := missing_exponent(parts.process):
        name = type(parts.process).__name__
        return f"The Wiener-Hopf likelihood needs {name} to define {missing} for its own draws. {_INSTEAD}"
    if not (isinstance(parts.noise, GaussianMixtureNoise) and has_built_in_density(parts.noise)):
        name = type(parts.noise).__name__
        return f"The Wiener-Hopf likelihood takes GaussianNoise or StudentNoise, not {name}. {_INSTEAD}"
    return None


def require_float64() -> None:
    if not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        raise RuntimeError(
            'The Wiener-Hopf likelihood needs float64. Call jax.config.update("jax_enable_x64", True) at the '
            "start of your program, set JAX_ENABLE_X64=1, or work inside `with jax.enable_x64(True):`."
        )
