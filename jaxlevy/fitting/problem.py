"""This module checks a model, its data and the settings of a run, and makes chains for them."""

import dataclasses
import functools
import json
import zlib
from collections.abc import Mapping
from os import PathLike
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from jaxlevy import arguments
from jaxlevy.compiling import precision
from jaxlevy.data.observations import Observations
from jaxlevy.data.series import Series
from jaxlevy.fitting.positions import starts_of
from jaxlevy.likelihoods.base import Choices, Likelihood
from jaxlevy.likelihoods.inputs import check_inputs, informative, relevant
from jaxlevy.likelihoods.registry import LIKELIHOODS
from jaxlevy.mcmc import start
from jaxlevy.mcmc.kernel import Posterior
from jaxlevy.mcmc.proposals import MOVES, move_probabilities
from jaxlevy.model.model import Model
from jaxlevy.model.parameters import is_prior
from jaxlevy.model.self_checks import check_own_parts
from jaxlevy.results import models
from jaxlevy.runtime.chains import Chains
from jaxlevy.runtime.checkpoint import Checkpoint, digest, stored_identity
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
    init: Mapping[str, ArrayLike] | None = None
    padded_to: int = 0  #: a length that other series share, and with it their compiled code; or 0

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
        """The class of the method's likelihood."""
        return LIKELIHOODS[self.method]

    @property
    def choices(self) -> Choices:
        """What the user asked of that likelihood."""
        return Choices(self.particles, self.sticks, self.proposal)

    def shares(self) -> np.ndarray:
        """Return the probability of each kind of move."""
        return move_probabilities(self.kind.moves if self.moves is None else self.moves)

    def identity(self) -> dict[str, Any]:
        """Return all that decides a chain's draws. Their number is not among it, so that a run can be extended."""
        names = ("method", "warmup", "particles", "sticks", "proposal", "use_grid")
        moves = dict(zip(MOVES, self.shares().tolist(), strict=True))
        identity = {name: getattr(self, name) for name in names} | {
            "moves": moves,
            "paths": bool(self.thin_paths),
        }
        return identity if self.init is None else identity | {"init": digest(dict(self.init))}


def padding_for(checkpoint: Folder | None, usual: int) -> int:
    """Return the length to pad a series to. A run that has begun goes on as it began."""
    return int(stored_identity(checkpoint).get("padded_to", usual))


def check_problem(model: Model, data: Observations) -> Observations:
    """Refuse what no method can fit. Return the series, less any highs that only repeat its closes and are not used."""
    arguments.instance("model", model, Model, "a jaxlevy.Model, such as jaxlevy.default_model(data)")
    if model.parts.takes_closes_alone and isinstance(getattr(data, "points", None), np.ndarray):
        data = data.replaced(high=None, low=None, points=None)
    check_inputs(model.parts, data)
    if model.exposure is not None and is_prior(model.exposure.beta) and data.benchmark is None:
        raise ValueError(
            "The model estimates a beta, but the series has no benchmark. Give Observations its log returns as "
            "benchmark=, or fix beta at 0."
        )
    if not model.priors:
        raise ValueError("The model has nothing to estimate. Give at least one parameter a NumPyro prior.")
    check_own_parts(model, data)
    return data


@dataclasses.dataclass(frozen=True, eq=False)
class Problem:
    """All that one fit needs. ``of`` builds it."""

    model: Model
    data: Observations  #: as reported, less the opens that the model ignores
    series: Series  #: what the likelihood reads
    settings: Settings
    checkpoint: Checkpoint | None = None

    @classmethod
    def of(cls, model: Model, data: Observations, settings: Settings) -> Self:
        """Build one. What the method cannot take or the memory cannot hold is refused before anything compiles."""
        data = check_problem(model, data)
        data = relevant(model.parts, data)
        series = informative(model.parts, data).relative_series
        self = cls(model, data, series.padded(settings.padded_to) if settings.padded_to else series, settings)
        if reason := settings.kind.refusal(model.parts, series):
            raise ValueError(reason)
        self.request.check_sizes(settings.particles or 0)
        _ = self.starts
        return self

    def with_checkpoint(self, folder: Folder | None, settings: Mapping[str, Any]) -> Self:
        """Open a checkpoint in this folder. ``settings`` are what decides the draws, besides model, data and seed."""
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
            "padded_to": self.settings.padded_to,
            "precision": float_name,
            "behaviour": models.behaviour(self.model),
        }
        return dataclasses.replace(self, checkpoint=Checkpoint(folder, identity))

    @property
    def request(self) -> Request:
        """The sizes from which the run's memory is foreseen."""
        settings = self.settings
        sizes = (len(self.series), settings.chains, settings.draws, settings.thin_paths or 0)
        return Request(*sizes, settings.memory_budget, path_width=2 + len(self.model.parts.optional))

    @functools.cached_property
    def prior(self) -> dict[str, np.ndarray]:
        """Draws from the prior, by name."""
        return start.prior_draws(self.model, self.settings.seed)

    @functools.cached_property
    def starts(self) -> np.ndarray | None:
        """The position at which each chain begins, if the user gave them."""
        init = self.settings.init
        return None if init is None else starts_of(self.model, init, self.settings.chains)

    @functools.cached_property
    def guess(self) -> start.StartLaw:
        """A first guess at the posterior. It is centred on the user's starts, if there are any."""
        law = start.first_guess(self.model, informative(self.model.parts, self.data), self.prior)
        return law if self.starts is None else law._replace(centre=self.starts.mean(axis=0))

    def cheapest(self, kind: type[Likelihood], position: np.ndarray, choices: Choices) -> Likelihood:
        """Return the least costly version of a likelihood, for parameters near this unconstrained position."""
        return kind.cheapest(start.parts_at(self.model, position), self.series, choices)

    def seed(self, use: str) -> np.random.SeedSequence:
        """Return the seed of the random numbers with this name. Those of different names are independent."""
        return np.random.SeedSequence(self.settings.seed, spawn_key=(zlib.crc32(use.encode()),))

    def chains(self, likelihood: Likelihood, use: str, latent: bool | None) -> Chains:
        """Return chains that are not yet placed. ``use`` names their random numbers. See ``Chains`` for ``latent``."""
        self.request.check(likelihood)
        posterior = Posterior(self.model, likelihood, self.series)
        return Chains(posterior, latent, self.seed(use), self.settings.chains, self.request.group(likelihood))
