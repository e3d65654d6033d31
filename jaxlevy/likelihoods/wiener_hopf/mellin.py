"""This module takes Fourier and Hilbert transforms of functions that are known on a geometric grid of frequencies.

Each of these transforms takes a power of u to a power, so on such a grid it is one multiplication
between two FFTs (Talman 1978, J. Comput. Phys. 29; the FFTLog of Hamilton 2000, MNRAS 312). The main one is

    E min(|X|, x) = (2/π) ∫ (1 - E cos uX) (1 - cos ux) / u² du, over u > 0.

A few hundred points resolve a law from 1e-5 to 1e3 times its scale: an atom at zero and a power tail
alike. Frequencies and distances here are in units of that scale.
"""

import numpy as np
from jax import Array
from jax import numpy as jnp
from jaxtyping import Complex, Float, Inexact
from scipy.special import erfc, loggamma

_LOWEST = -17.0  # the lowest log frequency
_SPAN = 40.0  # the range of the log frequencies
_BIAS = 0.5  # functions are divided by this power of u, which makes them decay at both ends
_TAPER = 0.42  # the width of the smooth cut at each end
SHORTEST = -12.0  # the least log distance in a table
LONGEST = 8.0  # the greatest


def step(size: int) -> float:
    """Return the spacing of the log frequencies, and of the log distances."""
    return _SPAN / size


def frequencies(size: int) -> Float[np.ndarray, " frequencies"]:
    return np.exp(_LOWEST + step(size) * np.arange(size))


def conjugates(
    cosine: Inexact[Array, "*batch frequencies"], sine: Inexact[Array, "*batch frequencies"]
) -> tuple[Complex[Array, "*batch frequencies"], Complex[Array, "*batch frequencies"]]:
    """Take the Hilbert transforms that swap the cosine and sine transforms of two measures on x > 0.

    Given ∫(cos ux - 1) m(dx) and ∫ sin ux n(dx), return ∫ sin ux m(dx) and ∫(cos ux - 1) n(dx).
    """
    size = cosine.shape[-1]
    bias = frequencies(size) ** _BIAS
    tangent = np.tan(np.pi * _powers(size) / 2)
    window = _window(size, 2.4, 2.4) / bias

    def multiply(values: Array, factor: np.ndarray) -> Array:
        return jnp.fft.ifft(jnp.fft.fft(values * window) * factor) * bias

    return multiply(cosine, -tangent), multiply(sine, -1 / tangent)


def capped_mean(
    transform: Inexact[Array, "*batch frequencies"], odd: bool = False
) -> Complex[Array, "*batch knots"]:
    """Return the quintic B-spline coefficients, in log x, of E min(|X|, x), given 1 - E cos uX.

    If ``odd``, they are those of E sign(X) min(|X|, x), given E sin uX.
    """
    size = transform.shape[-1]
    s = _powers(size)
    log_x = SHORTEST + step(size) * np.arange(round((LONGEST - SHORTEST) / step(size)))
    shift = np.exp(-1j * s.imag * (_LOWEST + SHORTEST))
    factor = _power_integral(s, odd) * shift * _low_pass(size) / _spline_response(size) / size
    spectrum = jnp.fft.fft(transform * (_window(size, 4.0, 7.0) / frequencies(size) ** _BIAS))
    return jnp.fft.fft(spectrum * factor)[..., : len(log_x)] * np.exp((1 - _BIAS) * log_x)


def _powers(size: int) -> np.ndarray:
    return _BIAS + 2j * np.pi * np.fft.fftfreq(size, step(size))


def _power_integral(s: np.ndarray, odd: bool) -> np.ndarray:
    """Return (2/π) ∫ u^(s - 2) (sin u if odd, else 1 - cos u) du, in a form that does not overflow."""
    up = np.exp(loggamma(s - 1) + 0.5j * np.pi * (s - 1))
    down = np.exp(loggamma(s - 1) - 0.5j * np.pi * (s - 1))
    return ((up - down) / 1j if odd else -(up + down)) / np.pi


def _window(size: int, low: float, high: float) -> np.ndarray:
    """Return a window that falls smoothly to zero at these distances from the two ends of the log frequencies."""
    position = step(size) * np.arange(size)
    low += 0.5 * (size % 3 == 0)  # successive grids cut at different places, so they differ in the far tail
    return erfc((low - position) / _TAPER) * erfc((position - _SPAN + high) / _TAPER) / 4


def _low_pass(size: int) -> np.ndarray:
    """Return an anti-aliasing filter: without it, what the grid cannot resolve rings through the whole table."""
    return erfc((2 * np.abs(np.fft.fftfreq(size)) - 0.78) / 0.05) / 2


def _spline_response(size: int) -> np.ndarray:
    """Return the ratio of the spline's values to its coefficients, for each power of x."""
    growth = (1 - _powers(size)) * step(size)
    return (66 + 52 * np.cosh(growth) + 2 * np.cosh(2 * growth)) / 120
