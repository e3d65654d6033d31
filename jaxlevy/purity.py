"""The edge between JAX's transformations and the host: functions that refuse a trace, and warnings from inside one."""

import functools
import warnings
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_batching import custom_vmap

from jaxlevy.compiling import is_traced, is_tracing

Function = TypeVar("Function", bound=Callable[..., Any])


def impure(instead: str, *, constant: bool = False) -> Callable[[Function], Function]:
    """Mark a function that works on the host, so that under a transformation it names the pure one.

    Args:
        instead: The pure way to do its job, as the words that follow "use".
        constant: The function uses NumPy alone, so with known arguments it works inside ``jit`` too.
    """

    def decorate(function: Function) -> Function:
        @functools.wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            if _holds_tracer((args, kwargs)) or (not constant and is_tracing()):
                raise TypeError(
                    f"jaxlevy.{function.__name__} is not a pure function, so it cannot run under jit, vmap, grad "
                    f"or scan. Call it outside them, or use {instead}."
                )
            return function(*args, **kwargs)

        return cast(Function, call)

    return decorate


def _holds_tracer(tree: Any) -> bool:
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


def warn_if(flag: Any, message: str) -> None:
    """Give a ``RuntimeWarning`` if ``flag`` holds. Compiled code gives it when it runs, once for a whole batch."""
    warn = functools.partial(warnings.warn, message, RuntimeWarning, stacklevel=3)
    if is_traced(flag):
        jax.lax.cond(in_any(flag), lambda: jax.debug.callback(warn), lambda: None)
    elif flag:
        warn()
