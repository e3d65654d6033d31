"""Compilation with XLA options that JAX accepts on an outermost ``jit`` only."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import jax
from jax import lax

Function = TypeVar("Function", bound=Callable[..., Any])

#: XLA stops at 256-bit vectors unless told. Processors without wider ones, and GPUs, ignore this.
OPTIONS = {"xla_cpu_prefer_vector_width": 512}


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def compiled(*static: str) -> Callable[[Function], Function]:
    """Like ``jax.jit`` with these static argument names, and with ``OPTIONS`` when it is outermost."""

    def decorate(function: Function) -> Function:
        nested = jax.jit(function, static_argnames=static)
        outermost = jax.jit(function, static_argnames=static, compiler_options=OPTIONS)

        @functools.wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            inside = is_traced((args, kwargs, lax.stop_gradient(lax.neg(0.0))))
            return (nested if inside else outermost)(*args, **kwargs)

        return cast(Function, call)

    return decorate
