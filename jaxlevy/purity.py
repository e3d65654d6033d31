"""This module makes host functions refuse JAX's transformations, and lets traced code give warnings."""

import functools
import warnings
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import custom_vmap

from jaxlevy.compiling import is_traced, is_tracing

Function = TypeVar("Function", bound=Callable[..., Any])

#: For each function that works on the host, these words follow "use" and name the pure way to do its job.
_INSTEAD = {
    "analyze": "jaxlevy.sample, with the model that jaxlevy.choose_model gives",
    "choose_model": "a model that was chosen outside them",
    "default_model": "a jaxlevy.Model with priors of your own, which may be traced",
    "fit": "jaxlevy.sample",
    "fit_many": "jaxlevy.sample, under a vmap over stacked Observations",
    "fit_multilevel": "jaxlevy.pmmh_kernel and jaxlevy.coupled_kernel",
    "forecast": "jaxlevy.sample_maximum, or jaxlevy.simulate with a key as its seed",
    "nowcast": "jaxlevy.simulate with a key as its seed",
    "optimize": "jaxlevy.log_density with an optimiser from Optax",
    "portfolio": "jaxlevy.sample for each fund",
    "to_result": "the arrays that jaxlevy.sample returns",
    "update": "jaxlevy.sample on the longer series",
    "with_log_likelihood": "jaxlevy.log_likelihood or jaxlevy.particle_filter",
    "with_predictive": "jaxlevy.simulate with a key as its seed",
}
#: These use NumPy alone, so with known arguments they work inside ``jit`` too.
_CONSTANT = ("choose_model", "default_model")


def impure(function: Function) -> Function:
    """Mark a function that works on the host, so that under a transformation it names the pure one.

    The decorator takes no arguments, since a user's type checker could then not tell the function's type.
    """
    name = function.__name__
    instead = _INSTEAD[name]

    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        if _holds_tracer((args, kwargs)) or (name not in _CONSTANT and is_tracing()):
            raise TypeError(
                f"jaxlevy.{name} is not a pure function, so it cannot run under jit, vmap, grad or scan. Call it "
                f"outside them, or use {instead}."
            )
        return function(*args, **kwargs)

    return cast(Function, call)


def _holds_tracer(tree: object) -> bool:
    """Look inside dicts without JAX's help, since it cannot flatten one whose keys do not sort."""
    leaves = jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, dict))
    return any(_holds_tracer([*x.values()]) if isinstance(x, dict) else is_traced(x) for x in leaves)


@custom_vmap
def in_any(flag: Array) -> Array:
    """Return ``flag``, or under ``vmap`` whether it holds anywhere. A ``cond`` on the result remains a branch."""
    return flag


@in_any.def_vmap
def _in_any_of_batch(size: int, batched: list[bool], flag: Array) -> tuple[Array, bool]:
    return in_any(jnp.any(flag)), False


def warn_if(flag: Array | np.bool_ | bool, message: str) -> None:
    """Give a ``RuntimeWarning`` if ``flag`` holds. Compiled code gives it when it runs, once for a whole batch."""
    warn = functools.partial(warnings.warn, message, RuntimeWarning, stacklevel=3)
    if is_traced(flag):
        jax.lax.cond(in_any(flag), lambda: jax.debug.callback(warn), lambda: None)
    elif flag:
        warn()
