"""This module alone knows how ArviZ 0.23 (InferenceData) differs from ArviZ 1 (xarray.DataTree)."""

import functools
import importlib
import io
import tempfile
import threading
import warnings
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import Any

import h5py
import numpy as np
import xarray as xr
from scipy.special import logsumexp

_NUDGE = 1e-7  # in log likelihood: far under any Monte Carlo error, and far over rounding
_LEAST_WEIGHTS = 200  # for a Pareto k that says anything
_LEAST_TAIL = 5  # distinct draws, which is the fewest that ArviZ fits a tail to
_IMPORTING = threading.Lock()


@functools.cache
def arviz() -> ModuleType:
    """Import ArviZ and return it. That takes a second or two, so a fit does it while its programs compile.

    ArviZ 0.23 announces version 1, and notes the day in a cache folder that may be read-only. Neither reaches the user.
    """
    with _IMPORTING, warnings.catch_warnings():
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


#: ArviZ's container: InferenceData or DataTree.
Result = Any


def is_legacy() -> bool:
    """Say whether the installed ArviZ is older than version 1."""
    return arviz().__version__.startswith("0.")


def assemble(groups: Mapping[str, xr.Dataset], attrs: Mapping) -> Result:
    if not is_legacy():
        return xr.DataTree.from_dict({"/": xr.Dataset(attrs=attrs), **groups})
    return arviz().InferenceData(attrs=dict(attrs), **groups)


def groups(result: Result) -> dict[str, xr.Dataset]:
    """Return the groups of either container, by name."""
    if isinstance(result, xr.DataTree):
        return {name: node.to_dataset() for name, node in result.children.items()}
    return {name: result[name] for name in result.groups()}


def write(result: Result, path: str | PathLike[str]) -> None:
    """Write a netCDF file, in which each array is compressed, so that damage to it shows.

    The file is put together in memory, because HDF5 crashes the process after a write to the disk has failed.
    """
    tree = result
    if not isinstance(result, xr.DataTree):
        tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=result.attrs), **groups(result)})
    encoding = {
        node.path: {
            name: {"zlib": True, "complevel": 1}
            for name, x in node.to_dataset(inherit=False).variables.items()
            if x.ndim and x.size and x.dtype.kind in "biufM"
        }
        for node in tree.subtree
    }
    image = io.BytesIO()
    tree.to_netcdf(image, engine="h5netcdf", encoding=encoding)
    Path(path).write_bytes(image.getbuffer())


def read(path: str | PathLike[str]) -> Result:
    """Read a file wholly into memory, whichever ArviZ wrote it."""
    tree = read_tree(path)
    return assemble(groups(tree), tree.attrs)


def read_tree(path: str | PathLike[str]) -> xr.DataTree:
    """Read a file as a tree. A damaged one gives an ``OSError`` or a ``ValueError``, wherever the damage lies."""
    try:
        with h5py.File(path) as file:  # h5netcdf prints a traceback of its own if these cannot be read
            dict(file.attrs)
        with xr.open_datatree(path, engine="h5netcdf") as tree:
            return tree.load()
    except (RuntimeError, LookupError, AttributeError, TypeError, OverflowError) as error:
        raise ValueError(f"it is damaged: {error}") from None


def rhat(draws: xr.Dataset) -> xr.Dataset:
    return _dataset(arviz().rhat(draws))


def ess(draws: xr.Dataset, method: str = "bulk") -> xr.Dataset:
    return _dataset(arviz().ess(draws, method=method, **({"prob": (0.05, 0.95)} if method == "tail" else {})))


def pareto_k(log_weights: np.ndarray) -> float:
    """Return the shape of the upper tail of importance weights (Vehtari and others, 2024), or NaN if they are too few.

    Over 0.7, their proposal misses a part of the target.
    """
    finite = log_weights[np.isfinite(log_weights)]
    if len(np.unique(finite)) < _LEAST_WEIGHTS:
        return np.nan
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        if is_legacy():
            return float(arviz().psislw(finite)[1])
        arrays = importlib.import_module("arviz_stats.base").array_stats
        # Told that they are logs, it fits the logs' tail. Weights that all underflow but a few have no tail to fit.
        weights = np.exp(finite - finite.max())
        found = float(arrays.pareto_khat(weights[None], r_eff=1.0, tail="right"))
        return np.inf if np.isnan(found) else found


def loo(result: Result) -> tuple[np.ndarray, np.ndarray]:
    """Return each observation's leave-one-out log score, and whether it is unreliable.

    A rejected proposal repeats a draw, and ArviZ 1 cannot fit a Pareto tail to equal weights. So ties are broken,
    and a tail of too few distinct draws counts as unreliable, like one with a high Pareto k.
    """
    found = groups(result)
    (terms,) = found["log_likelihood"].transpose("chain", "draw", ...).astype(float).values()
    values = terms.values.reshape(terms.sizes["chain"] * terms.sizes["draw"], -1)
    nudges = _NUDGE * np.linspace(0, 1, len(values))[:, None]
    untied = terms.copy(data=(values + nudges).reshape(terms.shape)).to_dataset()
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "Estimated shape parameter")
        scored = arviz().loo(
            assemble({"posterior": found["posterior"], "log_likelihood": untied}, {}), pointwise=True
        )
    scores = np.ravel(scored.loo_i if is_legacy() else scored.elpd_i)
    tail = np.sort(values, axis=0)[: int(min(len(values) / 5, 3 * len(values) ** 0.5))]
    few = 1 + np.count_nonzero(np.diff(tail, axis=0), axis=0) < _LEAST_TAIL
    unreliable = few | ~(np.ravel(scored.pareto_k) <= scored.good_k) | ~np.isfinite(scores)
    unsmoothed = np.log(len(values)) - logsumexp(-values, axis=0)
    return np.where(np.isfinite(scores), scores, unsmoothed), unreliable & (np.ptp(values, axis=0) != 0)


def _dataset(value: xr.Dataset | xr.DataTree) -> xr.Dataset:
    return value.to_dataset() if isinstance(value, xr.DataTree) else value
