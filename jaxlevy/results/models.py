"""This module describes a model for a stored result, and rebuilds it. Files name classes, and hold no code.

A name alone does not identify a user's class: another of that name may compute something else. So a result also
stores a *probe* of each such class, some of its draws or densities, which the class in use must reproduce.
"""

import inspect
import json
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlevy.compiling import compiled
from jaxlevy.model import defaults, misprints  # noqa: F401  (they define the built-in classes)
from jaxlevy.model.model import Model
from jaxlevy.model.noise import Noise, can_sample
from jaxlevy.model.parameters import Parameter, Parameters, as_floats, is_built_in, is_prior
from jaxlevy.model.parts import Parts
from jaxlevy.model.processes.base import Process
from jaxlevy.variates.basic import seed_key

_LEVELS = np.array([0.005, 0.05, 0.25, 0.5, 0.75, 0.95, 0.995])
_PROBE_DRAWS = 20_000
#: How far a probe may move, as a share of its range. Another version of JAX may draw other random numbers.
_SAME_STREAM = 2e-3
_OTHER_STREAM = 0.1


def describe(model: Model, in_full: bool = False) -> dict[str, Any]:
    """Return each part's class, and its fixed values and priors.

    Args:
        model: Any model.
        in_full: Also state the laws inside a truncated or a mixture prior, as a result does. A checkpoint's
            identity must stay without them, or stored checkpoints would be refused. Its digest covers their numbers.
    """
    names = iter(model.named_leaves())
    parts = model.parts._asdict().items()
    return {name: _describe(part, names, in_full) for name, part in parts if part is not None}


def _describe(value: Parameter, names: Iterator[str], in_full: bool) -> object:
    if isinstance(value, Parameters):
        fields = {
            name: _describe(getattr(value, name), names, in_full) for name in value.parameter_field_names()
        }
        return {"class": type(value).__name__, "fields": fields}
    if value is None:
        return None
    name = next(names)
    return (
        {"variable": name, "prior": _text(value, in_full)} if is_prior(value) else np.asarray(value).tolist()
    )


def _text(value: Parameter, in_full: bool) -> str:
    """Return a prior as the call that builds it, or one of that call's arguments."""
    if not _holds_laws(value):
        return str(np.asarray(value).tolist())
    if not is_prior(value):
        return f"[{', '.join(_text(law, in_full) for law in value)}]"
    wraps = not value.arg_constraints and hasattr(value, "base_dist")
    names = ["base_dist"] if wraps else value.arg_constraints
    given = {name: vars(value)[name] for name in names if vars(value).get(name) is not None}
    if in_full:
        arguments = {
            name: getattr(value, name, None) for name in inspect.signature(type(value).__init__).parameters
        }
        given = {name: x for name, x in arguments.items() if _holds_laws(x)} | given
    return f"{type(value).__name__}({', '.join(f'{name}={_text(x, in_full)}' for name, x in given.items())})"


def _holds_laws(value: object) -> bool:
    return is_prior(value) or (isinstance(value, list | tuple) and any(map(is_prior, value)))


def probes(model: Model, values: Mapping[str, Parameter]) -> dict[str, Any]:
    """Return, for each part of a user's own class, values of the parameters and what the class computes at them."""
    own = [name for name in ("process", "noise") if not is_built_in(type(getattr(model, name)))]
    values = {name: np.asarray(x).tolist() for name, x in values.items()}
    return {
        name: {
            "jax": jax.__version__,
            "values": values,
            "numbers": _probe(getattr(model.fixed_at(_arrays(values)), name)),
        }
        for name in own
    }


def behaviour(model: Model) -> list[float]:
    """Return numbers that change with a prior's transform or a user's class, which no name or field would show."""
    with jax.enable_x64(False):
        points = np.sin(np.arange(3.0 * model.dimension)).reshape(3, -1).astype(np.float32)
        values, densities = jax.device_get(_priors_at(model, points))
    numbers = np.concatenate([np.ravel(x) for x in (*values.values(), densities)]).tolist()
    found = probes(model, {name: x[0] for name, x in values.items()})
    return numbers + [x for probe in found.values() for rows in probe["numbers"] for x in rows]


@compiled(tiny=True)
def _priors_at(model: Model, points: np.ndarray) -> tuple[dict[str, jax.Array], jax.Array]:
    return jax.vmap(lambda x: (model.constrain(x), model.log_prior(x)))(points)


def _probe(part: Parameters) -> list[list[float]]:
    """Return quantiles of a part's draws and, for a noise law, its density too. They are always float32."""
    with jax.enable_x64(False):
        return [np.asarray(row, float).tolist() for row in _compiled_probe(as_floats(part))]


@compiled(quick=True)
def _compiled_probe(part: Parameters) -> list[jax.Array]:
    key = seed_key(0)
    if isinstance(part, Process):
        draws = part.increment(key, jnp.broadcast_to(jnp.array([[0.1], [1.0]]), (2, _PROBE_DRAWS)))
        return list(jnp.quantile(draws, _LEVELS, axis=1).T)
    assert isinstance(part, Noise)
    errors = np.outer(np.logspace(-4, 0, 9), [1.0, -0.5])
    rows = list(part.log_density(jnp.asarray(errors), jnp.ones(2, bool))[:, None])
    if can_sample(part):
        rows += list(jnp.quantile(part.sample(key, (_PROBE_DRAWS,)), _LEVELS, axis=0).T)
    return rows


def parts_of(settings: Mapping[str, Any], values: Mapping[str, Parameter]) -> Parts:
    """Return a stored fit's parts at these values of its estimated parameters."""
    stored = json.loads(settings.get("probes", "{}"))
    return Parts(
        **{
            name: _rebuild(described, values, _class_of(described, stored.get(name)))
            for name, described in json.loads(settings["model"]).items()
        }
    )


def _arrays(values: Mapping[str, Parameter]) -> dict[str, np.ndarray]:
    return {name: np.asarray(x, float) for name, x in values.items()}


def _rebuild(
    described: object, values: Mapping[str, Parameter], kind: type[Parameters] | None = None
) -> Parameter:
    if not isinstance(described, dict):
        return None if described is None else np.asarray(described, float)[()]
    if "variable" in described:
        return values[described["variable"]]
    fields = {name: _rebuild(field, values) for name, field in described["fields"].items()}
    return (kind or _class_of(described, None)).from_unchecked_fields(fields)


def _class_of(described: Mapping[str, Any], probe: Mapping[str, Any] | None) -> type[Parameters]:
    name = described["class"]
    named = [kind for kind in reversed(Parameters.defined_classes) if kind.__name__ == name]
    if probe is None and (built_in := list(filter(is_built_in, named))):
        return built_in[0]
    own = [kind for kind in named if not is_built_in(kind)]
    if not own:
        raise ValueError(f"This fit uses your own class {name}. Define or import it, then call this again.")
    fitting = [kind for kind in own if kind.parameter_field_names() == list(described["fields"])]
    if probe is None and len(homes := {f"{kind.__module__}.{kind.__qualname__}" for kind in fitting}) > 1:
        raise ValueError(
            f"This fit names its class {name} and no more, and that could be {' or '.join(sorted(homes))}. "
            "Open it in a program that defines only the right one."
        )
    for kind in fitting:
        if probe is None or _reproduces(_rebuild(described, _arrays(probe["values"]), kind), probe):
            return kind
    raise ValueError(
        f"The class {name} that is defined here is not the one that was fitted: it has other fields, or gives "
        "other draws or densities. Define or import the original, or fit again."
    )


def _reproduces(part: Parameters, probe: Mapping[str, Any]) -> bool:
    tolerance = _SAME_STREAM if probe["jax"] == jax.__version__ else _OTHER_STREAM
    # A class may have gained ``sample`` since the fit. Its rows come last.
    rows = zip(_probe(part), probe["numbers"], strict=False)
    return all(
        np.allclose(now, then, 1e-3 * (len(then) == 1), tolerance * np.ptp(then) or 1e-3, equal_nan=True)
        for now, then in rows
    )
