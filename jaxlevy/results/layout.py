"""This module defines the stored form of a fit, and the way back from it to the data. See docs/results.md."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import jax
import numpy as np
import xarray as xr
from jax import Array

import jaxlevy
from jaxlevy.data.observations import Observations
from jaxlevy.data.reader.options import printable
from jaxlevy.likelihoods.base import Path
from jaxlevy.likelihoods.inputs import informative
from jaxlevy.model.gap import LoadedGap
from jaxlevy.model.long_lags import LongLags, Pending
from jaxlevy.model.misprints import MisprintNoise
from jaxlevy.model.model import Model
from jaxlevy.model.noise import Covariance
from jaxlevy.model.trades import TradeNoise
from jaxlevy.results import compat, models
from jaxlevy.results.compat import Result

#: Format 2 adds the optional parts of a model, 3 a gap's loading, 4 jumps, several benchmarks and long lags, and 5
#: the noise of trades. A result has the first that can hold it.
FORMAT_VERSION = 5
BACKLOG = ("backlog_latest", "backlog_older")
#: Under long lags the backlog is this one variable, by the later period whose report will show it.
PENDING = "backlog_pending"
DRAWS = ("chain", "draw")
_ROW_DIMS = ("time", "factor")


def build(
    model: Model,
    data: Observations,
    parameters: Mapping[str, np.ndarray | Array],
    paths: Path | None,
    stats: Mapping[str, np.ndarray | Array],
    prior: Mapping[str, np.ndarray],
    settings: Mapping[str, Any],
) -> Result:
    """Assemble a result from arrays that have the axes (chains, draws) first."""
    attrs = attributes(model, settings)
    attrs["format_version"] = max(attrs["format_version"], 4 if data.factors else 1)
    if probes := models.probes(model, {name: x[0, 0] for name, x in parameters.items()}):
        attrs["probes"] = json.dumps(probes)
    posterior = parameter_group(parameters, model, data.side)
    if isinstance(model.smoothing, LongLags) and "smoothing_decay" in posterior:  # such weights always smooth
        attrs["smoothing_probability"] = 1.0
    attrs |= summary_attributes(posterior)
    groups = {"posterior": posterior.assign_attrs(attrs)}
    if paths is not None:
        groups["latent"] = latent_group(paths, settings["thin_paths"], informative(model.parts, data))
    groups["sample_stats"] = draw_group({name: np.asarray(x) for name, x in stats.items()})
    if prior.keys() == model.priors.keys():
        groups["prior"] = parameter_group({name: x[None] for name, x in prior.items()}, model, data.side)
    return compat.assemble(groups | data_groups(data), attrs)


def label(result: Result, name: str, input_warnings: Iterable[str]) -> None:
    """Record which series a result is of, and what the reader said of it."""
    for attrs in (result.attrs, result.posterior.attrs):
        attrs.update(name=printable(name), input_warnings="\n".join(map(printable, input_warnings)))


def attributes(model: Model, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return a result's attributes. NetCDF takes numbers and strings, so anything else is stored as JSON."""
    settings = {
        key: value.item() if isinstance(value, np.generic) else value for key, value in settings.items()
    }
    return {
        "inference_library": "jaxlevy",
        "inference_library_version": jaxlevy.__version__,
        "format_version": _format_of(model),
        "model": json.dumps(models.describe(model, in_full=True)),
        **{key: x if _fits_netcdf(x) else json.dumps(x) for key, x in settings.items()},
    }


def _format_of(model: Model) -> int:
    if isinstance(model.noise, TradeNoise):
        return 5
    if model.jumps is not None or isinstance(model.smoothing, LongLags):
        return 4
    if isinstance(model.gap, LoadedGap):
        return 3
    return 2 if model.parts.optional or isinstance(model.noise, MisprintNoise) else 1


def _fits_netcdf(value: object) -> bool:
    return type(value) in (float, str) or (type(value) is int and abs(value) < 2**63)


def parameter_group(values: Mapping[str, np.ndarray | Array], model: Model, side: str) -> xr.Dataset:
    """Label draws of shape (chains, draws, ...). A covariance given by its scales is stored as a matrix too."""
    values = {name: np.asarray(values[name], float) for name in model.priors if name in values}
    scales = getattr(model.noise, "cov", None)
    if isinstance(scales, Covariance) and values.keys() & vars(scales).keys():
        end, high, rho = np.broadcast_arrays(
            *(values.get(name, fixed) for name, fixed in vars(scales).items())
        )
        cross = rho * end * high
        values["cov"] = np.stack([end**2, cross, cross, high**2], -1).reshape(*end.shape, 2, 2)
    group = draw_group(values)
    if "cov" in group and group["cov"].shape[2:] == (2, 2):
        group = group.assign_coords(cov_dim_0=["end", side], cov_dim_1=["end", side])
    return group


def draw_group(values: Mapping[str, np.ndarray]) -> xr.Dataset:
    dims = {name: (*DRAWS, *(f"{name}_dim_{i}" for i in range(x.ndim - 2))) for name, x in values.items()}
    group = xr.Dataset({name: (dims[name], x) for name, x in values.items()})
    return group.assign_coords({dim: np.arange(size) for dim, size in group.sizes.items()})


def times(data: Observations) -> np.ndarray:
    return np.arange(1, len(data) + 1) if data.dates is None else data.dates


def latent_group(path: Path, thin: int, data: Observations) -> xr.Dataset:
    """Return the group ``latent`` for paths that have the axes (chains, draws) first, and may be padded."""
    truth = jax.tree.map(lambda x: x[..., : len(data)], path.truth).less(-data.anchors()[:, 0])
    start = None if path.start is None else data.start + np.asarray(path.start, float)
    return latent_dataset(latent_values(Path(truth, path.last, start), data.side), thin, data)


def latent_values(path: Path, side: str) -> dict[str, np.ndarray]:
    """Return the variables of the group ``latent``, by name. The last state's close is the last of ``end``."""
    values = {side if name == "extreme" else name: x for name, x in path.truth._asdict().items()}
    values |= {"start": path.start, "next_log_variance": path.last.log_variance}
    backlog = path.last.backlog
    is_long = isinstance(backlog, Pending)
    values |= dict(zip([PENDING] if is_long else BACKLOG, backlog or (), strict=False))
    return {name: x for name, x in values.items() if x is not None}


def latent_dataset(values: Mapping[str, np.ndarray], thin: int, data: Observations) -> xr.Dataset:
    chains, draws = values["end"].shape[:2]
    coords = {"chain": np.arange(chains), "draw": thin * np.arange(draws), "time": times(data)}
    dims = {name: (*DRAWS, "lag" if name == PENDING else "time")[: x.ndim] for name, x in values.items()}
    return xr.Dataset({name: (dims[name], x) for name, x in values.items()}, coords)


def summary_attributes(posterior: xr.Dataset) -> dict[str, float]:
    if "smoothing_first" not in posterior:
        return {}
    return {"smoothing_probability": float((posterior["smoothing_first"] > 0).mean())}


def data_groups(data: Observations) -> dict[str, xr.Dataset]:
    observed = {"end": data.end, data.side: data.extreme, "open": data.open}
    constant = {"durations": data.durations, "points": data.points, "benchmark": data.benchmark}
    observed_data, constant_data = (
        xr.Dataset(
            {name: (_ROW_DIMS[: np.ndim(x)], np.asarray(x)) for name, x in part.items() if x is not None},
            {"time": times(data)},
        )
        for part in (observed, constant)
    )
    if data.factors:
        constant_data = constant_data.assign_coords(factor=list(data.factors))
    if data.excess:
        constant_data.attrs["excess"] = " ".join(data.excess)
    return {"observed_data": observed_data, "constant_data": constant_data.assign(start=float(data.start))}


def settings_of(result: Result) -> dict[str, Any]:
    """Return a fit's attributes, once its format is known to be one that this release reads."""
    attrs = dict(getattr(result, "attrs", None) or {})
    if "format_version" not in attrs and hasattr(result, "posterior"):
        attrs = dict(result.posterior.attrs)
    if attrs.get("inference_library") != "jaxlevy" or not hasattr(result, "posterior"):
        raise ValueError(
            "This is not the result of jaxlevy.fit. Pass what fit returns, or its posterior.nc loaded."
        )
    if attrs["format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"This result has format {attrs['format_version']}, from jaxlevy {attrs['inference_library_version']}, "
            f"and this release reads up to {FORMAT_VERSION}. Upgrade jaxlevy."
        )
    return attrs


def data_of(result: Result) -> Observations:
    groups = compat.groups(result)
    values: dict[str, Any] = {
        str(name): x.values for part in ("observed_data", "constant_data") for name, x in groups[part].items()
    }
    time = groups["observed_data"]["time"].values
    if "factor" in groups["constant_data"].coords:
        values["factors"] = groups["constant_data"]["factor"].values.tolist()
    values["excess"] = tuple(groups["constant_data"].attrs.get("excess", "").split())
    return Observations.of_log_prices(dates=time if time.dtype.kind == "M" else None, **values)
