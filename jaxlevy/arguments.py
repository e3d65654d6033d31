"""Checks on the settings that users pass."""

from collections.abc import Collection
from numbers import Integral, Real
from typing import Any


def count(name: str, value: Any, least: int = 1) -> int:
    """A whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        static = " Under jit it must be static." if hasattr(value, "aval") else ""
        raise ValueError(f"{name} must be a whole number, at least {least}, but it is {value!r}.{static}")
    return int(value)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """One of the ``options``."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, but it is {value!r}.")
    return value


def instance(name: str, value: Any, kind: type, example: str) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be {example}, but it is of type {type(value).__name__}.")


def rate(name: str, value: Any) -> float:
    """A yearly rate of interest."""
    if isinstance(value, bool) or not isinstance(value, Real) or not -0.5 < float(value) < 0.5:
        raise ValueError(f"{name} must be a yearly rate as a fraction, such as 0.03, but it is {value!r}.")
    return float(value)
