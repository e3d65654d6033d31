"""This module checks a series of log prices, before anything compiles."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from jax import Array

_LOG_CURE = "Pass np.log(prices) with start=np.log(previous_close), or let jaxlevy.read_prices do it."


def check_series(end: np.ndarray | Array, others: dict[str, Any], start: np.ndarray | Array) -> None:
    """Check the shapes, and the values of whatever is not being traced."""
    if end.ndim != 1:
        raise ValueError(f"end must hold one value a period, but its shape is {end.shape}. vmap over series.")
    if not end.size:
        raise ValueError("The series is empty: give at least one period.")
    for name, values in others.items():
        has_columns = name == "benchmark" and np.ndim(values) == 2
        if values is not None and (values.shape[:1] if has_columns else values.shape) != end.shape:
            raise ValueError(
                f"end and {name} must have the same length, but their shapes are {end.shape} and "
                f"{values.shape}. Give one value a period, with NaN for a missing price."
            )
    if start.ndim or (isinstance(start, np.ndarray) and not np.isfinite(start)):
        raise ValueError(
            f"start must be one finite log price, the last before the series, but it is {start}."
        )
    for name, values in {"end": end, **others}.items():
        if isinstance(values, np.ndarray) and name != "dates":
            _check_values(name, values)


def factor_names(benchmark: np.ndarray | Array | None, names: Sequence[object]) -> tuple[str, ...]:
    """Return a name for each column of the benchmark. A single series has no columns, and no names."""
    count = benchmark.shape[1] if benchmark is not None and benchmark.ndim == 2 else 0
    texts = tuple(map(str, names if count and len(names) else range(1, count + 1)))
    if len(set(texts)) != count or len(texts) != count:
        raise ValueError(f"factors must give each of the benchmark's {count} columns a name of its own.")
    return texts


def _check_values(name: str, values: np.ndarray) -> None:
    if name == "durations":
        bad = ~(np.isfinite(values) & (values > 0))
        rule = "Each period needs a positive, finite length."
    elif name == "points":
        whole = np.isfinite(values) & (values == np.floor(values))
        bad = ~(whole & (values >= 1))
        rule = "Each period needs a whole number of points, at least 1."
    else:
        bad = np.isinf(values)
        rule = "Log prices must be finite (was a price 0?). Mark a missing one as NaN."
    if bad.any():
        raise ValueError(f"{name}[{bad.argmax()}] is {values.flat[bad.argmax()]}. {rule}")


def check_log_scale(end: np.ndarray, extreme: np.ndarray, start: float, durations: np.ndarray) -> None:
    """Refuse raw prices given as log prices, and a forgotten ``start``. Both show as implausibly large moves."""
    prices = np.where(np.isnan(end), extreme, end)
    times = np.cumsum(durations)[~np.isnan(prices)]
    prices = prices[~np.isnan(prices)]
    if not prices.size or prices.min() <= 0:
        return
    first, *rest = np.diff(prices, prepend=start) / np.maximum(np.diff(times, prepend=0), 1)
    typical, large = np.quantile(np.abs(rest), [0.5, 0.9]) if rest else (1.0, 1.0)
    if first > max(10, 6 * typical) or (start == 0 and len(rest) > 4 and first > max(0.7, 15 * large)):
        raise ValueError(
            f"The first value is {prices[0]:g} but start is {start:g}, far more than a period's move apart: "
            f"these look like raw prices, not log prices, or start is missing. {_LOG_CURE}"
        )
    trendless = abs(np.mean([first, *rest])) < 0.7 * np.std([first, *rest])
    if start > 5 and rest and (typical > 5 or (typical > 0.15 and trendless)):
        message = (
            f"Values near {start:g} that move by {typical:.2g} a period look like raw prices, not log prices. "
            f"{_LOG_CURE} If they are log prices, subtract start from them all: only differences matter."
        )
        if start > 25:
            raise ValueError(message)
        warnings.warn(message, stacklevel=4)
