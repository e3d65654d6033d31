"""A draw of a period's true gap, rise and fall, given the last true close and the reports.

Give the three Gaussian priors, and with the reports and the lookahead they have a Gaussian posterior. The
rise is drawn from it, cut off at zero, then the fall given the rise, then the gap given both. Near zero the
true density is unbounded, so each cut-off draw y is bent to x = y² / (y + bend), whose density has the
power -1/2 there. The gap's prior is a mixture, and so the proposal is one too.

The linear algebra is in float64, since an error may be 1e-5 of a move. The rest is in float32.
"""

import functools
import itertools
import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtri
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxlevy.likelihoods.arrays import column_max, column_sum, stored
from jaxlevy.likelihoods.bars.errors import ErrorLaw
from jaxlevy.likelihoods.bars.lattice import category
from jaxlevy.likelihoods.bars.lookahead import LocalScales, Pull
from jaxlevy.likelihoods.bars.reports import CLOSE, HIGH, OPEN

#: Multiples of the move's variance, one a component, for a particle that lacks the high or the close.
_WIDTHS = np.array([0.7, 1.5, 0.4, 4.0, 12.0])[:, None]
_DEEPEST_CUT = -2.0  # in standard deviations. Beyond it the law is narrowed, and not moved
_HALF_LOG_TAU = math.log(2 * math.pi) / 2


class Proposed(NamedTuple):
    gap: Float[Array, " particles"]
    rise: Float[Array, " particles"]
    fall: Float[Array, " particles"]
    log_density: Float[Array, " particles"]


class _Quadratic(NamedTuple):
    """exp(constant + Σ linear_i x_i - Σ precision_ij x_i x_j / 2), over (rise, fall, gap) or the first of them."""

    precision: dict[tuple[int, int], Array]  #: for i <= j
    linear: list[Array]
    constant: Array

    def observed(self, row: tuple[ArrayLike, ...], value: ArrayLike, weight: ArrayLike = 1.0) -> "_Quadratic":
        """Times exp(-weight (value - row · x)² / 2)."""
        return _Quadratic(
            {(i, j): entry + weight * row[i] * row[j] for (i, j), entry in self.precision.items()},
            [entry + weight * row[i] * value for i, entry in enumerate(self.linear)],
            self.constant - weight * value * value / 2,
        )

    def without_last(self) -> "_Quadratic":
        """With the last variable at its most likely value."""
        last = len(self.linear) - 1
        variance = 1 / self.precision[last, last]
        slopes = [self.precision[i, last] * variance for i in range(last)]
        pairs = itertools.combinations_with_replacement(range(last), 2)
        return _Quadratic(
            {(i, j): self.precision[i, j] - slopes[i] * self.precision[j, last] for i, j in pairs},
            [self.linear[i] - slopes[i] * self.linear[last] for i in range(last)],
            self.constant + self.linear[last] ** 2 * variance / 2,
        )

    def law_of_last(self, *others: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation of the last variable, given the others."""
        last = len(others)
        variance = 1 / self.precision[last, last]
        pull = self.linear[last] - sum(self.precision[i, last] * other for i, other in enumerate(others))
        return pull * variance, jnp.sqrt(variance.astype(jnp.float32))


class _Positive(NamedTuple):
    """The law of x = y² / (y + bend), where y is a Gaussian that is cut off at zero."""

    mean: Array
    deviation: Array
    bend: Array
    mass: Array  #: above the cut

    @classmethod
    def near(cls, mean: Array, deviation: Array, steepness: Array) -> "_Positive":
        """Close to the density N(x; mean, deviation²) x^-steepness."""
        score = mean.astype(jnp.float32) / deviation
        depth = jnp.maximum(-score, -_DEEPEST_CUT)
        narrowed = (
            deviation * (math.sqrt(_DEEPEST_CUT**2 + 6) - _DEEPEST_CUT) / (jnp.sqrt(depth**2 + 6) + depth)
        )
        bend = 1.5 * steepness * narrowed
        above = jnp.maximum(score, 0.0)
        centre = jnp.where(score > _DEEPEST_CUT, mean, _DEEPEST_CUT * narrowed) + bend * (above + 0.8) / (
            above + 2.6
        )
        centre = stored(centre)
        # The bend thins the upper tail, and a light tail would give rare, huge weights.
        widened = narrowed * (1 + 0.25 / (1 + 0.15 * above**2))
        return cls(centre, widened, bend, _normal_mass(centre.astype(jnp.float32) / widened))

    def draw(self, uniform: Array) -> Array:
        y = jnp.maximum(
            self.mean - self.deviation * ndtri(stored(uniform * self.mass)), 1e-6 * self.deviation
        )
        return y * y / (y + self.bend)

    def log_density(self, x: Array) -> Array:
        root = jnp.sqrt(x * (x + 4 * self.bend))
        score = ((x + root) / 2 - self.mean).astype(jnp.float32) / self.deviation
        stretch = (0.5 + (x + 2 * self.bend) / (2 * root)).astype(jnp.float32)
        return jnp.log(stretch / (self.deviation * self.mass)) - score**2 / 2 - _HALF_LOG_TAU


def _normal_mass(score: Array) -> Array:
    return 0.5 + 0.5 * lax.erf(score * math.sqrt(0.5))


def propose(
    uniforms: Float[Array, "4 particles"],
    distances: Float[Array, "3 particles"],
    law: ErrorLaw,
    pull: Pull | None,
    scales: LocalScales,
    steepness: Float[Array, "2"],
    with_gap: bool,
) -> Proposed:
    """``distances`` are the reports, and ``pull`` has its centre, less each particle's last true close."""
    whole = (law.whitener.end > 0) & (law.whitener.high > 0)
    joint, log_priors = stored(_posterior(distances, law, whole, pull, scales, with_gap))
    path = stored(joint.without_last()) if with_gap else joint
    marginal = path.without_last()
    mean, deviation = stored(marginal.law_of_last())
    forms = [marginal, path, joint] if with_gap else [marginal, path]
    shares = _shares(forms, log_priors, mean.astype(jnp.float32) / deviation, whole)
    chosen = category(uniforms[3], shares)

    def pick(values: Array) -> Array:
        values = jnp.broadcast_to(values, shares.shape)
        return functools.reduce(
            lambda kept, i: jnp.where(chosen == i, values[i], kept), range(1, len(values)), values[0]
        )

    rises = _Positive.near(mean, deviation, steepness[0])
    rise = _Positive(*map(pick, rises)).draw(uniforms[0])
    falls = _Positive.near(*stored(path.law_of_last(rise)), steepness[1])
    fall = _Positive(*map(pick, falls)).draw(uniforms[1])
    each = jnp.log(shares) + rises.log_density(rise) + falls.log_density(fall)
    gap = jnp.zeros_like(rise)
    if with_gap:
        mean, deviation = stored(joint.law_of_last(rise, fall))
        # Where errors are as large as gaps, the priors matter, and they are only roughly right.
        deviation *= 1 + 0.08 * jnp.minimum(scales.errors[OPEN] ** 2 / scales.gap_variances[2], 1.0)
        gap = stored(pick(mean) + pick(deviation) * ndtri(uniforms[2]))
        each -= ((gap - mean).astype(jnp.float32) / deviation) ** 2 / 2 + jnp.log(deviation) + _HALF_LOG_TAU
    each = stored(each)
    largest = stored(column_max(each))
    return Proposed(gap, rise, fall, stored(largest + jnp.log(column_sum(jnp.exp(each - largest)))))


def _shares(forms: list[_Quadratic], log_priors: Array, rise_score: Array, whole: Array) -> Array:
    """How often to try each component: by its evidence, times its chance of a positive rise."""
    determinant = functools.reduce(jnp.multiply, [form.precision[i, i] for i, form in enumerate(forms)])
    peak = stored(forms[0].without_last().constant)
    evidence = (peak - peak[-1]).astype(jnp.float32) + log_priors
    evidence -= jnp.log((determinant / determinant[-1]).astype(jnp.float32)) / 2
    evidence += jnp.log(_normal_mass(jnp.maximum(rise_score, _DEEPEST_CUT)))
    evidence = stored(evidence - jnp.minimum(rise_score, _DEEPEST_CUT) ** 2 / 2)
    weights = jnp.exp(evidence - column_max(evidence))
    # With no high or no close, the components also stand for wider and narrower paths, so all are needed.
    even = jnp.where(whole, np.float32(0.02), np.float32(0.7))
    return stored((1 - even) * (weights / column_sum(weights)) + even / len(weights))


def _posterior(
    distances: Array,
    law: ErrorLaw,
    whole: Bool[Array, "*#particles"],
    pull: Pull | None,
    scales: LocalScales,
    with_gap: bool,
) -> tuple[_Quadratic, Array]:
    """Each component's Gaussian posterior, and the log of its share over its priors' standard deviations."""
    white = law.whitener
    opening = jnp.where(law.open > 0, distances[OPEN], 0.0)
    close = jnp.where(white.end > 0, distances[CLOSE], opening)
    high = jnp.where(white.high > 0, distances[HIGH], jnp.maximum(opening, close))
    # The priors widen to take in what was reported, as heavy tails would.
    travel = jnp.abs(high - opening) + jnp.abs(high - close)
    move = stored(0.8 * scales.move_variance + travel**2 / 4) * jnp.where(whole, 1.0, _WIDTHS)
    size = 3 if with_gap else 2
    zero = jnp.zeros(())
    pairs = itertools.combinations_with_replacement(range(size), 2)
    form = _Quadratic(dict.fromkeys(pairs, zero), [zero] * size, zero)
    form = form.observed((1, 1, 0), 0.6 * jnp.sqrt(scales.move_variance), 1 / move)
    form = form.observed((1, -1, 0), 0.0, 0.3 / move)
    log_priors = scales.log_shares - jnp.log(move.astype(jnp.float32))
    if with_gap:
        widest = (np.arange(len(_WIDTHS)) == len(_WIDTHS) - 1)[:, None]
        leap = stored(jnp.where(law.open > 0, opening, jnp.minimum(high, 0.0)))
        variances = scales.gap_variances + widest * leap**2 / 4
        loading = scales.gap_loading.astype(float)  # a product in float32 would spoil the elimination
        form = form.observed((-loading, loading, 1), scales.gap_means, 1 / variances)
        form = form.observed((0, 0, 1), distances[OPEN], law.open**2)
        log_priors -= jnp.log(variances.astype(jnp.float32)) / 2
    first, second = white(distances[CLOSE], distances[HIGH])
    both = white.cross + white.high
    form = form.observed((white.end, -white.end, white.end), first)
    form = form.observed((both, -white.cross, both), second)
    if pull is not None:
        form = form.observed((1, -1, 1), pull.centre, pull.precision)
        form = form._replace(
            linear=[entry + pull.slope * side for entry, side in zip(form.linear, (1, -1, 1), strict=False)]
        )
        log_priors += jnp.log(1e-3 + (pull.precision * scales.move_variance).astype(jnp.float32)) / 2
    return form, log_priors
