"""This module advances many chains, in compiled chunks of a few seconds."""

import functools
import math
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree

from jaxlevy.compiling import Tree, in_precision, precision
from jaxlevy.mcmc import kernel
from jaxlevy.mcmc.kernel import ChainState, Draw, Info, Posterior
from jaxlevy.mcmc.proposals import Tuning, first_tuning, move_probabilities
from jaxlevy.runtime import devices
from jaxlevy.runtime.memory import CHUNK
from jaxlevy.variates.basic import as_key

CHUNK_SECONDS = 2.0  # so that progress shows, and Ctrl-C is answered, within seconds
#: On a CPU each chain is a call of its own, which costs about half a short step. So this many chains take at least
#: this many steps in one. Ctrl-C is still answered between two chains.
_MANY = 64
_LEAST_STEPS_OF_MANY = 4

#: A function that is told how many steps every chain has just taken.
Tick = Callable[[int], None]


class Trace(NamedTuple):
    """Steps of all chains, as NumPy arrays of shape (chains, steps, ...)."""

    draws: Any  #: a Draw: where each chain was after each step
    info: Any  #: an Info

    @property
    def size(self) -> int:
        return self.info.move.shape[1]

    @property
    def stats(self) -> dict[str, np.ndarray]:
        """What a result's ``sample_stats`` holds."""
        draws = self.draws
        stats = {"lp": draws.log_prior + draws.log_likelihood, "total_log_likelihood": draws.log_likelihood}
        stats |= {
            name: getattr(self.info, name) for name in ("move", "accepted", "acceptance_rate", "invalid")
        }
        return stats if draws.least_ess is None else stats | {"least_filter_ess": draws.least_ess}


class ChainJob(NamedTuple):
    """One chain's work in one compiled call."""

    key: Any  #: as raw words
    state: ChainState
    steps: Any  #: the number of the first step, and of the one after the last
    given: Any  #: (CHUNK, dimension): positions to evaluate, or NaN


def join(traces: list[Tree]) -> Tree:
    return jax.tree.map(lambda *parts: np.concatenate(parts, axis=1), *traces)


def take(tree: Tree, index: int | slice | np.ndarray | tuple) -> Tree:
    return jax.tree.map(lambda x: x[index], tree)


def advance(
    latent: Any, shared: tuple[Posterior, Tuning | None], job: ChainJob
) -> tuple[ChainState, list[PyTree]]:
    """Take at most CHUNK steps of one chain, and record each one's info, proposal and increments.

    A step's random numbers follow from its chain's key and its number, however the run is cut or laid out.
    With no tuning, the given positions are only evaluated.
    """
    posterior, tuning = shared

    @jax.jit  # so that it is traced once
    def step(state: ChainState, index: Array) -> tuple[ChainState, list[PyTree]]:
        key = jax.random.fold_in(as_key(job.key), job.steps[0] + index)
        if tuning is None:
            return state, list(kernel.probe(posterior, key, job.given[index])[1:])
        state, *record = kernel.step(posterior, tuning, key, state, latent, job.given[index])
        return state, record

    def body(index: Array, carry: tuple[ChainState, list[PyTree]]) -> tuple[ChainState, list[PyTree]]:
        state, record = step(carry[0], index)
        return state, jax.tree.map(lambda rows, row: rows.at[index].set(row), carry[1], record)

    first = jnp.zeros_like(job.steps[0])
    records = kernel.zeros_like(jax.eval_shape(step, job.state, first)[1], CHUNK)
    return lax.fori_loop(first, job.steps[1] - job.steps[0], body, (job.state, records))


class Chains:
    """The current states of a set of chains, and the number of their next step.

    Args:
        posterior: What they sample. They compute in its likelihood's precision.
        latent: Whether they draw the latent path. None if they only evaluate, and never step.
        seed: Decides their random numbers.
        count: How many chains.
        group: How many an accelerator takes at once.
    """

    def __init__(
        self, posterior: Posterior, latent: bool | None, seed: np.random.SeedSequence, count: int, group: int
    ) -> None:
        self.posterior = posterior
        self.latent = latent
        self.count = count
        self.clock = 0
        self.current: Any = None  #: each chain's last accepted Draw
        self.key_words = seed.generate_state(2 * count + 2).reshape(-1, 2)  # the first is for evaluations
        self._group = group
        self._quick = latent is None or posterior.likelihood.compiles_quickly
        self._least_pace = _LEAST_STEPS_OF_MANY if count >= _MANY and not devices.batches() else 1
        self._pace = self._least_pace
        self._size = posterior.model.dimension
        with precision(posterior.likelihood.float64):
            self._converted = in_precision(posterior)
        self.states = self._blank(count, -np.inf)

    def run(self, tuning: Tuning, steps: int, given: np.ndarray | None = None) -> Iterator[Trace]:
        """Advance all chains, and yield what they did every few seconds."""
        stop = self.clock + steps
        while self.clock < stop:
            size = min(self._pace, stop - self.clock)
            numbers = np.tile(np.array([self.clock, self.clock + size], np.int32), (self.count, 1))
            positions = np.full((self.count, CHUNK, self._size), np.nan)
            if given is not None:
                positions[:] = given[:, None]
            job = ChainJob(self.key_words[1:], self.states, numbers, positions)
            states, (info, proposals, _) = self.compute_chunk(tuning, job, size)
            draws = held(
                take(proposals, np.s_[:, 0]) if self.current is None else self.current, proposals, info
            )
            self.states = states
            self.current = take(draws, np.s_[:, -1])
            self.clock += size
            yield Trace(draws, info)

    def place(self, tuning: Tuning, positions: np.ndarray | None = None, insists: bool = False) -> bool:
        """Start each chain at its position or, with none, at its own draw of the independent proposal.

        Where the likelihood is zero, the chains try the same positions again if ``insists``, and otherwise take
        independent moves. The result says whether every chain found a finite likelihood.
        """
        self.states = self._blank(self.count, -np.inf)
        tuning = tuning._replace(moves=move_probabilities("independent"))
        for attempt in range(200):
            next(self.run(tuning, 1, positions if insists or not attempt else None))
            if np.isfinite(self.states.log_likelihood).all():
                return True
        return False

    def evaluate(
        self, positions: np.ndarray, tick: Tick, first: int = 0, accept: bool = False
    ) -> list[PyTree]:
        """Return the info, the proposal and the increments at each position. Row i is step ``first`` + i of a stream.

        With ``accept`` each valid position is accepted, so that its latent part is drawn.
        """
        lanes = (
            self.count if devices.batches() else devices.least_of_hosts(devices.cores()) * jax.process_count()
        )
        states = self._blank(lanes, -np.inf if accept else np.inf)
        records = []
        done = 0
        while done < len(positions):
            size = 1 if accept else min(self._pace, math.ceil((len(positions) - done) / lanes))
            begins = done + size * np.arange(lanes, dtype=np.int32)
            given = positions[np.minimum(begins[:, None] + np.arange(CHUNK), len(positions) - 1)]
            job = ChainJob(
                np.tile(self.key_words[0], (lanes, 1)),
                states,
                np.int32(first + np.c_[begins, begins + size]),
                given,
            )
            record = self.compute_chunk(self._any_tuning, job, size)[1]
            records.append(jax.tree.map(lambda x: x.reshape(1, -1, *x.shape[2:]), record))
            done += size * lanes
            tick(math.ceil(size * lanes / self.count))
        return take(join(records), np.s_[0, : len(positions)])

    def compile_ahead(self) -> None:
        """Begin to compile their program, and return."""
        steps = np.zeros((1, 2), np.int32)
        job = ChainJob(self.key_words[:1], self._blank(1, 0.0), steps, np.zeros((1, CHUNK, self._size)))
        with precision(self.posterior.likelihood.float64):
            devices.compile_ahead(
                advance, self.latent, self._shared(self._any_tuning), in_precision(job), self._quick
            )

    @property
    def _any_tuning(self) -> Tuning | None:
        return None if self.latent is None else first_tuning(np.zeros(self._size), np.eye(self._size))

    def _shared(self, tuning: Tuning | None) -> tuple[Posterior, Tuning | None]:
        return self._converted, jax.tree.map(
            functools.partial(np.array, dtype=jnp.result_type(float)), tuning
        )

    def compute_chunk(
        self, tuning: Tuning | None, job: ChainJob, size: int
    ) -> tuple[ChainState, list[PyTree]]:
        began = time.perf_counter()
        with precision(self.posterior.likelihood.float64):
            shared = self._shared(tuning)
            states, record = devices.map_chains(
                advance, self.latent, shared, in_precision(job), self._group, self._quick
            )
        pace = CHUNK_SECONDS * size / (time.perf_counter() - began)
        self._pace = devices.least_of_hosts(int(np.clip(pace, self._least_pace, CHUNK)))
        return states, jax.tree.map(lambda x: x[:, :size].copy(), record)

    def _blank(self, count: int, log_likelihood: float) -> ChainState:
        fields: Any = (
            np.zeros((count, self._size)),
            np.zeros(count),
            np.full(count, log_likelihood),
            np.zeros((count, len(self.posterior.series), 2), np.uint32),
        )
        return ChainState(*fields)


def held(before: Draw, proposals: Draw, info: Info) -> Draw:
    """Return where each chain was after each step: at its last accepted proposal, or else where it was before."""
    chains, steps = info.accepted.shape
    latest = np.maximum.accumulate(np.where(info.accepted, np.arange(1, steps + 1), 0), axis=1)
    rows = np.arange(chains)[:, None]
    return jax.tree.map(
        lambda first, later: np.concatenate([first[:, None], later], axis=1)[rows, latest], before, proposals
    )
