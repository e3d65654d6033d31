"""The bars likelihood against closed forms: Brownian motion with tiny errors is a hidden Markov model in h."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import jaxlevy as jl
from jaxlevy.likelihoods.bars.gaps import GapLaw
from jaxlevy.likelihoods.bars.sampling import BarsLikelihood
from jaxlevy.model.misprints import MisprintNoise
from jaxlevy.model.parameters import as_floats
from jaxlevy.model.parts import Parts

pytestmark = pytest.mark.usefixtures("float64")

DRIFT = 0.004
SIGMA = 0.02
GAP = jl.Gap(0.01, 0.8, mean=0.002, skew=-0.003)
VOLATILITY = jl.Volatility(0.9, 0.35, -0.7)
H = np.linspace(-6, 6, 301)


def gap_law(gap):
    delta = gap.alpha * gap.scale
    beta = gap.skew / gap.scale**2
    return stats.norminvgauss(delta * np.hypot(gap.alpha / gap.scale, beta), delta * beta, gap.mean, delta)


def hidden_markov(data):
    """The increments, and the posterior mean of h in each period and in the next, on a fine grid."""
    scale = np.exp(H / 2)
    gap = (data.open - np.r_[0.0, data.end[:-1]])[:, None] / scale
    move = (data.end - data.open)[:, None] / scale
    travel = 2 * (data.high - data.open)[:, None] / scale - move
    tilt = np.exp(DRIFT * move / SIGMA**2 - DRIFT**2 / (2 * SIGMA**2))
    law = gap_law(GAP)
    emissions = 2 * travel / SIGMA**2 * stats.norm.pdf(travel, 0, SIGMA) * tilt * law.pdf(gap) / scale**3
    surprise = (gap + move - DRIFT - law.mean()) / np.sqrt(SIGMA**2 + law.var())
    means = VOLATILITY.persistence * H + VOLATILITY.shock * VOLATILITY.leverage * 4 * np.tanh(surprise / 4)
    deviation = VOLATILITY.shock * np.sqrt(1 - VOLATILITY.leverage**2)
    steps = emissions[..., None] * stats.norm.pdf(H, means[..., None], deviation) * (H[1] - H[0])
    forward = [special.softmax(-(H**2) * (1 - VOLATILITY.persistence**2) / VOLATILITY.shock**2 / 2)]
    backward = [np.ones_like(H)]
    for early, late in zip(steps, steps[::-1], strict=True):
        forward.append(forward[-1] @ early)
        backward.append(late @ backward[-1])
    smoothed = np.array(forward) * backward[::-1]
    return np.diff(np.log(np.sum(forward, axis=1))), smoothed @ H / smoothed.sum(axis=1)


@pytest.mark.slow
def test_likelihood_and_volatility_path_match_the_hidden_markov_model():
    parts = Parts(jl.BrownianMotion(DRIFT, SIGMA), MisprintNoise(1e-6, rate=1e-9), VOLATILITY, GAP)
    data = jl.simulate(jl.Model(parts.process, parts.noise, volatility=VOLATILITY, gap=GAP), 30).data

    @jax.jit
    def run(seed, parts, series):
        evaluation = BarsLikelihood()(jax.random.split(jax.random.key(seed), len(series)), parts, series)
        path = evaluation.draw()
        return evaluation.increments, jnp.append(path.truth.log_variance, path.last.log_variance)

    arguments = as_floats(parts), data.likelihood_series()
    increments, drawn = map(np.array, zip(*(run(seed, *arguments) for seed in range(1000)), strict=True))
    exact, mean = hidden_markov(data)
    # The table's interpolation errs by up to step² / 12 times a curvature of about 10.
    np.testing.assert_allclose(np.log(np.mean(np.exp(increments - exact), axis=0)), 0.0, atol=0.005)
    assert np.max(np.abs(drawn.mean(axis=0) - mean) / stats.sem(drawn)) < 4


@pytest.mark.parametrize("alpha", [0.05, 0.8, 12.0])
def test_gap_density(alpha):
    gap = jl.Gap(0.007, alpha, mean=0.002, skew=-0.003)
    x = np.linspace(-0.04, 0.04, 201)
    mirrored = GapLaw.of(gap, -1.0, False).log_density(jnp.asarray(-x, jnp.float32))
    np.testing.assert_allclose(mirrored, gap_law(gap).logpdf(x), atol=1e-4)
