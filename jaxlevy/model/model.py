"""This module joins a model's parts to their priors, and maps the parameters to the real vector that chains move."""

import dataclasses
import math
from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jaxtyping import PyTree
from numpyro.distributions import constraints
from numpyro.distributions.transforms import Transform, biject_to

from jaxlevy.model.covariance import RegressionTransform, Straightening
from jaxlevy.model.exposure import Exposure
from jaxlevy.model.gap import Gap
from jaxlevy.model.jumps import Jumps
from jaxlevy.model.noise import Noise
from jaxlevy.model.parameters import Parameter, Parameters, as_floats, is_prior
from jaxlevy.model.parts import OPTIONAL, Parts
from jaxlevy.model.processes.base import Process
from jaxlevy.model.smoothing import Smoothing
from jaxlevy.model.volatility import Volatility

Values = dict[str, Array]


class Block(NamedTuple):
    """One estimated parameter, and where it lies in the unconstrained vector."""

    name: str
    prior: dist.Distribution
    transform: Transform
    shape: tuple[int, ...]
    place: slice

    def take(self, position: Array) -> Array:
        return position[self.place].reshape(self.shape)

    def log_density(self, x: Array, jacobian: bool) -> Array:
        if _own_transform(self.prior):
            return self.prior.base_dist.log_prob(x)
        value = self.transform(x)
        stretch = jnp.sum(self.transform.log_abs_det_jacobian(x, value)) if jacobian else 0.0
        return jnp.sum(self.prior.log_prob(value)) + stretch


@jax.tree_util.register_pytree_node_class
class _FixedOrder:
    """Flattens a distribution by its fields' names, and unflattens to the distribution itself.

    NumPyro's own order changes from process to process. Compiled code would then miss the disk's cache.
    """

    def __init__(self, prior: dist.Distribution) -> None:
        self.prior = prior

    def tree_flatten(self) -> tuple[tuple[dict[str, PyTree]], tuple[type, Hashable]]:
        kind = type(self.prior)
        values, static = self.prior.tree_flatten()
        fields = dict(zip(kind.gather_pytree_data_fields(), values, strict=True))
        return (_in_fixed_order(fields),), (kind, static)

    @classmethod
    def tree_unflatten(
        cls, kind_and_static: tuple[type[dist.Distribution], Hashable], children: tuple[dict[str, PyTree]]
    ) -> dist.Distribution:
        kind, static = kind_and_static
        return kind.tree_unflatten(static, [children[0][name] for name in kind.gather_pytree_data_fields()])


def _in_fixed_order(tree: PyTree) -> PyTree:
    def is_standard(node: object) -> bool:
        return getattr(type(node), "tree_flatten", None) is dist.Distribution.tree_flatten

    return jax.tree.map(
        lambda node: _FixedOrder(node) if is_standard(node) else node, tree, is_leaf=is_standard
    )


@jax.tree_util.register_pytree_node_class
@dataclasses.dataclass(frozen=True, eq=False)
class Model:
    """A model in which a number fixes a parameter, and a NumPyro distribution is its prior.

    With a process and a noise law alone it is the paper's. Results name each parameter as its class does. If
    those two classes share a name, the noise's gets the prefix ``noise_``. An optional part's parameters always
    have its prefix, as in ``gap_scale``. A model is a pytree, so new priors of the same kind do not compile again.

    Args:
        process: The law of the true log price.
        noise: The law of the independent reporting error.
        volatility: Lets the size of the moves change over time.
        gap: Lets the price jump from a close to the next open.
        smoothing: Lets reports lag behind the true price.
        exposure: Adds a steady return, and a share of a benchmark's.
        jumps: Lets the true price make a rare move as large as a misprint.

    Example:
        >>> import jaxlevy as jl
        >>> import numpy as np
        >>> import numpyro.distributions as dist
        >>> process = jl.BrownianMotion(0.0, dist.LogNormal(-4.0, 1.0))
        >>> noise = jl.GaussianNoise(0.001**2 * np.eye(2))
        >>> list(jl.Model(process, noise, gap=jl.Gap(alpha=1.0)).priors)
        ['sigma', 'gap_scale']
    """

    process: Process
    noise: Noise
    _: dataclasses.KW_ONLY
    volatility: Volatility | None = None
    gap: Gap | None = None
    smoothing: Smoothing | None = None
    exposure: Exposure | None = None
    jumps: Jumps | None = None
    _exposure: dataclasses.InitVar[Exposure | None] = None  # another spelling of ``exposure``

    def __post_init__(self, _exposure: Exposure | None) -> None:
        vars(self)["exposure"] = self.exposure or _exposure
        self.parts.check_types()
        for part in filter(None, self.parts):
            _check_priors(part)

    @property
    def parts(self) -> Parts:
        return Parts(
            self.process, self.noise, self.volatility, self.gap, self.smoothing, self.exposure, self.jumps
        )

    def tree_flatten(self) -> tuple[tuple[PyTree, ...], None]:
        return _in_fixed_order(tuple(self.parts)), None

    @classmethod
    def tree_unflatten(cls, _: None, parts: tuple[PyTree, ...]) -> "Model":
        self = object.__new__(cls)
        vars(self).update(zip((field.name for field in dataclasses.fields(cls)), parts, strict=True))
        return self

    @property
    def priors(self) -> dict[str, dist.Distribution]:
        """The estimated parameters by name, in the order of the unconstrained vector."""
        return {name: leaf for name, leaf in self.named_leaves().items() if is_prior(leaf)}

    def at(self, values: Mapping[str, Parameter]) -> tuple[Process, Noise]:
        """Return the process and the noise law with numbers in place of the priors. See also ``parts_at``.

        Args:
            values: A value for each name in ``priors``.
        """
        parts = self.fixed_at(values)
        return parts.process, parts.noise

    def parts_at(self, values: Mapping[str, Parameter]) -> dict[str, Any]:
        """Return every part with numbers in place of the priors, as keywords for ``particle_filter``.

        Args:
            values: A value for each name in ``priors``.
        """
        return {name: part for name, part in self.fixed_at(values)._asdict().items() if part is not None}

    def fixed_at(self, values: Mapping[str, Parameter]) -> Parts:
        if missing := [name for name in self.priors if name not in values]:
            raise ValueError(
                f"No value was given for {', '.join(missing)}. The model needs {list(self.priors)}."
            )
        leaves = [values[name] if is_prior(leaf) else leaf for name, leaf in self.named_leaves().items()]
        return as_floats(jax.tree.unflatten(jax.tree.structure(self.parts, is_prior), leaves))

    def named_leaves(self) -> dict[str, Parameter]:
        """Return every parameter, fixed or estimated, under the name that results give it."""
        named: dict[str, Parameter] = {}
        leaves: Any = jax.tree.leaves_with_path(self.parts, is_leaf=is_prior)
        for path, leaf in leaves:
            part = path[0].name
            name = f"{part}_{path[-1].name}" if part in OPTIONAL else path[-1].name
            while name in named:
                name = f"{'noise' if part == 'noise' else 'inner'}_{name}"
            named[name] = leaf
        return named

    def blocks(self) -> Iterator[Block]:
        first = 0
        for name, prior in self.priors.items():
            transform = _transform(prior)
            shape = tuple(transform.inverse_shape(prior.shape()))
            yield Block(name, prior, transform, shape, slice(first, first := first + math.prod(shape)))

    @property
    def dimension(self) -> int:
        return sum(math.prod(block.shape) for block in self.blocks())

    @property
    def straightening(self) -> Straightening:
        starts = (b.place.start for b in self.blocks() if isinstance(b.transform, RegressionTransform))
        return Straightening(next(starts, None))

    def constrain(self, position: Array) -> Values:
        return {block.name: block.transform(block.take(position)) for block in self.blocks()}

    def unconstrain(self, values: Mapping[str, Parameter]) -> Array:
        self.fixed_at(values)
        parts = [block.transform.inv(jnp.asarray(values[block.name], float)) for block in self.blocks()]
        return jnp.concatenate([jnp.ravel(part) for part in parts])

    def log_prior(self, position: Array, jacobian: bool = True) -> Array:
        """Return the prior's log density in the unconstrained space."""
        return jnp.asarray(
            sum(block.log_density(block.take(position), jacobian) for block in self.blocks()), float
        )

    def sample_prior(self, key: Array) -> Values:
        priors = enumerate(self.priors.items())
        return {name: prior.sample(jax.random.fold_in(key, i)) for i, (name, prior) in priors}


def _own_transform(prior: dist.Distribution) -> Transform | None:
    transforms = list(getattr(prior, "transforms", []))
    return transforms[0] if len(transforms) == 1 and isinstance(transforms[0], RegressionTransform) else None


def _transform(prior: dist.Distribution) -> Transform:
    if prior.shape() == (2, 2) and isinstance(prior.support, type(constraints.positive_definite)):
        return _own_transform(prior) or RegressionTransform()
    return biject_to(prior.support)


def _check_priors(part: Parameters) -> None:
    for name, value in vars(part).items():
        if isinstance(value, Parameters):
            _check_priors(value)
        elif is_prior(value):
            _check_prior(name, value, *part.ranges.get(name, (-math.inf, math.inf)))


def _check_prior(name: str, prior: dist.Distribution, low: float, high: float) -> None:
    if prior.support.is_discrete:
        raise ValueError(
            f"The prior of {name} is discrete. Give a continuous one, or a number to fix {name}."
        )
    if (
        name == "cov"
        and prior.support.event_dim == 2
        and not isinstance(_transform(prior), RegressionTransform)
    ):
        raise ValueError("The prior of cov must be on positive definite matrices, as InverseWishart is.")
    bounds = [getattr(prior.support, side, np.nan) for side in ("lower_bound", "upper_bound")]
    if not any(isinstance(b, jax.core.Tracer) for b in bounds) and np.any(
        (bounds[0] >= high) | (bounds[1] <= low)
    ):
        raise ValueError(
            f"The prior of {name} lies wholly outside its range, ({low:g}, {high:g}). Move it inside."
        )
