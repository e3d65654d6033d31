"""The clock and the reporting error as finite mixtures.

Each rule is the trapezoid rule in a variable in which the integrand is smooth and dies away at both ends, so
its error falls exponentially with the number of nodes. The inverse Gaussian and gamma clocks have a density
that ends like exp(-x² / 2), with x proportional to the root of the clock. Their nodes are x = 2 softplus(s)
for equally spaced s: geometric among small clocks, and equally spaced in the tail, where one large return
picks out a narrow range of x. The tabulated clocks have nodes at equally spaced normal scores.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxlevy.likelihoods.arrays import for_each_draw
from jaxlevy.model.jumps import Jumps
from jaxlevy.model.misprints import MisprintNoise
from jaxlevy.model.noise import GaussianMixtureNoise, StudentNoise
from jaxlevy.model.parts import Parts
from jaxlevy.model.processes.base import Process
from jaxlevy.model.processes.cgmy import CGMY
from jaxlevy.model.processes.student import StudentLevy
from jaxlevy.model.processes.subordinated import BrownianMotion, NormalInverseGaussian, VarianceGamma
from jaxlevy.variates.clocks import cgmy_log_quantile, student_log_quantile
from jaxlevy.variates.table import REACH

#: The processes whose clocks have a rule, and the nodes that each needs in usual cases.
CLOCK_NODES = {BrownianMotion: 1, NormalInverseGaussian: 16, VarianceGamma: 32, StudentLevy: 40, CGMY: 40}
STUDENT_NOISE_NODES = 12

_LOW_SCORE = 4.5  # how far the nodes reach, as normal scores
_HIGH_SCORE = 8.5
_LOWEST_LOG_GAMMA = -20.0  # relative to the mean. The lowest node takes all the mass under it
_LARGEST_LOG_CLOCK = 20.0  # a Student clock with a tiny alpha would overflow


class Nodes(NamedTuple):
    """A discrete law."""

    values: Float[Array, "*batch nodes"]
    log_weights: Float[Array, "*batch nodes"]


class Surprises(NamedTuple):
    """The kinds of thing that can come between the true return and a report, as centred Gaussian components.

    The usual kinds are the components of the ordinary error. The rare kinds, a misprint and a jump, come after
    them in ``hypotheses``, and each is a mixture of several sizes.
    """

    variances: Float[Array, "usual draws"]
    log_shares: Float[Array, "usual draws"]
    rare_variances: Float[Array, "sizes rare draws"] | None
    rare_log_shares: Float[Array, "sizes rare draws"] | None
    lasting: tuple[bool, ...]  #: for each rare kind, whether it moves the true price
    hypotheses: tuple[
        int, ...
    ]  #: for each kind, 1 if it leaves the report far from the truth, and otherwise 0


def clock_kind(process: Process) -> type[Process] | None:
    """Return the built-in class whose law a process has, or None. A subclass may override none of that law."""
    law = ("increment", "clock", "normal_given_clock", "clock_beta", "log_quantile_table")
    for kind in CLOCK_NODES:
        if isinstance(process, kind):
            same = all(getattr(type(process), name, None) is getattr(kind, name, None) for name in law)
            return kind if same else None
    return None


def clock_nodes(process: Process, durations: Float[Array, " periods"], count: int) -> Nodes:
    """Return the law of the clock over each period, on this many nodes."""
    t = durations[:, None]
    if isinstance(process, BrownianMotion):
        return Nodes(t, jnp.zeros_like(t))
    if isinstance(process, NormalInverseGaussian):
        ratios = _inverse_gaussian(process.alpha * process.clock_beta * t, count)
        return ratios._replace(values=ratios.values * (process.alpha * t / process.clock_beta))
    if isinstance(process, VarianceGamma):
        ratios = _gamma(process.alpha * t, count, _HIGH_SCORE)
        return ratios._replace(values=ratios.values * (process.alpha * t / process.clock_beta))
    scores = jnp.broadcast_to(jnp.linspace(-_LOW_SCORE, REACH, count), (len(t), count))
    if isinstance(process, StudentLevy):
        logs = student_log_quantile(process.log_quantile_table(), process.alpha, t, scores) + jnp.log(
            process.clock_beta
        )
    else:
        assert isinstance(process, CGMY)
        logs = cgmy_log_quantile(
            process.log_quantile_table(), process.c, process.g, process.m, process.y, t, scores
        )
    return Nodes(jnp.exp(jnp.minimum(logs, _LARGEST_LOG_CLOCK)), jax.nn.log_softmax(-(scores**2) / 2))


def surprises_of(parts: Parts, student_nodes: int) -> Surprises:
    """Return the components of a model whose leaves have the draws along their first axis."""
    rare = []
    lasting = []
    if isinstance(parts.noise, MisprintNoise):
        shares, deviations = for_each_draw(MisprintNoise.gaussian_components, parts.noise)
        variances = deviations[:1] ** 2
        log_shares = jnp.log(shares[:1])
        rare.append((deviations[1:] ** 2, jnp.log(shares[1:])))
        lasting.append(False)
    else:
        variances, log_shares = for_each_draw(lambda noise: _error_nodes(noise, student_nodes), parts.noise)
    if parts.jumps is not None:
        shares, deviations = for_each_draw(Jumps.components, parts.jumps)
        log_shares += jnp.log(shares[0])
        rare.append((deviations[1:] ** 2, jnp.log(shares[1:])))
        lasting.append(True)
    wide = [int(node < len(variances) // 2) for node in range(len(variances))]
    hypotheses = (*wide, *(int(not moves) for moves in lasting))
    if not rare:
        return Surprises(variances, log_shares, None, None, (), hypotheses)
    rare_variances, rare_log_shares = (jnp.stack(field, axis=1) for field in zip(*rare, strict=True))
    return Surprises(variances, log_shares, rare_variances, rare_log_shares, tuple(lasting), hypotheses)


def _error_nodes(noise: GaussianMixtureNoise, student_nodes: int) -> Nodes:
    """Return the law of the variance of a close's error, with the widest node first."""
    variance = noise.matrix[0, 0]
    if not isinstance(noise, StudentNoise):
        return Nodes(variance[None], jnp.zeros(1))
    precisions = _gamma(jnp.reshape(noise.df / 2, 1), student_nodes, 3.5)
    return Nodes(variance / precisions.values, precisions.log_weights)


def _inverse_gaussian(shape: Float[Array, "*batch 1"], count: int) -> Nodes:
    """Return the law with mean 1 and variance 1 / shape. With x² = shape Z, x - shape / x is nearly normal."""
    low = 2 * shape / (_LOW_SCORE + jnp.sqrt(_LOW_SCORE**2 + 4 * shape))
    high = (_HIGH_SCORE + jnp.sqrt(_HIGH_SCORE**2 + 4 * shape)) / 2
    x, widths = _spaced(low, high, count)
    log_weights = jnp.log(widths / x) - (x - shape / x) ** 2 / 2
    return Nodes(x**2 / shape, jax.nn.log_softmax(log_weights))


def _gamma(shape: Float[Array, "*batch 1"], count: int, high_score: float) -> Nodes:
    """Return the law with mean 1 and variance 1 / shape, for which x² = 2 shape Z."""
    centre = jnp.sqrt(2 * shape)
    depth = _LOW_SCORE**2 / (2 * shape)
    lowest = jnp.maximum(-depth - jnp.sqrt(2 * depth), _LOWEST_LOG_GAMMA)
    x, widths = _spaced(centre * jnp.exp(lowest / 2), centre + high_score, count)
    logs = 2 * jnp.log(x / centre)
    log_weights = jnp.log(widths) + shape * (logs - jnp.expm1(logs))
    # Further nodes to the left would have weights in a geometric series.
    beyond = -jnp.log(-jnp.expm1(-shape * widths[..., :1]))
    log_weights += jnp.where(np.arange(count) == 0, beyond, 0.0)
    return Nodes((x / centre) ** 2, jax.nn.log_softmax(log_weights))


def _spaced(low: Array, high: Array, count: int) -> tuple[Array, Array]:
    """Return nodes x from low to high, and the width of each in log x²."""
    first = low / 2 + jnp.log(-jnp.expm1(-low / 2))
    last = high / 2 + jnp.log(-jnp.expm1(-high / 2))
    step = (last - first) / (count - 1)
    s = first + step * jnp.arange(count)
    x = 2 * jax.nn.softplus(s)
    return x, 4 * step * jax.nn.sigmoid(s) / x
