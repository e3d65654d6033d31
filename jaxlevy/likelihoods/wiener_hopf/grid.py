"""The static sizes of the quadrature. Spacings are not among them: they follow the parameters."""

from typing import NamedTuple

import numpy as np

from jaxlevy.data.observations import Observations
from jaxlevy.model.noise import GaussianNoise, Noise
from jaxlevy.model.parameters import is_known

_SLOT_RATIO = 1.2  # durations within this factor of each other share their Wiener-Hopf factors
_UNSEEN_SLOTS = 4  # for durations that are traced


class Grid(NamedTuple):
    """A level of resolution, and what the series asks of the filter."""

    level: int
    uniform: bool  #: Gaussian noise, every end, and all extremes or none: equally spaced nodes serve
    highs: bool  #: some period has an extreme
    gaps: bool  #: some period has none
    durations: int  #: at least the number of distinct durations
    slots: int  #: the number of groups of similar durations

    @property
    def nodes(self) -> int:
        """The number of nodes for one true price. It is odd."""
        return 2 * round((15 if self.uniform and self.highs else 20) * 1.5**self.level) + 1

    @property
    def reach(self) -> float:
        """How far the nodes extend on each side for Gaussian errors, in standard deviations."""
        return 6.0 + 0.75 * self.level

    @property
    def frequencies(self) -> int:
        """The number of frequencies at which the exponent is evaluated."""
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
    """The next grid: finer and wider in every direction, so that a comparison shows every kind of error."""
    return grid._replace(level=grid.level + 1)


def coarsest_grid(noise: Noise, data: Observations) -> Grid:
    """The first grid for a series. If the series is traced, it is one that suits any series."""
    observed, duration = data._periods.observed, data._periods.duration
    counts = _count(np.asarray(duration)) if is_known(duration) else (len(data), _UNSEEN_SLOTS)
    if not is_known(observed):
        return Grid(0, False, True, True, *counts)
    seen = np.asarray(observed)
    uniform = isinstance(noise, GaussianNoise) and bool(seen[:, 0].all() and (seen[:, 1] == seen[0, 1]).all())
    return Grid(0, uniform, bool(seen[:, 1].any()), not seen[:, 1].all(), *counts)


def _count(durations: np.ndarray) -> tuple[int, int]:
    distinct = np.unique(durations)
    groups = int(np.log(distinct[-1] / distinct[0]) / np.log(_SLOT_RATIO)) + 1
    return len(distinct), min(len(distinct), groups)
