"""Precision, and XLA options that JAX accepts on an outermost ``jit`` only.

A compiled program has one precision from its first operation to its last. ``precision`` sets it, always
outside any trace, and ``in_precision`` gives the program its own copies of its inputs.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import jax
import numpy as np
from jax import lax

Function = TypeVar("Function", bound=Callable[..., Any])
Tree = TypeVar("Tree")

#: XLA stops at 256-bit vectors unless told. Processors without wider ones, and GPUs, ignore this.
WIDE_VECTORS: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
_OLDER_EMITTERS: dict[str, Any] = {"xla_cpu_use_fusion_emitters": False}
UNOPTIMISED: dict[str, Any] = {"xla_backend_optimization_level": 0}


def accepted(wanted: dict[str, Any]) -> dict[str, Any]:
    """Those of these XLA options that the installed release knows. They only ever make a program quicker."""
    return {name: value for name, value in wanted.items() if _accepts(name, value)}


@functools.cache
def _accepts(name: str, value: Any) -> bool:
    """XLA removes options between releases, and says so only when it is asked to compile with one."""
    try:
        jax.jit(lambda: None).lower().compile({name: value})
    except (RuntimeError, ValueError, TypeError, AttributeError):
        return False
    return True


def options(quick: bool) -> dict[str, Any]:
    """``quick`` suits a program that runs briefly, or that spends its time in matrix products and look-ups.

    XLA's older code generator compiles in half the time, and vectorises less. JAX 0.10 has it, and 0.12 does not.
    """
    return accepted(WIDE_VECTORS | _OLDER_EMITTERS if quick else WIDE_VECTORS)


def in_float64() -> bool:
    """Whether JAX has float64 enabled in this thread."""
    return jax.dtypes.canonicalize_dtype(float) == np.float64


def is_traced(tree: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def is_tracing() -> bool:
    """Whether this code runs inside ``jit`` or another staged transformation."""
    return is_traced(lax.stop_gradient(lax.neg(0.0)))


@contextlib.contextmanager
def precision(float64: bool) -> Iterator[None]:
    """Work in float64 if that is needed, and otherwise in the user's own precision."""
    if not float64 or in_float64():
        yield
        return
    if is_tracing():
        raise RuntimeError(
            "A float32 program cannot hold a part in float64. Enable float64 around all of it."
        )
    with jax.enable_x64(True):
        yield


def in_precision(tree: Tree) -> Tree:
    """New copies of a pytree's known arrays, in the precision that is now in force.

    JAX remembers how it converted a NumPy array by the array's identity. An array that one program took as
    float32 would otherwise reach a float64 program as float32 too.
    """

    def convert(leaf: Any) -> Any:
        if isinstance(leaf, jax.core.Tracer) or not isinstance(
            leaf, float | np.floating | np.ndarray | jax.Array
        ):
            return leaf
        given = np.asarray(leaf)
        floating = np.issubdtype(given.dtype, np.floating)
        return np.array(given, jax.dtypes.canonicalize_dtype(float if floating else given.dtype))

    return jax.tree.map(convert, tree)


def compiled(*static: str, quick: bool = False, tiny: bool = False) -> Callable[[Function], Function]:
    """Like ``jax.jit`` with these static argument names, and with ``options`` when it is outermost.

    A ``tiny`` program works on a few thousand numbers. Its machine code is not optimised, which would take far longer.
    """

    def decorate(function: Function) -> Function:
        nested = jax.jit(function, static_argnames=static)

        @functools.cache
        def outermost() -> Any:
            chosen = options(True) | accepted(UNOPTIMISED) if tiny else options(quick)
            return jax.jit(function, static_argnames=static, compiler_options=chosen)

        @functools.wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            inside = is_traced((args, kwargs)) or is_tracing()
            return (nested if inside else outermost())(*args, **kwargs)

        return cast(Function, call)

    return decorate
