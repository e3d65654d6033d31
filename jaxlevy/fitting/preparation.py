"""From a model and its data to chains that are ready to sample."""

import math
import warnings
from typing import NamedTuple, Protocol

import jax
import numpy as np

from jaxlevy import arguments
from jaxlevy.data.observations import Observations
from jaxlevy.fitting.likelihoods import ParticleLikelihood
from jaxlevy.likelihoods.particle.filter import Options, check_inputs
from jaxlevy.mcmc import tuning as tune
from jaxlevy.mcmc.kernel import Kernel, Likelihood
from jaxlevy.mcmc.proposals import Tuning
from jaxlevy.mcmc.shaping import MOST_POINTS, Pool
from jaxlevy.model.model import Model
from jaxlevy.runtime.chains import Chains
from jaxlevy.runtime.checkpoint import FORMAT_VERSION, Checkpoint
from jaxlevy.runtime.memory import Request

#: The variance of the log-likelihood estimate at which to aim. About 1 costs least (Pitt and others, 2012).
TARGET_VARIANCE = 0.8
DEGENERATE_VARIANCE = 4.0
PILOT_PARTICLES = 256
MOST_PARTICLES = 8192
#: One Student law serves if this share of its draws is effective, apart from the likelihood's noise.
_GOOD_FIT = 0.55


class FitWarning(UserWarning):
    """A fit's result may not be reliable. The message says what to do."""


class Stage(Protocol):
    def __call__(self, name: str, steps: int | None = None) -> tune.Tick:
        """Begin a stage of this many steps a chain, if that is known."""


class Prepared(NamedTuple):
    chains: Chains
    tuning: Tuning
    particles: int
    variance: float  #: of the log-likelihood estimate


class Problem(NamedTuple):
    model: Model
    data: Observations
    chains: int
    key: jax.Array
    request: Request | None = None
    checkpoint: Checkpoint | None = None

    @property
    def version(self) -> int:
        """A run goes on by the rules under which its checkpoint began."""
        return self.checkpoint.version if self.checkpoint else FORMAT_VERSION

    def start(self, kernel: Kernel, stream: int) -> Chains:
        """New chains. Each use has its own ``stream`` of random numbers."""
        key = jax.random.fold_in(self.key, stream)
        return Chains(kernel, self.model, self.data, key, self.chains, self._group(kernel), self.checkpoint)

    def _group(self, kernel: Kernel) -> int | None:
        """How many chains an accelerator takes at once. The particles may have grown since the first check."""
        if self.request is None:
            return None
        options = getattr(kernel.likelihood, "options", None)
        request = self.request._replace(particles=options.particles if options else 0)
        if options:
            request.check()
        return request.group


def check_problem(model: Model, data: Observations) -> None:
    arguments.instance("model", model, Model, "a jaxlevy.Model, such as jaxlevy.default_model(data)")
    check_inputs(model.process, model.noise, data)
    if not model.priors:
        raise ValueError("The model has nothing to estimate. Give at least one parameter a NumPyro prior.")


def find_start(
    problem: Problem, options: Options, guess: tuple[np.ndarray, np.ndarray], stage: Stage
) -> Tuning:
    pilot = ParticleLikelihood(options._replace(particles=min(options.particles, PILOT_PARTICLES)))
    return tune.search(problem.start(Kernel(pilot), 1), *guess, stage("finding a start"))


def choose_particles(
    problem: Problem,
    options: Options,
    tuning: Tuning,
    particles: int | None,
    stage: Stage,
    screen: Likelihood | None = None,
) -> Prepared:
    """Measure the likelihood's variance and, unless ``particles`` is given, scale them to the target."""
    count, tick = particles or PILOT_PARTICLES, stage("choosing particles")
    for attempt in range(4):
        chains = problem.start(
            Kernel(ParticleLikelihood(options._replace(particles=count)), screen), 2 + attempt
        )
        variance = tune.likelihood_variance(chains, tuning, tick)
        wanted = _rung(count * variance / TARGET_VARIANCE)
        if particles or wanted <= count * 1.4 or attempt == 3:
            break
        count = wanted
    if not variance < DEGENERATE_VARIANCE:  # said now, so that a hopeless run can be stopped
        warnings.warn(degenerate_filter(variance, count), FitWarning, stacklevel=4)
    return Prepared(chains, tuning, count, variance)


def _rung(particles: float) -> int:
    """The nearest of 256, 384, 512, 768, ...: few sizes, so that compiled code is used again."""
    ladder = PILOT_PARTICLES * np.outer(2 ** np.arange(8), [1, 1.5]).ravel()
    return int(ladder[np.abs(np.log(ladder / min(max(particles, 1), MOST_PARTICLES))).argmin()])


def degenerate_filter(variance: float, particles: int) -> str:
    wanted = particles * variance
    more = f"Try particles={_round_up(wanted)}, or" if wanted < 1e5 else "More particles will not be enough:"
    return (
        f"The filter is degenerate: with {particles} particles the log-likelihood's variance is {variance:.3g}, "
        f"and it should be near 1. {more} use the guided proposal or method='wiener-hopf'. If a few periods are "
        "misreported, use Student noise."
    )


def _round_up(count: float) -> int:
    return 2 ** math.ceil(math.log2(count))


def make_ready(prepared: Prepared, moves: np.ndarray, steps: int, stage: Stage, explores: bool) -> Prepared:
    """Scatter the chains and warm them up. With ``explores``, a Student law that fits poorly gives way to a mixture."""
    tick, pool = stage("warming up", steps + 1), Pool(prepared.chains.model._straightening)
    tune.scatter(prepared.chains, prepared.tuning, tick)
    tuning = tune.warm_up(prepared.chains, prepared.tuning._replace(moves=moves), steps, tick, pool)
    if explores and pool.efficiency() < _GOOD_FIT * math.exp(-prepared.variance / 2):
        tuning = fit_mixture(prepared.chains, tuning, steps, stage, pool)
    return prepared._replace(tuning=tuning)


def fit_mixture(chains: Chains, tuning: Tuning, steps: int, stage: Stage, pool: Pool) -> Tuning:
    steps = min(steps, math.ceil(MOST_POINTS / chains.count))
    tick = stage("fitting a mixture", steps * (len(tune.POWERS) - 1))
    return tune.explore(chains, tuning, steps, tick, pool)
