"""This module rebuilds a stored fit's priors from their text, and checks them against the stored densities."""

import ast
import json
import math
import re
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist

from jaxlevy.compiling import in_precision, precision
from jaxlevy.model import distributions
from jaxlevy.model.covariance import covariance_prior
from jaxlevy.model.model import Model
from jaxlevy.model.parameters import Parameter
from jaxlevy.results import compat, models
from jaxlevy.results.draws import Draws

_CURE = "Pass the fit's own model, as in update(idata, longer_data, model=model)."


def model_of(draws: Draws) -> Model:
    texts = dict(_prior_texts(json.loads(draws.settings["model"])))
    try:
        laws = {name: _restated(ast.parse(text, mode="eval").body) for name, text in texts.items()}
    except (ValueError, TypeError, KeyError, AttributeError, SyntaxError, AssertionError):
        raise ValueError(
            f"The draws must be moved, and this result cannot restate its priors. {_CURE}"
        ) from None
    model = Model.tree_unflatten(None, tuple(models.parts_of(draws.settings, laws)))
    some = draws.thinned(16)
    stats = compat.groups(draws.result)["sample_stats"].sel(
        {dim: some.parameters[dim] for dim in ("chain", "draw")}
    )
    stored = (stats["lp"] - stats["total_log_likelihood"]).values.ravel()
    with precision(float64=True):
        restated = jax.vmap(in_precision(model).log_prior)(jnp.asarray(positions(some, model)))
    if not np.median(np.abs(np.asarray(restated) - stored)) < 0.02:
        raise ValueError(f"The draws must be moved, and this result does not state its priors fully. {_CURE}")
    return model


def floor_of(draws: Draws, name: str) -> float:
    """Return the least value that a parameter's prior allows, if it states one, and otherwise 0."""
    text = dict(_prior_texts(json.loads(draws.settings["model"]))).get(name, "")
    found = re.match(r"FlooredLogNormal\(floor=([^,]+),", text)
    return float(found[1]) if found else 0.0


def positions(draws: Draws, model: Model) -> np.ndarray:
    """Return the draws in the model's unconstrained space, with shape (draws, dimension)."""
    values = {name: draws.parameters[name].values for name in model.priors}
    values = {name: x.reshape(len(draws), *x.shape[2:]) for name, x in values.items()}
    with precision(float64=True):
        return np.asarray(jax.jit(jax.vmap(Model.unconstrain, (None, 0)))(in_precision(model), values))


def _prior_texts(described: object) -> list[tuple[str, str]]:
    if not isinstance(described, dict):
        return []
    if "variable" in described:
        return [(described["variable"], described["prior"])]
    return [pair for part in described.values() for pair in _prior_texts(part)]


def _restated(node: ast.expr) -> Parameter:
    """Build a prior from its parsed text. Only NumPyro's distributions and ours are built, and only from numbers."""
    if isinstance(node, ast.List) and any(isinstance(item, ast.Call) for item in node.elts):
        return list(map(_restated, node.elts))  # the components of a mixture
    if not isinstance(node, ast.Call):
        return np.asarray(ast.literal_eval(node), float)[()]
    name = ast.unparse(node.func)
    given: Any = {keyword.arg: keyword.value for keyword in node.keywords}
    if name == "TransformedDistribution":  # the default prior of cov
        centre = _restated(given["base_dist"].keywords[0].value).loc
        return covariance_prior(math.exp(centre[0]) / 0.1)
    kind = getattr(distributions, name, None) or getattr(dist, name)
    if not issubclass(kind, dist.Distribution):
        raise TypeError(name)
    return kind(**{key: _restated(value) for key, value in given.items()})
