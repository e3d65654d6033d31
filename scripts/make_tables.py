"""Rebuild the quantile tables of the Student-Lévy and CGMY clocks, or measure their error.

    python scripts/make_tables.py student            # or cgmy: writes jaxlevy/variates/<name>.npz
    python scripts/make_tables.py student --check    # the error at random parameters, lengths and scores

Distribution functions come from Laplace inversion in float64: the trapezoidal rule on a hyperbola through
the saddle point. Arguments are passed as logs, because short clocks are far smaller than any float.
"""

import argparse
import functools
import math
from collections.abc import Callable
from pathlib import Path

import jax
import numpy as np
from scipy import interpolate, special

from jaxlevy.variates import clocks, table

#: A Laplace exponent as a function of log s.
Exponent = Callable[[np.ndarray], np.ndarray]

STEP, TILT = 0.065, math.pi / 8
ANGLES = TILT - 1j * STEP * np.arange(84)
UNIT = 2.0**-21  # stored coefficients are multiples of this


def bessel_series(alpha: float, w: np.ndarray) -> np.ndarray:
    """E exp(-w / Gamma(alpha)) - 1 for small w, to full relative accuracy. Alpha is no integer."""
    regular, term = np.zeros_like(w), np.ones_like(w)
    singular = other = np.exp(alpha * np.log(w) + special.gammaln(1 - alpha) - special.gammaln(1 + alpha))
    for k in range(1, 22):
        term, other = term * w / (k * (k - alpha)), other * w / (k * (k + alpha))
        regular, singular = regular + term, singular + other
    return regular - special.gammasgn(1 - alpha) * singular


def bessel_exponent(alpha: float, w: np.ndarray) -> np.ndarray:
    """-log E exp(-w / Gamma(alpha)) for larger w, on the branch that Debye's approximation points to."""
    x, root = 2 * np.sqrt(w), np.sqrt(1 + 4 * w / alpha**2)
    scaled, near = np.sqrt(np.pi / (2 * x)) * (1 + (4 * alpha**2 - 1) / (8 * x)), np.abs(x) < 1e8
    scaled[near] = special.kve(alpha, x[near])
    rest = special.gammaln(alpha) - alpha * np.log(x / 2) - np.log(2 * scaled)
    debye = alpha * (1 / (root + x / alpha) - np.log((1 + root) / 2)) + np.log(root) / 2
    return x + (rest + 2j * np.pi * np.round((debye - rest).imag / (2 * np.pi)))


def student_exponent(alpha: float) -> Exponent:
    def exponent(log_s: np.ndarray) -> np.ndarray:
        w = np.exp(log_s + 0j) * alpha**2 / 4
        small, result = np.abs(w) < alpha / 4, np.empty_like(w)
        result[small] = -special.log1p(bessel_series(alpha, w[small]))
        result[~small] = bessel_exponent(alpha, w[~small])
        return result / alpha

    return exponent


def cgmy_exponent(y: float, asymmetry: float) -> Exponent:
    """Madan and Yor's clock, with g m = 1 and in units of 2."""
    mean, skew = math.exp(asymmetry), math.sqrt(math.expm1(2 * asymmetry))
    g, m = mean + skew, 1 / (mean + skew)

    def exponent(log_s: np.ndarray) -> np.ndarray:
        near, result = log_s.real < 80, np.empty(log_s.shape, complex)
        s = np.exp(log_s[near] + 0j)
        shift = -s / (np.sqrt(skew**2 - s) + skew)
        result[near] = sum(
            r**y * special.expm1(y * special.log1p(d / r)) for r, d in [(g, shift), (m, -shift)]
        )
        power = special.expm1(y / 2 * log_s[~near] + math.log1p(-2 * math.sin(math.pi * y / 4) ** 2))
        result[~near] = 2 * power - 4 * math.sinh(y * math.log(g) / 2) ** 2
        return result * (math.gamma(1 - y) / y * mean**y)

    return exponent


def invert(exponent: Exponent, length: np.ndarray, log_s: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The log of the point x whose saddle is s, and the normal score of Pr(Z <= x)."""
    shifted = length * exponent(log_s + 1e-3j)
    slope, bend = shifted.imag / math.sin(1e-3), (length * exponent(log_s).real - shifted.real) * 2e6
    product, width = 1 + slope, 2 / np.sqrt(1 + np.maximum(slope - bend, 0))
    path = 1 + width[..., None] * (math.sin(TILT) - np.sin(ANGLES))
    log_path = np.log(path)
    powers = product[..., None] * path - length[..., None] * exponent(log_s[..., None] + log_path) - log_path
    terms = (np.exp(powers) * np.cos(ANGLES)).real
    probability = (terms.sum(-1) - terms[..., 0] / 2) * width * STEP / math.pi
    return np.log(product) - log_s, special.ndtri(np.clip(probability, 1e-300, 1 - 1e-15))


def saddles(exponent: Exponent, index: float) -> Callable[[np.ndarray], np.ndarray]:
    """The inverse of log exponent as a function of log s: a scale on which scores are evenly spread."""
    log_s = np.sinh(np.linspace(math.asinh(-250), math.asinh(42 / index), 3000))
    values = exponent(log_s).real
    return interpolate.PchipInterpolator(np.log(values[values > 1e-28]), log_s[values > 1e-28])


def bracket(score: Callable, length: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """For each length, by bisection, the levels of the exponent that give the two extreme scores."""
    target = np.array([1, -1]) * (table.REACH + 0.1)
    low, high = (
        np.clip(np.log(bound / length), *limits) + 0 * target for bound in (1e-13, 100 + 30 * length)
    )
    for _ in range(14):
        middle = (low + high) / 2
        above = score(middle) > target
        low, high = np.where(above, middle, low), np.where(above, high, middle)
    return (low + high) / 2


def tabulate(exponent: Exponent, index: float, log_lengths: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """The tabulated transform of the quantiles, for each length and score."""
    length, saddle = np.exp(log_lengths)[:, None], saddles(exponent, index)
    ends = bracket(lambda level: invert(exponent, length, saddle(level))[1], length, saddle.x[[0, -1]])
    levels = ends[:, 1:] + (ends[:, :1] - ends[:, 1:]) * np.linspace(0, 1, 16)
    for count in (28, 100):
        found, even = (
            invert(exponent, length, saddle(levels))[1],
            np.linspace(-1, 1, count) * (table.REACH + 0.05),
        )
        levels = np.stack(
            [interpolate.pchip_interpolate(*row, even) for row in zip(found, levels, strict=True)]
        )
    log_x, found = invert(exponent, length, saddle(levels))
    values = np.log(length * np.expm1(index * np.logaddexp(0, math.log(clocks.SCALE) - log_x)) / index)
    return np.stack(
        [interpolate.make_interp_spline(*row, k=5)(scores) for row in zip(found, values, strict=True)]
    )


def spline_matrix(count: int) -> np.ndarray:
    """From values at even nodes to cubic B-spline coefficients, with not-a-knot ends."""
    rows = [np.pad([1 / 6, 4 / 6, 1 / 6], (k, count - 1 - k)) for k in range(count)]
    ends = [np.pad([1, -4, 6, -4, 1], padding) for padding in [(0, count - 3), (count - 3, 0)]]
    return np.linalg.inv(np.vstack(rows + ends))[:, :count]


def splines(exponent: Exponent, index: float) -> np.ndarray:
    values = tabulate(exponent, index, *table.nodes())
    return spline_matrix(table.ROWS) @ values @ spline_matrix(table.COLUMNS).T


def student_coefficients() -> np.ndarray:
    alphas = 4 / np.expm1(-clocks.SHAPE.nodes)
    return clocks.SHAPE.coefficients(np.stack([splines(student_exponent(alpha), 0.5) for alpha in alphas]))


def cgmy_coefficients() -> np.ndarray:
    def at(y: float) -> np.ndarray:
        values = [splines(cgmy_exponent(y, asymmetry), y / 2) for asymmetry in clocks.ASYMMETRY.nodes]
        return clocks.ASYMMETRY.coefficients(np.stack(values))

    return clocks.INDEX.coefficients(np.stack([at(root**2) for root in clocks.INDEX.nodes]))


def save(name: str, coefficients: np.ndarray) -> None:
    """Store integer differences along both spline axes, which compress well."""
    counts, axes = np.round(coefficients / UNIT).astype(np.int64), [-1, -1, -2, -2]
    for axis in axes:
        counts = np.diff(counts, axis=axis, prepend=0)
    path = Path(table.__file__).with_name(f"{name}.npz")
    np.savez_compressed(path, differences=counts.astype(np.int32), axes=axes, unit=UNIT)


def errors(name: str, random: np.random.Generator) -> np.ndarray:
    """Rows of (score, error in the log quantile, error in the score) for random parameters and lengths."""
    scores = np.linspace(-6.3, 6.3, 211)
    if name == "student":
        alpha = math.exp(random.uniform(math.log(0.25), math.log(200)))
        exponent, index, rate, log_unit = student_exponent(alpha), 0.5, alpha, math.log(4 / alpha**2)
        quantile = functools.partial(clocks.student_log_quantile, clocks.student_table(alpha), alpha)
    else:
        y, g = random.uniform(0.001, 0.999), clocks.LARGEST_RATIO ** random.uniform(0, 0.5)
        mean = (g + 1 / g) / 2
        exponent, index, rate, log_unit = cgmy_exponent(y, math.log(mean)), y / 2, mean**-y, math.log(2)
        quantile = functools.partial(
            clocks.cgmy_log_quantile, clocks.cgmy_table(g, 1 / g, y), 1.0, g, 1 / g, y
        )
    t = np.exp(random.uniform(math.log(1e-12), math.log(1e3), (16, 1)))
    values = tabulate(exponent, index, np.log(rate * t[:, 0]), scores)
    power = np.log1p(index * np.exp(values) / (rate * t)) / index
    exact = log_unit + math.log(clocks.SCALE) - power - np.log(-np.expm1(-power))
    error = np.abs(np.asarray(quantile(t, scores), float) - exact)
    return np.stack([scores + 0 * t, error, error / np.gradient(exact, scores, axis=1)]).reshape(3, -1)


def check(name: str) -> None:
    for precision in ("float32", "float64"):
        with jax.enable_x64(precision == "float64"):
            random = np.random.default_rng(0)
            score, in_log, in_score = np.hstack([errors(name, random) for _ in range(40)])
        error = np.minimum(in_log, in_score)
        print(f"{precision}: {error[np.abs(score) < 4].max():.1e} for |z| < 4, {error.max():.1e} out to 6.3")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("name", choices=["student", "cgmy"])
    parser.add_argument("--check", action="store_true", help="measure the stored table, and write nothing")
    arguments = parser.parse_args()
    if arguments.check:
        check(arguments.name)
    else:
        save(arguments.name, student_coefficients() if arguments.name == "student" else cgmy_coefficients())


if __name__ == "__main__":
    main()
