"""This module says what a likelihood must provide, and what it may.

A sampler needs only an ``Evaluable``. A fit also controls the error, draws paths, forecasts and resumes, and each of
those has a class of its own. A ``Likelihood`` is a ``method`` of ``fit``: it has them all, mostly by their defaults.
"""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, Protocol, Self, dataclass_transform

import jax
import numpy as np
from jaxtyping import Array, Float, Key, PyTree

from jaxlevy.data.series import Series
from jaxlevy.files import Arrays, rebuild
from jaxlevy.model.long_lags import Pending
from jaxlevy.model.parts import Parts
from jaxlevy.model.period import State, Truth
from jaxlevy.model.smoothing import Backlog
from jaxlevy.variates.basic import seed_key

#: What a result records about a likelihood: numbers and strings by name.
Facts = dict[str, Any]
#: A likelihood that is written for one draw takes this many at once, which bounds its memory.
_BATCH = 8


class Path(NamedTuple):
    """One draw of all that is latent, given the parameters and every report."""

    truth: Truth  #: (periods,) each. Prices are relative to each period's own anchor
    last: State  #: after the last real period, relative to its anchor
    start: Float[Array, ""] | None = None  #: under smoothing, the true start less the reported one


class Evaluation(NamedTuple):
    """A likelihood at one value of the parameters."""

    increments: Float[Array, " periods"]  #: log p(report n | earlier reports). 0 for padding
    draw: Callable[[], PyTree]  #: gives a ``Path``. The sampler calls it only for a proposal that it accepts
    least_ess: Float[Array, ""] | None = None  #: the smallest effective sample size, if there are particles


class Choices(NamedTuple):
    """What the user asked of the likelihood. None leaves a choice to it."""

    particles: int | None = None
    sticks: int = 15
    proposal: str | None = None


class Evaluator(Protocol):
    def __call__(self, likelihood: "Likelihood", positions: np.ndarray) -> np.ndarray:
        """Return the increments (positions, periods) at these points of the parameter space.

        Row i has its own random numbers, which are the same in every call.
        """


def traced(default: object = None) -> Any:
    """Mark a likelihood's field as an array that compiled code takes as an argument."""
    return dataclasses.field(default=default, metadata={"traced": True})


@dataclass_transform(frozen_default=True, eq_default=False, field_specifiers=(traced,))
class Evaluable:
    """An estimate of p(reports | parameters) that is deterministic, or whose exponential is unbiased.

    A subclass defines ``__call__``. It is then a frozen dataclass and a pytree, whose fields are static unless they
    are ``traced``.
    """

    float64: ClassVar[bool] = False  #: every program that holds it is then compiled in float64
    random: ClassVar[bool] = False  #: whether the value depends on the keys

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, eq=False)(cls)
        fields = dataclasses.fields(cls)  # type: ignore[arg-type]
        arrays = [field.name for field in fields if field.metadata.get("traced")]
        static = [field.name for field in fields if field.name not in arrays]
        jax.tree_util.register_dataclass(cls, arrays, static)

    def __call__(self, keys: Key[Array, " periods"], parts: Parts, series: Series) -> Evaluation:
        """Evaluate with one key a period. The increments are NaN if a parameter is out of range."""
        raise NotImplementedError

    def totals(self, parts: Parts, series: Series, skips_padding: bool = False) -> Float[Array, " draws"]:
        """Return a deterministic likelihood's logs at many draws, which lie along the first axis of ``parts``.

        With ``skips_padding`` it may save the padding's time at the price of its gradient.
        """
        keys = jax.random.split(seed_key(0), len(series))  # only a path would use them
        return jax.lax.map(lambda one: self(keys, one, series).increments.sum(), parts, batch_size=_BATCH)


class Refinable(Evaluable):
    """A likelihood with versions of greater cost and smaller error. The defaults suit one that is exact."""

    def calibrated(self, evaluate: Evaluator, centre: np.ndarray, probes: np.ndarray) -> tuple[Self, Facts]:
        """Return the least costly version that is accurate enough to sample with, and facts about its error.

        ``centre`` is the posterior's, and ``probes`` are a few draws from near it.
        """
        return self, {}

    @property
    def check(self) -> "Likelihood | None":
        """What ``calibrated`` is sure to evaluate besides this likelihood, so that it can be compiled early."""
        return None

    def checked_at(self, evaluate: Evaluator, draws: np.ndarray) -> Facts:
        """Return facts about its error at some draws of a finished run, which may have gone where no probe did."""
        return {}

    def draft(self) -> Self:
        """Return a version cheaper than ``cheapest``. Only a fit may take it, since a fit measures its error."""
        return self

    def replacement(self, facts: Facts) -> Self | None:
        """Return the version with which to begin anew, if this is a draft that the facts show to be too coarse."""
        return None

    @property
    def finest(self) -> bool:
        """Whether ``refined`` would cost more than it is likely to gain."""
        return True

    def refined(self) -> Self:
        """Return the next finer version of a deterministic likelihood that is not the ``finest``."""
        raise NotImplementedError

    def merges(self, parts: Parts) -> bool:
        """Return whether it makes an approximation for this model that no finer version would remove."""
        return False


class ManyDraws(Evaluable):
    """A likelihood that takes many draws of the parameters at once. The defaults take a few at a time."""

    #: Whether ``totals`` is cheap enough for a fit to use a population.
    takes_many_draws: ClassVar[bool] = False

    def draw_paths(self, key: Array, parts: Parts, series: Series) -> Path:
        """Draw a path for each of many draws, which lie along the first axis of ``parts`` and of the result."""
        keys = jax.random.split(key, (len(jax.tree.leaves(parts)[0]), len(series)))
        return jax.lax.map(lambda row: self(row[0], row[1], series).draw(), (keys, parts), batch_size=_BATCH)


class Filtering(Evaluable):
    """A likelihood that gives the states from which one-step forecasts begin."""

    def states(self, key: Array, parts: Parts, series: Series, count: int) -> State:
        """Draw (periods, count) equally weighted states before each period, given the earlier reports.

        ``end`` is relative to the anchor before that period.
        """
        raise NotImplementedError

    @property
    def forecast_sticks(self) -> int:
        """How many sticks simulate the model that it stands for."""
        return 30


class Restorable(Evaluable):
    """A likelihood whose chains a checkpoint can hold. The defaults suit any that draws a ``Path``.

    Each of its static fields must be a number, a string, a bool or None.
    """

    @classmethod
    def draws_latent(cls, thin_paths: int | None) -> bool:
        """Return whether the sampler must call ``draw`` and store what it gives, given the user's wish for paths."""
        return bool(thin_paths)

    @classmethod
    def stored_latent(cls, arrays: Arrays) -> PyTree:
        """Rebuild what ``draw`` gave from a checkpoint's arrays."""
        backlog = Pending if "last.backlog.amounts" in arrays else Backlog
        state = functools.partial(rebuild, State, backlog=functools.partial(rebuild, backlog))
        return rebuild(Path, arrays, truth=functools.partial(rebuild, Truth), last=state)

    @classmethod
    def earlier_latent(cls, arrays: Arrays, periods: int) -> PyTree:
        """Rebuild it from a checkpoint of format 1 or 2, whose series had this many real periods."""
        if "path" not in arrays:
            return None
        end, extreme = np.moveaxis(arrays["path"], -1, 0)
        return Path(Truth(end, extreme), State(end[..., periods - 1]))


class Likelihood(Refinable, ManyDraws, Filtering, Restorable):
    """A likelihood that ``fit`` offers by name, with what a fit needs to choose it and to plan its chains."""

    name: ClassVar[str]  #: its ``method`` in ``fit``
    compiles_quickly: ClassVar[bool] = False  #: whether its chains take the quick ``compiling.options``
    takes_stand_in: ClassVar[bool] = False  #: whether a faster likelihood may locate its posterior
    moves: ClassVar[Mapping[str, float]] = {"independent": 0.95, "random_walk": 0.05}  #: the default shares

    @classmethod
    def refusal(cls, parts: Parts, series: Series) -> str | None:
        """Return why it cannot take this model and series, or None. Parameters may be priors."""
        raise NotImplementedError

    @classmethod
    def cheapest(cls, parts: Parts, series: Series, choices: Choices) -> Self:
        """Return the least costly version that is good enough to find the posterior. ``parts`` is a rough guess."""
        raise NotImplementedError

    def chain_bytes(self, periods: int) -> float:
        """Return the working memory of one evaluation with its path, with room to spare."""
        raise NotImplementedError
