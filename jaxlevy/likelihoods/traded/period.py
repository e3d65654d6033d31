"""One period of traded prices, given its log variance: the density of its reports, and the law of its true close.

The open is taken in first. Given its clock the gap is Gaussian, so this is a Kalman update for each clock, and the
results are merged by their moments. Then the rise a and the fall b are integrated out against the errors of the
three prices. The distance that is nearer to 0 comes first, and each takes a Gauss rule for its own truncated weight.

All prices are in units of the period's usual move. A price that is missing, or misprinted, has a vast error.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxlevy.likelihoods.arrays import IMPOSSIBLE, TINY, ratio, stored, sums
from jaxlevy.likelihoods.traded.path_law import PathLaw
from jaxlevy.likelihoods.traded.readings import Readings
from jaxlevy.likelihoods.traded.rules import Rule, rule

#: This is the variance of the error of a price that tells nothing, and the least that any error has.
_VAST = 1e5
_LEAST = 1e-9
_LOG_TAU = math.log(2 * math.pi)
#: A rule follows the report's weight times a rough Gaussian prior, which is divided out at its nodes. That prior's
#: variance is the first number plus the second times the square of the reported distance.
_NEAR_PRIOR = (0.4, 0.25)
_FAR_PRIOR = (1.5, 0.5)
#: Beyond this power at 0, a first weight is mended no further.
_MOST_POWER = 0.85
#: Under this score, the inverse Mills ratio comes from its asymptotic series.
_DEEP_TAIL = -4.0


class Errors(NamedTuple):
    """The usual errors' variances, the covariance of the high's with the close's, and the mean of the high's."""

    open: Array
    high: Array
    close: Array
    cross: Array
    lift: Array


class GapMixture(NamedTuple):
    """The gap, apart from its loading on the move, as a mixture of Gaussians along the first axis."""

    means: Float[Array, "clocks ..."]
    variances: Float[Array, "clocks ..."]
    log_weights: Float[Array, "clocks ..."]
    loading: Array


class Opened(NamedTuple):
    """What is known once the open is taken in."""

    log_density: Array
    mean: Array  #: of the true open
    variance: Array
    start: Array  #: the mean of the true close before it


class Closed(NamedTuple):
    """What is known once the high and the close are taken in."""

    log_density: Array
    mean: Array  #: of the true close
    variance: Array


def opened(
    prices: Float[Array, "3 ..."],
    reading: Readings,
    errors: Errors,
    gap: GapMixture,
    mean: Array,
    variance: Array,
) -> Opened:
    """Take in the open, given the mean and the variance of the true close before it.

    The gap less its loading is (1 + loading) open - last close - loading close. The reported close stands for the
    true one there, with its error. If there is none, the move from the open counts as noise.
    """
    report = jnp.where(reading.has_open, prices[0], 0.0)
    error = jnp.where(reading.has_open, errors.open + _LEAST, _VAST)
    loading = jnp.where(reading.has_close, gap.loading, 0.0)
    weight = 1 + loading
    doubt = variance + gap.loading**2 * jnp.where(reading.has_close, errors.close, 1.0) + _LEAST
    excess, doubt, blur = stored((weight * report - mean - loading * prices[2], doubt, weight**2 * error))

    clocks = len(gap.means)
    is_wide = (jnp.arange(clocks) >= clocks // 2)[:, None, None]
    inverse = 1 / (doubt + gap.variances + blur)
    score = (excess - gap.means) * inverse
    exponents = gap.log_weights - score * (excess - gap.means) / 2
    exponents = jnp.where(jnp.where(is_wide, reading.wide, reading.narrow), exponents, IMPOSSIBLE)
    peak = lax.stop_gradient(jnp.max(exponents, axis=0))
    masses = jnp.exp(exponents - peak) * jnp.sqrt(inverse)
    pull = blur * score
    kept = (doubt + gap.variances) * inverse
    total, pulls, squares, kept = sums((masses, masses * pull, masses * pull**2, masses * kept))
    pull = pulls / total
    return Opened(
        log_density=peak + jnp.log(total) + jnp.where(reading.has_open, -_LOG_TAU, math.log(_VAST)) / 2,
        mean=report - pull / weight,
        variance=(blur * kept / total + jnp.maximum(squares / total - pull**2, 0.0)) / weight**2,
        start=mean + variance * ratio(pull, blur),
    )


def closed(
    prices: Float[Array, "3 ..."],
    reading: Readings,
    errors: Errors,
    path: PathLaw,
    opening: Opened,
    nodes: tuple[int, int],
    trades: bool,
) -> Closed:
    """Take in the high and the close. ``nodes`` are those of the nearer distance and of the farther."""
    top = jnp.maximum(opening.mean, jnp.where(reading.has_close, prices[2], opening.mean))
    high = jnp.where(reading.has_high, prices[1] - errors.lift, top)
    close = jnp.where(reading.has_close, prices[2], high)
    of_high = jnp.where(reading.has_high, errors.high + _LEAST, _VAST)
    of_close = jnp.where(reading.has_close, errors.close + _LEAST, _VAST)
    cross = jnp.where(reading.has_high & reading.has_close, errors.cross, 0.0)

    # The errors of the two reported distances have this covariance, written so that nothing large cancels.
    flipped = reading.close_is_near
    minor = of_high * of_close - cross**2
    of_fall = of_high + of_close - 2 * cross
    determinant = opening.variance * of_fall + minor
    of_near = jnp.where(flipped, of_fall, opening.variance + of_high)
    share = jnp.where(flipped, of_close - cross, opening.variance + cross) / of_near
    of_far = determinant / of_near
    by_rise = ratio(minor, determinant)
    by_fall = ratio((cross - of_close) * opening.variance - minor, determinant)
    reported = high - jnp.where(flipped, close, opening.mean)
    apart = jnp.where(flipped, close - opening.mean, opening.mean - close)
    reported, apart, share = stored((reported, apart, share))

    # The near distance, and its error. If the high is tied, the error is known only to lie under a limit.
    near, near_exponent = _placed(reported, of_near, _NEAR_PRIOR, nodes[0], reading.tied if trades else None)
    near = _for_power(near, path, jnp.where(flipped, path.positivity, 1 - path.positivity))
    error = reported - near.nodes
    doubt = jnp.zeros(())
    if trades:
        limited, limited_doubt = _under(error, of_near)
        error, doubt = stored((jnp.where(reading.tied, limited, error), reading.tied * limited_doubt))

    expected = stored(near.nodes + apart + share * error)
    spread = of_far + share**2 * doubt
    far, far_exponent = _placed(expected, spread, _FAR_PRIOR, nodes[1])
    far = _for_power(far, path, jnp.where(flipped, 1 - path.positivity, path.positivity))
    rise = jnp.where(flipped, far.nodes, near.nodes)
    fall = jnp.where(flipped, near.nodes, far.nodes)
    exponents, factors = path.density(rise, fall)
    exponents = stored(exponents + stored(near_exponent + far.exponent) + far_exponent)
    peak = lax.stop_gradient(jnp.max(exponents, axis=(0, 1)))
    masses = stored(jnp.exp(exponents - peak) * factors * far.weights * near.weights)

    # The close's error is linear in those of the two distances.
    by_far = jnp.where(flipped, by_rise, by_fall)
    both = by_rise + by_fall
    gain = ratio(share * doubt, spread)
    base, slope, rest = stored(
        (
            both * error + by_far * (near.nodes + apart - expected),
            both * gain - by_far,
            both**2 * doubt * ratio(of_far, spread),
        )
    )
    errors_of_close = base + slope * (far.nodes - expected)
    terms = (masses, masses * errors_of_close, masses * (errors_of_close**2 + rest))
    total, first, second = sums(sums(terms))
    total += TINY
    mean = ratio(first, total)
    missing = jnp.where(reading.has_high, 0.0, 1.0) + jnp.where(reading.has_close, 0.0, 1.0)
    return Closed(
        log_density=peak + near.exponent + jnp.log(total) + missing * (math.log(_VAST) + _LOG_TAU) / 2,
        mean=close - mean,
        variance=opening.variance * by_rise + jnp.maximum(ratio(second, total) - mean**2, 0.0),
    )


def _placed(
    mean: Array, variance: Array, prior: tuple[float, float], count: int, tied: Array | None = None
) -> tuple[Rule, Array]:
    """Return the rule for a distance with this report, and a further exponent for each node."""
    precision = 1 / (prior[0] + prior[1] * jnp.maximum(mean, 0.0) ** 2)
    if tied is not None:
        precision = jnp.where(tied, 0.0, precision)
    kept = 1 / (1 + variance * precision)
    deviation = jnp.sqrt(variance * kept)
    standard = rule(mean * kept / deviation, count, tied)
    # The weight Φ is no density, so its integral grows with the error.
    volume = jnp.sqrt(kept) if tied is None else jnp.where(tied, deviation, jnp.sqrt(kept))
    placed = Rule(
        nodes=standard.nodes * deviation,
        weights=standard.weights * volume,
        exponent=standard.exponent - precision * kept * mean**2 / 2,
    )
    placed = stored(placed)
    return placed, precision * placed.nodes**2 / 2


def _for_power(placed: Rule, path: PathLaw, power: Array) -> Rule:
    """Mend the first weight for a density that grows like x^-power at 0, where the rule expects a power of 1/2.

    In the root of x the integrand then has the power p = 1 - 2 power, and Gauss's rule misses about
    -0.2 p (1 - p) / (1 + p) of its first term. That applies as far as the first node lies where the power holds.
    """
    if path.coefficients is None:
        return placed
    p = 1 - 2 * jnp.minimum(power, _MOST_POWER)
    first, second = placed.nodes[:2]
    share = (1 - first / second) ** 2 * path.roughness / (path.roughness + 2 * math.pi * first)
    is_first = (jnp.arange(len(placed.nodes)) == 0).reshape(-1, *[1] * first.ndim)
    return placed._replace(
        weights=placed.weights * (1 - is_first * stored(0.2 * p * (1 - p) / (1 + p) * share))
    )


def _under(limit: Array, variance: Array) -> tuple[Array, Array]:
    """Return the mean and the variance of a centred Gaussian, given that it lies under a limit."""
    deviation = jnp.sqrt(variance)
    score = limit / deviation
    usual = jnp.clip(score, _DEEP_TAIL, -2 * _DEEP_TAIL)
    deep = jnp.minimum(score, _DEEP_TAIL)
    mills = jnp.exp(-(usual**2) / 2) * math.sqrt(2 / math.pi) / jax.lax.erfc(-usual * math.sqrt(0.5))
    beyond = -1 / (deep + 2 / deep)
    share = jnp.where(score > _DEEP_TAIL, 1 - mills * (usual + mills), beyond**2)
    return -deviation * jnp.where(score > _DEEP_TAIL, mills, beyond - deep), variance * share
