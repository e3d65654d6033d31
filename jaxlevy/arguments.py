"""These functions check the settings that users pass. Each error names the setting and what it must be."""

from collections.abc import Collection
from numbers import Integral, Real


def count(name: str, value: object, least: int = 1) -> int:
    """Return ``value`` if it is a whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        static = " Under jit it must be static." if hasattr(value, "aval") else ""
        raise ValueError(f"{name} must be a whole number, at least {least}, but it is {value!r}.{static}")
    return int(value)


def choice(name: str, value: object, options: Collection[str]) -> str:
    """Return ``value`` if it is one of the ``options``."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, but it is {value!r}.")
    return value


def instance(name: str, value: object, kind: type, example: str) -> None:
    """Refuse a value that is not of this ``kind``. The message describes the kind by ``example``."""
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be {example}, but it is of type {type(value).__name__}.")


def rate(name: str, value: object) -> float:
    """Return ``value`` if it is a yearly rate of interest, as a fraction between -0.5 and 0.5."""
    if isinstance(value, bool) or not isinstance(value, Real) or not -0.5 < float(value) < 0.5:
        raise ValueError(f"{name} must be a yearly rate as a fraction, such as 0.03, but it is {value!r}.")
    return float(value)
