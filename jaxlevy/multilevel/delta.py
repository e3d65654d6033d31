"""This module holds the delta particle filter, which is the paper's Algorithm 5.

A particle holds a fine and a coarse path. Its target weight is max(g, g') of their noise densities, and it
carries R_1 and R_2, the products of g / max(g, g') and of g' / max(g, g'), in logs.

The guided proposal rests on max(g, g') = a g + a g', with a = max(g, g') / (g + g'). Each particle tosses a
coin for a level and takes the single-level guided draw at that level, whose weight accounts for g or g'. What
is left is the factor 2 a, between 1 and 2, so the filter is as stable as at one level.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp
from jaxtyping import Array, ArrayLike, Float, Key

from jaxlevy.data.series import Periods, Series
from jaxlevy.files import Arrays, rebuild
from jaxlevy.likelihoods import accuracy
from jaxlevy.likelihoods.base import Evaluation, Evaluator, Facts
from jaxlevy.likelihoods.particle.guided import draw_gaussians, guide_for, steer
from jaxlevy.likelihoods.particle.loop import FilterRun, Proposal, along, lineage
from jaxlevy.likelihoods.particle.pivots import Pieces
from jaxlevy.likelihoods.particle.sampling import ParticleLikelihood, refuse_derivatives
from jaxlevy.likelihoods.particle.signs import Room
from jaxlevy.model.noise import ConditionallyGaussianNoise, Noise
from jaxlevy.model.parts import Parts
from jaxlevy.model.period import Dynamics, State, Truth
from jaxlevy.model.sticks import rows_of
from jaxlevy.multilevel.coupling import Pair, draw_coupled
from jaxlevy.variates.basic import Shape, subkeys, uniform

Tree = TypeVar("Tree")

#: The mean, scale and value of a row that a level does not use. It is narrower than any real piece.
_EMPTY = (0.0, 1e-30, 0.0)


class CoupledParticles(NamedTuple):
    fine: Truth
    coarse: Truth
    log_fine: Float[Array, " particles"]  #: log R_1
    log_coarse: Float[Array, " particles"]  #: log R_2


class Weighted(NamedTuple):
    """What a coupled chain keeps of a draw. Each axis that stands for the levels is in the order (fine, coarse)."""

    log_weights: Float[Array, "*batch levels"]  #: R over the final particles, for functions of the parameters
    paths: Float[Array, "*batch levels periods 2"] | None  #: one particle's, relative to each period's anchor
    path_log_weights: Float[Array, "*batch levels"] | None  #: that particle's own R


class DeltaLikelihood(ParticleLikelihood):
    """The coupled model's likelihood. Times R, it is unbiased for that level's. ``sticks`` is the fine level."""

    coarse: int = 5
    coupling: str = "shared"
    paths: bool = False

    @classmethod
    def between(cls, pair: Pair, single: ParticleLikelihood, paths: bool) -> Self:
        """Build the filter for a pair of levels, with the particles and the proposal of a filter at one level."""
        own: dict[str, Any] = {
            "sticks": pair.fine,
            "coarse": pair.coarse,
            "coupling": pair.coupling,
            "paths": paths,
        }
        return cls(**vars(single) | own)

    @property
    def pair(self) -> Pair:
        return Pair(self.coarse, self.sticks, self.coupling)

    def __call__(self, keys: Key[Array, " periods"], parts: Parts, series: Series) -> Evaluation:
        run, draw = self.coupled_filter(keys, parts, series)
        return Evaluation(run.increments, draw)

    def coupled_filter(
        self, keys: Key[Array, " periods"], parts: Parts, series: Series
    ) -> tuple[FilterRun, Callable[[], Weighted]]:
        """Filter pairs of paths. The function that is returned gives the weights, and the paths if wanted."""
        if self.proposal == "guided":
            parts, series = refuse_derivatives((parts, series))
        dynamics = Dynamics.of(parts, series, self.sticks)
        propose: Proposal = functools.partial(_bootstrap, dynamics, self.pair)
        if self.proposal == "guided":
            propose = functools.partial(_guided, dynamics, self.pair, guide_for(parts.noise))
        zeros = jnp.zeros(self.particles)
        initial = CoupledParticles(Truth(zeros, zeros), Truth(zeros, zeros), zeros, zeros)
        run = self.run(keys, propose, initial, lambda moved: moved.fine.end, parts, series)

        def draw() -> Weighted:
            averaged = logsumexp(run.log_weights + jnp.stack(run.particles[2:]), axis=1)
            if not self.paths:
                return Weighted(averaged, None, None)
            path = along(run.records, lineage(keys, run)[1])
            prices = jnp.stack([path.fine.shown, path.coarse.shown])
            return Weighted(averaged, prices, jnp.stack(path[2:])[:, -1])

        return run, draw

    def calibrated(self, evaluate: Evaluator, centre: np.ndarray, probes: np.ndarray) -> tuple[Self, Facts]:
        """Measure the log-likelihood's variance. The particles stay those of the first level."""
        variance = accuracy.variance_of(accuracy.replicates(self, evaluate, centre))
        return self, {"particles": self.mean_particles, "log_likelihood_variance": variance}

    def chain_bytes(self, periods: int) -> float:
        return 2 * super().chain_bytes(periods)

    @classmethod
    def draws_latent(cls, thin_paths: int | None) -> bool:
        return True

    @classmethod
    def stored_latent(cls, arrays: Arrays) -> Weighted:
        return rebuild(Weighted, arrays)

    @classmethod
    def earlier_latent(cls, arrays: Arrays, periods: int) -> Weighted:
        return rebuild(Weighted, arrays)


def _after(start: Array, sign: float, total: Array, rise: Array) -> Truth:
    """Return the true prices after a period, given the total and the rise of ``sign`` times the process."""
    return Truth(start + sign * total, start + sign * rise)


def _advance(
    noise: Noise, before: CoupledParticles, fine: Truth, coarse: Truth, period: Periods
) -> tuple[CoupledParticles, Float[Array, "2 particles"]]:
    """Return the particles at these prices, which are relative to the new anchor, and their two log densities."""
    reported = period.reported - period.shift
    logs = jnp.stack([noise.log_density(reported - truth.shown, period.observed) for truth in (fine, coarse)])
    log_fine = before.log_fine + jnp.minimum(_gap(logs), 0.0)
    log_coarse = before.log_coarse + jnp.minimum(-_gap(logs), 0.0)
    return CoupledParticles(fine, coarse, log_fine, log_coarse), logs


def _gap(logs: Array) -> Array:
    """Return log(g / g'), and 0 where both are zero."""
    return jnp.where(logs[0] == logs[1], 0.0, logs[0] - logs[1])


def _bootstrap(
    dynamics: Dynamics, pair: Pair, key: Array, before: CoupledParticles, period: Periods
) -> tuple[CoupledParticles, Array]:
    sign = dynamics.sign
    drawn = draw_coupled(key, dynamics.parts.process, pair, before.log_fine.shape, period.duration, sign)
    fine = _after(before.fine.end, sign, drawn.fine.end, drawn.fine.maximum).less(period.shift)
    coarse = _after(before.coarse.end, sign, drawn.coarse.end, drawn.coarse.maximum).less(period.shift)
    particles, logs = _advance(dynamics.parts.noise, before, fine, coarse, period)
    return particles, logs.max(0)


def _guided(
    dynamics: Dynamics,
    pair: Pair,
    guide: ConditionallyGaussianNoise,
    key: Array,
    before: CoupledParticles,
    period: Periods,
    expected_error: ArrayLike = 0.0,
) -> tuple[CoupledParticles, Array]:
    piece_key, coin_key, steer_key = subkeys(key, 3)
    shape = before.log_fine.shape
    is_fine = uniform(coin_key, shape) < 0.5
    start = State(_pick(is_fine, before.fine.end, before.coarse.end))
    room = Room.of(dynamics, guide, start.end, period, expected_error, pair.coarse)  # the sticks in common
    pieces, piece_weights, last, shares = _draw_gaussians(
        piece_key, dynamics, pair, shape, period.duration, room
    )
    seen = _pick(is_fine, pieces, _coarsened(pieces, last, pair.coarse))
    move, log_weights, changes = steer(dynamics, guide, steer_key, seen, start, period, expected_error)
    log_weights += piece_weights
    steered = dynamics.truth(start, move, 0.0)[0].less(period.shift)

    tail, whole = moved_tail(pieces.value[pair.coarse :], last.value, shares, is_fine, changes, pair)
    apart = before.fine.end - before.coarse.end
    rise = jnp.maximum(tail, 0).sum(0) - jnp.maximum(whole, 0)
    lead = _after(apart, dynamics.sign, tail.sum(0) - whole, rise)  # of the fine level over the coarse
    if pair.coupling == "shared":
        lead = lead._replace(end=apart)  # exactly, however the sums round
    fine = _pick(is_fine, steered, jax.tree.map(jnp.add, steered, lead))
    coarse = _pick(is_fine, jax.tree.map(jnp.subtract, steered, lead), steered)
    particles, logs = _advance(dynamics.parts.noise, before, fine, coarse, period)
    return particles, log_weights + jnp.log(2 / (1 + jnp.exp(-jnp.abs(_gap(logs)))))


def _pick(is_fine: Array, fine: Tree, coarse: Tree) -> Tree:
    return jax.tree.map(functools.partial(jnp.where, is_fine), fine, coarse)


def _draw_gaussians(
    key: Array, dynamics: Dynamics, pair: Pair, shape: Shape, duration: Array, room: Room | None
) -> tuple[Pieces, ArrayLike, Pieces, Array]:
    """Draw the fine pieces with their log weight, the coarse level's last piece, and the tail's variance shares."""
    length_key, fine_key, last_key = subkeys(key, 3)
    lengths = dynamics.breaking.lengths(length_key, shape, duration)
    pieces, log_weights = draw_gaussians(fine_key, dynamics.parts.process, lengths, dynamics.sign, room)
    mean, scale, value = (x[pair.coarse :] for x in pieces)
    widest = scale.max(0)  # the squares themselves can underflow
    variances = (scale / widest) ** 2
    if pair.coupling == "shared":
        last = Pieces(mean.sum(0), widest * jnp.sqrt(variances.sum(0)), value.sum(0))
    else:
        last, _ = draw_gaussians(
            last_key, dynamics.parts.process, lengths[pair.coarse :].sum(0), dynamics.sign
        )
    return pieces, log_weights, last, variances / variances.sum(0)


def _coarsened(pieces: Pieces, last: Pieces, split: int) -> Pieces:
    """Return the coarse level's pieces, padded to the fine level's rows."""
    rows = rows_of(pieces.value)
    return Pieces(
        *(
            jnp.where(rows < split, own, jnp.where(rows == split, whole, empty))
            for own, whole, empty in zip(pieces, last, _EMPTY, strict=True)
        )
    )


def moved_tail(
    tail: Array, whole: Array, shares: Array, is_fine: Array, changes: list[tuple[Array, Array]], pair: Pair
) -> tuple[Array, Array]:
    """Return the fine tail and the coarse last increment, once the pivots of each particle's level have changed."""
    rows = rows_of(tail) + pair.coarse
    in_tail = sum(jnp.where(is_fine & (rows == row), change, 0.0) for row, change in changes)
    in_whole = sum(jnp.where(~is_fine & (row == pair.coarse), change, 0.0) for row, change in changes)
    if pair.coupling == "paper":
        return tail + in_tail, whole + in_whole
    # Given their sum, Gaussians are their shares of it plus a bridge that is independent of it.
    tail = tail + in_tail + shares * in_whole
    return tail, tail.sum(0)
