"""Which models and series the method applies to."""

import jax

from jaxlevy.data.observations import Observations
from jaxlevy.model.noise import GaussianMixtureNoise, Noise
from jaxlevy.model.processes.base import Process, Subordinated

_INSTEAD = 'Use fit(..., method="pmmh") or particle_filter, which have no such limit.'
_LEAST_STICKS = 10


def refusal(process: Process, noise: Noise, data: Observations) -> str | None:
    """Why the method cannot apply, or None. Only types are read, so parameters may be priors."""
    if missing := _missing_method(type(process)):
        return f"The Wiener-Hopf likelihood needs {type(process).__name__} to define {missing}. {_INSTEAD}"
    if not isinstance(noise, GaussianMixtureNoise):
        name = type(noise).__name__
        return f"The Wiener-Hopf likelihood takes GaussianNoise or StudentNoise, not {name}. {_INSTEAD}"
    return None


def stands_in(process: Process, noise: Noise, data: Observations, sticks: float) -> bool:
    """Whether it can replace a particle filter. With few sticks, the filter's truncated model differs."""
    return sticks >= _LEAST_STICKS and not refusal(process, noise, data)


def require_float64() -> None:
    if not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        raise RuntimeError(
            'The Wiener-Hopf likelihood needs float64. Call jax.config.update("jax_enable_x64", True) at the '
            "start of your program, set JAX_ENABLE_X64=1, or work inside `with jax.enable_x64(True):`."
        )


def _missing_method(kind: type[Process]) -> str | None:
    if issubclass(kind, Subordinated) and kind.exponent is Subordinated.exponent:
        return "clock_exponent(s)" if kind.clock_exponent is Subordinated.clock_exponent else None
    return "exponent(u)" if kind.exponent is Process.exponent else None
