"""Each level's bias, variance and cost, their rates of decay, and the cost of an error that follows from them.

With one more stick a level, the correction from m to m + 1 sticks is taken to be d r^m, and its variance v g^m.
The bias of m sticks is then d r^m / (1 - r). For a mean squared error e², the last level is the first whose squared
bias is at most e² / 2, and the draws bring the variance to the rest of e² at the least cost (Giles, 2008).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import optimize

from benchmarks.paper import rates, truth
from benchmarks.paper.design import Case, Ladder
from benchmarks.paper.store import Store, Stream, proposals, stream
from jaxlevy.likelihoods.particle.sampling import ParticleLikelihood
from jaxlevy.multilevel.coupling import Pair
from jaxlevy.multilevel.delta import DeltaLikelihood

METHODS = ("PMMH", "multilevel")
SIGMA = rates.PARAMETERS.index("sigma")  # truncation hardly moves the drift
_CHAINS = 4
_BURN_IN = 20
_LEAST_DRAWS = 16  # a ratio of weighted means from fewer is too biased


class Level(NamedTuple):
    sticks: int
    term: float  #: the first level's mean of sigma, or the correction from one stick fewer
    error: float
    variance: float  #: of one draw, with its autocorrelation
    stick_draws: int
    seconds: float


class Rate(NamedTuple):
    """size * ratio^m"""

    size: float
    ratio: float
    error: float  #: of the ratio

    def at(self, sticks: np.ndarray | int) -> np.ndarray:
        return self.size * self.ratio ** np.asarray(sticks, float)


class Plan(NamedTuple):
    draws: dict[int, int]  #: by number of sticks
    cost: float  #: in stick draws
    mse: float


class Decay(NamedTuple):
    levels: list[Level]
    correction: Rate
    variance: Rate
    sd: float  #: sigma's, under the posterior

    @classmethod
    def fitted(cls, levels: list[Level], sd: float) -> "Decay":
        sticks, terms, errors, variances = np.array([level[:4] for level in levels[1:]]).T
        coarse = sticks - 1
        guess = (terms[0] * 2 ** coarse[0], 0.5)
        (size, ratio), cov = optimize.curve_fit(lambda m, d, r: d * r**m, coarse, terms, guess, errors, True)
        (slope, intercept), line_cov = np.polyfit(coarse, np.log(variances), 1, cov=True)
        variance = Rate(np.exp(intercept), np.exp(slope), np.exp(slope) * np.sqrt(line_cov[0, 0]))
        return cls(levels, Rate(size, ratio, np.sqrt(cov[1, 1])), variance, sd)

    def bias(self, sticks: int) -> float:
        return -float(self.correction.at(sticks)) / (1 - self.correction.ratio)

    def plan(self, method: str, mse: float) -> Plan:
        first = self.levels[0]
        last = next(m for m in range(first.sticks, 200) if self.bias(m) ** 2 <= mse / 2)
        sticks = np.arange(first.sticks if method == "multilevel" else last, last + 1)
        variances = np.r_[first.variance, self.variance.at(sticks[1:] - 1)]
        costs = first.stick_draws * (sticks + 1) / (first.sticks + 1)
        wanted = np.sqrt(variances / costs) * np.sqrt(variances * costs).sum() / (mse - self.bias(last) ** 2)
        draws = np.maximum(np.ceil(wanted), _LEAST_DRAWS)
        reached = self.bias(last) ** 2 + np.sum(variances / draws)
        return Plan(dict(zip(sticks.tolist(), map(int, draws), strict=True)), costs @ draws, reached)

    def curve(self, method: str, most: float, least: float) -> np.ndarray:
        """The predicted (MSE, cost) for root errors between these shares of the posterior's standard deviation."""
        plans = [self.plan(method, mse) for mse in (self.sd * np.geomspace(most, least, 200)) ** 2]
        return np.array([(plan.mse, plan.cost) for plan in plans]).T


class Check(NamedTuple):
    """Real runs of a plan."""

    method: str
    plan: Plan
    squared_errors: np.ndarray  #: one for each repeat


class Study:
    def __init__(self, store: Store, case: Case, ladder: Ladder) -> None:
        self.store = store
        self.case = case
        self.ladder = ladder
        self.tuning = proposals(store, case, self._likelihood(ladder.sticks[1], False), 100)

    def run(self, size: str) -> tuple[Decay, list[Check]]:
        first = self.ladder.sticks[0]
        shape = (_CHAINS, self.ladder.draws // _CHAINS)
        streams = {m: self._stream("measured", m, m > first, shape) for m in self.ladder.sticks}
        exact = truth.truth(self.store, self.case, streams[first].draws, size)
        decay = Decay.fitted([_level(*item) for item in streams.items()], float(exact["sd"][SIGMA]))
        return decay, list(self._checks(decay, exact["mean"][SIGMA]))

    def _checks(self, decay: Decay, exact: float) -> Iterator[Check]:
        """They share no draw with the measurements. The smallest error comes first, so that others are its prefixes."""
        for method in METHODS:
            for share in sorted(self.ladder.checked_errors):
                plan = decay.plan(method, (share * decay.sd) ** 2)
                estimates = 0.0
                for sticks, draws in plan.draws.items():
                    chains = self._stream(
                        method, sticks, sticks > min(plan.draws), (self.ladder.repeats, draws)
                    )
                    each = (chains.part([i], slice(None)) for i in range(self.ladder.repeats))
                    estimates += np.array([rates.terms(part)[SIGMA].value for part in each])
                yield Check(method, plan, (estimates - exact) ** 2)

    def _likelihood(self, sticks: int, coupled: bool) -> ParticleLikelihood:
        single = ParticleLikelihood(self.ladder.particles, sticks)
        return (
            DeltaLikelihood.between(Pair(sticks - 1, sticks, "shared"), single, False) if coupled else single
        )

    def _stream(self, use: str, sticks: int, coupled: bool, shape: tuple[int, int]) -> Stream:
        name = f"{self.case.name}_{use}_{sticks}"
        likelihood = self._likelihood(sticks, coupled)
        whole = stream(self.store, name, self.case, likelihood, self.tuning, (shape[0], _BURN_IN + shape[1]))
        return whole._replace(draws=whole.part(slice(None), slice(_BURN_IN, None)))


def _level(sticks: int, chains: Stream) -> Level:
    value, variance = map(float, rates.terms(chains.draws)[SIGMA])
    error = np.sqrt(variance / chains.draws["accepted"].size)
    return Level(sticks, value, error, variance, chains.stick_draws, chains.seconds)
