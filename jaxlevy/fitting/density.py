"""This module gives the log posterior as a pure function of one flat array, for other samplers and optimisers."""

import dataclasses
from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from jaxtyping import Array, Float

from jaxlevy.compiling import compiled, in_precision, is_traced
from jaxlevy.data.observations import Observations
from jaxlevy.data.series import Series, certainty
from jaxlevy.fitting.positions import position_of
from jaxlevy.fitting.problem import check_problem
from jaxlevy.likelihoods import registry
from jaxlevy.likelihoods.base import Choices, Likelihood
from jaxlevy.likelihoods.deterministic import check_accuracy, checked_value
from jaxlevy.likelihoods.inputs import informative_series
from jaxlevy.likelihoods.kalman.sampling import KalmanLikelihood
from jaxlevy.likelihoods.wiener_hopf.scope import require_float64
from jaxlevy.model.model import Model
from jaxlevy.model.parts import Parts

_STATIC = {"static": True}


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class Density:
    """What ``log_density`` gives. It is a pytree, so it can be an argument of a compiled function."""

    model: Model
    series: Series  #: the reports that count
    kind: type[Likelihood] = dataclasses.field(metadata=_STATIC)
    jacobian: bool = dataclasses.field(metadata=_STATIC)
    tolerance: float = dataclasses.field(metadata=_STATIC)
    level: int | None = dataclasses.field(metadata=_STATIC)

    @property
    def dimension(self) -> int:
        """The length of a position."""
        return self.model.dimension

    def __call__(self, position: ArrayLike) -> Float[Array, ""]:
        """Return the log of prior times likelihood. It is -inf where a parameter is outside its range.

        Args:
            position: A flat array of length ``dimension``.
        """
        position = jnp.asarray(position, float)
        if position.shape != (self.dimension,):
            raise ValueError(
                f"A position must have the shape ({self.dimension},), not {position.shape}. Make one with "
                "density.position(parameters), and use jax.vmap for many."
            )
        parts, log_prior = _prior(in_precision(self.model), position, self.jacobian)
        value = checked_value(self.kind, parts, in_precision(self.series), self.tolerance, self.level)
        return log_prior + jnp.where(log_prior == -jnp.inf, 0.0, value)

    def position(self, parameters: Mapping[str, ArrayLike]) -> Float[Array, " dimension"]:
        """Return the position of these values by name. A known value outside its prior's support raises.

        Args:
            parameters: A value for each name in the model's ``priors``.
        """
        return position_of(in_precision(self.model), parameters)

    def parameters(self, position: ArrayLike) -> dict[str, Array]:
        """Return the values by name at a position.

        Args:
            position: One position, or many. Any leading axes, such as chains and draws, are kept.
        """
        position = jnp.asarray(position, float)
        if position.shape[-1:] != (self.dimension,):
            raise ValueError(
                f"A position's last axis must have length {self.dimension}, but its shape is {position.shape}."
            )
        constrain = in_precision(self.model).constrain
        for _ in position.shape[:-1]:
            constrain = jax.vmap(constrain)
        values = constrain(position)
        return {name: values[name] for name in self.model.priors}


@compiled("jacobian", tiny=True)
def _prior(model: Model, position: Array, jacobian: bool) -> tuple[Parts, Array]:
    parts = model.fixed_at(model.constrain(position))
    possible = parts.valid() | jnp.isnan(position).any()
    return parts, jnp.where(possible, model.log_prior(position, jacobian), -jnp.inf)


def log_density(
    model: Model,
    data: Observations,
    *,
    jacobian: bool = True,
    tolerance: float = 0.1,
    level: int | None = 1,
) -> Density:
    """Build the posterior's unnormalised log density in the unconstrained space, for NUTS, BlackJAX or Optax.

    Each parameter is mapped to the whole line as NumPyro maps its prior's support. The likelihood is that of
    ``log_likelihood``, and like a fit it treats stale closes as missing under smoothing. ``jit``, ``vmap``, ``grad``
    and ``hessian`` work, and both the priors and the data may be traced.

    Args:
        model: A model with a deterministic likelihood. The paper's model needs float64, except for closes from
            Brownian motion with Gaussian noise, which take the exact Kalman filter.
        data: The reported series.
        jacobian: Count the change of variables, as a sampler needs. Without it, the mode is that of ``optimize``.
        tolerance: As in ``log_likelihood``. A ``RuntimeWarning`` says when a second grid differs by more.
        level: The one grid to use, which keeps the density smooth and its compilation short. None refines the
            grid as ``log_likelihood`` does.

    Returns:
        A function ``density(position)`` of a flat array, with ``density.position(parameters)`` and
        ``density.parameters(position)`` to pass to and from values by name, and ``density.dimension``.

    Example:
        >>> import jax
        >>> import jaxlevy as jl
        >>> density = jl.log_density(model, jl.Observations(data.end))
        >>> position = density.position({"sigma": 0.05})
        >>> bool(jax.grad(density)(position)[0] < 0)
        True
        >>> round(float(density.parameters(position)["sigma"]), 2)
        0.05
    """
    data = check_problem(model, data)
    check_accuracy(tolerance, level)
    series = informative_series(model.parts, data)
    if not is_traced(series):  # the density itself may yet be traced
        every_end, every_extreme = (certainty(x.all()) for x in np.asarray(series.periods.observed).T)
        series = dataclasses.replace(series, every_end=every_end, every_extreme=every_extreme)
    kind = _kind(model.parts, series)
    if kind.float64:
        require_float64()
    return Density(model, series, kind, bool(jacobian), float(tolerance), level)


def _kind(parts: Parts, series: Series) -> type[Likelihood]:
    """Choose the fastest deterministic likelihood, or the Kalman filter where that is exact."""
    if KalmanLikelihood.refusal(parts, series) is None and not parts.optional:
        simplest = KalmanLikelihood.cheapest(parts, series, Choices())
        if simplest.clock_nodes == simplest.error_nodes == 1:
            return KalmanLikelihood
    try:
        return registry.deterministic(parts, series)
    except ValueError as error:
        raise ValueError(
            f"This model and series have no deterministic likelihood, so use pmmh_kernel or fit. {error}"
        ) from None
