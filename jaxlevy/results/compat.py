"""The one module that knows how ArviZ 0.23 (InferenceData) differs from ArviZ 1 (xarray.DataTree)."""

import importlib
import tempfile
import warnings
from collections.abc import Mapping
from os import PathLike
from typing import Any

import numpy as np
import xarray as xr


def _import_arviz() -> Any:
    """On import, 0.23 announces version 1 and notes the day in the user's cache folder, which may be read-only."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        try:
            return importlib.import_module("arviz")
        except OSError:
            from unittest import mock

            with (
                tempfile.TemporaryDirectory() as scratch,
                mock.patch("platformdirs.user_cache_dir", return_value=scratch),
            ):
                return importlib.import_module("arviz")


az = _import_arviz()

#: ArviZ's container: InferenceData or DataTree.
Result = Any

LEGACY = int(az.__version__.split(".")[0]) == 0


def assemble(groups: Mapping[str, Any], attrs: Mapping[Any, Any]) -> Result:
    if not LEGACY:
        return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})
    return az.InferenceData(attrs=dict(attrs), **groups)


def groups(result: Result) -> dict[str, xr.Dataset]:
    """The groups of either container, by name."""
    if isinstance(result, xr.DataTree):
        return {name: node.to_dataset() for name, node in result.children.items()}
    return {name: result[name] for name in result.groups()}


def write(result: Result, path: str | PathLike[str]) -> None:
    result.to_netcdf(str(path), engine="h5netcdf")


def read(path: str | PathLike[str]) -> Result:
    """Read a file wholly into memory, whichever ArviZ wrote it."""
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        return assemble(groups(tree.load()), tree.attrs)


def rhat(draws: xr.Dataset) -> xr.Dataset:
    return _dataset(az.rhat(draws))


def ess(draws: xr.Dataset, method: str = "bulk") -> xr.Dataset:
    return _dataset(az.ess(draws, method=method, **({"prob": (0.05, 0.95)} if method == "tail" else {})))


def loo(result: Result) -> tuple[np.ndarray, np.ndarray]:
    """Each observation's leave-one-out log score, and whether its Pareto k is too high."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Estimated shape parameter")
        found = az.loo(result, pointwise=True)
    return np.asarray(found.loo_i if LEGACY else found.elpd_i), ~(np.asarray(found.pareto_k) <= found.good_k)


def _dataset(value: Any) -> xr.Dataset:
    return value.to_dataset() if isinstance(value, xr.DataTree) else value
