"""Cost against mean squared error, for PMMH and for multilevel PMMH with both couplings."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from benchmarks.paper.design import Case, Size
from benchmarks.paper.store import Arrays, Store, Stream, proposals, stream
from jaxlevy.likelihoods.particle.sampling import ParticleLikelihood
from jaxlevy.multilevel import chains as multilevel
from jaxlevy.multilevel import estimator
from jaxlevy.multilevel.delta import DeltaLikelihood

PARAMETERS = ("drift", "sigma")
_LEAST_DRAWS = 2  # with one draw a correction is 0, whatever its weights
_PAPER_SHARE = 16  # degenerate weights give no variance to allocate by, so each level gets a sixteenth


class Curve(NamedTuple):
    """One method at growing effort."""

    draws: np.ndarray  #: (points, levels)
    estimates: np.ndarray  #: (points, repeats, parameters)
    stick_draws: np.ndarray  #: (points,): of one repeat, without burn-in
    seconds: np.ndarray


class Rates(NamedTuple):
    sticks: tuple[int, ...]
    curves: dict[str, Curve]
    levels: dict[str, list[Stream]]  #: each coupling's levels, after burn-in


def terms(draws: Arrays) -> list[estimator.Term]:
    return [
        estimator.term(estimator.Quantity(draws[name][:, :, None], draws["log_weight"]))
        for name in PARAMETERS
    ]


class Experiment:
    """Every point of a curve is a prefix of each repeat's chain."""

    def __init__(self, store: Store, case: Case, size: Size) -> None:
        self.store, self.case, self.size = store, case, size
        self.tuning = proposals(store, case, self._single(size.levels[0]), 10 * size.burn_in)

    def run(self) -> Rates:
        sticks, draws = self.size.levels, np.array(self.size.draws)
        shared = self._allocate()
        paper = np.where(shared > 0, np.maximum(draws[:, None] // _PAPER_SHARE, _LEAST_DRAWS), 0)
        paper[:, 0] = shared[:, 0]
        single = [self._stream(f"single_{m}", self._single(m), n) for m, n in zip(sticks, draws, strict=True)]
        levels = {"shared": self._levels("shared", shared[-1]), "paper": self._levels("paper", paper[-1])}
        curves = {
            "PMMH": self._curve(single, np.diag(draws)),
            "multilevel, shared": self._curve(levels["shared"], shared),
            "multilevel, paper": self._curve(levels["paper"], paper),
            f"PMMH, {sticks[0]} sticks": self._curve(levels["shared"][:1], draws[:, None]),
        }
        return Rates(sticks, curves, levels)

    def _single(self, sticks: int) -> ParticleLikelihood:
        return ParticleLikelihood(self.size.particles, sticks)

    def _likelihoods(self, coupling: str) -> Iterator[tuple[str, ParticleLikelihood]]:
        yield "first", self._single(self.size.levels[0])
        for pair in multilevel.pairs_of(self.size.levels, coupling):
            yield (
                f"{coupling}_{pair.fine}",
                DeltaLikelihood.between(pair, self._single(pair.fine), paths=False),
            )

    def _stream(self, name: str, likelihood: ParticleLikelihood, draws: int, pilot: bool = False) -> Stream:
        """A stream's pilot run, or else ``draws`` for each repeat. The two do not overlap."""
        size = self.size
        first = size.burn_in + (size.pilot if name.startswith(("first", "shared")) and not pilot else 0)
        shape = (size.repeats, first + (size.pilot if pilot else draws))
        whole = stream(self.store, f"{self.case.name}_{name}", self.case, likelihood, self.tuning, shape)
        return whole._replace(draws=whole.part(slice(None), slice(first, None)))

    def _levels(self, coupling: str, draws: np.ndarray) -> list[Stream]:
        return [
            self._stream(*named, int(n)) for named, n in zip(self._likelihoods(coupling), draws, strict=True)
        ]

    def _allocate(self) -> np.ndarray:
        """(points, levels): point k ends at level k, and aims at PMMH's variance at that point."""
        pilots = [self._stream(*named, 0, pilot=True) for named in self._likelihoods("shared")]
        variances = np.array([[term.variance for term in terms(pilot.draws)] for pilot in pilots])
        costs = np.array([pilot.stick_draws for pilot in pilots], float)
        plan = np.zeros((len(pilots), len(pilots)), int)
        for used, draws in enumerate(self.size.draws, 1):
            scaled = draws * variances[:used] / variances[0]
            plan[used - 1, :used] = estimator.allocate(
                scaled, costs[:used], np.full(used, _LEAST_DRAWS), np.inf
            )
        return plan

    def _curve(self, streams: list[Stream], plan: np.ndarray) -> Curve:
        estimates = [sum(self._repeats(x, n) for x, n in zip(streams, row, strict=True) if n) for row in plan]
        costs = np.array([(x.stick_draws, x.seconds) for x in streams])
        return Curve(plan, np.array(estimates), *(plan @ costs).T)

    def _repeats(self, source: Stream, draws: int) -> np.ndarray:
        """(repeats, parameters): a level's term from the first ``draws`` of each chain."""
        parts = (source.part([chain], slice(draws)) for chain in range(self.size.repeats))
        return np.array([[term.value for term in terms(part)] for part in parts])


def squared_errors(curve: Curve, truth: np.ndarray) -> np.ndarray:
    return (curve.estimates - truth) ** 2


def slope(cost: np.ndarray, errors: np.ndarray) -> tuple[float, float]:
    """The slope of log cost on log MSE, as in the paper's table, and its error by resampling repeats."""

    def fitted(chosen: np.ndarray) -> float:
        # The noise is all in the MSE, so regress that on the cost, and invert.
        return np.polyfit(np.log(cost), np.log(errors[:, chosen].mean(axis=1)), 1)[0]

    repeats = errors.shape[1]
    value = fitted(np.arange(repeats))
    spread = np.std(
        [fitted(chosen) for chosen in np.random.default_rng(0).integers(repeats, size=(400, repeats))]
    )
    return 1 / value, spread / value**2
