"""This module holds warmed-up chains and the draws that they have made, in memory and in a checkpoint."""

import dataclasses
import json
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import jax
import numpy as np

from jaxlevy.files import Arrays, below, rebuild
from jaxlevy.likelihoods.base import Facts, Likelihood
from jaxlevy.mcmc.kernel import ChainState, Draw, Info
from jaxlevy.mcmc.proposals import Tuning
from jaxlevy.runtime import devices
from jaxlevy.runtime.chains import Chains, Trace, held, join, take
from jaxlevy.runtime.checkpoint import Checkpoint, flatten, read
from jaxlevy.runtime.earlier_formats import stored_tuning


@dataclasses.dataclass
class Run:
    """Chains that sample with a fixed tuning.

    Attributes:
        facts: What a result records about the likelihood.
        done: The steps that each chain has taken since warm-up, which a checkpoint may hold.
        seconds_a_step: Of all chains together, as last measured.
    """

    chains: Chains
    tuning: Tuning
    facts: Facts
    checkpoint: Checkpoint | None = None
    label: str = "fit"
    seconds_a_step: float = 0.0
    done: int = 0

    def begin(self) -> None:
        """Store the warmed-up chains as the first file of their stream."""
        if self.checkpoint is None:
            return
        likelihood = self.chains.posterior.likelihood
        static = {name: x for name, x in vars(likelihood).items() if not isinstance(x, np.ndarray)}
        arrays = {name: x for name, x in vars(likelihood).items() if name not in static}
        notes = {"likelihood": static, "facts": self.facts, "seconds_a_step": self.seconds_a_step}
        text = json.dumps(notes, default=lambda x: x.item())
        self._write(
            0, flatten(notes=text, likelihood=arrays, tuning=self.tuning, current=self.chains.current)
        )

    @classmethod
    def load(
        cls,
        checkpoint: Checkpoint | None,
        label: str,
        kind: type[Likelihood],
        start: Callable[[Likelihood], Chains],
    ) -> "Run | None":
        """Return the chains as warm-up left them, if they are stored. ``steps`` then gives their stored steps first."""
        files = {} if checkpoint is None else checkpoint.files(checkpoint.stream(label))
        if not devices.least_of_hosts(0 in files):
            return None
        arrays = read(files[0])
        notes = json.loads(str(arrays["notes"]))
        chains = start(kind(**notes["likelihood"], **below(arrays, "likelihood")))
        tuning = stored_tuning(below(arrays, "tuning"))
        run = cls(chains, tuning, notes["facts"], checkpoint, label, notes["seconds_a_step"])
        chains.current = run._draws(below(arrays, "current"))
        run._restore(arrays)
        return run

    def steps(self, total: int) -> Iterator[Trace]:
        """Bring each chain to at least this many steps, and yield them every few seconds."""
        while self.done < total:
            if (trace := self._stored()) is None:
                began = time.perf_counter()
                room = min([total, *self._later_beginnings()]) - self.done
                trace = next(self.chains.run(self.tuning, devices.least_of_hosts(room)))
                self.seconds_a_step = (time.perf_counter() - began) / trace.size
                self._append(trace)
            yield trace

    def adopt(self, trace: Trace) -> None:
        """Store draws that were made elsewhere, and end at the chains' present positions, as a whole stream."""
        self.chains.current = take(trace.draws, np.s_[:, 0])
        self._append(trace)
        self.begin()  # last, since it marks the stream as usable

    def stored_steps(self) -> int:
        """Return about how many steps the checkpoint holds."""
        files = self._files()
        number = max(files, default=0)
        return number and number - 1 + read(files[number])["info.move"].shape[1]

    def _append(self, trace: Trace) -> None:
        """Count and store steps that have led to the chains' present states. A draw that is held is stored once."""
        if self.checkpoint is not None:
            accepted = jax.tree.map(lambda x: x.swapaxes(0, 1)[trace.info.accepted.T], trace.draws)
            self._write(self.done + 1, flatten(info=trace.info, accepted=accepted))
        self.done += trace.size

    def compact(self) -> None:
        """Join the files of the steps so far, which drops every state but the last."""
        files = [file for number, file in self._files().items() if 0 < number <= self.done]
        if len(files) < 2 or jax.process_count() > 1:
            return
        parts = [read(file) for file in files]
        joined = {
            name: np.concatenate([part[name] for part in parts], axis=int(name.startswith("info.")))
            for name in parts[0]
            if name.startswith(("info.", "accepted."))
        }
        if joined["info.move"].shape[1] == self.done:  # or a kill left files that overlap
            self._write(1, joined)
            for file in files[1:]:
                file.unlink()

    def _stored(self) -> Trace | None:
        file = self._files().get(self.done + 1)
        if not devices.least_of_hosts(file is not None):
            return None
        assert file is not None
        arrays = read(file)
        info = rebuild(Info, below(arrays, "info"))

        def spread(rows: np.ndarray) -> np.ndarray:
            every = np.zeros((*info.accepted.T.shape, *rows.shape[1:]), rows.dtype)
            every[info.accepted.T] = rows
            return every.swapaxes(0, 1)

        draws = held(self.chains.current, jax.tree.map(spread, self._draws(below(arrays, "accepted"))), info)
        self.chains.current = take(draws, np.s_[:, -1])
        self._restore(arrays)
        self.done += info.move.shape[1]
        return Trace(draws, info)

    def _later_beginnings(self) -> list[int]:
        """Return the steps before each later file. If one was deleted, new steps must end where the next begins."""
        return [number - 1 for number in self._files() if number > self.done + 1]

    def _draws(self, arrays: Arrays) -> Draw:
        return rebuild(Draw, arrays, parameters=dict, latent=self.chains.posterior.likelihood.stored_latent)

    def _restore(self, arrays: Arrays) -> None:
        self.chains.states = rebuild(ChainState, below(arrays, "states"))
        self.chains.clock = int(arrays["clock"])

    def _write(self, number: int, arrays: Arrays) -> None:
        assert self.checkpoint is not None
        states = flatten(states=self.chains.states, clock=self.chains.clock)
        self.checkpoint.write(self.checkpoint.stream(self.label), number, arrays | states)

    def _files(self) -> dict[int, Path]:
        return {} if self.checkpoint is None else self.checkpoint.files(self.checkpoint.stream(self.label))


def collect(chains: Chains, tuning: Tuning, steps: int, tick: Callable[[int], None]) -> Trace:
    """Run steps that no checkpoint holds, and return them without their paths."""
    traces = []
    for draws, info in chains.run(tuning, steps):
        traces.append(Trace(draws._replace(latent=None), info))
        tick(traces[-1].size)
    return join(traces)
