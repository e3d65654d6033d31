"""Moments against integrals of SciPy's densities and of the jump density."""

import jax
import numpy as np
import pytest
from scipy import integrate, stats

import jaxlevy as jl
from jaxlevy.analysis import moments
from jaxlevy.model.parts import Parts


def why_no_mean_price(process):
    return moments.why_no_mean_price(Parts(process, jl.GaussianNoise(np.eye(2))))


def stacked(process):
    return jax.tree.map(lambda x: np.array([x]), process)


@pytest.mark.parametrize(
    ("kind", "clock"),
    [
        (jl.VarianceGamma, stats.gamma(3.0, scale=1 / 2.0)),
        (jl.NormalInverseGaussian, stats.invgauss(1 / 6.0, scale=9.0)),
        (jl.StudentLevy, stats.invgamma(3.0, scale=2.0)),
    ],
)
def test_clocks(kind, clock):
    process = stacked(kind(0.1, 0.5, 3.0, 2.0, -0.4))
    assert moments.variance(process) == pytest.approx(0.25 * clock.mean() + 0.16 * clock.var())
    assert why_no_mean_price(process) is None
    growth = 0.1 + np.log(clock.expect(lambda z: np.exp((0.125 - 0.4) * z)))
    assert moments.growth_rate(process) == pytest.approx(growth, rel=1e-5)


def test_cgmy():
    def over_jumps(f):
        return integrate.quad(
            lambda x: 0.7 * (f(x) * np.exp(-4 * x) + f(-x) * np.exp(-3 * x)) / x**1.5, 0, 40
        )[0]

    process = stacked(jl.CGMY(0.1, 0.7, 3.0, 4.0, 0.5))
    assert moments.variance(process) == pytest.approx(over_jumps(np.square))
    assert moments.growth_rate(process) == pytest.approx(0.1 + over_jumps(np.expm1))


@pytest.mark.parametrize(
    ("light", "heavy"),
    [
        (jl.VarianceGamma(0, 1.9, 2.0), jl.VarianceGamma(0, 2.1, 2.0)),
        (jl.NormalInverseGaussian(0, 1.4, 1.5), jl.NormalInverseGaussian(0, 1.6, 1.5)),
        (jl.StudentLevy(0, 1, 50.0, skew=-0.6), jl.StudentLevy(0, 0.01, 50.0)),
        (jl.CGMY(0, 1, 0.5, 1.1, 0.5), jl.CGMY(0, 1, 2, 0.9, 0.5)),
    ],
)
def test_the_edge_at_which_the_mean_price_is_lost(light, heavy):
    assert why_no_mean_price(stacked(light)) is None
    assert "in 1 of 2" in why_no_mean_price(jax.tree.map(lambda *x: np.array(x), light, heavy))


def test_an_infinite_variance():
    assert moments.variance(stacked(jl.StudentLevy(0, 1, 0.9))) == np.inf


def test_no_mean_price_is_given_that_would_leave_out_jumps():
    process = stacked(jl.BrownianMotion(0.0, 0.02))
    assert "with jumps" in moments.why_no_mean_price(Parts(process, None, jumps=jl.Jumps(0.01, 0.1)))
