"""Coordinates in which a posterior is nearly Gaussian, fitted to weighted points.

A parameter that the data bound on one side only has a long tail and a cliff, and near the cliff other parameters
make up for it. No Student law fits that. So the standardised point z is first sheared, a few times,

    z -> z - bend hinge(driver · z - knee),        bend · driver = 0,

which keeps volumes, and then each coordinate is made symmetric by z -> z + skew (sqrt(1 + z²) - 1).
"""

import itertools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

SHEARS = 2
_KNEES = (-0.3, 0.4, 1.0)
_SKEWS = np.linspace(-0.6, 0.6, 25)


class Warping(NamedTuple):
    origin: Any  #: z = (x - origin) / unit
    unit: Any
    drivers: Any  #: (SHEARS, dimension): each is plus or minus a unit vector
    knees: Any
    bends: Any  #: (SHEARS, dimension)
    skew: Any  #: between -1 and 1

    @classmethod
    def none(cls, size: int) -> "Warping":
        flat = np.zeros((SHEARS, size))
        return cls(np.zeros(size), np.ones(size), flat, np.zeros(SHEARS), flat.copy(), np.zeros(size))

    def forward(self, x: Any, xp: Any = jnp) -> tuple[Any, Any]:
        """The warped points, and the log of each coordinate's derivative."""
        z = (x - self.origin) / self.unit
        for k in range(SHEARS):
            z = z - self._shear(k, z, xp)
        symmetric, slopes = _unskewed(z, self.skew, xp)
        return symmetric, xp.log(slopes / self.unit)

    def back(self, y: Any, xp: Any = jnp) -> Any:
        t = y + self.skew
        rest = 1 - self.skew**2
        z = (t - self.skew * xp.sqrt(t * t + rest)) / rest
        for k in reversed(range(SHEARS)):
            z = z + self._shear(k, z, xp)
        return self.origin + self.unit * z

    def _shear(self, k: int, z: Any, xp: Any) -> Any:
        return self.bends[k] * _hinge(xp.sum(self.drivers[k] * z, axis=-1, keepdims=True) - self.knees[k], xp)


def _unskewed(z: Any, skew: Any, xp: Any) -> tuple[Any, Any]:
    """The last step of a warping, and its derivative."""
    root = xp.sqrt(1 + z * z)
    return z + skew * (root - 1), 1 + skew * z / root


def _hinge(t: Any, xp: Any) -> Any:
    """0 on the left, then a parabola, then a straight line."""
    ramp = xp.logaddexp(0.0, 3 * t) / 3
    return ramp**2 / (1 + ramp / 2)


def fit_warping(points: np.ndarray, weights: np.ndarray) -> Warping:
    """With few effective points it stays near a plain standardisation."""
    effective = 1 / np.sum(weights**2)
    origin = weights @ points
    warping = Warping.none(len(origin))._replace(
        origin=origin, unit=np.sqrt(weights @ (points - origin) ** 2)
    )
    for k in range(SHEARS if len(origin) > 1 else 0):
        z = warping.forward(points, np)[0]
        warping.drivers[k], warping.knees[k], warping.bends[k] = _best_shear(z, weights, effective)

    sheared = warping.forward(points, np)[0]

    def loss(skew: float) -> np.ndarray:
        symmetric, slopes = _unskewed(sheared, skew, np)
        variance = weights @ (symmetric - weights @ symmetric) ** 2
        return np.log(variance) / 2 - weights @ np.log(slopes) + 5 * skew**2 / effective

    return warping._replace(skew=_SKEWS[np.argmin([loss(skew) for skew in _SKEWS], axis=0)])


def _best_shear(z: np.ndarray, weights: np.ndarray, effective: float) -> tuple[np.ndarray, float, np.ndarray]:
    """The hinge that explains most of the other coordinates, beyond what a straight line in its driver does."""
    size = z.shape[1]
    centred = z - weights @ z
    precision = np.linalg.inv(centred.T * weights @ centred)
    best = (0.0, np.zeros(size), 0.0, np.zeros(size))
    for index, sign, knee in itertools.product(range(size), (1, -1), _KNEES):
        own = centred[:, index]
        hinge = _hinge(sign * z[:, index] - knee, np)
        curve = hinge - weights @ hinge - own * (weights @ (own * hinge)) / (weights @ own**2)
        variance = weights @ curve**2
        bend = (weights * curve) @ centred / variance * (np.arange(size) != index)
        gain = variance * bend @ precision @ bend
        shrunk = 1 - 2 * size / max(effective * gain, 1e-30)  # chance alone explains size / effective
        if shrunk > 0 and gain > best[0]:
            best = (gain, sign * np.eye(size)[index], knee, shrunk * bend)
    return best[1:]
