"""This module steps populations of walkers from the host, so that their fit shows progress, stops and resumes.

The walkers are dealt out to the chains. A block holds a few draws of every walker, and a chain lays its walkers' draws
end to end. With four chains each is one independent population, so ArviZ's R-hat is the nested one, and its
autocorrelations are those of the walkers.

The steps between two draws are settled before any draw is kept: a first block that mixes too slowly is dropped, and a
new one is drawn with better proposals and more steps. How well the walkers mix is judged from the spread of their
means, which is precise, and never from R-hat. So a fit does not stop because it happens to look good.
"""

import dataclasses
import functools
import math
import time
from typing import TypeVar, cast

import jax
import numpy as np
from jax import Array

from jaxlevy.compiling import Effort, in_precision
from jaxlevy.files import Arrays
from jaxlevy.fitting import finishing
from jaxlevy.fitting.problem import Problem
from jaxlevy.fitting.progress import Progress
from jaxlevy.fitting.pure import Kept, Sample, kept_of, posterior_of
from jaxlevy.likelihoods.base import Facts
from jaxlevy.mcmc import ensemble, start, target
from jaxlevy.mcmc.ensemble import POPULATIONS, USUAL_WALKERS, Ensemble, Pending, Summary
from jaxlevy.mcmc.kernel import Posterior
from jaxlevy.mcmc.population import Points
from jaxlevy.model.model import Model, Values
from jaxlevy.results import compat
from jaxlevy.results.compat import Result
from jaxlevy.runtime import devices
from jaxlevy.runtime.checkpoint import Checkpoint, flatten, read
from jaxlevy.variates.basic import as_key

Tree = TypeVar("Tree")

#: A block holds this many draws of each walker.
BLOCK = 8
#: A block is kept if this share of its draws is effective, which for 256 walkers is 560.
_LEAST_EFFICIENCY = 0.275
#: A block with this share of that efficiency keeps every second draw, and goes on at twice the spacing.
_NEARLY = 0.7
#: The steps between two draws are first this many for each parameter, and are doubled at most this often.
_STEPS_A_PARAMETER = 0.45
_MOST_DOUBLINGS = 3
_STEPS_A_CALL = 4  # in warm-up, so that Ctrl-C is answered at once
#: A core evaluates at most this many walkers at once. Half as many would cost the Kalman filter a sixth more for each.
_WALKERS_A_CORE = 128
_SAVE_SECONDS = 2.0
_STREAM = "populations"


@dataclasses.dataclass(frozen=True)
class _Stage:
    """All that a run needs to go on."""

    state: Ensemble
    thin: int  #: the steps between two draws
    dropped: int  #: the ensemble's age before the first kept draw
    kept: tuple[Kept, ...] = ()


def fit(problem: Problem, progress: Progress, draws: int, notes: Facts) -> Result:
    """Sample until each chain has this many draws, and return the result. Ctrl-C returns the whole blocks so far."""
    began = time.monotonic()
    settings = problem.settings
    posterior = finishing.with_shared_length(posterior_of(problem.model, problem.data))
    problem.request.check(posterior.likelihood)
    each_chain = max(POPULATIONS * USUAL_WALKERS // settings.chains, 1)
    walkers = max(math.ceil(settings.chains * each_chain / POPULATIONS), USUAL_WALKERS)
    size = problem.model.dimension
    tick = progress.stage("compiling")
    runner = Runner(posterior, problem.seed("populations").generate_state(4).reshape(2, 2), walkers)
    finishing.compile_ahead(posterior, runner.some_values(), bool(settings.thin_paths))
    compat.arviz()  # the import costs no time while the compiler is at work
    stage = _Stage(
        state=runner.first_state(),
        thin=math.ceil(_STEPS_A_PARAMETER * size),
        dropped=max(ensemble.burn_in(size), math.ceil(settings.warmup / each_chain)),
    )
    store = _Store(problem.checkpoint)
    stage = store.load(stage, runner) or stage
    wanted = BLOCK * math.ceil(draws / (each_chain * BLOCK))
    shown = ""
    interrupted = False
    try:
        while len(stage.kept) < wanted:
            stage = runner.advanced(stage)
            if (name := "sampling" if stage.kept else "warming up") != shown:
                tick = progress.stage(shown := name, wanted if stage.kept else None)
            tick(1 if stage.kept else _STEPS_A_CALL)
            store.save(stage, _SAVE_SECONDS)
    except KeyboardInterrupt:
        interrupted = True
        if not (wanted := len(stage.kept) // BLOCK * BLOCK):
            raise
    finally:
        store.save(stage, 0.0)
    progress.stage("drawing the paths")
    run = _by_chain(stage, wanted, settings.chains, each_chain, draws)
    recorded = {"seed": settings.seed, "warmup": settings.warmup, "thin_paths": settings.thin_paths or 0}
    recorded |= {
        "draws": draws,
        "interrupted": int(interrupted),
        "walkers": POPULATIONS * walkers,
        "thin": stage.thin,
    }
    return finishing.finished(run, posterior, problem.data, runner.prior, recorded | notes, began)


class Runner:
    """The compiled programs of one fit.

    An accelerator takes several steps in one program. On a CPU a step is three: one proposes, one evaluates the
    posterior, and one decides. The first and the last do not depend on the model and are not optimised, so they compile
    quickly. The second takes equal batches of the walkers on as many cores as there are.
    """

    def __init__(self, posterior: Posterior, words: np.ndarray, walkers: int) -> None:
        """Begin to compile for populations of this many walkers. ``words`` is the start's key and the steps' key."""
        self._posterior = jax.device_put(in_precision(posterior))  # once, and not at every step
        self._start_words, self._words = words
        self._size = posterior.model.dimension
        model = self._posterior.model
        self._count = ensemble.first_count(walkers, self._size)
        total = POPULATIONS * walkers
        batch = devices.even_batch(total, _WALKERS_A_CORE)
        self._batches = np.resize(np.arange(total), (math.ceil(total / batch), batch))
        positions = cast(Array, in_precision(np.zeros((self._count, self._size))))  # only the shapes are read
        devices.compile_ahead(_evaluated, None, self._posterior, positions[self._batches], quick=False)

        small = functools.partial(devices.program, quick=True, effort=Effort.NONE)
        count = max(self._count, start.PRIOR_DRAWS)
        self._first_draws = small(_first_draws, self._start_words, model, static=(count,))
        state = ensemble.init(positions, np)
        self._kept_of = small(kept_of, model, state)
        if not devices.batches():
            self._propose = small(_proposed, self._words, state, np.int32(0))
            points = Points(positions[:total], *[positions[:total, 0]] * 3)
            self._decide = small(ensemble.decide, self._propose.shapes[0], points)

    @functools.cached_property
    def _drawn(self) -> tuple[Array, Values]:
        return jax.device_get(self._first_draws(self._start_words, self._posterior.model))

    @property
    def prior(self) -> dict[str, np.ndarray]:
        """Draws from the prior, by name."""
        return {name: np.asarray(x[: start.PRIOR_DRAWS]) for name, x in self._drawn[1].items()}

    def first_state(self) -> Ensemble:
        """Return the ensemble before its first step."""
        return ensemble.init(self._drawn[0][: self._count], np)

    def draw(self, state: Ensemble) -> Kept:
        """Return the walkers' present positions as a draw."""
        return jax.device_get(self._kept_of(self._posterior.model, state))

    def some_values(self) -> dict[str, np.ndarray]:
        """Return a few values of the right shapes for each parameter, without waiting for the compiler."""
        return {name: np.zeros(x.shape[1:], x.dtype) for name, x in self._kept_of.shapes.parameters.items()}

    def advanced(self, stage: _Stage) -> _Stage:
        """Take a few steps of warm-up, or those up to the next draw."""
        age = stage.dropped + stage.thin * (len(stage.kept) + 1)
        most_steps = int(stage.state.steps) + max(_STEPS_A_CALL, stage.thin * bool(stage.kept))
        state = self.stepped(stage.state, age, most_steps)
        if state.age != age:
            return dataclasses.replace(stage, state=state)
        draw = self.draw(state)
        stage = dataclasses.replace(stage, state=state, kept=(*stage.kept, draw))
        if len(stage.kept) != BLOCK:
            return stage
        summary = _summary(state, _stacked(stage.kept))
        good = summary.converged and summary.ess >= _LEAST_EFFICIENCY * BLOCK * draw.stats["lp"].size
        most = math.ceil(_STEPS_A_PARAMETER * self._size) << _MOST_DOUBLINGS
        if good or stage.thin >= most or not state.populations.settled.all():
            return stage
        if summary.converged and summary.ess >= _NEARLY * _LEAST_EFFICIENCY * BLOCK * draw.stats["lp"].size:
            return _Stage(state, 2 * stage.thin, stage.dropped, stage.kept[1::2])
        state, dropped = ensemble.adapting_again(state, stage.thin)
        return _Stage(state, 2 * stage.thin, dropped)

    def stepped(self, state: Ensemble, age: int, most_steps: int) -> Ensemble:
        """Step until the ensemble has this age, or has taken ``most_steps`` in all."""
        if devices.batches():
            job = (self._words, state, *map(np.int32, (age, most_steps, ensemble.MOST_WARM_UP)))
            stacked = jax.tree.map(lambda x: np.asarray(x)[None], job)
            return jax.tree.map(
                lambda x: x[0], devices.map_chains(_advance, None, self._posterior, stacked, 1)
            )
        while int(state.age) < age and int(state.steps) < most_steps:
            pending, positions = self._propose(self._words, state, np.int32(ensemble.MOST_WARM_UP))
            state = self._decide(pending, self._points(np.asarray(positions)))
        return jax.device_get(state)

    def _points(self, positions: np.ndarray) -> Points:
        """Return the log densities at a position for each walker. The last batch may repeat a few."""
        found = devices.map_chains(_evaluated, None, self._posterior, positions[self._batches], 1)
        return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[: len(positions)], found)


def _first_draws(count: int, words: Array, model: Model) -> tuple[Array, Values]:
    return target.first_draws(as_key(words), model, count)


def _proposed(words: Array, state: Ensemble, most_warm_up: Array) -> tuple[Pending, Array]:
    pending = ensemble.propose(as_key(words), state, most_warm_up)
    return pending, pending.positions


def _evaluated(_: None, posterior: Posterior, positions: Array) -> Points:
    return target.evaluate(posterior, positions, skips_padding=True)


def _advance(_: None, posterior: Posterior, job: tuple[Array, Ensemble, Array, Array, Array]) -> Ensemble:
    words, state, age, most_steps, most_warm_up = job
    evaluate = functools.partial(_evaluated, None, posterior)
    return ensemble.advance(evaluate, as_key(words), state, age, most_warm_up, most_steps)


def _stacked(kept: tuple[Kept, ...]) -> Kept:
    """Join draws into arrays with the axes (populations, walkers, draws) first."""
    return jax.tree.map(lambda *draws: np.stack(draws, axis=2), *kept)


def _summary(state: Ensemble, kept: Kept) -> Summary:
    with np.errstate(all="ignore"):
        return ensemble.summarise(state, kept.points, kept.outcomes, np)


def _by_chain(stage: _Stage, count: int, chains: int, each_chain: int, draws: int) -> Sample:
    """Lay out the first ``count`` draws of each walker as chains."""
    kept = _stacked(stage.kept[:count])

    def dealt(x: np.ndarray) -> np.ndarray:
        rest = x.shape[3:]
        blocks = x.reshape(-1, count, *rest)[: chains * each_chain].reshape(
            chains, each_chain, -1, BLOCK, *rest
        )
        return blocks.swapaxes(1, 2).reshape(chains, -1, *rest)[:, :draws]

    parameters, stats = jax.tree.map(dealt, (kept.parameters, kept.stats))
    return Sample(parameters=parameters, stats=stats, **_summary(stage.state, kept)._asdict())


class _Store:
    """A run's one file in its checkpoint, which holds the whole of its latest stage."""

    def __init__(self, checkpoint: Checkpoint | None) -> None:
        self._checkpoint = checkpoint
        self._saved: _Stage | None = None
        self._when = -math.inf

    def save(self, stage: _Stage, seconds: float) -> None:
        """Write the stage, unless one was written within this many seconds."""
        if self._checkpoint is None or stage is self._saved or time.monotonic() - self._when < seconds:
            return
        kept = _stacked(stage.kept) if stage.kept else None
        arrays = flatten(state=stage.state, thin=stage.thin, dropped=stage.dropped, kept=kept)
        self._checkpoint.write(self._checkpoint.stream(_STREAM), 0, arrays)
        self._saved = stage
        self._when = time.monotonic()

    def load(self, first: _Stage, runner: Runner) -> _Stage | None:
        """Return the stored stage, if there is one."""
        files = {} if self._checkpoint is None else self._checkpoint.files(self._checkpoint.stream(_STREAM))
        if not devices.least_of_hosts(0 in files):
            return None
        arrays = read(files[0])
        kept: tuple[Kept, ...] = ()
        if "kept.stats.lp" in arrays:
            whole = _like(runner.draw(first.state), "kept", arrays)
            count = whole.stats["lp"].shape[2]
            kept = tuple(jax.tree.map(lambda x, i=i: x[:, :, i], whole) for i in range(count))
        self._saved = _Stage(
            _like(first.state, "state", arrays), int(arrays["thin"]), int(arrays["dropped"]), kept
        )
        return self._saved


def _like(tree: Tree, name: str, arrays: Arrays) -> Tree:
    """Return a pytree of this structure, with the arrays that ``flatten`` stored under this name."""
    return jax.tree.unflatten(jax.tree.structure(tree), [arrays[key] for key in flatten(**{name: tree})])
