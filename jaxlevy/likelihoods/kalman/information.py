"""What later reports say of the state, in square-root information form.

They say of the state x what the observations z = A x + N(0, I) would. The rows (A, z) are kept upper triangular,
so only the first has a coefficient on the level.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxlevy.likelihoods.arrays import TINY
from jaxlevy.likelihoods.kalman.system import Lags
from jaxlevy.likelihoods.kalman.update import LEVEL, Gaussian

Information = Float[Array, "state state+1 draws"]


class GivenNodes(NamedTuple):
    """A period once h, the clock and the kind of its report are drawn. It is then Gaussian."""

    mean: Float[Array, "*periods draws"]  #: of the true return, before any report
    variance: Float[Array, "*periods draws"]
    error: Float[Array, "*periods draws"]  #: the error's variance
    jump: Float[Array, "*periods draws"]  #: the jump's variance, which is 0 in most periods


def log_evidence(later: Information, state: Gaussian) -> Array:
    """Return the log density of the later reports if the state has this law, up to a constant."""
    size = len(later)

    def residual(row: int) -> Array:
        return later[row, size] - sum(later[row, i] * state.mean[i] for i in range(row, size))

    def covariance(row: int, other: int) -> ArrayLike:
        pairs = [(i, j) for i in range(row, size) for j in range(other, size)]
        return sum(later[row, i] * later[other, j] * state.cov[min(i, j), max(i, j)] for i, j in pairs)

    first = 1 + jnp.maximum(covariance(0, 0), 0.0)
    if size == 1:
        return -(residual(0) ** 2 / first + jnp.log(first)) / 2
    slope = covariance(0, 1) / first
    second = 1 + jnp.maximum(covariance(1, 1) - slope * covariance(0, 1), 0.0)
    squares = residual(0) ** 2 / first + (residual(1) - slope * residual(0)) ** 2 / second
    return -(squares + jnp.log(first * second)) / 2


def given_report(lags: Lags, report: Array, given: GivenNodes) -> tuple[Array, Array, Array]:
    """Return the terms of the true return's law given its own report: N(intercept - gain level, variance)."""
    total = lags.now**2 * given.variance + given.error
    gain = lags.now * given.variance / total
    left = given.error / total
    return left * given.mean + gain * report, gain, left * given.variance


def with_report(lags: Lags, report: Array, given: GivenNodes, later: Information) -> Information:
    """Return the information on the state just after a period's jump, from its report and the later ones."""
    size = len(later)
    intercept, gain, variance = given_report(lags, report, given)
    level = jnp.eye(size + 1)[LEVEL, :, None]
    target = jnp.eye(size + 1)[size, :, None]
    matrix = jnp.pad(lags.matrix, ((0, 0), (0, 1), (0, 0)))
    by_return = [jnp.asarray(sum(row[i] * lags.loading[i] for i in range(size))) for row in later]
    rows = [
        sum(row[i] * matrix[i] for i in range(size))
        + (row[size] + row[LEVEL] * report - slope * intercept) * target
        - slope * gain * level
        for row, slope in zip(later, by_return, strict=True)
    ]
    if size == 2:  # so that the return's remaining randomness is all in the first row
        rows = list(_rotated(rows[0], rows[1], by_return[0], by_return[1]))
    rows[0] *= lax.rsqrt(1 + variance * sum(slope**2 for slope in by_return))
    own = level + (report - lags.now * given.mean) * target
    own *= lax.rsqrt(lags.now**2 * given.variance + given.error)
    top, spare = _rotated(own, rows[0], own[0], rows[0][0])
    if size == 1:
        return top[None]
    top, bottom = _rotated(top, rows[1], top[0], rows[1][0])
    return jnp.stack([top, _rotated(bottom, spare, bottom[1], spare[1])[0]])


def before_jump(information: Information, variance: Array) -> Information:
    """Return the information on the state before the level takes a Gaussian step with this variance."""
    is_first = jnp.arange(len(information))[:, None, None] == 0
    return information * jnp.where(is_first, lax.rsqrt(1 + variance * information[0, LEVEL] ** 2), 1.0)


def earlier_backlog(
    lags: Lags, first: Information, normals: Float[Array, "2 draws"]
) -> Float[Array, "2 draws"]:
    """Draw latest and older before the series."""
    if len(first) == 1:
        return jnp.zeros_like(normals)
    design = jnp.sum(first[:, :2, None] * lags.from_backlog, axis=1)
    residuals = first[:, 2] - jnp.sum(design * lags.backlog_mean, axis=1)
    seen = jnp.concatenate([design * lags.backlog_deviation, residuals[:, None]], axis=1)
    top, bottom = jnp.eye(2, 3)[..., None]  # the prior of the standardised backlog, as two more observations
    for row in seen:
        top, row = _rotated(top, row, top[0], row[0])
        bottom, _ = _rotated(bottom, row, bottom[1], row[1])
    older = (bottom[2] + normals[1]) / bottom[1]
    latest = (top[2] + normals[0] - top[1] * older) / top[0]
    return lags.backlog_mean + lags.backlog_deviation * jnp.stack([latest, older])


def _rotated(first: Array, second: Array, along: Array, across: Array) -> tuple[Array, Array]:
    """Return two rows after the Givens rotation that takes (along, across) to (length, 0)."""
    along = jnp.where(along**2 + across**2 > TINY**2, along, 1.0)
    scale = lax.rsqrt(along**2 + across**2)
    return scale * (along * first + across * second), scale * (along * second - across * first)
