"""Running one compiled function for many chains: on a CPU's cores, on an accelerator, or on many of them."""

import functools
import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxlevy.compiling import OPTIONS

#: (static argument, what all chains share, one chain's own arguments) -> that chain's results
ChainFunction = Callable[[Any, Any, Any], Any]

# Each chain has a core to itself, so XLA must not split its loops over threads as well.
_ONE_CORE = OPTIONS | {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
_TRACING = threading.Lock()


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def batches() -> bool:
    """Whether chains are vmapped. On a CPU they run one after another, which lets each skip work."""
    return jax.default_backend() != "cpu"


def on_threads(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """Map over all cores. Compiled code releases the interpreter's lock, so threads are enough."""
    pool = ThreadPoolExecutor(cores() if jax.process_count() == 1 else 1)  # hosts must keep one order
    try:
        return list(pool.map(_for_thread(function), items))
    finally:
        pool.shutdown(cancel_futures=True)


def _for_thread(function: Callable[..., Any]) -> Callable[..., Any]:
    x64 = jax.config.read("jax_enable_x64")

    def call(*given: Any) -> Any:
        with jax.enable_x64(x64):  # the setting belongs to a thread
            return jax.device_get(function(*given))

    return call


def map_chains(function: ChainFunction, static: Any, shared: Any, stacked: Any, group: int) -> Any:
    """Call ``function`` for each row of ``stacked``, and stack the results as NumPy arrays on every host.

    An accelerator takes at most ``group`` chains at once.
    """
    count = len(jax.tree.leaves(stacked)[0])
    if batches() or jax.device_count() > 1:
        return _sharded(function, static, shared, stacked, count, group)
    rows = [jax.tree.map(lambda x, i=i: x[i], stacked) for i in range(count)]
    leaves, structure = jax.tree.flatten((shared, rows[0]))
    types = tuple(
        jax.ShapeDtypeStruct(t.shape, t.dtype, weak_type=t.weak_type) for t in map(jax.typeof, leaves)
    )
    program = _for_one(function, static, structure, types, jax.config.read("jax_enable_x64"))
    return jax.tree.map(lambda *parts: np.stack(parts), *on_threads(lambda row: program(shared, row), rows))


@functools.lru_cache(maxsize=64)
def _for_one(function: ChainFunction, static: Any, structure: Any, types: tuple[Any, ...], x64: bool) -> Any:
    """Compiled ahead of the threads, or each of them would do it."""
    jitted = jax.jit(function, static_argnums=0, compiler_options=_ONE_CORE)
    # One at a time, so that a program's text, and its key in the disk's cache, is always the same.
    with _TRACING:
        lowered = jitted.lower(static, *jax.tree.unflatten(structure, types))
    return lowered.compile()


def _sharded(function: ChainFunction, static: Any, shared: Any, stacked: Any, count: int, group: int) -> Any:
    mesh = Mesh(np.array(jax.devices()), ("chain",))
    rows = np.arange(count + -count % mesh.size) % count  # spare devices repeat a chain

    def place(spec: PartitionSpec, x: Any) -> jax.Array:
        x = np.asarray(x, jax.dtypes.result_type(x))
        return jax.make_array_from_callback(x.shape, NamedSharding(mesh, spec), x.__getitem__)

    shared = jax.tree.map(lambda x: place(PartitionSpec(), x), shared)
    stacked = jax.tree.map(lambda x: place(PartitionSpec("chain"), x[rows]), stacked)
    results = sharded_program(function, static, mesh, group if batches() else None)(shared, stacked)
    return jax.tree.map(
        lambda x: np.asarray(x)[:count], multihost_utils.process_allgather(results, tiled=True)
    )


@functools.cache
def sharded_program(function: ChainFunction, static: Any, mesh: Mesh, group: int | None) -> Any:
    """Each device takes its share of the chains, in batches of ``group`` or, with None, one by one."""

    def share(shared: Any, stacked: Any) -> Any:
        size = group and _even_batch(len(jax.tree.leaves(stacked)[0]), group)
        return lax.map(functools.partial(function, static, shared), stacked, batch_size=size)

    chains = PartitionSpec("chain")
    mapped = jax.shard_map(
        share, mesh=mesh, in_specs=(PartitionSpec(), chains), out_specs=chains, check_vma=False
    )
    return jax.jit(mapped, compiler_options=_ONE_CORE)


def _even_batch(count: int, most: int) -> int:
    return -(-count // -(-count // most))


def least_of_hosts(value: int) -> int:
    """The smallest of all hosts' values, so that they all take the same decision."""
    return (
        value if jax.process_count() == 1 else int(np.min(multihost_utils.process_allgather(np.int32(value))))
    )
