"""This module holds a model's parts together, at given values of their parameters."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxlevy import arguments
from jaxlevy.model.exposure import Exposure
from jaxlevy.model.gap import Gap
from jaxlevy.model.jumps import Jumps
from jaxlevy.model.noise import Noise
from jaxlevy.model.parameters import Parameter, is_built_in
from jaxlevy.model.processes.base import Process
from jaxlevy.model.smoothing import Smoothing
from jaxlevy.model.volatility import Volatility

#: The parts that the paper's model lacks.
OPTIONAL = {
    "volatility": Volatility,
    "gap": Gap,
    "smoothing": Smoothing,
    "exposure": Exposure,
    "jumps": Jumps,
}


class Parts(NamedTuple):
    """The parts of a model. With none of the optional ones, it is the paper's model."""

    process: Process
    noise: Noise
    volatility: Volatility | None = None
    gap: Gap | None = None
    smoothing: Smoothing | None = None
    exposure: Exposure | None = None
    jumps: Jumps | None = None

    @property
    def takes_closes_alone(self) -> bool:
        """Whether a part is present under which a period's extreme has no agreed meaning."""
        return any(part is not None for part in (self.smoothing, self.exposure, self.jumps))

    @property
    def move_weight(self) -> Parameter:
        """The weight of the move from the open in the return from close to close: 1, plus the gap's loading."""
        return 1.0 if self.gap is None else 1 + self.gap.move_loading

    @property
    def optional(self) -> list[str]:
        """The class names of the optional parts that are present."""
        return [kind.__name__ for name, kind in OPTIONAL.items() if getattr(self, name) is not None]

    def valid(self) -> Bool[Array, ""]:
        return functools.reduce(jnp.logical_and, (part.valid() for part in self if part is not None))

    def check_types(self) -> None:
        arguments.instance(
            "process", self.process, Process, "a process, such as jaxlevy.BrownianMotion(0, 1)"
        )
        arguments.instance("noise", self.noise, Noise, "a noise law, such as jaxlevy.GaussianNoise(cov)")
        for name, kind in OPTIONAL.items():
            part = getattr(self, name)
            if part is not None and not (isinstance(part, kind) and is_built_in(type(part))):
                raise TypeError(
                    f"{name} must be a {kind.__name__} or None, but it is of type {type(part).__name__}."
                )
