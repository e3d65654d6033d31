"""This module offers the particle filter, the paper's Algorithm 2, to the samplers."""

import dataclasses
import functools
import warnings
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NoReturn, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Key, PyTree

from jaxlevy import arguments
from jaxlevy.data.series import Periods, Series
from jaxlevy.likelihoods import accuracy
from jaxlevy.likelihoods.base import Choices, Evaluation, Evaluator, Facts, Likelihood, Path, traced
from jaxlevy.likelihoods.particle import effort
from jaxlevy.likelihoods.particle.bootstrap import Particles, bootstrap
from jaxlevy.likelihoods.particle.guided import cannot_guide, guide_for, guided, guided_by_end
from jaxlevy.likelihoods.particle.jumps import after_a_jump
from jaxlevy.likelihoods.particle.look_ahead import Twisted, look_ahead, twisted
from jaxlevy.likelihoods.particle.loop import FilterRun, Proposal, along, lineage, repeated, run_filter
from jaxlevy.likelihoods.particle.resampling import SCHEMES, ancestors, systematic
from jaxlevy.model.noise import GaussianMixtureNoise, GaussianNoise
from jaxlevy.model.parts import Parts
from jaxlevy.model.period import Dynamics, State
from jaxlevy.variates.basic import subkeys

#: A period holds at most this many arrays of (sticks, particles) at once. A test checks that against XLA.
_STICK_ARRAYS = 8
_PARTICLE_ARRAYS = 48


class ParticleLikelihood(Likelihood):
    """The stick-breaking filter. It takes every model, and is unbiased for the given number of sticks."""

    name: ClassVar[str] = "pmmh"
    random: ClassVar[bool] = True
    takes_stand_in: ClassVar[bool] = True
    moves: ClassVar[Mapping[str, float]] = {
        "correlated_independent": 0.75,
        "independent": 0.2,
        "correlated": 0.05,
    }

    particles: int = 512
    sticks: int = 15
    proposal: str = "guided"
    resampling: str = "systematic"
    threshold: float = 0.5
    #: How many times each particle draws each period. None is once, and leaves ``particles`` as it is given.
    tries: Any = traced(default=None)
    #: With no ``tries``, guess them from the reports.
    guesses_tries: bool = False
    #: The series is known to report no extreme.
    ends_only: bool = False
    #: Padding then costs no time, and there is neither a path nor a gradient.
    skips_padding: bool = False

    @classmethod
    def refusal(cls, parts: Parts, series: Series) -> str | None:
        return None

    @classmethod
    def cheapest(cls, parts: Parts, series: Series, choices: Choices) -> Self:
        return cls(
            particles=choices.particles or effort.first_particles(series),
            sticks=choices.sticks,
            proposal=choices.proposal or cls.proposal,
            tries=np.full(len(series), 2, np.int32) if choices.particles is None else None,
            ends_only=series.ends_only,
        ).checked(parts)

    def checked(self, parts: Parts) -> Self:
        """Return these settings, with the bootstrap proposal (and a warning) if the model cannot be guided."""
        arguments.choice("proposal", self.proposal, ("guided", "bootstrap"))
        arguments.choice("resampling", self.resampling, SCHEMES)
        if not 0 <= self.threshold <= 1:
            raise ValueError(
                f"threshold is a share of the particles, from 0 to 1, but it is {self.threshold}."
            )
        counts: Any = {name: arguments.count(name, getattr(self, name)) for name in ("particles", "sticks")}
        if self.proposal == "guided" and (reason := cannot_guide(parts.process, parts.noise)):
            warnings.warn(
                f"{reason}, so the bootstrap proposal is used in place of the guided one. It needs many more "
                "particles when the noise is small. Pass proposal='bootstrap' to accept this quietly.",
                stacklevel=3,
            )
            return dataclasses.replace(self, proposal="bootstrap", **counts)
        return dataclasses.replace(self, **counts)

    def __call__(self, keys: Key[Array, " periods"], parts: Parts, series: Series) -> Evaluation:
        run, draw = self.filter(keys, parts, series)
        return Evaluation(run.increments, draw, jnp.min(run.ess))

    def filter(
        self, keys: Key[Array, " periods"], parts: Parts, series: Series
    ) -> tuple[FilterRun, Callable[[], Path]]:
        if self.proposal == "guided":
            parts, series = refuse_derivatives((parts, series))
        dynamics = Dynamics.of(parts, series, self.sticks)
        initial = self._initial(keys, dynamics, series)
        run = self.run(keys, self._proposal(dynamics), initial, lambda moved: moved.state.end, parts, series)

        def draw() -> Path:
            first, line = lineage(keys, run)
            state, truth = along(run.records, line)
            start = None if parts.smoothing is None else initial.state.end[first]
            return Path(truth, jax.tree.map(lambda x: x[series.last], state), start)

        return run, draw

    def run(
        self,
        keys: Key[Array, " periods"],
        propose: Proposal,
        initial: PyTree,
        end_of: Callable[[PyTree], Array],
        parts: Parts,
        series: Series,
    ) -> FilterRun:
        """Run a proposal with the look-ahead and the tries that apply. The records are the particles."""
        rows: Any = series.periods
        # After a gap, or as the best of some points, a high may well lie under the last close.
        looks_ahead = self.proposal == "guided" and parts.gap is None and not series.most_points
        guide = guide_for(parts.noise) if looks_ahead else None
        tries = self.tries
        if isinstance(guide, GaussianMixtureNoise):
            if tries is None and self.guesses_tries:
                cov = guide.matrix
                tries = effort.guessed_tries(series, jnp.sqrt(cov[0, 0] + cov[1, 1] - 2 * cov[0, 1]))
            rows = (rows, look_ahead(guide, series))
            propose = twisted(propose, end_of, isinstance(guide, GaussianNoise))
            initial = Twisted(initial, jnp.zeros(self.particles))
        if tries is not None:
            rows = (rows, jnp.where(series.real, tries, 1))
            propose = repeated(propose)

        def record(key: Array, moved: PyTree, log_weights: Array) -> tuple[PyTree, Array]:
            if not isinstance(moved, Twisted):
                return moved, jnp.zeros(())
            # The total is the same either way. Tries are chosen by the twisted shares, which have less noise.
            return moved.particles, moved.untwisting(log_weights) if self.tries is None else jnp.zeros(())

        periods = series.last + 1 if self.skips_padding else None
        run = run_filter(
            keys, propose, initial, rows, SCHEMES[self.resampling], self.threshold, record, periods
        )
        history, untwisting = run.records
        increments = run.increments + jnp.diff(untwisting, prepend=0.0)
        return run._replace(
            increments=jnp.where(parts.valid(), jnp.where(series.real, increments, 0.0), jnp.nan),
            particles=run.particles.particles if isinstance(initial, Twisted) else run.particles,
            records=history,
        )

    def states(self, key: Array, parts: Parts, series: Series, count: int) -> State:
        return self.states_and_ess(key, parts, series, count)[0]

    def states_and_ess(
        self, key: Array, parts: Parts, series: Series, count: int
    ) -> tuple[State, Float[Array, " periods"]]:
        """Return ``states`` from a filter that does not look ahead, and that filter's effective sample sizes."""
        dynamics = Dynamics.of(parts, series, self.sticks)
        keys = jax.random.split(key, len(series))
        initial = self._initial(keys, dynamics, series)
        chosen = jnp.arange(count) * self.particles // count

        def record(key: Array, moved: Particles, log_weights: Array) -> State:
            rows = ancestors(key, jnp.exp(log_weights), systematic)[chosen]
            return jax.tree.map(lambda x: x[rows], moved.state)

        run = run_filter(keys, self._proposal(dynamics), initial, series.periods, systematic, 0.5, record)
        states = jax.tree.map(
            lambda x, y: jnp.concatenate([x[None, chosen], y[:-1]]), initial.state, run.records
        )
        return states, run.ess

    def from_state(
        self, key: Array, parts: Parts, state: State, series: Series, later: Series
    ) -> tuple[Array, Path]:
        """Return the log-likelihood of a series's ``later`` periods given the state before them, and their path."""
        dynamics = Dynamics.of(parts, series, self.sticks)
        keys = jax.random.split(key, len(later))
        initial = self._initial(keys, dynamics, later)
        initial = initial._replace(
            state=jax.tree.map(lambda x: jnp.full((self.particles, *jnp.shape(x)), x), state)
        )
        run = self.run(keys, self._proposal(dynamics), initial, lambda moved: moved.state.end, parts, later)
        states, truth = along(run.records, lineage(keys, run)[1])
        return run.increments.sum(), Path(truth, jax.tree.map(lambda x: x[later.last], states))

    def calibrated(self, evaluate: Evaluator, centre: np.ndarray, probes: np.ndarray) -> tuple[Self, Facts]:
        if self.tries is None:  # the user fixed the particles
            chosen = self
            variance = accuracy.variance_of(accuracy.replicates(self, evaluate, centre))
        else:
            chosen, variance = effort.tuned(self, evaluate, centre, probes)
        facts = {name: getattr(self, name) for name in ("sticks", "proposal", "resampling", "threshold")}
        facts |= {"particles": chosen.mean_particles, "log_likelihood_variance": variance}
        return chosen, facts | {"delayed_acceptance": 0}

    def chain_bytes(self, periods: int) -> float:
        filtering = (self.sticks + 1) * _STICK_ARRAYS + _PARTICLE_ARRAYS
        return self.particles * (filtering + 6 * periods) * jnp.result_type(float).itemsize

    @property
    def mean_particles(self) -> int:
        """The mean number of draws that the filter makes in a period."""
        return self.particles if self.tries is None else round(self.particles * float(np.mean(self.tries)))

    @property
    def forecast_sticks(self) -> int:
        return self.sticks

    def _proposal(self, dynamics: Dynamics) -> Proposal:
        move = functools.partial(bootstrap, dynamics)
        if self.proposal == "guided":
            by_end = self.ends_only and dynamics.parts.gap is None
            move = functools.partial(
                guided_by_end if by_end else guided, dynamics, guide_for(dynamics.parts.noise)
            )
            if dynamics.parts.jumps is not None:
                move = functools.partial(after_a_jump, move, dynamics)
        return lambda key, before, *row: move(key, before.state, *row)

    def _initial(self, keys: Key[Array, " periods"], dynamics: Dynamics, series: Series) -> Particles:
        """Draw the particles before the first period. Their ``truth`` is a placeholder of the right shape."""
        state = dynamics.initial(subkeys(keys[0], 4)[3], (self.particles,))
        period: Periods = jax.tree.map(lambda x: x[0], series.periods)
        truth = jax.eval_shape(lambda: dynamics.step(keys[0], state, period)[1].truth)
        return Particles(state, jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), truth))


class PaperLikelihood(ParticleLikelihood):
    """The filter of the paper's Algorithm 3: the bootstrap proposal, resampled multinomially in every period."""

    name: ClassVar[str] = "pmmh-paper"
    takes_stand_in: ClassVar[bool] = False
    moves: ClassVar[Mapping[str, float]] = {"random_walk": 1.0}

    proposal: str = "bootstrap"
    resampling: str = "multinomial"
    threshold: float = 1.0


@jax.custom_jvp
def refuse_derivatives(tree: PyTree) -> PyTree:
    """Return the tree as it is, and raise a ``TypeError`` if it is differentiated."""
    return tree


@refuse_derivatives.defjvp
def _(primals: tuple, tangents: tuple) -> NoReturn:
    raise TypeError(
        "The guided filter cannot be differentiated: its weights jump, so the gradient would be biased. Use "
        "jaxlevy.log_likelihood, or particle_filter(..., proposal='bootstrap')."
    )
