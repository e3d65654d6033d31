"""Brownian motion on a clock that is inverse gamma at time 1."""

from jax import Array

from jaxlevy.processes.subordinated import AlphaBetaClock
from jaxlevy.variates.bessel import ALPHAS, inverse_gamma_exponent


class StudentLevy(AlphaBetaClock):
    """The Lévy clock with Z_1 ~ InverseGamma(shape alpha, scale beta): the paper's BMIG."""

    ranges = {**AlphaBetaClock.ranges, "alpha": ALPHAS}

    def clock_exponent(self, s: Array) -> Array:
        return inverse_gamma_exponent(self.alpha, self._beta * s)
