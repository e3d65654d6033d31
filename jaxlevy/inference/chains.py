"""Many chains, advanced in compiled chunks: a thread for each core of a CPU, one batch on anything else."""

import functools
import os
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxlevy.compiling import OPTIONS
from jaxlevy.data.observations import Observations
from jaxlevy.inference.kernel import Info, Kernel, State, Tuning
from jaxlevy.inference.model import Model

CHUNK = 64  #: the most steps in one call
_CHUNK_SECONDS = 2.0  # so that progress shows, and Ctrl-C is answered, within seconds
_PACKAGE_THREADS = OPTIONS | {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}


class Trace(NamedTuple):
    """Steps of all chains, as NumPy arrays of shape (chains, steps, ...). The states carry no keys."""

    state: State
    info: Info


def join(traces: list[Any]) -> Any:
    return jax.tree.map(lambda *parts: np.concatenate(parts, axis=1), *traces)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def uses_threads() -> bool:
    return jax.default_backend() == "cpu" and jax.device_count() == 1


def on_threads(function: Callable[[Any], Any], items: Any) -> list[Any]:
    """Map over all cores. Compiled code releases the interpreter's lock, so threads are enough."""
    x64 = jax.config.read("jax_enable_x64")

    def call(item: Any) -> Any:
        with jax.enable_x64(x64):  # the setting belongs to a thread
            return jax.device_get(function(item))

    pool = ThreadPoolExecutor(cores())
    try:
        return list(pool.map(call, items))
    finally:
        pool.shutdown(cancel_futures=True)


def chunk(
    kernel: Kernel, model: Model, data: Observations, tuning: Tuning, steps: Array, key: Array, state: State
) -> tuple[State, Trace]:
    """Take the steps numbered from ``steps[0]`` up to ``steps[1]``, at most CHUNK of them.

    A step's random numbers follow from its chain's key and its number, however the run is cut into chunks.
    """

    def advance(state: State, number: Array) -> tuple[State, Info]:
        return kernel.step(model, data, tuning, jax.random.fold_in(key, number), state)

    def body(carry: tuple[State, Info], number: Array) -> tuple[tuple[State, Info], Trace]:
        state, info = lax.cond(number < steps[1], advance, lambda *_: carry, carry[0], number)
        return (state, info), Trace(state._replace(keys=None), info)  # type: ignore[arg-type]

    numbers = steps[0] + jnp.arange(CHUNK, dtype=steps.dtype)
    idle = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), jax.eval_shape(advance, state, numbers[0])[1])
    (state, _), trace = lax.scan(body, (state, idle), numbers)
    return state, trace


def batch(kernel: Kernel, *shared_then_stacked: Any) -> tuple[State, Trace]:
    """``chunk`` for stacked keys and states."""
    return jax.vmap(functools.partial(chunk, kernel), (None, None, None, None, 0, 0))(*shared_then_stacked)


_chunk = jax.jit(chunk, static_argnums=0, compiler_options=_PACKAGE_THREADS)
_batch = jax.jit(batch, static_argnums=0, compiler_options=OPTIONS)
_blank = jax.jit(Kernel.blank, static_argnums=0)


class Chains:
    """The current states of a set of chains, and the number of their next step."""

    def __init__(self, kernel: Kernel, model: Model, data: Observations, key: Array, count: int) -> None:
        self.kernel, self.model, self.data, self.count = kernel, model, data, count
        self.keys = np.asarray(
            jax.vmap(lambda i: jax.random.key_data(jax.random.fold_in(key, i)))(np.arange(count))
        )
        self.clock, self._pace = 0, 1
        self.restart(np.zeros(model._dimension))

    def restart(self, position: np.ndarray) -> None:
        """Put every chain at ``position``, in a state that the first valid proposal replaces."""
        blank = jax.device_get(_blank(self.kernel, self.model, self.data, _floats(position)))
        self.states: State = jax.tree.map(lambda x: np.repeat(x[None], self.count, axis=0), blank)

    def run(self, tuning: Tuning, steps: int) -> Iterator[Trace]:
        """Advance all chains, and yield what they did every few seconds."""
        stop, tuning = self.clock + steps, Tuning(*map(_floats, tuning))
        while self.clock < stop:
            size, began = min(self._pace, stop - self.clock), time.perf_counter()
            states, trace = self._advance(tuning, np.array([self.clock, self.clock + size], np.int32))
            self._pace = int(np.clip(_CHUNK_SECONDS * size / (time.perf_counter() - began), 1, CHUNK))
            self.states, self.clock = states, self.clock + size
            yield jax.tree.map(lambda x, size=size: x[:, :size].copy(), trace)

    def _advance(self, tuning: Tuning, steps: np.ndarray) -> tuple[State, Trace]:
        shared = (self.model, self.data, tuning, steps)
        if not uses_threads():
            return jax.device_get(_batch(self.kernel, *shared, self.keys, self.states))

        def one(index: int) -> tuple[State, Trace]:
            return _chunk(self.kernel, *shared, *jax.tree.map(lambda x: x[index], (self.keys, self.states)))

        # The first call of all compiles: let it go alone, or every thread would.
        first = [jax.device_get(one(0))] if self.clock == 0 else []
        return jax.tree.map(
            lambda *rows: np.stack(rows), *first, *on_threads(one, range(len(first), self.count))
        )


def _floats(x: Any) -> np.ndarray:
    return np.asarray(x, jnp.result_type(float))
