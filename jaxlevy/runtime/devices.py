"""Running one compiled function for many chains: on a CPU's cores, on an accelerator, or on many of them."""

import functools
import operator
import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxlevy.compiling import accepted, in_float64, options
from jaxlevy.runtime.allocator import release_freed_memory
from jaxlevy.runtime.blas import share_blas_limit

#: (static argument, what all chains share, one chain's own arguments) -> that chain's results
ChainFunction = Callable[[Any, Any, Any], Any]

# Each chain has a core to itself, so XLA must not split its loops over threads as well.
ONE_CORE: dict[str, Any] = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
# Each part of a program's code has a cost of its own to compile, so more parts than cores only take longer.
ONE_CORE |= {"xla_cpu_parallel_codegen_split_count": min(2 * (os.cpu_count() or 1), 32)}
_TRACING = threading.Lock()


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def chosen_devices() -> list[Any]:
    """The devices that a fit may use: all that JAX sees, or those that ``jax.default_device`` names."""
    default = default_device()
    if default is None or isinstance(default, str):
        return jax.devices(default)
    return [default] if jax.process_count() == 1 else jax.devices(default.platform)


def default_device() -> Any:
    """A device, the name of a platform, or None. The setting belongs to a thread."""
    return jax.config.jax_default_device  # type: ignore[attr-defined]


def batches() -> bool:
    """Whether chains are vmapped. On a CPU they run one after another, which lets each skip work."""
    return chosen_devices()[0].platform != "cpu"


def on_threads(function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
    """Map over all cores. Compiled code releases the interpreter's lock, so threads are enough."""
    return _in_parallel(
        function, items, cores() if jax.process_count() == 1 else 1
    )  # hosts must keep one order


def _in_parallel(function: Callable[[Any], Any], items: Iterable[Any], threads: int) -> list[Any]:
    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(_for_thread(function), items))
    finally:
        pool.shutdown(cancel_futures=True)


def _for_thread(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function with the caller's settings, which belong to a thread."""
    x64 = in_float64()
    device = default_device()

    def call(*given: Any) -> Any:
        share_blas_limit()
        with jax.enable_x64(x64), jax.default_device(device):
            return jax.device_get(function(*given))

    return call


def map_chains(
    function: ChainFunction, static: Any, shared: Any, stacked: Any, group: int, quick: bool = False
) -> Any:
    """Call ``function`` for each row of ``stacked``, and stack the results as NumPy arrays on every host.

    An accelerator takes at most ``group`` chains at once. ``quick`` is as in ``compiling.options``.
    """
    count = len(jax.tree.leaves(stacked)[0])
    if batches():
        return run_sharded(function, static, shared, stacked, count, group)
    hosts = jax.process_count()
    own = _filled(count, hosts).reshape(hosts, -1)[jax.process_index()]
    rows = [jax.tree.map(operator.itemgetter(i), stacked) for i in own]
    program = _program(function, static, shared, rows[0], quick).result()
    results = _in_parallel(lambda row: program(shared, row), rows, cores())
    results = jax.tree.map(lambda *parts: np.stack(parts), *results)
    return results if hosts == 1 else _gathered(results, count)


def compile_ahead(function: ChainFunction, static: Any, shared: Any, stacked: Any, quick: bool) -> None:
    """Begin to compile what ``map_chains`` will need for such arguments, on a core that may be idle."""
    if not batches() and cores() > 1:
        _program(function, static, shared, jax.tree.map(operator.itemgetter(0), stacked), quick)


def _program(function: ChainFunction, static: Any, shared: Any, row: Any, quick: bool) -> Future[Any]:
    leaves, structure = jax.tree.flatten((shared, row))
    types = tuple(
        jax.ShapeDtypeStruct(t.shape, t.dtype, weak_type=t.weak_type) for t in map(jax.typeof, leaves)
    )
    # One at a time, so that a program's text, and its key in the disk's cache, is always the same.
    with _TRACING:
        slot = _slot(function, static, structure, types, in_float64(), default_device(), quick)
        # A compilation may fail for want of memory, so a failure is tried again.
        if not slot or (slot[0].done() and slot[0].exception() is not None):
            slot[:] = [_for_one(function, static, structure, types, quick)]
        return slot[0]


@functools.lru_cache(maxsize=64)
def _slot(*key: Any) -> list[Future[Any]]:
    """The place for the program with this key. It is empty at first."""
    return []


def _for_one(
    function: ChainFunction, static: Any, structure: Any, types: tuple[Any, ...], quick: bool
) -> Future[Any]:
    """It is traced here, and compiled on a thread of its own. Every CPU, in any number, runs this one program."""
    jitted = jax.jit(function, static_argnums=0)
    given = (static, *jax.tree.unflatten(structure, types))
    lowered = jitted.lower(*given)
    pool = ThreadPoolExecutor(1)
    program = pool.submit(_for_thread(lowered.compile), options(quick) | accepted(ONE_CORE))
    program.add_done_callback(lambda _: release_freed_memory())
    pool.shutdown(wait=False)
    return program


def _filled(count: int, holders: int) -> np.ndarray:
    """The chains' numbers. Spare devices or hosts repeat a chain."""
    return np.arange(count + -count % holders) % count


def _gathered(results: Any, count: int) -> Any:
    whole = results if jax.process_count() == 1 else _from_all_hosts(results, tiled=True)
    return jax.tree.map(lambda x: np.asarray(x)[:count], whole)


def _from_all_hosts(tree: Any, tiled: bool) -> Any:
    from jax.experimental import multihost_utils  # it may move, and one host does without it

    return multihost_utils.process_allgather(tree, tiled=tiled)


def run_sharded(
    function: ChainFunction, static: Any, shared: Any, stacked: Any, count: int, group: int
) -> Any:
    mesh = Mesh(np.array(chosen_devices()), ("chain",))
    rows = _filled(count, mesh.size)

    def place(spec: PartitionSpec, x: Any) -> jax.Array:
        x = np.asarray(x, jax.dtypes.result_type(x))
        return jax.make_array_from_callback(x.shape, NamedSharding(mesh, spec), x.__getitem__)

    shared = jax.tree.map(lambda x: place(PartitionSpec(), x), shared)
    stacked = jax.tree.map(lambda x: place(PartitionSpec("chain"), x[rows]), stacked)
    results = sharded_program(function, static, mesh, group)(shared, stacked)
    return _gathered(results, count)


@functools.cache
def sharded_program(function: ChainFunction, static: Any, mesh: Mesh, group: int) -> Any:
    """Each device takes its share of the chains, in batches of ``group``."""

    def share(shared: Any, stacked: Any) -> Any:
        size = _even_batch(len(jax.tree.leaves(stacked)[0]), group)
        return lax.map(functools.partial(function, static, shared), stacked, batch_size=size)

    chains = PartitionSpec("chain")
    mapped = jax.shard_map(
        share, mesh=mesh, in_specs=(PartitionSpec(), chains), out_specs=chains, check_vma=False
    )
    return jax.jit(mapped, compiler_options=options(False) | accepted(ONE_CORE))


def _even_batch(count: int, most: int) -> int:
    return -(-count // -(-count // most))


def least_of_hosts(value: int) -> int:
    """The smallest of all hosts' values, so that they all take the same decision."""
    return value if jax.process_count() == 1 else int(np.min(_from_all_hosts(np.int32(value), tiled=False)))
