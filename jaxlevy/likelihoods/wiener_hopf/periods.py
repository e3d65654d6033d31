"""This module reads a ``Series`` for the grid filters, and makes its padding harmless."""

from types import ModuleType
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float, Int

from jaxlevy.compiling import is_traced
from jaxlevy.data.series import Series


class MaskedPeriods(NamedTuple):
    """The periods, with each padded one replaced by an unreported period as long as the first.

    A field is a NumPy array if its values are known, also inside ``jit``.
    """

    reported: Float[Array | np.ndarray, "periods 2"]  #: the end and the extreme, less the previous anchor
    observed: Bool[Array | np.ndarray, "periods 2"]
    shift: Float[Array | np.ndarray, " periods"]  #: this period's anchor less the previous one
    duration: Float[Array | np.ndarray, " periods"]
    points: Int[Array | np.ndarray, " periods"] | None
    real: Bool[Array | np.ndarray, " periods"]  #: false for padding
    sign: float  #: 1 for highs, -1 for lows
    most_points: int  #: 0 if the extremes are over the whole path


def masked_periods(data: Series) -> MaskedPeriods:
    with jax.ensure_compile_time_eval():
        real = data.real
    periods = data.periods
    return MaskedPeriods(
        reported=_masked(periods.reported, real, 0.0),
        observed=_masked(periods.observed, real, False),
        shift=_masked(periods.shift, real, 0.0),
        duration=_masked(periods.duration, real),
        points=None if periods.points is None else _masked(periods.points, real),
        real=real if is_traced(real) else np.asarray(real),
        sign=data.sign,
        most_points=data.most_points,
    )


def _masked(
    values: Array | np.ndarray, real: Array | np.ndarray, fill: float | bool | None = None
) -> Array | np.ndarray:
    """Return ``values`` with ``fill``, or else their first row, in the padded rows."""
    xp: ModuleType = jnp if is_traced((values, real)) else np
    values = xp.asarray(values)
    mask = xp.asarray(real).reshape((-1,) + (1,) * (values.ndim - 1))
    return xp.where(mask, values, values[0] if fill is None else fill)
