"""This module evaluates the Gaussian noise density on the lattice of ends and falls.

Nearly proportional errors make it a ridge that is narrower than the nodes. It is then widened, and a factor, an
Edgeworth series, takes the added variance out again. So the ridge keeps its first five moments, and the smooth
functions around it can tell little more.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxlevy.likelihoods.wiener_hopf.series import GridSeries


class Ridge(NamedTuple):
    """The noise law as the end's error, and the regression of the high's error on it."""

    end_precision: Float[Array, ""]
    slope: Float[Array, ""]
    variance: Float[Array, ""]  #: of the high's error, given the end's
    precision: Float[Array, ""]  #: the reciprocal of that variance once it is widened
    log_constant: Float[Array, ""]

    @classmethod
    def of(cls, cov: Float[Array, "2 2"], least: Float[Array, ""]) -> "Ridge":
        """Widen the ridge to a standard deviation of at least ``least``."""
        slope = cov[0, 1] / cov[0, 0]
        variance = cov[1, 1] - slope * cov[0, 1]
        widened = jnp.maximum(variance, least**2)
        return cls(
            1 / cov[0, 0], slope, variance, 1 / widened, -jnp.log(4 * np.pi**2 * cov[0, 0] * widened) / 2
        )

    def density(
        self, series: GridSeries, n: Array, end: Float[Array, " nodes"], fall: Float[Array, " falls"]
    ) -> tuple[Float[Array, "falls nodes"], Float[Array, "falls nodes"]]:
        """Return the density of period n's report times exp(tilt · (high, fall)), as a log and a factor."""
        end_error = series.reported[n, 0] - end
        added = 1 - self.variance * self.precision
        tilt = jnp.sum(series.tilt[n])
        mean_fall = series.reported[n, 1] - self.slope * end_error - end
        square = (fall[:, None] - (mean_fall + tilt * self.variance)) ** 2 * self.precision
        factor = 1 - added / 2 * (square - 1) + added**2 / 8 * (square * (square - 6) + 3)
        of_end = series.tilt[n, 0] * end + tilt * (mean_fall + tilt * self.variance / 2)
        of_end += self.log_constant - end_error**2 * self.end_precision / 2
        return of_end - square / 2, factor
