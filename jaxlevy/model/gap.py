"""This module defines the law of the jump from one period's close to the next period's open."""

import dataclasses
import math

import numpyro.distributions as dist

from jaxlevy.model.parameters import POSITIVE, Parameter, Parameters
from jaxlevy.model.processes.subordinated import NormalInverseGaussian


class Gap(Parameters):
    """A normal inverse Gaussian gap, mean + skew Z + scale sqrt(Z) N(0, 1), whatever the period's length.

    Z has mean 1 and variance 1 / alpha². The period's path, and its extreme, begin at the open.

    Args:
        scale: About the gap's standard deviation, in log price.
        alpha: Small values give many tiny gaps and a few large ones; large values give a Gaussian.
        mean: The gap's centre.
        skew: Negative if the largest gaps are down.

    ``scale`` and ``alpha`` get wide priors if they are left out.

    Example:
        >>> import jaxlevy as jl
        >>> jl.Gap(scale=0.004, alpha=0.8)
        Gap(scale=0.004, alpha=0.8, mean=0.0, skew=0.0)
    """

    scale: Parameter = dataclasses.field(default_factory=lambda: dist.LogNormal(math.log(0.005), 1.2))
    alpha: Parameter = dataclasses.field(default_factory=lambda: dist.LogNormal(math.log(0.8), 0.8))
    mean: Parameter = 0.0
    skew: Parameter = 0.0
    ranges = {"scale": POSITIVE, "alpha": POSITIVE}

    @property
    def move_loading(self) -> Parameter:
        """The share of the period's move X_t that is added to the gap."""
        return 0.0

    @property
    def unit_process(self) -> NormalInverseGaussian:
        """The process whose increment over one unit of time is the gap, apart from its loading."""
        return NormalInverseGaussian.from_unchecked_fields(
            {"drift": self.mean, "sigma": self.scale, "alpha": self.alpha, "beta": None, "skew": self.skew}
        )


class LoadedGap(Gap):
    """A gap that is correlated with the period's move from the open: it also has ``loading`` times that move.

    An index opens before all its members have traded, so its move tends to go on the way that it opened.
    Independent gaps would then understate the variance from close to close.

    Args:
        scale, alpha, mean, skew: As in ``Gap``.
        loading: The share of the period's move that is added to the gap.

    Example:
        >>> import jaxlevy as jl
        >>> jl.LoadedGap(scale=0.004, alpha=0.8, loading=0.1).loading
        0.1
    """

    loading: Parameter = 0.0

    @property
    def move_loading(self) -> Parameter:
        return self.loading
