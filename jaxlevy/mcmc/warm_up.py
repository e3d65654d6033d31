"""Warm-up: shape the independent proposal by importance sampling, then let the chains forget their start."""

import math
from collections.abc import Callable

import numpy as np

from jaxlevy.mcmc.kernel import Draw, Info, independent_share, is_independent, move_probabilities
from jaxlevy.mcmc.proposals import Mixture, Tuning
from jaxlevy.mcmc.search import LogDensity
from jaxlevy.mcmc.shaping import MOST_POINTS, refit
from jaxlevy.mcmc.surrogate import Surrogate
from jaxlevy.mcmc.survey import Survey

#: (tuning, steps) -> what every chain did, as arrays of shape (chains, steps, ...)
Advance = Callable[[Tuning, int], tuple[Draw, Info]]

#: The powers of the posterior that ``explore`` fits in turn. A flat one finds thin arms.
POWERS = (0.6, 0.6, 0.6, 0.7, 0.7, 0.7)
#: Even the last is under 1, because a chain sticks where its proposal is too thin, and loses only a little
#: where it is too thick.
LAST_POWER = 0.8
#: One Student law serves if this share of its draws is effective, apart from the likelihood's noise.
_GOOD_FIT = 0.55
_MEMORY = 0.75
#: A surrogate serves if the variance of its error at new points is under this, apart from the likelihood's noise.
_GOOD_SURROGATE = 0.5
_WALKS_BESIDE_SURROGATE = 0.1
_EXPLORING_POWER = 0.5  # it reaches into the tails, where the surrogate has most to learn
_NOISY_POWER = 0.75


def usual_step(dimension: int) -> float:
    """The best random-walk step for a Gaussian target (Roberts, Gelman and Gilks, 1997)."""
    return 2.38 / math.sqrt(dimension)


def first_tuning(centre: np.ndarray, root: np.ndarray) -> Tuning:
    size = len(centre)
    moves = move_probabilities("independent")
    return Tuning(centre, root, usual_step(size), moves, Mixture.none(size), 0.0, Surrogate.none(size))


def explore(
    log_density: LogDensity,
    tuning: Tuning,
    pool: Survey,
    count: int,
    variance: float,
    random: np.random.Generator,
) -> Tuning:
    """Draw rounds of ``count`` points, and fit a mixture to all of them, until it covers the posterior.

    ``log_density`` notes its points in the pool, for the surrogate. ``variance`` is that of the log-likelihood
    estimate, which no proposal can remove from the weights.
    """
    count = min(count, MOST_POINTS)
    previous = 0.0
    for index, power in enumerate(POWERS):
        points = pool.sample(tuning, count, random)
        pool.add(tuning, points, log_density(points))
        misfit = pool.misfit(tuning) - variance
        tuning = pool.with_surrogate(pool.fitted(tuning, power))
        effective = pool.effective_points() * math.exp(variance)
        good = index == 0 and effective > _GOOD_FIT * count
        # The weights of a round that found no new arm add to those before it.
        settled = index > 1 and effective > max(previous, 40 * len(tuning.centre))
        if good or settled or misfit < _GOOD_SURROGATE:
            break
        previous = effective
        if tuning.has_surrogate:  # the next round then tests the arms that it suspects
            tuning = pool.fitted_to_surrogate(tuning, POWERS[0], random)
    if tuning.has_surrogate:
        return pool.fitted_to_surrogate(tuning, LAST_POWER, random)
    return pool.fitted(tuning, LAST_POWER)


def for_another_likelihood(
    log_density: LogDensity, tuning: Tuning, pool: Survey, count: int, random: np.random.Generator
) -> Tuning:
    """Finish proposals for chains whose likelihood is a noisier one, and so cannot teach the surrogate.

    One more round tests the tails. A filter is noisiest there, so they are also proposed more often than is their due.
    """
    if not tuning.has_surrogate:
        return tuning
    wide = pool.fitted_to_surrogate(tuning, _EXPLORING_POWER, random)
    points = pool.sample(wide, min(count, MOST_POINTS), random)
    pool.add(wide, points, log_density(points))
    tuning = pool.fitted_to_surrogate(pool.with_surrogate(tuning, twice=True), POWERS[-1], random)
    return _at_power(tuning, _NOISY_POWER)


def warm_up(advance: Advance, tuning: Tuning, steps: int, pool: Survey | None) -> Tuning:
    """Run the real mix of moves, and adapt after each of a few windows.

    With no ``pool`` the shape stays, as it should if it was fitted to a likelihood with less noise.
    """
    positions = []
    accepted = 0
    mostly_walks = independent_share(tuning.moves) <= 0.5
    if not mostly_walks:  # a walk's job is then to free a chain from a thin arm or a lucky estimate
        tuning = tuning._replace(memory=_MEMORY)
    shares = [0, 0.15, 0.35, 0.65, 1] if mostly_walks else [0, 1]
    for window in np.diff(np.round(steps * np.array(shares)).astype(int)):
        if not window:
            continue
        learns = pool is not None and tuning.has_surrogate and not mostly_walks
        draws, info = advance(_at_power(tuning, _EXPLORING_POWER) if learns else tuning, int(window))
        positions.append(draws.position)
        accepted += int(info.accepted.sum())
        if mostly_walks:
            tuning = _adapt_step(tuning, info)
        if pool is not None and mostly_walks:
            tuning = _fit_to_walks(tuning, np.concatenate(positions, axis=1), accepted)
        elif pool is not None and learns:  # the proposals' density is then not the mixture's
            pool.note(np.concatenate(info.proposal), np.concatenate(info.proposal_log_density) - pool.offset)
            tuning = pool.with_surrogate(tuning, twice=True)
            tuning = pool.fitted_to_surrogate(tuning, LAST_POWER, np.random.default_rng(accepted))
        elif pool is not None:
            chosen = is_independent(info.move)
            pool.add(
                tuning,
                np.asarray(info.proposal[chosen]),
                np.asarray(info.proposal_log_density[chosen]) - pool.offset,
            )
            tuning = pool.fitted(tuning, LAST_POWER)
    return tuning


def _at_power(tuning: Tuning, power: float) -> Tuning:
    assert tuning.surrogate is not None
    return tuning._replace(surrogate=tuning.surrogate._replace(power=power))


def with_fewer_walks(tuning: Tuning) -> Tuning:
    """With a surrogate, an independent move is worth several walks. A few are left to free a chain."""
    walks = 1 - independent_share(tuning.moves)
    if not tuning.has_surrogate or not _WALKS_BESIDE_SURROGATE < walks < 1:
        return tuning
    scales = ((1 - _WALKS_BESIDE_SURROGATE) / (1 - walks), _WALKS_BESIDE_SURROGATE / walks)
    return tuning._replace(
        moves=tuning.moves * np.where(is_independent(np.arange(len(tuning.moves))), *scales)
    )


def _fit_to_walks(tuning: Tuning, positions: np.ndarray, accepted: int) -> Tuning:
    size = len(tuning.centre)
    later = positions[:, positions.shape[1] // 2 :].reshape(-1, size)
    effective = accepted / (4 * size)  # a walk needs many moves for one new draw
    return refit(tuning, later, np.full(len(later), 1 / len(later)), effective)


def _adapt_step(tuning: Tuning, info: Info) -> Tuning:
    """Noise caps the acceptance rate, so no rate is a target. The step shrinks only while walks mostly fail."""
    rates = info.acceptance_rate[~is_independent(info.move)]
    if rates.size < 20:
        return tuning
    usual = usual_step(len(tuning.centre))
    step = tuning.step * math.sqrt(rates.mean() / 0.1)
    return tuning._replace(step=np.clip(step, max(tuning.step / 2, usual / 5), usual))
