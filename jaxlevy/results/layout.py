"""The stored form of a fit, and the way back from it to the data and the model. See docs/results.md."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

import jaxlevy
from jaxlevy.data.observations import Observations
from jaxlevy.model import defaults  # noqa: F401  (defines every built-in class, for _class_named)
from jaxlevy.model.model import Model
from jaxlevy.model.noise import Covariance
from jaxlevy.model.parameters import Parameters, is_prior
from jaxlevy.results import compat
from jaxlevy.results.compat import Result
from jaxlevy.runtime.chains import Trace

FORMAT_VERSION = 1
DRAWS = ("chain", "draw")


def build(
    model: Model,
    data: Observations,
    trace: Trace,
    prior: Mapping[str, np.ndarray],
    settings: Mapping[str, Any],
) -> Result:
    attrs, state = attributes(model, settings), trace.state
    groups = {"posterior": parameter_group(state.parameters, model, data.side).assign_attrs(attrs)}
    if state.extras.path is not None:
        draws = np.arange(state.extras.path.shape[1]) * settings["thin_paths"]
        groups["latent"] = latent_group(state.extras.path, draws, data)
    groups["sample_stats"] = stats_group(trace)
    if prior.keys() == model.priors.keys():
        groups["prior"] = parameter_group({name: x[None] for name, x in prior.items()}, model, data.side)
    return compat.assemble(groups | data_groups(data), attrs)


def label(result: Result, name: str, input_warnings: Iterable[str]) -> None:
    """Record which series a result is of, and what the reader said of it."""
    for attrs in (result.attrs, result.posterior.attrs):
        attrs.update(name=name, input_warnings="\n".join(input_warnings))


def stats_group(trace: Trace) -> xr.Dataset:
    state, info = trace
    stats = {"lp": state.log_prior + state.log_likelihood, "total_log_likelihood": state.log_likelihood}
    stats |= {name: getattr(info, name) for name in ("move", "accepted", "acceptance_rate", "invalid")}
    if state.extras.least_ess is not None:
        stats["least_filter_ess"] = state.extras.least_ess
    return draw_group({name: np.asarray(x) for name, x in stats.items()})


def attributes(model: Model, settings: Mapping[str, Any]) -> dict[str, Any]:
    """NetCDF attributes are numbers and strings, so anything else is stored as JSON."""
    names = iter(model._leaves())
    described = {"process": _describe(model.process, names), "noise": _describe(model.noise, names)}
    return {
        "inference_library": "jaxlevy",
        "inference_library_version": jaxlevy.__version__,
        "format_version": FORMAT_VERSION,
        "model": json.dumps(described),
        **{
            key: value if type(value) in (int, float, str) else json.dumps(value)
            for key, value in settings.items()
        },
    }


def _describe(value: Any, names: Any) -> Any:
    if isinstance(value, Parameters):
        fields = {name: _describe(field, names) for name, field in vars(value).items()}
        return {"class": type(value).__name__, "fields": fields}
    if value is None:
        return None
    name = next(names)
    return {"variable": name, "prior": _prior_text(value)} if is_prior(value) else np.asarray(value).tolist()


def _prior_text(prior: Any) -> str:
    names = (
        ["base_dist"] if not prior.arg_constraints and hasattr(prior, "base_dist") else prior.arg_constraints
    )
    values = {name: vars(prior)[name] for name in names if vars(prior).get(name) is not None}
    parts = (f"{k}={_prior_text(v) if is_prior(v) else np.asarray(v).tolist()}" for k, v in values.items())
    return f"{type(prior).__name__}({', '.join(parts)})"


def parameter_group(values: Mapping[str, Any], model: Model, side: str) -> xr.Dataset:
    """Draws of shape (chains, draws, ...). A covariance given by its scales is stored as a matrix too."""
    values = {name: np.asarray(values[name], float) for name in model.priors if name in values}
    scales = getattr(model.noise, "cov", None)
    if isinstance(scales, Covariance) and values.keys() & vars(scales).keys():
        end, high, rho = np.broadcast_arrays(
            *(values.get(name, fixed) for name, fixed in vars(scales).items())
        )
        values["cov"] = np.stack([end**2, rho * end * high, rho * end * high, high**2], -1).reshape(
            *end.shape, 2, 2
        )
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


def latent_group(paths: np.ndarray, draws: np.ndarray, data: Observations) -> xr.Dataset:
    """``paths`` has shape (chains, draws, periods, 2) and is relative to each period's anchor."""
    anchors = data._anchors()[:, 0]
    variables = {
        name: ((*DRAWS, "time"), paths[..., : len(data), i] + anchors)
        for i, name in enumerate(("end", data.side))
    }
    return xr.Dataset(variables, {"chain": np.arange(len(paths)), "draw": draws, "time": times(data)})


def data_groups(data: Observations) -> dict[str, xr.Dataset]:
    observed = {"end": data.end, data.side: data.extreme}
    constant = {"durations": data.durations} | ({} if data.points is None else {"points": data.points})
    observed_data, constant_data = (
        xr.Dataset({name: ("time", np.asarray(x)) for name, x in part.items()}, {"time": times(data)})
        for part in (observed, constant)
    )
    return {"observed_data": observed_data, "constant_data": constant_data.assign(start=float(data.start))}


def settings_of(result: Result) -> dict[str, Any]:
    """A fit's attributes, once its format is known to be one that this release reads."""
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
    values = {
        str(name): x.values for part in ("observed_data", "constant_data") for name, x in groups[part].items()
    }
    time = groups["observed_data"]["time"].values
    return Observations._of_log_prices(dates=time if time.dtype.kind == "M" else None, **values)


def parts_of(result: Result, values: Mapping[str, Any]) -> tuple[Any, Any]:
    """The fit's process and noise law at these values of its estimated parameters. They may be traced."""
    described = json.loads(settings_of(result)["model"])
    return _rebuild(described["process"], values), _rebuild(described["noise"], values)


def _rebuild(described: Any, values: Mapping[str, Any]) -> Any:
    if not isinstance(described, dict):
        return None if described is None else np.asarray(described, float)[()]
    if "variable" in described:
        return values[described["variable"]]
    fields = {name: _rebuild(field, values) for name, field in described["fields"].items()}
    return _class_named(described["class"])._unchecked(fields)


def _class_named(name: str) -> type[Parameters]:
    """Stored files name a class and hold no code, so a user's own class must be defined before it is used."""
    if name not in Parameters._classes:
        raise ValueError(f"This fit uses your own class {name}. Define or import it, then call this again.")
    return Parameters._classes[name]
