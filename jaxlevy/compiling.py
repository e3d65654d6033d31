"""This module sets a program's precision, and the XLA options that JAX accepts on an outermost ``jit`` only.

A compiled program has one precision from its first operation to its last. ``precision`` sets it, always
outside any trace, and ``in_precision`` gives the program its own copies of its inputs.
"""

import contextlib
import enum
import functools
import os
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import jax
import numpy as np
from jax import lax
from jax.extend import core

Function = TypeVar("Function", bound=Callable[..., Any])
Tree = TypeVar("Tree")

#: XLA's options by name.
Options = dict[str, bool | int | str]

#: XLA stops at 256-bit vectors unless told. Processors without wider ones, and GPUs, ignore this.
WIDE_VECTORS: Options = {"xla_cpu_prefer_vector_width": 512}
_OLDER_EMITTERS: Options = {"xla_cpu_use_fusion_emitters": False}
#: XLA compiles a program in parts. Each has a cost of its own, so many more parts than cores only take longer.
_FEW_PARTS: Options = {"xla_cpu_parallel_codegen_split_count": min(2 * (os.cpu_count() or 1), 32)}


class Effort(enum.Enum):
    """How hard the compiler works on a program's machine code.

    For the Kalman filter the three take 1, 4 and 10 units of time to compile, and 33, 5 and 1 to run.
    """

    NONE = enum.auto()  #: for a program that works on some thousands of numbers
    LIGHT = enum.auto()  #: for one that runs for about a second in all
    FULL = enum.auto()


BY_EFFORT: dict[Effort, Options] = {
    Effort.NONE: {"xla_backend_optimization_level": 0, "xla_cpu_parallel_codegen_split_count": 1},
    Effort.LIGHT: {"xla_backend_optimization_level": 1, "xla_llvm_disable_expensive_passes": True},
    Effort.FULL: {},
}


def accepted(wanted: Options) -> Options:
    """Return those of these options that the installed XLA knows. They change a program's speed, not its meaning."""
    return {name: value for name, value in wanted.items() if _accepts(name, value)}


@functools.cache
def _accepts(name: str, value: bool | int | str) -> bool:
    """XLA removes options between releases, and says so only when it is asked to compile with one."""
    try:
        jax.jit(lambda: None).lower().compile({name: value})  # type: ignore[dict-item]
    except (RuntimeError, ValueError, TypeError, AttributeError):
        return False
    return True


def options(quick: bool, effort: Effort = Effort.FULL) -> Options:
    """Return the options with which to compile a program.

    Args:
        quick: Whether to take XLA's older code generator, which compiles in half the time and vectorises less. That
            suits a program that runs briefly, or that spends its time in matrix products and look-ups. JAX 0.10 has
            it, and 0.12 does not.
        effort: How far to optimise the code that is generated.
    """
    return accepted(WIDE_VECTORS | _FEW_PARTS | (_OLDER_EMITTERS if quick else {}) | BY_EFFORT[effort])


def safe_for(traced: jax.stages.Traced, chosen: Options) -> Options:
    """Return these options, without wide vectors if the program takes an arc tangent.

    JAX 0.10 computes garbage for one in 512-bit vectors. A user's process or prior may well have one.
    """
    if not _has_arc_tangent(traced.jaxpr.jaxpr):
        return chosen
    return {name: value for name, value in chosen.items() if name not in WIDE_VECTORS}


@functools.lru_cache(maxsize=1024)
def _has_arc_tangent(jaxpr: core.Jaxpr) -> bool:
    return any(
        equation.primitive.name in ("atan", "atan2")
        or any(map(_has_arc_tangent, core.jaxprs_in_params(equation.params)))
        for equation in jaxpr.eqns
    )


def in_float64() -> bool:
    """Say whether JAX has float64 enabled in this thread."""
    return jax.dtypes.canonicalize_dtype(float) == np.float64


def is_traced(tree: object) -> bool:
    """Say whether any leaf of a pytree is a value that a transformation is tracing."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def is_tracing() -> bool:
    """Say whether this code runs inside ``jit`` or another staged transformation."""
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
    """Return new copies of a pytree's known arrays, in the precision that is now in force.

    JAX remembers how it converted a NumPy array by the array's identity. An array that one program took as
    float32 would otherwise reach a float64 program as float32 too.
    """

    def convert(leaf: object) -> object:
        if isinstance(leaf, jax.core.Tracer) or not isinstance(
            leaf, float | np.floating | np.ndarray | jax.Array
        ):
            return leaf
        given = np.asarray(leaf)
        floating = np.issubdtype(given.dtype, np.floating)
        return np.array(given, jax.dtypes.canonicalize_dtype(float if floating else given.dtype))

    return jax.tree.map(convert, tree)


def compiled(*static: str, quick: bool = False, tiny: bool = False) -> Callable[[Function], Function]:
    """Return a decorator like ``jax.jit`` with these static argument names, which takes ``options`` when outermost.

    A ``tiny`` program works on a few thousand numbers. Its machine code is not optimised, which would take far longer.
    """

    def decorate(function: Function) -> Function:
        nested = jax.jit(function, static_argnames=static)

        @functools.cache
        def outermost(*chosen: tuple[str, bool | int | str]) -> Callable[..., Any]:
            return jax.jit(function, static_argnames=static, compiler_options=dict(chosen))

        @functools.wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            if is_traced((args, kwargs)) or is_tracing():
                return nested(*args, **kwargs)
            chosen = (
                options(True, Effort.NONE)
                if tiny
                else safe_for(nested.trace(*args, **kwargs), options(quick))
            )
            return outermost(*chosen.items())(*args, **kwargs)

        return cast(Function, call)

    return decorate
