"""Work that can be stopped and taken up again: small files in one folder, and long chains among them."""

import itertools
import json
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from benchmarks.paper.design import Case
from jaxlevy.files import replacing
from jaxlevy.fitting import preparation
from jaxlevy.fitting.problem import Problem, Settings
from jaxlevy.fitting.progress import Progress
from jaxlevy.likelihoods.particle.sampling import ParticleLikelihood
from jaxlevy.mcmc.proposals import Tuning, first_tuning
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


def proposals(store: Store, case: Case, likelihood: ParticleLikelihood, warmup: int) -> Tuning:
    """Proposals fitted to a posterior. All levels and methods then use the same ones."""

    def compute() -> dict[str, Any]:
        own = {"particles": likelihood.particles, "sticks": likelihood.sticks, "use_grid": False}
        problem = Problem.of(case.model, case.data, Settings(chains=2, warmup=warmup, thin_paths=None, **own))
        located = preparation.locate(problem, Progress())
        run = preparation.prepare(problem, located, likelihood, case.name, warmup, Progress())
        tuned = run.tuning
        variance = run.facts["log_likelihood_variance"]
        return {f"leaf_{i}": x for i, x in enumerate(jax.tree.leaves(tuned))} | {"variance": variance}

    saved = store.once(f"{case.name}_proposals", compute)
    leaves = [saved[f"leaf_{i}"] for i in range(len(saved) - 1)]
    return jax.tree.unflatten(jax.tree.structure(first_tuning(np.zeros(1), np.eye(1))), leaves)


class Stream(NamedTuple):
    """Long chains of one likelihood."""

    draws: Arrays  #: (chains, draws, ...): the parameters, log_weight and accepted
    stick_draws: int  #: for one step
    seconds: float  #: of processor time for one step

    def part(self, chain: Any, draws: slice) -> Arrays:
        return {name: x[chain, draws] for name, x in self.draws.items()}


def stream(
    store: Store, name: str, case: Case, likelihood: ParticleLikelihood, tuned: Tuning, shape: tuple[int, int]
) -> Stream:
    """The first (chains, draws) of a stream. Whatever the store lacks of them is drawn now."""
    saved = store.read(name)
    if saved.get("accepted", np.empty((0, 0))).shape[1] < shape[1]:
        store.check()
        problem = Problem.of(case.model, case.data, Settings(chains=shape[0], thin_paths=None))
        chains = problem.chains(likelihood, name, likelihood.draws_latent(None))
        _extend(store, name, _resume(saved, chains, tuned), tuned, shape[1])
        saved = store.read(name)
    draws = {key: x[:, : shape[1]] for key, x in saved.items() if not key.startswith("_")}
    seconds, steps = saved["_timed"]
    return Stream(draws, multilevel.stick_draws(likelihood, len(case.data)), seconds / max(steps, 1))


def _resume(saved: Arrays, chains: Chains, tuned: Tuning) -> Chains:
    if not chains.place(tuned):
        raise ValueError("Some chain found no finite likelihood.")
    if not saved:
        return chains
    leaves, structure = jax.tree.flatten((chains.states, chains.current))
    stored = [saved[f"_state_{i}"] for i in range(len(leaves))]
    chains.states, chains.current = jax.tree.unflatten(structure, stored)
    chains.clock = int(saved["_clock"])
    return chains


def _extend(store: Store, name: str, chains: Chains, tuned: Tuning, draws: int) -> None:
    saved, began = store.read(name), None  # the first step may compile, so it is not timed
    done = saved["accepted"].shape[1] if saved else 0
    print(f"{name}: {done} of {draws} draws", flush=True)
    for state, info in itertools.chain(chains.run(tuned, 1), chains.run(tuned, draws - done - 1)):
        timed = (0, 0) if began is None else (time.process_time() - began, info.accepted.size)
        weights = multilevel.weighted(state.latent, info.accepted.shape).log_weights
        for key, x in {**state.parameters, "log_weight": weights, "accepted": info.accepted}.items():
            saved[key] = np.concatenate([saved[key], x], axis=1) if key in saved else x
        saved |= {f"_state_{i}": x for i, x in enumerate(jax.tree.leaves((chains.states, chains.current)))}
        saved |= {"_clock": np.array(chains.clock), "_timed": saved.get("_timed", np.zeros(2)) + timed}
        store.write(name, saved)
        store.check()
        began = time.process_time()
