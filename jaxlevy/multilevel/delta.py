"""The delta particle filter: the paper's Algorithm 5, on the one filter loop.

A particle holds a fine and a coarse path. Its target weight is max(g, g') of their noise densities, and it
carries R_1 and R_2, the products of g / max(g, g') and of g' / max(g, g'), in logs.

The guided proposal rests on max(g, g') = a g + a g', with a = max(g, g') / (g + g'). Each particle tosses a
coin for a level and takes the single-level guided draw at that level, whose weight accounts for g or g'. What
is left is the factor 2 a, between 1 and 2, so the filter is as stable as at one level.
"""

import functools
from typing import NamedTuple, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import logsumexp

from jaxlevy.data.observations import Observations, Periods
from jaxlevy.likelihoods.particle.bootstrap import Point, Setting, errors
from jaxlevy.likelihoods.particle.filter import Options, guide_for
from jaxlevy.likelihoods.particle.guided import Pieces, steer
from jaxlevy.likelihoods.particle.loop import Proposal, run_filter
from jaxlevy.likelihoods.particle.resampling import SCHEMES
from jaxlevy.model.noise import GaussianMixtureNoise, Noise
from jaxlevy.model.processes.base import Process, Subordinated
from jaxlevy.model.sticks import rows_of
from jaxlevy.multilevel.coupling import Pair, draw_coupled
from jaxlevy.variates.basic import Shape, normal, subkeys, uniform

Tree = TypeVar("Tree")

#: The mean, scale and value of a row that a level does not use. It is narrower than any real piece.
_EMPTY = (0.0, 1e-30, 0.0)


class Twin(NamedTuple):
    fine: Point
    coarse: Point
    log_fine: Array  #: log R_1
    log_coarse: Array  #: log R_2


class Delta(NamedTuple):
    """Each axis of length 2 that stands for the levels is in the order (fine, coarse)."""

    increments: Array  #: of the log of an unbiased estimate of the coupled model's likelihood
    log_weights: Array  #: (2,): R averaged over the final particles, which serves functions of the parameters
    paths: Array | None  #: (2, periods, 2): one particle's paths, relative to each period's anchor
    path_log_weights: Array | None  #: (2,): that particle's own R


def delta_filter(
    keys: Array, process: Process, noise: Noise, data: Observations, pair: Pair, options: Options
) -> Delta:
    """Filter with one key a period. Likelihood times R is unbiased for that level's likelihood."""
    setting = Setting.of(process, noise, data, pair.fine)
    propose: Proposal = functools.partial(_bootstrap, setting, pair)
    if options.proposal == "guided":
        propose = functools.partial(_guided, setting, pair, guide_for(noise))
    zeros, scheme = jnp.zeros(options.particles), SCHEMES[options.resampling]
    initial = Twin(Point(zeros, zeros), Point(zeros, zeros), zeros, zeros)
    run = run_filter(keys, propose, initial, data._periods, scheme, options.threshold, options.path)
    increments = jnp.where(process.valid() & noise.valid(), run.increments, jnp.nan)
    averaged = logsumexp(run.log_weights + jnp.stack(run.particles[2:]), axis=1)
    if run.path is None:
        return Delta(increments, averaged, None, None)
    paths = jnp.stack([jnp.stack(level, axis=-1) for level in run.path[:2]])
    return Delta(increments, averaged, paths, jnp.stack(run.path[2:])[:, -1])


def _advance(noise: Noise, previous: Twin, fine: Point, coarse: Point, period: Periods) -> tuple[Twin, Array]:
    """The particles at these points, which are relative to the new anchor, and their two log densities."""
    moved = period._replace(reported=period.reported - period.shift)
    logs = jnp.stack([noise.log_density(errors(point, moved), period.observed) for point in (fine, coarse)])
    gap = _gap(logs)
    ratios = previous.log_fine + jnp.minimum(gap, 0.0), previous.log_coarse + jnp.minimum(-gap, 0.0)
    return Twin(fine, coarse, *ratios), logs


def _gap(logs: Array) -> Array:
    """log(g / g'), and 0 where both are zero."""
    return jnp.where(logs[0] == logs[1], 0.0, logs[0] - logs[1])


def _bootstrap(
    setting: Setting, pair: Pair, key: Array, previous: Twin, period: Periods
) -> tuple[Twin, Array]:
    drawn = draw_coupled(key, setting.process, pair, previous.log_fine.shape, period.duration, setting.sign)
    fine, coarse = (
        setting.point(start.end, level.end, level.maximum).less(period.shift)
        for start, level in ((previous.fine, drawn.fine), (previous.coarse, drawn.coarse))
    )
    twin, logs = _advance(setting.noise, previous, fine, coarse, period)
    return twin, logs.max(0)


def _guided(
    setting: Setting, pair: Pair, guide: GaussianMixtureNoise, key: Array, previous: Twin, period: Periods
) -> tuple[Twin, Array]:
    keys, shape, split = subkeys(key, 4), previous.log_fine.shape, pair.coarse
    pieces, last, shares = _draw_gaussians(keys[0], setting, pair, shape, period.duration)
    is_fine = uniform(keys[1], shape) < 0.5
    start = _pick(is_fine, previous.fine, previous.coarse)
    seen = _pick(is_fine, pieces, _coarsened(pieces, last, split))
    point, log_weight, changes = steer(setting, guide, keys[2:], seen, start, period)

    tail, whole = _moved(pieces.value[split:], last.value, shares, is_fine, changes, pair)
    apart = previous.fine.end - previous.coarse.end
    lead = setting.point(apart, tail.sum(0) - whole, jnp.maximum(tail, 0).sum(0) - jnp.maximum(whole, 0))
    if pair.coupling == "shared":
        lead = lead._replace(end=apart)  # exactly, however the sums round
    fine = _pick(is_fine, point, jax.tree.map(jnp.add, point, lead))
    coarse = _pick(is_fine, jax.tree.map(jnp.subtract, point, lead), point)
    twin, logs = _advance(setting.noise, previous, fine, coarse, period)
    return twin, log_weight + jnp.log(2 / (1 + jnp.exp(-jnp.abs(_gap(logs)))))


def _pick(is_fine: Array, fine: Tree, coarse: Tree) -> Tree:
    return jax.tree.map(functools.partial(jnp.where, is_fine), fine, coarse)


def _draw_gaussians(
    key: Array, setting: Setting, pair: Pair, shape: Shape, duration: Array
) -> tuple[Pieces, Pieces, Array]:
    """The fine pieces, the coarse level's last piece, and each tail piece's share of the tail's variance."""
    length_key, fine_key, last_key = subkeys(key, 3)
    lengths = setting.breaking.lengths(length_key, shape, duration)
    pieces = _gaussians(fine_key, setting, lengths)
    mean, scale, value = (x[pair.coarse :] for x in pieces)
    widest = scale.max(0)  # the squares themselves can underflow
    variances = (scale / widest) ** 2
    if pair.coupling == "shared":
        last = Pieces(mean.sum(0), widest * jnp.sqrt(variances.sum(0)), value.sum(0))
    else:
        last = _gaussians(last_key, setting, lengths[pair.coarse :].sum(0))
    return pieces, last, variances / variances.sum(0)


def _gaussians(key: Array, setting: Setting, lengths: Array) -> Pieces:
    clock_key, normal_key = subkeys(key)
    process = cast(Subordinated, setting.process)
    mean, scale = process._gaussian(lengths, process.clock(clock_key, lengths))
    return Pieces(setting.sign * mean, scale, setting.sign * mean + scale * normal(normal_key, lengths.shape))


def _coarsened(pieces: Pieces, last: Pieces, split: int) -> Pieces:
    """The coarse level's pieces, padded to the fine level's rows."""
    rows = rows_of(pieces.value)
    return Pieces(
        *(
            jnp.where(rows < split, own, jnp.where(rows == split, whole, empty))
            for own, whole, empty in zip(pieces, last, _EMPTY, strict=True)
        )
    )


def _moved(
    tail: Array, whole: Array, shares: Array, is_fine: Array, changes: list[tuple[Array, Array]], pair: Pair
) -> tuple[Array, Array]:
    """The fine tail and the coarse last increment, once the pivots of each particle's level have changed."""
    rows = rows_of(tail) + pair.coarse
    in_tail = sum(jnp.where(is_fine & (rows == row), change, 0.0) for row, change in changes)
    in_whole = sum(jnp.where(~is_fine & (row == pair.coarse), change, 0.0) for row, change in changes)
    if pair.coupling == "paper":
        return tail + in_tail, whole + in_whole
    # Given their sum, Gaussians are their shares of it plus a bridge that is independent of it.
    tail = tail + in_tail + shares * in_whole
    return tail, tail.sum(0)
