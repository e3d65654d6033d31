"""A model, its data and the settings of a run: checked, and ready to give chains."""

import dataclasses
import functools
import json
import zlib
from collections.abc import Mapping
from os import PathLike
from typing import Any, Self

import jax.numpy as jnp
import numpy as np

from jaxlevy import arguments
from jaxlevy.compiling import precision
from jaxlevy.data.observations import Observations
from jaxlevy.data.series import Series, shared_length
from jaxlevy.likelihoods.base import Choices, Likelihood
from jaxlevy.likelihoods.inputs import check_inputs, informative, relevant
from jaxlevy.likelihoods.registry import LIKELIHOODS
from jaxlevy.mcmc import start
from jaxlevy.mcmc.kernel import MOVES, Posterior, move_probabilities
from jaxlevy.model.model import Model
from jaxlevy.model.self_checks import check_own_parts
from jaxlevy.results import models
from jaxlevy.runtime.chains import Chains
from jaxlevy.runtime.checkpoint import Checkpoint, digest
from jaxlevy.runtime.memory import Request

Folder = str | PathLike[str]


@dataclasses.dataclass(frozen=True)
class Settings:
    """The arguments of ``fit``, checked."""

    method: str = "pmmh"
    chains: int = 4
    draws: int = 1000
    seed: int = 0
    warmup: int = 100
    particles: int | None = None
    sticks: int = 15
    proposal: str | None = None
    moves: str | Mapping[str, float] | None = None
    use_grid: bool = True
    thin_paths: int | None = 1
    memory_budget: float | None = None
    padded: bool = False  #: to a length that other series share, and with it their compiled code

    def __post_init__(self) -> None:
        arguments.choice("method", self.method, LIKELIHOODS)
        least = {"chains": 1, "draws": 1, "seed": 0, "warmup": 0, "sticks": 1}
        least |= {name: 1 for name in ("particles", "thin_paths") if getattr(self, name) is not None}
        vars(self).update({name: arguments.count(name, getattr(self, name), x) for name, x in least.items()})
        if not self.kind.random and (self.particles is not None or self.proposal is not None):
            raise ValueError(
                f"method={self.method!r} has no particles. Leave particles and proposal out, or use 'pmmh'."
            )
        self.shares()

    @property
    def kind(self) -> type[Likelihood]:
        return LIKELIHOODS[self.method]

    @property
    def choices(self) -> Choices:
        return Choices(self.particles, self.sticks, self.proposal)

    def shares(self) -> np.ndarray:
        return move_probabilities(self.kind.moves if self.moves is None else self.moves)

    def identity(self) -> dict[str, Any]:
        """What decides a chain's draws. Their number is not among it: a run can be extended."""
        names = ("method", "warmup", "particles", "sticks", "proposal", "use_grid")
        moves = dict(zip(MOVES, self.shares().tolist(), strict=True))
        return {name: getattr(self, name) for name in names} | {
            "moves": moves,
            "paths": bool(self.thin_paths),
        }


def check_problem(model: Model, data: Observations) -> None:
    arguments.instance("model", model, Model, "a jaxlevy.Model, such as jaxlevy.default_model(data)")
    check_inputs(model._parts, data)
    if not model.priors:
        raise ValueError("The model has nothing to estimate. Give at least one parameter a NumPyro prior.")
    check_own_parts(model, data)


@dataclasses.dataclass(frozen=True, eq=False)
class Problem:
    model: Model
    data: Observations  #: as reported, less the opens that the model ignores
    series: Series  #: what the likelihood reads
    settings: Settings
    checkpoint: Checkpoint | None = None

    @classmethod
    def of(cls, model: Model, data: Observations, settings: Settings) -> Self:
        """Refuses what the method cannot take, or the memory cannot hold, before anything compiles."""
        check_problem(model, data)
        data = relevant(model._parts, data)
        series = informative(model._parts, data)._relative
        self = cls(
            model, data, series.padded(shared_length(len(data))) if settings.padded else series, settings
        )
        if reason := settings.kind.refusal(model._parts, series):
            raise ValueError(reason)
        self.request.check_sizes(settings.particles or 0)
        return self

    def with_checkpoint(self, folder: Folder | None, settings: Mapping[str, Any]) -> Self:
        """``settings`` are all else that decides the draws."""
        if folder is None:
            return self
        data = self.data
        numbers = (data.end, data.extreme, data.start, data.durations, data.points, data.open, data.benchmark)
        with precision(self.settings.kind.float64):
            float_name = jnp.result_type(float).name
        identity = {
            "data": f"{data.side} {digest(numbers)}",
            "model": f"{json.dumps(models.describe(self.model))} {digest(self.model)}",
            "seed": self.settings.seed,
            "chains": self.settings.chains,
            **settings,
            "padded_to": len(self.series) if self.settings.padded else 0,
            "precision": float_name,
            "behaviour": models.behaviour(self.model),
        }
        return dataclasses.replace(self, checkpoint=Checkpoint(folder, identity))

    @property
    def request(self) -> Request:
        settings = self.settings
        sizes = (len(self.series), settings.chains, settings.draws, settings.thin_paths or 0)
        return Request(*sizes, settings.memory_budget, path_width=2 + len(self.model._parts.optional))

    @functools.cached_property
    def prior(self) -> dict[str, np.ndarray]:
        return start.prior_draws(self.model, self.settings.seed)

    @functools.cached_property
    def guess(self) -> tuple[np.ndarray, np.ndarray]:
        """A centre and a spread for each unconstrained coordinate."""
        return start.first_guess(self.model, informative(self.model._parts, self.data), self.prior)

    def cheapest(self, kind: type[Likelihood], position: np.ndarray, choices: Choices) -> Likelihood:
        return kind.cheapest(start.parts_at(self.model, position), self.series, choices)

    def seed(self, use: str) -> np.random.SeedSequence:
        """Each use has its own random numbers."""
        return np.random.SeedSequence(self.settings.seed, spawn_key=(zlib.crc32(use.encode()),))

    def chains(self, likelihood: Likelihood, use: str, latent: bool | None) -> Chains:
        self.request.check(likelihood)
        posterior = Posterior(self.model, likelihood, self.series)
        return Chains(posterior, latent, self.seed(use), self.settings.chains, self.request.group(likelihood))
