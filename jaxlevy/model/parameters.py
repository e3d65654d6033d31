"""This module defines the base class of a model's parts, which makes each a pytree and checks its parameters."""

import dataclasses
import functools
import math
from collections.abc import Iterable
from typing import Any, ClassVar, Self, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.compiling import in_precision

#: A number, an array, or (inside a ``Model``) a NumPyro prior.
Parameter = Any
Tree = TypeVar("Tree")

REAL = (-math.inf, math.inf)
POSITIVE = (0.0, math.inf)


def is_prior(value: object) -> bool:
    """Return whether a parameter is a distribution. This layer does not import NumPyro."""
    return hasattr(value, "log_prob") and hasattr(value, "support")


def is_known(value: object) -> bool:
    """Return whether a parameter holds numbers that can be inspected now, outside any trace."""
    return isinstance(value, float | np.ndarray | Array) and not isinstance(value, jax.core.Tracer)


def as_floats(tree: Tree) -> Tree:
    """Give every leaf JAX's default float type, so that 1 and 1.0 share a compilation."""
    if any(map(is_prior, jax.tree.leaves(tree, is_leaf=is_prior))):
        raise TypeError("This function needs a number for every parameter. Priors belong in a jaxlevy.Model.")
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, dtype=jnp.result_type(float)), in_precision(tree))


def is_built_in(kind: type) -> bool:
    return kind.__module__.startswith("jaxlevy.")


def describes(kind: type, method: str, *others: str) -> bool:
    """Return whether ``method`` was written with the class's ``others`` in view: none is overridden after it."""

    def depth(name: str) -> int:
        return next((i for i, base in enumerate(kind.__mro__) if name in vars(base)), len(kind.__mro__))

    return all(depth(method) <= depth(other) for other in others)


@dataclass_transform(frozen_default=True, eq_default=False)
class Parameters:
    """Every subclass is a frozen dataclass and a pytree whose leaves are its fields.

    ``ranges`` maps a field to the open interval in which it must lie; other fields must be finite. A
    known value outside its range raises at construction. A traced one makes ``valid()`` false.
    """

    ranges: ClassVar[dict[str, tuple[float, float]]] = {}
    #: Every subclass, oldest first, for stored results.
    defined_classes: ClassVar[list[type["Parameters"]]] = []

    def __init_subclass__(cls) -> None:
        Parameters.defined_classes.append(cls)
        dataclasses.dataclass(frozen=True, eq=False)(cls)
        # cloudpickle rebuilds a class empty and then fills it in, so the fields are looked up at each use.
        jax.tree_util.register_pytree_with_keys(cls, cls._flatten, cls._unflatten)

    @classmethod
    def parameter_field_names(cls) -> list[str]:
        return [field.name for field in dataclasses.fields(cls)]  # type: ignore[arg-type]

    def _flatten(self) -> tuple[list[tuple[jax.tree_util.GetAttrKey, Parameter]], None]:
        return [
            (jax.tree_util.GetAttrKey(name), getattr(self, name)) for name in self.parameter_field_names()
        ], None

    @classmethod
    def _unflatten(cls, _: None, values: Iterable[Parameter]) -> Self:
        return cls.from_unchecked_fields(dict(zip(cls.parameter_field_names(), values, strict=True)))

    @classmethod
    def from_unchecked_fields(cls, values: dict[str, Parameter]) -> Self:
        # JAX rebuilds pytrees around gradients and placeholders, which no range applies to.
        self = object.__new__(cls)
        vars(self).update(values)
        return self

    def __post_init__(self) -> None:
        for name, given in vars(self).items():
            vars(self)[name] = value = self.convert_field(name, given)
            if is_known(value) and not np.all(self._inside(name, np.asarray(value))):
                raise ValueError(f"{type(self).__name__}: {self._requirement(name)}, but it is {value}.")

    def convert_field(self, name: str, value: Parameter) -> Parameter:
        if value is None or is_prior(value) or isinstance(value, Parameters | Array):
            return value
        try:
            numbers = np.array(value, dtype=float)
        except jax.errors.TracerArrayConversionError:
            return jnp.asarray(value)
        except (TypeError, ValueError):
            raise TypeError(
                f"{type(self).__name__}: {name} must be a number, an array or one NumPyro distribution, "
                f"but it is {value!r}."
            ) from None
        return numbers if numbers.ndim else float(numbers)

    def _inside(self, name: str, value: Array | np.ndarray) -> Array | np.ndarray:
        low, high = self.ranges.get(name, REAL)
        return (low < value) & (value < high)

    def _requirement(self, name: str) -> str:
        low, high = limits = self.ranges.get(name, REAL)
        words = {REAL: "be finite", POSITIVE: "be positive and finite"}
        return f"{name} must {words.get(limits, f'lie strictly between {low:g} and {high:g}')}"

    def valid(self) -> Array:
        """Return whether every parameter is in range. Samplers and likelihoods return NaN when it is false."""
        checks = [
            value.valid() if isinstance(value, Parameters) else jnp.all(self._inside(name, value))
            for name, value in vars(self).items()
            if value is not None
        ]
        return functools.reduce(jnp.logical_and, checks, jnp.asarray(True))
