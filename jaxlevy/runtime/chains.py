"""Many chains, advanced in compiled chunks of a few seconds."""

import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxlevy.data.observations import Observations
from jaxlevy.mcmc.kernel import Info, Kernel, State
from jaxlevy.mcmc.proposals import Tuning
from jaxlevy.model.model import Model
from jaxlevy.runtime.checkpoint import Checkpoint, digest
from jaxlevy.runtime.devices import least_of_hosts, map_chains
from jaxlevy.runtime.memory import CHUNK
from jaxlevy.variates.basic import as_key

_CHUNK_SECONDS = 2.0  # so that progress shows, and Ctrl-C is answered, within seconds


class Trace(NamedTuple):
    """Steps of all chains, as NumPy arrays of shape (chains, steps, ...). The states carry no keys."""

    state: Any  #: a State
    info: Any  #: an Info


class Chunk(NamedTuple):
    tuning: Tuning | None  #: stored, so that a later release can go on with it, but not read back
    trace: Trace
    states: State  #: after its last step

    @property
    def size(self) -> int:
        return self.trace.info.move.shape[1]


def join(traces: list[Any]) -> Any:
    return jax.tree.map(lambda *parts: np.concatenate(parts, axis=1), *traces)


def advance(
    kernel: Kernel, shared: tuple[Model, Observations, Tuning, Array], own: tuple[Array, State]
) -> tuple[State, Trace]:
    """Take one chain's steps numbered from ``steps[0]`` up to ``steps[1]``, at most CHUNK of them.

    A step's random numbers follow from its chain's key and its number, however the run is cut or laid out.
    """
    (model, data, tuning, steps), (words, state) = shared, own
    key = as_key(words)

    def step(state: State, number: Array) -> tuple[State, Info]:
        return kernel.step(model, data, tuning, jax.random.fold_in(key, number), state)

    def body(carry: tuple[State, Info], number: Array) -> tuple[tuple[State, Info], Trace]:
        carry = lax.cond(number < steps[1], step, lambda *_: carry, carry[0], number)
        return carry, _recorded(*carry)

    numbers = steps[0] + jnp.arange(CHUNK, dtype=steps.dtype)
    (state, _), trace = lax.scan(body, (state, Info.blank(state.position)), numbers)
    return state, trace


def _recorded(state: Any, info: Info) -> Trace:
    return Trace(state._replace(keys=None), info)


_blank = jax.jit(Kernel.blank, static_argnums=0)
_chain_keys = jax.jit(jax.vmap(lambda key, i: jax.random.key_data(jax.random.fold_in(key, i)), (None, 0)))


class Chains:
    """The current states of a set of chains, and the number of their next step."""

    def __init__(
        self,
        kernel: Kernel,
        model: Model,
        data: Observations,
        key: Array,
        count: int,
        group: int | None = None,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        self.kernel, self.model, self.data, self.count = kernel, model, data, count
        self.keys = np.asarray(_chain_keys(key, np.arange(count, dtype=np.uint32)))
        self.clock, self._pace, self._group, self._checkpoint = 0, 1, group or count, checkpoint
        self.restart(np.zeros(model._dimension))

    def restart(self, position: np.ndarray) -> None:
        """Put every chain at ``position``, in a state that the first valid proposal replaces."""
        blank = jax.device_get(_blank(self.kernel, self.model, self.data, _floats(position)))
        self.states: State = jax.tree.map(lambda x: np.repeat(x[None], self.count, axis=0), blank)

    def run(self, tuning: Tuning, steps: int) -> Iterator[Trace]:
        """Advance all chains, and yield what they did every few seconds."""
        stop, tuning = self.clock + steps, jax.tree.map(_floats, tuning)
        while self.clock < stop:
            most, chunk = stop - self.clock, self._stored()
            if chunk is None or chunk.size > most:
                chunk = self._computed(tuning, most)
            self.states, self.clock = chunk.states, self.clock + chunk.size
            yield chunk.trace

    def _stored(self) -> Chunk | None:
        if self._checkpoint is None:
            return None
        like = Chunk(None, _recorded(self.states, Info(*range(len(Info._fields)))), self.states)
        chunk = self._checkpoint.read(digest(self.keys), self.clock, like)
        return chunk if least_of_hosts(chunk is not None) else None

    def _computed(self, tuning: Tuning, most: int) -> Chunk:
        if self._checkpoint is not None:
            most = least_of_hosts(self._checkpoint.room(digest(self.keys), self.clock, most))
        size, began = min(self._pace, most), time.perf_counter()
        shared = (self.model, self.data, tuning, np.array([self.clock, self.clock + size], np.int32))
        states, trace = map_chains(advance, self.kernel, shared, (self.keys, self.states), self._group)
        pace = _CHUNK_SECONDS * size / (time.perf_counter() - began)
        self._pace = least_of_hosts(int(np.clip(pace, 1, CHUNK)))
        chunk = Chunk(tuning, jax.tree.map(lambda x: x[:, :size].copy(), trace), states)
        if self._checkpoint is not None:
            self._checkpoint.write(digest(self.keys), self.clock, chunk)
        return chunk


def _floats(x: Any) -> np.ndarray:
    return np.asarray(x, jnp.result_type(float))
