"""This module checks a user's parameters by name, and maps them to a point of the unconstrained space."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxlevy import arguments
from jaxlevy.compiling import is_traced
from jaxlevy.model.model import Model


def position_of(model: Model, parameters: Mapping[str, ArrayLike], name: str = "parameters") -> Array:
    """Map a value for each of the model's priors to the unconstrained space.

    Args:
        model: The model.
        parameters: The values by name. A known one outside its prior's support raises, also inside ``jit``.
        name: What an error calls that argument.

    Returns:
        The flat position. A traced value outside its support gives a coordinate that is not finite.
    """
    example = f"a dict with a value for each of {', '.join(model.priors)}"
    arguments.instance(name, parameters, Mapping, example)
    if missing := [key for key in model.priors if key not in parameters]:
        raise ValueError(f"{name} must be {example}, but it lacks {', '.join(missing)}.")
    pieces = []
    for block in model.blocks():
        with jax.ensure_compile_time_eval():
            value = jnp.asarray(parameters[block.name], float)
            if value.shape != block.prior.shape():
                raise ValueError(
                    f"In {name}, {block.name} must have the shape {block.prior.shape()}, not {value.shape}. For "
                    "many values, use jax.vmap."
                )
            piece = jnp.where(jnp.all(block.prior.support(value)), block.transform.inv(value), jnp.nan)
        if not is_traced(piece) and not np.isfinite(np.asarray(piece)).all():
            raise ValueError(
                f"In {name}, {block.name} is {parameters[block.name]}, which is not strictly inside the support "
                f"of its prior, {block.prior.support}. Choose a value inside it, or widen the prior."
            )
        pieces.append(jnp.ravel(piece))
    return jnp.concatenate(pieces)


def starts_of(model: Model, init: Mapping[str, ArrayLike], chains: int) -> np.ndarray:
    """Return (chains, dimension) positions, from one value of each parameter or from one for each chain."""
    arguments.instance("init", init, Mapping, f"a dict with a value for each of {', '.join(model.priors)}")
    if unknown := [name for name in init if name not in model.priors]:
        raise ValueError(
            f"init names {', '.join(map(str, unknown))}, but the model estimates {list(model.priors)}."
        )
    each = {
        name: np.asarray(x)
        for name, x in init.items()
        if np.shape(x) == (chains, *model.priors[name].shape())
    }
    for name in init.keys() - each.keys():
        if np.shape(init[name]) != (shape := model.priors[name].shape()):
            raise ValueError(
                f"In init, {name} has the shape {np.shape(init[name])}. Give one value, of shape {shape}, or one for "
                f"each of the {chains} chains."
            )
    rows = [
        {**init, **{name: x[chain] for name, x in each.items()}} for chain in range(chains if each else 1)
    ]
    positions = np.array([position_of(model, row, "init") for row in rows], float)
    return np.broadcast_to(positions, (chains, positions.shape[1]))
