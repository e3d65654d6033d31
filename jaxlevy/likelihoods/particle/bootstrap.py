"""The paper's proposal: draw a period from the process, and weight it by the noise density."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxlevy.data.observations import Observations, Periods
from jaxlevy.model.noise import Noise
from jaxlevy.model.processes.base import Process
from jaxlevy.model.sticks import Breaking, draw_pieces


class Point(NamedTuple):
    """True log prices of one period, less an anchor."""

    end: Array
    extreme: Array

    def less(self, shift: Array) -> "Point":
        return Point(self.end - shift, self.extreme - shift)


class Setting(NamedTuple):
    """What stays the same from period to period. For lows ``sign`` is -1: a minimum is -max(-X)."""

    process: Process
    noise: Noise
    breaking: Breaking
    sign: float

    @classmethod
    def of(cls, process: Process, noise: Noise, data: Observations, sticks: int) -> "Setting":
        return cls(process._prepared(), noise, Breaking(sticks, data._most_points), data._sign)

    def point(self, start: Array, total: Array, rise: Array) -> Point:
        """Where a period leads, given the total and the rise of ``sign`` times the process."""
        return Point(start + self.sign * total, start + self.sign * rise)


def errors(point: Point, period: Periods) -> Array:
    return jnp.stack([period.reported[0] - point.end, period.reported[1] - point.extreme], axis=-1)


def bootstrap(setting: Setting, key: Array, previous: Point, period: Periods) -> tuple[Point, Array]:
    process, noise, breaking, sign = setting
    lengths, increments = draw_pieces(
        key, process, breaking, previous.end.shape, period.duration, period.points
    )
    total, rise, _ = breaking.maximum(lengths, sign * increments)
    point = setting.point(previous.end, total, rise)
    return point.less(period.shift), noise.log_density(errors(point, period), period.observed)
