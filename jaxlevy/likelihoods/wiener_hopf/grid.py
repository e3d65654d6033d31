"""This module sets the static sizes of the quadrature. The spacings are not among them, and follow the parameters."""

from typing import NamedTuple

import numpy as np

from jaxlevy.compiling import is_traced
from jaxlevy.data.series import Series
from jaxlevy.likelihoods.wiener_hopf.periods import MaskedPeriods, masked_periods
from jaxlevy.model.noise import GaussianNoise, Noise

DRAFT = -1  #: the level of a lattice that chains try first
_SLOT_RATIO = 1.2  # durations within this factor of each other share their Wiener-Hopf factors
_TRACED_SLOTS = 4  # for durations that are not known at compile time


class Grid(NamedTuple):
    """A level of resolution, and what the series asks of the filter."""

    level: int  #: from 0, or DRAFT
    uniform: bool  #: Gaussian noise, every end, and all extremes or none: equally spaced nodes serve
    highs: bool  #: some period has an extreme
    gaps: bool  #: some period has none
    durations: int  #: at least the number of distinct durations
    slots: int  #: how many sets of factors: groups of similar durations, or distinct (duration, points)

    @property
    def nodes(self) -> int:
        """The number of nodes for one true price. It is odd."""
        if self.level == DRAFT:
            return 23
        return 2 * round((15 if self.uniform and self.highs else 20) * 1.5**self.level) + 1

    @property
    def reach(self) -> float:
        """How far the nodes extend on each side for Gaussian errors, in standard deviations."""
        return 6.0 + 0.75 * self.level

    @property
    def frequencies(self) -> int:
        """The number of frequencies at which the exponent is evaluated."""
        if self.level == DRAFT:
            return 288
        return (512, 768)[self.level % 2] << self.level // 2

    @property
    def terms(self) -> int:
        """The number of terms in the inversion of the Laplace transform in time."""
        return 4 * round(4 * 1.42**self.level)

    @property
    def finest(self) -> bool:
        """Whether another level would cost more than it is likely to gain."""
        return self.level >= (5 if self.uniform else 4)


def refine(grid: Grid) -> Grid:
    """Return the next grid: finer and wider in every direction, so that a comparison shows every kind of error."""
    return grid._replace(level=grid.level + 1)


def coarsest_grid(noise: Noise, data: Series) -> Grid:
    """Return the first grid for a series' real periods. For a traced series it suits all that is not certain."""
    periods = masked_periods(data)
    every_end, every_high = data.no_holes
    highs = not data.ends_only
    if not is_traced(periods.observed):
        has_end, has_high = np.asarray(periods.observed)[periods.real].T
        every_end, every_high, highs = bool(has_end.all()), bool(has_high.all()), bool(has_high.any())
    uniform = isinstance(noise, GaussianNoise) and every_end and (every_high or not highs)
    return Grid(0, uniform, highs, not every_high, *_count_laws(periods, data.equal_durations))


def _count_laws(periods: MaskedPeriods, equal_durations: bool) -> tuple[int, int]:
    """Return the grid's ``durations`` and ``slots``."""
    count = len(periods.duration)
    if is_traced((periods.duration, periods.points)):
        durations, slots = (1, 1) if equal_durations else (count, _TRACED_SLOTS)
        return durations, slots if periods.points is None else count
    distinct = np.unique(periods.duration)
    if periods.points is not None:
        pairs = np.stack([periods.duration, periods.points], axis=1)
        return len(distinct), len(np.unique(pairs, axis=0))
    groups = int(np.log(distinct[-1] / distinct[0]) / np.log(_SLOT_RATIO)) + 1
    return len(distinct), min(len(distinct), groups)
