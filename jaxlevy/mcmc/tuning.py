"""Warm-up: find the posterior, measure the likelihood's noise, and shape the proposals.

All three run a sampling kernel with other tunings. Its independent proposals are an importance sample of the
posterior, whether or not a chain accepts them.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import special

from jaxlevy.data.observations import Observations
from jaxlevy.mcmc.kernel import independent_share, is_independent, move_probabilities
from jaxlevy.mcmc.proposals import Parts, Tuning
from jaxlevy.mcmc.shaping import Pool, refit, tempered
from jaxlevy.runtime.chains import Chains, Trace, join

#: Told how many steps every chain has just taken.
Tick = Callable[[int], None]

_MOST_ROUNDS = 60
_REPLICATES = 64
#: The powers of the posterior that ``explore`` fits in turn. A flat one finds thin arms. Even the last is under
#: 1, because a chain sticks where its proposal is too thin, and loses only a little where it is too thick.
POWERS = (0.5, 0.5, 0.5, 0.6, 0.6, 0.6, 0.75)


def usual_step(dimension: int) -> float:
    """The best random-walk step for a Gaussian target (Roberts, Gelman and Gilks)."""
    return 2.38 / math.sqrt(dimension)


def collect(chains: Chains, tuning: Tuning, steps: int, tick: Tick) -> Trace:
    traces = []
    for trace in chains.run(tuning, steps):
        traces.append(trace._replace(state=trace.state._replace(extras=None)))
        tick(trace.info.move.shape[1])
    return join(traces)


def search(chains: Chains, centre: np.ndarray, spread: np.ndarray, tick: Tick) -> Tuning:
    """Move a Student law onto the posterior by tempered importance sampling, until it fits or stops gaining."""
    size = len(centre)
    tuning = Tuning(
        centre, np.diag(spread), usual_step(size), move_probabilities("independent"), Parts.none(size)
    )
    steps, idle, best, failures = math.ceil((32 + 16 * size) / chains.count), 0, -math.inf, []
    for _ in range(_MOST_ROUNDS):
        trace = collect(chains, tuning, steps, tick)
        points, log_weights = _importance_sample(trace)
        if not np.isfinite(log_weights).any():
            failures.append(trace)
            if len(failures) == 4:
                raise ValueError(_no_start(join(failures), chains.data))
            tuning = tuning._replace(root=2 * tuning.root)
            continue
        finite = log_weights[np.isfinite(log_weights)]
        tuning = refit(tuning, points, tempered(log_weights, 0.3 * finite.size), travelling=True)
        # The typical log weight is a lower bound on the log evidence, and rises as the law nears the posterior.
        typical = np.median(finite)
        idle, best = (0 if typical > best + 0.25 else idle + 1), max(best, typical)
        if idle == 3 or 1 / np.sum(special.softmax(finite) ** 2) > 0.3 * len(log_weights):
            break
    return tuning


def likelihood_variance(chains: Chains, tuning: Tuning, tick: Tick) -> float:
    """The variance of the log-likelihood estimate at the posterior's centre."""
    chains.restart(tuning.centre)
    still = tuning._replace(step=0.0, moves=move_probabilities("random_walk"))
    values = collect(chains, still, math.ceil(_REPLICATES / chains.count), tick).info.proposal_log_density
    finite = values[np.isfinite(values)].astype(float)
    # An estimate that is often zero has the relative variance of a coin, besides.
    return float(np.var(finite, ddof=1) + values.size / finite.size - 1) if finite.size > 1 else math.inf


def scatter(chains: Chains, tuning: Tuning, tick: Tick) -> None:
    """Start each chain from its own draw of the independent proposal, which is wider than the posterior."""
    chains.restart(tuning.centre)
    for _ in range(200):
        trace = collect(chains, tuning._replace(moves=move_probabilities("independent")), 1, tick)
        if np.isfinite(chains.states.log_likelihood).all():
            return
    raise ValueError(_no_start(trace, chains.data))


def warm_up(chains: Chains, tuning: Tuning, steps: int, tick: Tick, pool: Pool) -> Tuning:
    """Run the real mix of moves, and after each of a few windows adapt to all that they have seen."""
    traces: list[Trace] = []
    for window in np.diff(np.round(steps * np.array([0, 0.15, 0.35, 0.65, 1])).astype(int)):
        if window:
            traces.append(collect(chains, tuning, int(window), tick))
            pool.add(tuning, traces[-1].info)
            tuning = _adapt_step(_adapt_shape(tuning, join(traces), chains), traces[-1])
    return tuning


def explore(chains: Chains, tuning: Tuning, steps: int, tick: Tick, pool: Pool) -> Tuning:
    """Fit a mixture to the pool, and draw more from it, in rounds of this many steps.

    Where walks are rare, their job is then to free a chain from a thin arm or a lucky estimate, by short steps.
    """
    for power in POWERS[:-1]:
        scouting = pool.fitted(tuning, power)._replace(moves=move_probabilities("independent"))
        pool.add(scouting, collect(chains, scouting, steps, tick).info)
    step = usual_step(len(tuning.centre)) / 4 if independent_share(tuning.moves) > 0.5 else tuning.step
    return pool.fitted(tuning, POWERS[-1])._replace(step=step)


def _adapt_shape(tuning: Tuning, trace: Trace, chains: Chains) -> Tuning:
    if chains.kernel.screen is not None:
        return tuning  # it was fitted to the screen, which has no noise
    points, log_weights = _importance_sample(trace)
    if np.isfinite(log_weights).sum() >= trace.info.accepted.sum() and np.isfinite(log_weights).any():
        return refit(tuning, points, tempered(log_weights, 0.1 * np.isfinite(log_weights).sum()))
    later = trace.state.position[:, trace.info.move.shape[1] // 2 :].reshape(-1, len(tuning.centre))
    worth = trace.info.accepted.sum() / (4 * len(tuning.centre))  # a walk needs many moves for one new draw
    return refit(tuning, later, np.full(len(later), 1 / len(later)), worth=worth)


def _adapt_step(tuning: Tuning, trace: Trace) -> Tuning:
    """Noise caps the acceptance rate, so no rate is a target. The step shrinks only while walks mostly fail."""
    rates = trace.info.acceptance_rate[~is_independent(trace.info.move)]
    if rates.size < 20:
        return tuning
    usual = usual_step(len(tuning.centre))
    return tuning._replace(
        step=np.clip(tuning.step * math.sqrt(rates.mean() / 0.1), max(tuning.step / 2, usual / 5), usual)
    )


def _importance_sample(trace: Trace) -> tuple[np.ndarray, np.ndarray]:
    """Random numbers that a chain has kept are lucky ones. That raises all weights: it spoils only their mean."""
    chosen = is_independent(trace.info.move)
    return trace.info.proposal[chosen].astype(float), trace.info.proposal_log_weight[chosen].astype(float)


def period_name(data: Observations, index: int) -> str:
    date = "" if data.dates is None else f", ending {data.dates[index].astype('M8[D]')}"
    return f"period {index + 1} (index {index}{date})"


def _no_start(trace: Trace, data: Observations) -> str:
    periods = trace.info.worst_period[trace.info.worst_period >= 0]
    if not periods.size:
        return "No start was found: the priors give no value in the parameters' ranges. Move them inside."
    index = int(periods.max())  # the first period that no attempt got past
    return (
        f"No start has a finite likelihood: {period_name(data, index)} is impossible under the model, with end "
        f"{data.end[index]:g} and {data.side} {data.extreme[index]:g}. Correct that value or make it NaN, or "
        "allow larger errors, for example with StudentNoise."
    )
