"""What every kind of fit does first: check that it fits in memory, and open its checkpoint."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxlevy.data.observations import Observations
from jaxlevy.fitting.preparation import Problem
from jaxlevy.model.model import Model
from jaxlevy.results import layout
from jaxlevy.runtime.checkpoint import Checkpoint, digest
from jaxlevy.runtime.memory import Request
from jaxlevy.variates.basic import as_key

Folder = str | PathLike[str]


def root_key(seed: int) -> jax.Array:
    """A key that depends on all of the seed's bits, and on none of JAX's settings."""
    return as_key(jnp.asarray(np.random.SeedSequence(seed).generate_state(2)))


def pose(
    model: Model,
    data: Observations,
    seed: int,
    request: Request,
    checkpoint: Folder | None,
    settings: Mapping[str, Any],
) -> Problem:
    """``settings`` are all else that decides the draws. Their number is not among them: a run can be extended."""
    request.check()
    store = None
    if checkpoint is not None:
        series = f"{data.side} {digest((data.end, data.extreme, data.start, data.durations, data.points))}"
        described = f"{layout.attributes(model, {})['model']} {digest(model)}"
        identity = {"data": series, "model": described, "seed": seed, "chains": request.chains, **settings}
        store = Checkpoint(
            checkpoint, identity | {"padded_to": data._pad_to, "precision": jnp.result_type(float).name}
        )
    return Problem(model, data._padded(), request.chains, root_key(seed), request, store)
