"""This module holds one level's draws, computes its term of the estimate, and stores it as xarray groups."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxlevy.multilevel import estimator
from jaxlevy.multilevel.estimator import Quantity, Term
from jaxlevy.results import layout

_SIDES = ("fine", "coarse")
_FACTS = ("sticks", "coarse_sticks", "stick_draws", "seconds", "log_likelihood_variance")
NOT_POSTERIOR = (
    "These are not posterior draws. They are one level of a multilevel estimate: the first level has the "
    "bias of its few sticks, and the others follow a coupled law and mean nothing without their weights."
)


class LevelDraws(NamedTuple):
    """Arrays of shape (chains, draws, ...). Weights and functions then have an axis of sides."""

    parameters: dict[str, np.ndarray]
    functions: dict[str, np.ndarray]
    weights: dict[str, np.ndarray]  #: log_weight and, if there are functions, path_log_weight
    stats: dict[str, np.ndarray]


@dataclasses.dataclass(frozen=True, eq=False)
class Level:
    draws: LevelDraws
    sticks: int
    coarse_sticks: int  #: 0 at the first level
    stick_draws: int  #: for one step of one chain
    seconds: float  #: of sampling
    log_likelihood_variance: float

    @property
    def shape(self) -> tuple[int, ...]:
        """Chains, and draws of each."""
        return self.draws.stats["accepted"].shape

    @property
    def size(self) -> int:
        return self.draws.stats["accepted"].size

    @property
    def label(self) -> str:
        return f"level {self.sticks}" + f" (coupled to {self.coarse_sticks})" * bool(self.coarse_sticks)

    @functools.cached_property
    def terms(self) -> dict[str, Term]:
        parameters, functions, weights, _ = self.draws
        quantities = {name: Quantity(x[:, :, None], weights["log_weight"]) for name, x in parameters.items()}
        quantities |= {name: Quantity(x, weights["path_log_weight"]) for name, x in functions.items()}
        return {name: estimator.term(quantity) for name, quantity in quantities.items()}

    @functools.cached_property
    def effective_draws(self) -> float:
        return estimator.effective_draws(self.draws.parameters)

    @property
    def weight_share(self) -> float:
        return min(map(estimator.weight_share, self.draws.weights.values()))

    @property
    def weighted_states(self) -> float:
        accepted = self.draws.stats["accepted"]
        return min(estimator.weighted_states(weights, accepted) for weights in self.draws.weights.values())

    @property
    def facts(self) -> dict[str, float]:
        return {name: getattr(self, name) for name in _FACTS}

    def groups(self, side: str) -> dict[str, xr.Dataset]:
        """Return the draws as xarray groups. ``side`` is "high" or "low"."""
        parameters, functions, weights, stats = self.draws
        draws = layout.draw_group(parameters).assign_attrs(warning=NOT_POSTERIOR)
        if "cov" in draws and draws["cov"].shape[2:] == (2, 2):
            draws = draws.assign_coords(cov_dim_0=["end", side], cov_dim_1=["end", side])
        groups = {"unweighted_draws": draws, "weights": _by_side(weights)}
        groups |= {"unweighted_functions": _by_side(functions)} if functions else {}
        return groups | {"sample_stats": layout.draw_group(stats)}

    @classmethod
    def from_groups(cls, groups: Mapping[str, xr.Dataset], facts: Mapping[str, Any]) -> "Level":
        names = ("unweighted_draws", "unweighted_functions", "weights", "sample_stats")
        parts = ({str(key): x.values for key, x in groups.get(name, xr.Dataset()).items()} for name in names)
        return cls(LevelDraws(*parts), *(facts[name] for name in _FACTS))


def _by_side(values: Mapping[str, np.ndarray]) -> xr.Dataset:
    dims = {
        name: (*layout.DRAWS, "side", *(f"{name}_dim_{i}" for i in range(x.ndim - 3)))
        for name, x in values.items()
    }
    group = xr.Dataset({name: (dims[name], x) for name, x in values.items()})
    coords = {dim: np.arange(group.sizes[dim]) for dim in layout.DRAWS}
    return group.assign_coords(coords | {"side": np.array(_SIDES[: group.sizes["side"]])})


def combined(levels: list[Level]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the telescoping sum of each quantity, and its standard error. The levels are independent."""
    names = levels[0].terms
    means = {name: sum(level.terms[name].value for level in levels) for name in names}
    variances = {name: sum(level.terms[name].variance / level.size for level in levels) for name in names}
    return means, {name: np.sqrt(variance) for name, variance in variances.items()}


def biases(levels: list[Level]) -> dict[str, np.ndarray]:
    last = levels[-1]
    return {
        name: estimator.remaining_bias(value, np.sqrt(variance / last.size), last.sticks - last.coarse_sticks)
        for name, (value, variance) in last.terms.items()
    }
