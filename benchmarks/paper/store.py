"""Work that can be stopped and taken up again: small files in one folder, and long chains among them."""

import itertools
import json
import math
import time
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from benchmarks.paper.design import Case
from jaxlevy.files import replacing
from jaxlevy.fitting import preparation
from jaxlevy.fitting.methods import DEFAULT_MOVES
from jaxlevy.fitting.progress import silent
from jaxlevy.mcmc import start, tuning
from jaxlevy.mcmc.kernel import Kernel, move_probabilities
from jaxlevy.mcmc.proposals import Parts, Tuning
from jaxlevy.multilevel import chains as multilevel
from jaxlevy.runtime.chains import Chains

Arrays = dict[str, np.ndarray]


class OutOfTime(Exception):
    pass


class Store:
    def __init__(self, folder: Path, seconds: float | None) -> None:
        self.folder, self.deadline = folder, time.monotonic() + (math.inf if seconds is None else seconds)
        self.worked = False
        folder.mkdir(parents=True, exist_ok=True)

    def check(self) -> None:
        """Stop if time is up. Every invocation gets one piece of work done, however short its limit."""
        if self.worked and time.monotonic() > self.deadline:
            raise OutOfTime

    def read(self, name: str) -> Arrays:
        if not (path := self.folder / f"{name}.npz").exists():
            return {}
        with np.load(path) as file:
            return dict(file)

    def write(self, name: str, arrays: dict[str, Any]) -> None:
        with replacing(self.folder / f"{name}.npz") as scratch:
            np.savez(scratch, **arrays)
        self.worked = True

    def once(self, name: str, compute: Callable[[], dict[str, Any]]) -> Arrays:
        if not self.read(name):
            self.check()
            print(name, flush=True)
            self.write(name, compute())
        return self.read(name)

    def note(self, **facts: Any) -> dict[str, Any]:
        """Add to the facts about this folder, and return them all."""
        path = self.folder / "study.json"
        facts = (json.loads(path.read_text()) if path.exists() else {}) | facts
        with replacing(path) as scratch:
            scratch.write_text(json.dumps(facts, indent=1))
        return facts


def _key(name: str) -> jax.Array:
    return jax.random.key(zlib.crc32(name.encode()) // 2)


def proposals(store: Store, case: Case, kernel: Kernel, warmup: int) -> Tuning:
    """Proposals fitted to a posterior. All levels and methods then use the same ones."""

    def compute() -> dict[str, Any]:
        problem = preparation.Problem(case.model, case.data, 2, _key(case.name))
        guess = start.first_guess(case.model, case.data, start.prior_draws(case.model, 0))
        found = tuning.search(problem.start(kernel, 1), *guess, silent(""))
        prepared = preparation.Prepared(problem.start(kernel, 2), found, 0, 0.0)
        moves = move_probabilities(DEFAULT_MOVES["pmmh"])
        tuned = preparation.make_ready(prepared, moves, warmup, silent, explores=True).tuning
        variance = tuning.likelihood_variance(problem.start(kernel, 3), tuned, silent(""))
        return {f"leaf_{i}": x for i, x in enumerate(jax.tree.leaves(tuned))} | {"variance": variance}

    saved = store.once(f"{case.name}_proposals", compute)
    leaves = [saved[f"leaf_{i}"] for i in range(len(saved) - 1)]
    return Tuning(*leaves[:-3], Parts(*leaves[-3:]))


class Stream(NamedTuple):
    """Long chains of one kernel."""

    draws: Arrays  #: (chains, draws, ...): the parameters, log_weight and accepted
    stick_draws: int  #: for one step
    seconds: float  #: of processor time for one step

    def part(self, chain: Any, draws: slice) -> Arrays:
        return {name: x[chain, draws] for name, x in self.draws.items()}


def stream(
    store: Store, name: str, case: Case, kernel: Kernel, tuned: Tuning, shape: tuple[int, int]
) -> Stream:
    """The first (chains, draws) of a stream. Whatever the store lacks of them is drawn now."""
    saved = store.read(name)
    if saved.get("accepted", np.empty((0, 0))).shape[1] < shape[1]:
        store.check()
        _extend(
            store,
            name,
            _resume(saved, Chains(kernel, case.model, case.data, _key(name), shape[0]), tuned),
            tuned,
            shape[1],
        )
        saved = store.read(name)
    draws = {key: x[:, : shape[1]] for key, x in saved.items() if not key.startswith("_")}
    seconds, steps = saved["_timed"]
    return Stream(draws, multilevel.stick_draws(kernel, len(case.data)), seconds / max(steps, 1))


def _resume(saved: Arrays, chains: Chains, tuned: Tuning) -> Chains:
    if not saved:
        tuning.scatter(chains, tuned, silent(""))
        return chains
    leaves, structure = jax.tree.flatten(chains.states)
    chains.states = jax.tree.unflatten(structure, [saved[f"_state_{i}"] for i in range(len(leaves))])
    chains.clock = int(saved["_clock"])
    return chains


def _extend(store: Store, name: str, chains: Chains, tuned: Tuning, draws: int) -> None:
    saved, began = store.read(name), None  # the first step may compile, so it is not timed
    done = saved["accepted"].shape[1] if saved else 0
    print(f"{name}: {done} of {draws} draws", flush=True)
    for state, info in itertools.chain(chains.run(tuned, 1), chains.run(tuned, draws - done - 1)):
        timed = (0, 0) if began is None else (time.process_time() - began, info.accepted.size)
        weights = multilevel.weighted(state.extras, info.accepted.shape).log_weights
        for key, x in {**state.parameters, "log_weight": weights, "accepted": info.accepted}.items():
            saved[key] = np.concatenate([saved[key], x], axis=1) if key in saved else x
        saved |= {f"_state_{i}": x for i, x in enumerate(jax.tree.leaves(chains.states))}
        saved |= {"_clock": np.array(chains.clock), "_timed": saved.get("_timed", np.zeros(2)) + timed}
        store.write(name, saved)
        store.check()
        began = time.process_time()
