"""This module reads a stored fit, and gives its draws as the arrays from which every analysis starts."""

import dataclasses
import functools
import math
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, Self

import jax
import numpy as np
import xarray as xr

from jaxlevy.data.observations import Observations
from jaxlevy.model.long_lags import CALENDAR, Pending
from jaxlevy.model.parts import Parts
from jaxlevy.model.period import State
from jaxlevy.model.smoothing import Backlog
from jaxlevy.results import compat, layout, models
from jaxlevy.results.compat import Result
from jaxlevy.results.layout import DRAWS


def load(path: str | PathLike[str]) -> Result:
    """Read a fit from its netCDF file, or from the folder that holds its ``posterior.nc``.

    The file is read wholly and closed. It may have been written under either version of ArviZ.

    Args:
        path: The file, or its folder.

    Returns:
        The result as ``fit`` gave it, in the container of the ArviZ that is installed.

    Example:
        >>> import jaxlevy as jl
        >>> _ = idata.to_netcdf("posterior.nc")
        >>> jl.load("posterior.nc").attrs["inference_library"]
        'jaxlevy'
    """
    file = Path(path) / "posterior.nc" if Path(path).is_dir() else Path(path)
    if not file.is_file():
        raise FileNotFoundError(f"There is no file {file}. Give the posterior.nc that a fit wrote.")
    try:
        result = compat.read(file)
    except (OSError, ValueError) as error:
        raise ValueError(
            f"Cannot read {file} as netCDF ({error}). Give a fit's whole posterior.nc."
        ) from None
    settings = layout.settings_of(result)
    if "interrupted" not in settings and result.posterior.sizes["draw"] < settings["draws"]:
        result.attrs["interrupted"] = 1  # version 0.2 did not record it
    return result


@dataclasses.dataclass(frozen=True, eq=False)
class Draws:
    """Some of a fit's draws. Arrays run over the draws of the first chain, then of the second, and so on."""

    result: Result
    settings: dict[str, Any]
    data: Observations
    parameters: xr.Dataset

    @classmethod
    def of(cls, result: Result, group: str = "posterior") -> Self:
        settings = layout.settings_of(result)
        groups = compat.groups(result)
        if missing := {group, "observed_data", "constant_data"} - groups.keys():
            raise ValueError(f"This result has no group {' or '.join(sorted(missing))}. Pass the whole fit.")
        if not all(groups[group].sizes.get(dim) for dim in DRAWS):
            raise ValueError(
                "This result has no chains or no draws. Select with slices or lists that keep some."
            )
        return cls(result, settings, layout.data_of(result), groups[group].compute().transpose(*DRAWS, ...))

    @property
    def shape(self) -> tuple[int, int]:
        return self.parameters.sizes["chain"], self.parameters.sizes["draw"]

    def __len__(self) -> int:
        return math.prod(self.shape)

    @property
    def has_paths(self) -> bool:
        return "latent" in compat.groups(self.result)

    def with_paths(self) -> Self:
        """Return the draws whose true path was kept."""
        if self.has_paths:
            latent = compat.groups(self.result)["latent"]
            kept = {dim: np.intersect1d(self.parameters[dim], latent[dim]) for dim in DRAWS}
            if tuple(map(len, kept.values())) == self.shape:
                return self
            if all(map(len, kept.values())):
                return dataclasses.replace(self, parameters=self.parameters.sel(kept))
        raise ValueError(
            "This needs the true path, and none was kept for these draws. Fit with thin_paths=1."
        )

    def thinned(self, most: int) -> Self:
        """Return evenly spaced draws of each chain: ``most`` in all, or just under."""
        chains, draws = self.shape
        count = min(draws, max(most // chains, 1))
        rows = {"chain": np.arange(min(most, chains)) * chains // min(most, chains)}
        rows["draw"] = np.arange(count) * draws // count
        return dataclasses.replace(self, parameters=self.parameters.isel(rows))

    def latent(self, name: str) -> np.ndarray | None:
        """Return a latent variable with a first axis over the draws, if the fit has it. Call ``with_paths`` first."""
        group = compat.groups(self.result)["latent"]
        if name not in group:
            return None
        chains, draws = (group.indexes[dim].get_indexer(self.parameters.indexes[dim]) for dim in DRAWS)
        values = group[name].variable.transpose(*DRAWS, ...).values[chains[:, None], draws]
        return values.reshape(len(self), *values.shape[2:])

    def ends(self) -> np.ndarray:
        """Return the true log start and ends, of shape (draws, periods + 1)."""
        start = self.latent("start")
        return np.c_[np.full(len(self), self.data.start) if start is None else start, self.latent("end")]

    def paths(self) -> np.ndarray:
        """Return the true log end and extreme, of shape (draws, periods, 2)."""
        return np.stack([np.asarray(self.latent(name)) for name in ("end", self.data.side)], axis=-1)

    def errors(self) -> np.ndarray:
        """Return the reports' independent errors, of shape (draws, periods, 2).

        They leave out what smoothing holds back.
        """
        errors = reports(self.data) - self.paths()
        if (unreported := self.latent("unreported")) is not None:
            errors[..., 0] += unreported
        return errors

    def last_states(self) -> State:
        """Return the state after the last period, relative to the true close then."""
        names = ("next_log_variance", *layout.BACKLOG)
        found: list[Any] = [np.zeros(len(self)), *map(self.latent, names)]
        end, log_variance, latest, older = found
        if (amounts := self.latent(layout.PENDING)) is not None:
            pending: list[Any] = [amounts, np.full(len(self), float(len(self.data) % CALENDAR))]
            return State(end, log_variance, Pending(*pending))
        return State(end, log_variance, None if latest is None else Backlog(latest, older))

    def parts(self) -> Parts:
        """Return the model's parts. Every leaf, fixed or not, has a first axis over the draws."""
        return self._parts

    @functools.cached_property
    def _parts(self) -> Parts:
        values = {str(name): x.values.reshape(len(self), *x.shape[2:]) for name, x in self.parameters.items()}
        return jax.tree.map(
            lambda every, first: np.broadcast_to(every, (len(self), *np.shape(first))),
            models.parts_of(self.settings, values),
            models.parts_of(self.settings, {name: x[0] for name, x in values.items()}),
        )

    def group(self, values: Mapping[str, np.ndarray], **inner: np.ndarray) -> xr.Dataset:
        """Label arrays over the draws. ``inner`` gives the coordinates of their other axes, in order."""
        dims = (*DRAWS, *inner)
        variables = {name: (dims, x.reshape(*self.shape, *x.shape[1:])) for name, x in values.items()}
        return xr.Dataset(variables, {dim: self.parameters[dim].values for dim in DRAWS} | inner)

    def result_with(self, **added: xr.Dataset) -> Result:
        """Return a new result with these draws only, and with further groups."""
        groups = compat.groups(self.result)
        for name in groups.keys() & _BY_POSTERIOR_DRAW:
            groups[name] = groups[name].isel(draw=np.isin(groups[name]["draw"], self.parameters["draw"]))
        kept = {name: group for name, group in groups.items() if all(group.sizes.values())}
        return compat.assemble(kept | added, self.settings)


_BY_POSTERIOR_DRAW = {"posterior", "latent", "sample_stats", "log_likelihood", "posterior_predictive"}


def reports(data: Observations) -> np.ndarray:
    """Return the reported log end and extreme, of shape (periods, 2)."""
    return np.stack([data.end, data.extreme], axis=-1)


def share(name: str, value: object) -> float:
    """Return a setting that must lie strictly between 0 and 1, or raise a ``ValueError``."""
    if not isinstance(value, float | np.floating) or not 0 < value < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, such as 0.95, but it is {value!r}.")
    return float(value)


def check_confidence(level: float) -> None:
    """Refuse a level of the value at risk that names the tail, as 0.05 does, and not the confidence."""
    if share("level", level) < 0.5:
        raise ValueError(
            f"level is a confidence, at least 0.5. For the worst {level:.3g}, give {1 - level:g}."
        )


def central(interval: float) -> list[float]:
    """Return the levels of a central interval's lower limit, of the median, and of the upper limit."""
    return [(1 - share("interval", interval)) / 2, 0.5, (1 + interval) / 2]


def prices(logs: np.ndarray | float) -> np.ndarray:
    """Return the prices that have these logs, with no warning if one overflows."""
    with np.errstate(over="ignore"):
        return np.exp(logs)
