"""This module checks that a user's process or noise law agrees with itself, before a fit relies on it.

A process's draws must have the characteristic function that its exponent states. A noise law's density must be a
number at any error that a filter may meet, and must give each region the share of its draws that falls there.
Each check runs at a few values of the parameters, from the middle of their priors.
"""

import math
import warnings

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlevy.compiling import compiled, is_traced
from jaxlevy.data.observations import Observations
from jaxlevy.model.model import Model, Values
from jaxlevy.model.noise import Noise, can_sample
from jaxlevy.model.parameters import is_built_in
from jaxlevy.model.processes.base import Process, missing_exponent
from jaxlevy.variates.basic import seed_key

_DRAWS = 2**17
_PRIOR_DRAWS = 200
#: The quantiles of each prior. They differ between parameters too, so that no two are equal by construction.
_QUANTILES = (0.27, 0.55, 0.78)
_FREQUENCIES = np.array([0.2, 0.6, 1.5, 3.0])  # in reciprocals of the draws' spread
#: Five standard errors of an empirical characteristic function, and room for a sampler that approximates.
_MOST_DIFFERENCE = 5 / math.sqrt(_DRAWS) + 0.01
_CELLS = 4  # along each axis
_NODES = 256  # along each axis
#: The sum over the cells of the differences between their shares. Chance alone gives about 0.01.
_MOST_DISTANCE = 0.05
_MOST_LOG_MASS = 0.03


def check_own_parts(model: Model, data: Observations) -> None:
    """Raise a ``ValueError`` if a user's class contradicts itself. Traced models and data cannot be checked."""
    process = model.process
    has_draws = type(process).increment is not Process.increment
    checks_process = not is_built_in(type(process)) and has_draws and missing_exponent(process) is None
    checks_noise = not is_built_in(type(model.noise))
    if not (checks_process or checks_noise) or is_traced((model, data)):
        return
    with jax.ensure_compile_time_eval():
        points = [model.at(values) for values in _typical_values(model)]
        if checks_process:
            for each in (point[0] for point in points if point[0].valid()):
                _check_process(each, float(np.median(data.durations)))
        if checks_noise:
            _check_noises([point[1] for point in points if point[1].valid()], data)


def _typical_values(model: Model) -> list[Values]:
    found: list[Values] = [{} for _ in _QUANTILES]
    for number, block in enumerate(model.blocks()):
        try:
            free = block.transform.inv(block.prior.sample(seed_key(number), (_PRIOR_DRAWS,)))
        except NotImplementedError:  # an improper prior
            free = np.random.default_rng(number).normal(size=(_PRIOR_DRAWS, *block.shape))
        quantiles = np.nanquantile(np.asarray(free, float), np.roll(_QUANTILES, number), axis=0)
        for values, quantile in zip(found, quantiles, strict=True):
            values[block.name] = block.transform(jnp.asarray(quantile, float))
    return found


def _shown(part: Process | Noise) -> str:
    def number(value: Array) -> object:
        return float(f"{float(value):.3g}") if np.ndim(value) == 0 else np.asarray(value).tolist()

    return repr(jax.tree.map(number, part))


@compiled(quick=True)
def _increments(process: Process, length: float) -> Array:
    return process.prepared_for_draws().increment(seed_key(0), jnp.full(_DRAWS, length))


@compiled(tiny=True)
def _exponent(process: Process, u: Array) -> Array:
    return process.exponent(u)


def _check_process(process: Process, duration: float) -> None:
    """Refuse a process whose exponent is not that of its draws.

    A period and a short stick are both drawn, since an increment may scale wrongly with its length.
    """
    for length in (duration, duration / 7):
        try:
            draws = np.asarray(_increments(process, length), float)
        except NotImplementedError:  # it has an exponent and no clock
            return
        if not np.isfinite(draws).all():
            continue  # a fit rejects such parameters, and counts them
        low, middle, high = np.quantile(draws, [0.16, 0.5, 0.84])
        spread = (high - low) / 2 or np.abs(draws - middle).mean()
        # Rounding must not turn the phase, so draws that hardly vary are held to their size.
        u = _FREQUENCIES / (max(spread, 1e-3 * abs(middle)) or 1.0)
        drawn = np.exp(1j * u[:, None] * draws).mean(axis=1)
        stated = np.exp(-length * np.asarray(_exponent(process, jnp.asarray(u, float)), complex))
        worst = np.argmax(np.abs(drawn - stated))
        if not abs(drawn[worst] - stated[worst]) <= _MOST_DIFFERENCE:
            raise ValueError(
                f"The exponent of {_shown(process)} disagrees with its draws. At t = {length:.3g} and "
                f"u = {u[worst]:.3g}, the mean of exp(i u X_t) is {drawn[worst]:.3f}, but exp(-t exponent(u)) is "
                f"{stated[worst]:.3f}. Correct exponent or increment (for a process on a clock, clock_exponent or "
                "clock), or remove the exponent and fit with method='pmmh'."
            )


@compiled(quick=True)
def _errors(noise: Noise) -> Array:
    return noise.sample(seed_key(0), (_DRAWS,))


@compiled(quick=True)
def _log_densities(noise: Noise, errors: Array, observed: Array) -> Array:
    return noise.log_density(errors, observed)


def _log_density(noise: Noise, errors: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Evaluate errors of shape (count, 2), and refuse a value that no density can have."""
    name = type(noise).__name__
    values = np.asarray(_log_densities(noise, jnp.asarray(errors, float), jnp.asarray(observed)), float)
    if values.shape != errors.shape[:-1]:
        raise ValueError(
            f"{name}.log_density must give one number for each pair of errors: sum its last axis."
        )
    if not (values < np.inf).all():
        first = np.argmin(values < np.inf)
        raise ValueError(
            f"The log_density of {_shown(noise)} gave {'NaN' if np.isnan(values[first]) else 'infinity'} for the "
            f"errors {np.round(errors[first], 6).tolist()}, with observed={observed.tolist()}. The data are not at "
            f"fault. Make {name}.log_density give a number for every error, and -inf for one that is impossible."
        )
    return values


def _check_noises(noises: list[Noise], data: Observations) -> None:
    """Refuse a density that is no number or not that of the draws, for each pattern of reports in the series."""
    periods = data.relative_series.periods
    largest_move = float(np.abs(np.asarray(periods.reported)).max()) or 1.0
    directions = np.exp(1j * np.linspace(0.1, 0.1 + 2 * np.pi, 16, endpoint=False))
    around = np.outer(np.geomspace(1e-4, 3, 256) * largest_move, directions).ravel()
    for observed in np.unique(np.asarray(periods.observed), axis=0):
        for noise in noises:
            _log_density(noise, np.c_[around.real, around.imag], observed)
        if noises and observed.any() and can_sample(noises[0]):
            _check_masses(noises, [_compare(noise, observed) for noise in noises])


def _compare(noise: Noise, observed: np.ndarray) -> tuple[float, float]:
    """Refuse a density whose shape is not that of the draws. Return the log of its mass, and that log's error."""
    name = type(noise).__name__
    draws = np.asarray(_errors(noise), float)
    if draws.shape != (_DRAWS, 2) or not np.isfinite(draws[:, observed]).all():
        raise ValueError(f"{name}.sample(key, shape) must give finite errors of shape (*shape, 2).")
    centred = draws - np.median(draws, axis=0)
    with np.errstate(all="ignore"):  # a shear along the errors' ridge lets a rectangular grid resolve it
        slope = np.nan_to_num(np.nanmedian(centred[:, 1] / centred[:, 0])) if observed.all() else 0.0
    sheared = np.c_[draws[:, 0], draws[:, 1] - slope * draws[:, 0]]
    edges = np.quantile(sheared, np.linspace(0.02, 0.98, _NODES + 1), axis=0).T
    drawn = np.histogramdd(sheared[:, observed], edges[observed, :: _NODES // _CELLS])[0].ravel() / _DRAWS
    fine, coarse = (_cell_masses(noise, observed, edges[:, ::stride], slope) for stride in (1, 2))
    with np.errstate(all="ignore"):
        quadrature = 2 * np.abs(fine - coarse).sum() / fine.sum()
        distance = np.abs(fine / fine.sum() - drawn / drawn.sum()).sum()
    if not distance <= _MOST_DISTANCE + quadrature:
        which = " and ".join(np.array(["the end", "the extreme"])[observed])
        raise ValueError(
            f"The log_density of {_shown(noise)} disagrees with its sample, for the error of {which}: they place "
            f"{min(np.nan_to_num(distance / 2, nan=1.0), 1):.0%} of the probability differently. Correct "
            f"{name}.log_density or {name}.sample. The density must count only the entries that are observed."
        )
    return math.log(fine.sum() / drawn.sum()), quadrature


def _cell_masses(noise: Noise, observed: np.ndarray, edges: np.ndarray, slope: float) -> np.ndarray:
    """Integrate the density over each cell by the midpoint rule. ``edges`` are those of the nodes, on two axes."""
    middles = (edges[:, 1:] + edges[:, :-1]) / 2
    first, second = np.meshgrid(*np.nan_to_num(middles), indexing="ij")
    errors = np.stack([first, second + slope * first], axis=-1).reshape(-1, 2)
    size = middles.shape[1]
    # An error that is not observed is averaged over.
    widths = np.where(observed[:, None], np.diff(edges), 1 / size)
    masses = np.exp(_log_density(noise, errors, observed)).reshape(size, size) * np.outer(*widths)
    rows, columns = np.where(observed, _CELLS, 1)
    return masses.reshape(rows, size // rows, columns, size // columns).sum(axis=(1, 3)).ravel()


def _check_masses(noises: list[Noise], found: list[tuple[float, float]]) -> None:
    """Refuse a density whose mass depends on a parameter, and warn of a constant mass other than 1.

    The first spoils the fit, and the second only the evidence.
    """
    logs, errors = np.transpose(found)
    room = _MOST_LOG_MASS + 2 * errors.max()
    if np.ptp(logs) > room:
        least, most = np.argmin(logs), np.argmax(logs)
        raise ValueError(
            f"The density of {_shown(noises[least])} integrates to {math.exp(logs[least]):.3g}, and that of "
            f"{_shown(noises[most])} to {math.exp(logs[most]):.3g}. Add the normalising constant to log_density."
        )
    if abs(logs.mean()) > room:
        warnings.warn(
            f"The density of {_shown(noises[0])} integrates to {math.exp(logs[0]):.3g}, not 1. The posterior is "
            "not affected, but the evidence and model comparisons are. Add the normalising constant to log_density.",
            stacklevel=2,
        )
