"""A loop over periods as one CPU kernel.

XLA's CPU runtime calls a kernel for each operation of each step, unless the loop is tiny. A loop that is marked as
tiny becomes one kernel, which is quicker both to compile and to run. XLA does not promise to keep that mark, so
it is set in JAX 0.10 alone. JAX 0.12 gains little from it.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

_MARK = "xla_cpu_small_call"
#: A kernel cannot call a library. With these options XLA writes its own matrix products and reductions.
_NO_LIBRARIES = {"xla_cpu_experimental_ynn_fusion_type": "", "xla_cpu_multi_thread_eigen": False}
_HAS_MARK = jax.__version_info__[:2] == (0, 10)
_WHOLE: Any = jax.make_user_context(False) if _HAS_MARK else None


def lower_with_whole_loops(jitted: Any, *arguments: Any) -> tuple[jax.stages.Lowered, dict[str, Any]]:
    """A CPU's program in which each ``scan`` is one kernel, and the options that it must be compiled with."""
    if not _HAS_MARK:
        return jitted.lower(*arguments), {}
    with _WHOLE(True):
        lowered = jitted.lower(*arguments)
    return lowered, _NO_LIBRARIES if _MARK in lowered.as_text() else {}


def scan(step: Callable[[Any, Any], tuple[Any, Any]], first: Any, rows: Any, reverse: bool = False) -> Any:
    """``lax.scan`` for a step on small arrays, with no scatter, sort, FFT or callback."""
    loop = functools.partial(lax.scan, step, first, rows, reverse=reverse)
    return _as_one_kernel(loop) if _HAS_MARK and _WHOLE.value else loop()


def _as_one_kernel(function: Callable[[], Any]) -> Any:
    """XLA aborts the process if such a kernel has an input that it never reads.

    So one more output reads them all, and barriers stop XLA from moving a constant input into the kernel.
    """
    from jax.experimental.xla_metadata import set_xla_metadata  # a later JAX need not have it

    traced, shapes = jax.make_jaxpr(function, return_shape=True)()

    @jax.jit
    def kernel(inputs: list[Array]) -> tuple[list[Array], Array]:
        reading = sum((_first_number(x) for x in inputs if x.size), jnp.float32(0))
        return jax.core.eval_jaxpr(traced.jaxpr, inputs), reading

    outputs, reading = kernel([lax.optimization_barrier(x) for x in traced.consts])
    reading = set_xla_metadata(reading, **{_MARK: True}, inlineable=False)
    outputs = [lax.optimization_barrier((output, reading))[0] for output in outputs]
    return jax.tree.unflatten(jax.tree.structure(shapes), outputs)


def _first_number(x: Array) -> Array:
    numbers = jax.random.key_data(x) if jnp.issubdtype(x.dtype, jax.dtypes.prng_key) else x
    return numbers[(0,) * numbers.ndim].real.astype(jnp.float32)
