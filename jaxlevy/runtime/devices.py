"""Run one compiled function for many chains: on a CPU's cores, on an accelerator, or on many of them.

A chain here is any piece of work that needs no other, such as a Markov chain or a batch of walkers. On a CPU each
runs the same program on a thread, so the results do not depend on the number of cores. On accelerators the chains are
vmapped and sharded.
"""

import dataclasses
import functools
import operator
import os
import threading
from collections.abc import Callable, Hashable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Any, Generic, TypeVar

import jax
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxlevy.compiling import Effort, Options, accepted, in_float64, options, safe_for
from jaxlevy.runtime.allocator import release_freed_memory
from jaxlevy.runtime.blas import share_blas_limit
from jaxlevy.runtime.splitting import split

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
Tree = TypeVar("Tree")

#: It takes a static argument, what all chains share and one chain's own arguments, and returns that chain's results.
ChainFunction = Callable[[Any, Any, Any], Outcome]

#: Each chain has a core to itself, so XLA must not split its loops over threads as well.
ONE_CORE: Options = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}
_TRACING = threading.Lock()


@dataclasses.dataclass(frozen=True)
class Program(Generic[Outcome]):
    """A function that is compiled or being compiled, whole or in the two halves of ``splitting``."""

    shapes: Outcome  #: the shapes and types of its results, which are known at once
    main: Future[jax.stages.Compiled]
    prelude: Future[jax.stages.Compiled] | None = None

    def __call__(self, *arguments: object) -> Outcome:
        """Wait for the compiler if need be, and run. The static arguments are left out."""
        if self.prelude is None:
            return self.main.result()(*arguments)
        leaves = jax.tree.leaves(arguments)
        return self.main.result()(leaves, self.prelude.result()(leaves))

    @property
    def parts(self) -> list[Future[jax.stages.Compiled]]:
        """Its compilations, of which there are one or two."""
        return [self.main] if self.prelude is None else [self.main, self.prelude]


def cores() -> int:
    """Return how many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def chosen_devices() -> list[jax.Device]:
    """Return the devices that a fit may use: all that JAX sees, or those that ``jax.default_device`` names."""
    default = default_device()
    if default is None or isinstance(default, str):
        return jax.devices(default)
    return [default] if jax.process_count() == 1 else jax.devices(default.platform)


def default_device() -> "jax.Device | str | None":
    """Return this thread's default device, or the name of its default platform, if either is set."""
    return jax.config.jax_default_device  # type: ignore[attr-defined]


def batches() -> bool:
    """Say whether chains are vmapped. On a CPU they run one after another, which lets each skip work."""
    return chosen_devices()[0].platform != "cpu"


def on_threads(function: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
    """Map a function over all cores. Compiled code releases the interpreter's lock, so threads are enough."""
    threads = cores() if jax.process_count() == 1 else 1  # hosts must keep one order
    return _in_parallel(function, items, threads)


def _in_parallel(function: Callable[[Item], Outcome], items: Iterable[Item], threads: int) -> list[Outcome]:
    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(_for_thread(function), items))
    finally:
        pool.shutdown(cancel_futures=True)


def _for_thread(function: Callable[[Item], Outcome]) -> Callable[[Item], Outcome]:
    """Return the function with the caller's settings, which belong to a thread. Its arrays come back as NumPy's."""
    x64 = in_float64()
    device = default_device()

    def call(item: Item) -> Outcome:
        share_blas_limit()
        with jax.enable_x64(x64), jax.default_device(device):
            return jax.device_get(function(item))

    return call


def map_chains(
    function: ChainFunction[Outcome],
    static: Hashable,
    shared: object,
    stacked: object,
    group: int,
    quick: bool = False,
    effort: Effort = Effort.FULL,
) -> Outcome:
    """Call a function for each chain.

    Args:
        function: It is compiled once for each static argument and each set of shapes.
        static: Its first argument.
        shared: Its second argument, a pytree.
        stacked: A pytree whose arrays have the chains along their first axis. A row is the third argument.
        group: The most chains that an accelerator takes at once.
        quick, effort: How a CPU's program is compiled, as in ``compiling.options``.

    Returns:
        The chains' results, stacked along a new first axis, as NumPy arrays on every host.
    """
    count = len(jax.tree.leaves(stacked)[0])
    if batches():
        return run_sharded(function, static, shared, stacked, count, group)
    hosts = jax.process_count()
    own = _filled(count, hosts).reshape(hosts, -1)[jax.process_index()]
    rows = [jax.tree.map(operator.itemgetter(i), stacked) for i in own]
    compiled = program(function, shared, rows[0], static=(static,), quick=quick, effort=effort)
    wait(compiled.parts)  # here, where Ctrl-C can end the wait
    results = _in_parallel(lambda row: compiled(shared, row), rows, cores())
    results = jax.tree.map(lambda *parts: np.stack(parts), *results)
    return results if hosts == 1 else _gathered(results, count)


def compile_ahead(
    function: ChainFunction[object],
    static: Hashable,
    shared: object,
    stacked: object,
    quick: bool,
    effort: Effort = Effort.FULL,
) -> None:
    """Begin to compile what ``map_chains`` will need for such arguments, on a core that may be idle."""
    if not batches() and cores() > 1:
        row = jax.tree.map(operator.itemgetter(0), stacked)
        program(function, shared, row, static=(static,), quick=quick, effort=effort)


def program(
    function: Callable[..., Outcome],
    *arguments: object,
    static: tuple[Hashable, ...] = (),
    quick: bool = False,
    effort: Effort = Effort.FULL,
) -> Program[Outcome]:
    """Return a function's program for the default device, and do not wait for the compiler.

    The first call with such arguments traces the function here, and compiles it on a thread of its own.

    Args:
        function: It takes the static arguments, and then the others.
        arguments: Pytrees of arrays, or of their shapes and types.
        static: Values that are fixed in the program.
        quick, effort: As in ``compiling.options``.
    """
    leaves, structure = jax.tree.flatten(arguments)
    types = tuple(map(jax.typeof, leaves))
    # One is traced at a time, so that a program's text, and its key in the disk's cache, is always the same.
    with _TRACING:
        slot = _slot(function, static, structure, types, in_float64(), default_device(), quick, effort)
        # A compilation may fail for want of memory, so a failure is tried again.
        if not slot or any(part.done() and part.exception() is not None for part in slot[0].parts):
            shapes = [jax.ShapeDtypeStruct(t.shape, t.dtype, weak_type=t.weak_type) for t in types]
            jitted = jax.jit(function, static_argnums=tuple(range(len(static))))
            slot[:] = [
                _begun(jitted.trace(*static, *jax.tree.unflatten(structure, shapes)), shapes, quick, effort)
            ]
        return slot[0]


@functools.lru_cache(maxsize=128)
def _slot(*key: Hashable) -> list[Program]:
    """Return the place for the program with this key. It is empty at first."""
    return []


def _begun(
    traced: jax.stages.Traced, leaves: list[jax.ShapeDtypeStruct], quick: bool, effort: Effort
) -> Program:
    """Begin to compile a function. Its prelude, if it has one, is not optimised."""
    halves = None if effort is Effort.NONE else split(traced, short_loops=effort is Effort.LIGHT)
    if halves is None:
        return Program(traced.out_info, _compiling(traced, options(quick, effort)))
    prelude = jax.jit(halves.prelude).trace(leaves)
    main = _compiling(jax.jit(halves.rest).trace(leaves, prelude.out_info), options(quick, effort))
    return Program(traced.out_info, main, _compiling(prelude, options(True, Effort.NONE)))


def _compiling(traced: jax.stages.Traced, chosen: Options) -> Future[jax.stages.Compiled]:
    """Lower a function here, and compile it on a thread of its own."""
    pool = ThreadPoolExecutor(1)
    compiled = pool.submit(_for_thread(traced.lower().compile), safe_for(traced, chosen) | accepted(ONE_CORE))
    compiled.add_done_callback(lambda _: release_freed_memory())
    pool.shutdown(wait=False)
    return compiled


def _filled(count: int, holders: int) -> np.ndarray:
    """Return the chains' numbers, up to a multiple of the holders. Spare devices or hosts repeat a chain."""
    return np.arange(count + -count % holders) % count


def _gathered(results: Tree, count: int) -> Tree:
    whole = results if jax.process_count() == 1 else _from_all_hosts(results, tiled=True)
    return jax.tree.map(lambda x: np.asarray(x)[:count], whole)


def _from_all_hosts(tree: Tree, tiled: bool) -> Tree:
    from jax.experimental import multihost_utils  # it may move, and one host does without it

    return multihost_utils.process_allgather(tree, tiled=tiled)


def run_sharded(
    function: ChainFunction[Outcome],
    static: Hashable,
    shared: object,
    stacked: object,
    count: int,
    group: int,
) -> Outcome:
    """Do what ``map_chains`` does for ``count`` chains, with one program over all the chosen devices."""
    mesh = Mesh(np.array(chosen_devices()), ("chain",))
    rows = _filled(count, mesh.size)

    def place(spec: PartitionSpec, x: np.ndarray) -> jax.Array:
        x = np.asarray(x, jax.dtypes.result_type(x))
        return jax.make_array_from_callback(x.shape, NamedSharding(mesh, spec), x.__getitem__)

    shared = jax.tree.map(lambda x: place(PartitionSpec(), x), shared)
    stacked = jax.tree.map(lambda x: place(PartitionSpec("chain"), x[rows]), stacked)
    results = sharded_program(function, static, mesh, group)(shared, stacked)
    return _gathered(results, count)


@functools.cache
def sharded_program(
    function: ChainFunction[object], static: Hashable, mesh: Mesh, group: int
) -> jax.stages.Wrapped:
    """Return the program in which each device takes its share of the chains, in batches of at most ``group``."""

    def share(shared: object, stacked: object) -> object:
        size = even_batch(len(jax.tree.leaves(stacked)[0]), group)
        return lax.map(functools.partial(function, static, shared), stacked, batch_size=size)

    chains = PartitionSpec("chain")
    mapped = jax.shard_map(
        share, mesh=mesh, in_specs=(PartitionSpec(), chains), out_specs=chains, check_vma=False
    )
    return jax.jit(mapped, compiler_options=options(False) | accepted(ONE_CORE))


def even_batch(count: int, most: int) -> int:
    """Return the size of the fewest equal batches, of at most ``most`` each, that hold this many items."""
    return -(-count // -(-count // most))


def least_of_hosts(value: int) -> int:
    """Return the smallest of all hosts' values, so that they all take the same decision."""
    return value if jax.process_count() == 1 else int(np.min(_from_all_hosts(np.int32(value), tiled=False)))
