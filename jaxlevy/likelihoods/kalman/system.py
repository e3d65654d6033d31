"""The model of ``model.period`` as a linear system, given the clock and the log variance h.

Between two periods the future depends on two numbers, or on the first alone if there is no smoothing:

    level = shown close - anchor + w_1 latest + w_2 older     the next report, if the true price stood still
    older = latest + decay older                              the next period's ``Backlog.older``

With the true return r, a period does this:

    report = level + w_0 r + error
    level' = level + w_2 older + (w_0 + w_1) r - shift
    older' = decay older + r
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxlevy.data.series import Series
from jaxlevy.likelihoods.kalman.quadrature import Errors, clock_nodes, error_components
from jaxlevy.model.parameters import is_known
from jaxlevy.model.parts import Parts
from jaxlevy.model.period import EARLIER_PERIODS, State
from jaxlevy.model.processes.base import SMALLEST_CLOCK, Subordinated
from jaxlevy.model.smoothing import Backlog
from jaxlevy.model.volatility import LARGEST_SURPRISE

#: A missing close is a report whose error has this variance, so that it needs no branch of its own.
MISSING_VARIANCE = 1e8


class Transition(NamedTuple):
    """The next h is kept h + pull (bent surprise) + N(0, variance)."""

    kept: Float[Array, "*periods"]
    pull: Float[Array, "*periods"] | None  #: None if leverage is known to be 0 when the code is traced
    variance: Float[Array, "*periods"]
    move_mean: Float[Array, "*periods"]  #: of the Lévy move before scaling
    move_variance: Float[Array, "*periods"]


class KalmanPeriod(NamedTuple):
    """All that one period needs and that does not depend on the state."""

    report: Float[Array, "*periods"]  #: less the previous anchor. It is 0 if missing, so it is the shift too
    observed: Bool[Array, "*periods"]
    error_variances: Float[Array, "*periods components"]
    log_weights: Float[Array, "*periods clocks"]
    means: Float[Array, "*periods clocks"]  #: of the Lévy move before scaling, given the clock
    variances: Float[Array, "*periods clocks"]
    steady_mean: Float[Array, "*periods"]
    steady_variance: Float[Array, "*periods"]  #: 0 unless the benchmark's return is unknown
    transition: Transition | None


class System(NamedTuple):
    """A model on one series. Build it with ``of``."""

    parts: Parts
    steps: KalmanPeriod
    errors: Errors
    now: Float[Array, ""]  #: w_0
    matrix: Float[Array, "state state"]  #: the next state's dependence on this one
    loading: Float[Array, " state"]  #: its dependence on the true return
    backlog_mean: Float[Array, "2"]  #: of latest and older before the series, which are independent
    backlog_deviation: Float[Array, "2"]

    @classmethod
    def of(cls, parts: Parts, series: Series, clocks: int, student_nodes: int) -> "System":
        parts = parts._replace(process=parts.process._prepared())
        errors = error_components(parts.noise, student_nodes)
        steps = _steps(parts, series, errors, clocks)
        if parts.smoothing is None:
            return cls(
                parts, steps, errors, jnp.ones(()), jnp.ones((1, 1)), jnp.ones(1), jnp.zeros(2), jnp.zeros(2)
            )
        now, first, second = parts.smoothing._weights
        matrix = jnp.array([[1.0, second], [0.0, parts.smoothing._decay]])
        return cls(parts, steps, errors, now, matrix, jnp.array([now + first, 1.0]), *_earlier(parts, series))

    @property
    def size(self) -> int:
        """How many numbers the state has."""
        return len(self.loading)

    @property
    def from_backlog(self) -> Float[Array, "state 2"]:
        """The state's dependence on latest and older, for a given shown close."""
        if self.parts.smoothing is None:
            return jnp.zeros((1, 2))
        _, first, second = self.parts.smoothing._weights
        return jnp.array([[first, second], [1.0, self.parts.smoothing._decay]])

    def model_state(self, shown: Array, backlog: Backlog, log_variance: Array | None) -> State:
        """The ``State`` with this shown close."""
        if self.parts.smoothing is None:
            return State(shown, log_variance)
        return State(shown + self.parts.smoothing._unreported(backlog), log_variance, backlog)


def true_return(
    step: KalmanPeriod, log_variance: ArrayLike, mean: Array, variance: Array
) -> tuple[Array, Array]:
    """Its mean and variance, given h and the moments of the Lévy move before scaling."""
    scale = jnp.exp(log_variance / 2)
    return scale * mean + step.steady_mean, scale**2 * variance + step.steady_variance


def leverage_effect(
    step: KalmanPeriod, log_variance: Array, return_mean: Array, return_variance: ArrayLike
) -> tuple[ArrayLike, ArrayLike]:
    """The mean and variance of what leverage adds to the next h, given those of the true return.

    It is exact if the return and its steady part are known.
    """
    law = step.transition
    if law is None or law.pull is None:
        return 0.0, 0.0
    expected, total = true_return(step, log_variance, law.move_mean, law.move_variance)
    slope = jnp.exp(log_variance / 2) * jnp.sqrt(law.move_variance) / total
    surprise = slope * (return_mean - expected)
    doubt = step.steady_variance / total + slope**2 * return_variance
    bent = jnp.tanh(surprise / LARGEST_SURPRISE)
    # The divisor is the first-order loss of variance in the bend.
    variance = (1 - bent**2) ** 2 * doubt / (1 + 2 * doubt / LARGEST_SURPRISE**2)
    return law.pull * LARGEST_SURPRISE * bent, law.pull**2 * variance


def _steps(parts: Parts, series: Series, errors: Errors, clocks: int) -> KalmanPeriod:
    process = parts.process
    assert isinstance(process, Subordinated)
    periods = jax.tree.map(jnp.asarray, series.periods)
    observed = periods.observed[:, 0]
    nodes = clock_nodes(process, periods.duration, clocks)
    means = process._gaussian(periods.duration[:, None], nodes.values)[0]
    steady_mean, steady_variance = _steady(parts, series, periods.duration, periods.benchmark)
    return KalmanPeriod(
        report=periods.reported[:, 0],
        observed=observed,
        error_variances=jnp.where(observed[:, None], errors.variances, MISSING_VARIANCE),
        log_weights=nodes.log_weights,
        means=means,
        variances=process.sigma**2 * jnp.maximum(nodes.values, SMALLEST_CLOCK),
        steady_mean=steady_mean,
        steady_variance=steady_variance,
        transition=_transition(parts, periods.duration),
    )


def _steady(parts: Parts, series: Series, duration: Array, benchmark: Array | None) -> tuple[Array, Array]:
    """The mean and variance of alpha t + beta b. An unknown b has those of the known ones."""
    zeros = jnp.zeros_like(duration)
    exposure = parts.exposure
    if exposure is None:
        return zeros, zeros
    if benchmark is None:
        return exposure.alpha * duration, zeros
    known = jnp.asarray(series.known_benchmark)
    unknown = jnp.isnan(benchmark)
    mean = exposure.alpha * duration + exposure.beta * jnp.where(unknown, jnp.nanmean(known), benchmark)
    return mean, exposure.beta**2 * jnp.where(unknown, jnp.nanvar(known), 0.0)


def _transition(parts: Parts, duration: Array) -> Transition | None:
    volatility = parts.volatility
    if volatility is None:
        return None
    kept, deviation = volatility._transition(1.0, 0.0, duration)
    pull = jax.jvp(lambda surprise: volatility._transition(0.0, surprise, duration)[0], (0.0,), (1.0,))[1]
    absent = is_known(volatility.leverage) and np.all(np.asarray(volatility.leverage) == 0)
    mean, variance = parts.process._moments()
    return Transition(kept, None if absent else pull, deviation**2, mean * duration, variance * duration)


def _earlier(parts: Parts, series: Series) -> tuple[Array, Array]:
    """The means and standard deviations of the backlog that ``Dynamics.initial`` draws."""
    assert parts.smoothing is not None
    duration = series.usual_duration
    unknown = None if series.periods.benchmark is None else jnp.array(jnp.nan)
    steady_mean, steady_variance = _steady(parts, series, duration, unknown)
    mean, variance = parts.process._moments()
    powers = jnp.cumprod(jnp.full(EARLIER_PERIODS - 2, parts.smoothing._decay))
    means = (mean * duration + steady_mean) * jnp.array([1.0, 1 + jnp.sum(powers)])
    variances = (variance * duration + steady_variance) * jnp.array([1.0, 1 + jnp.sum(powers**2)])
    return means, jnp.sqrt(variances)
