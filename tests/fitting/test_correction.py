"""The correction of a population's draws, and whole fits of traded prices whose errors are known."""

import jax
import numpy as np
import numpyro.distributions as dist
import pytest

import jaxlevy as jl
from jaxlevy.data.trading import trade_signs
from jaxlevy.fitting import correction
from jaxlevy.fitting.pure import Sample
from tests.made import traded_days

DRAWS = 2048
PLACES = np.arange(0, DRAWS, 4)


def corrected(error, variance):
    """Standard normal draws, corrected for a log ratio whose estimate is unbiased and has this variance."""
    random = np.random.default_rng(0)
    x = random.standard_normal((DRAWS, 5))
    noise = variance(x[PLACES])
    differences = error(x[PLACES]) + random.normal(-noise / 2, np.sqrt(noise))
    fitted = correction.regression(x, PLACES, differences)
    run = Sample({"x": x.reshape(4, -1, 5)}, *[None] * 6, {"lp": np.zeros((4, DRAWS // 4))})
    moved, facts = correction.resampled(run, fitted.log_weights, random)
    return moved.parameters["x"].mean(axis=(0, 1)) - x.mean(axis=0), fitted, facts


def test_a_tilt_moves_the_mean_by_its_slope():
    shift, fitted, facts = corrected(lambda x: 3 + 0.6 * x[:, 0], lambda x: np.ones(len(x)))
    error = np.sqrt(1.5 / len(PLACES))  # the noise's variance is 1, and its half square adds 1/2
    np.testing.assert_allclose(shift, [0.6, 0, 0, 0, 0], atol=4 * error)
    assert fitted.offset == pytest.approx(3, abs=4 * error)
    assert facts["correction"] == pytest.approx(shift[0], abs=0.05)


def test_noise_alone_moves_nothing_though_it_varies_with_a_parameter():
    shift, _, facts = corrected(lambda x: 0.0, lambda x: 2 + 0.8 * np.clip(x[:, 0], -2, 2))
    assert not shift.any() and facts == {"correction": 0.0, "correction_efficiency": 1.0}


def test_the_signs_of_few_trades_and_of_independent_errors():
    thin = traded_days(200, 4, 0.01)
    assert trade_signs(thin).bounces and isinstance(jl.choose_model(thin).noise, jl.TradeNoise)
    assert not trade_signs(traded_days(200, 390, 0.0)).bounces
    mirrored = jl.Observations(-thin.end, low=-thin.high, open=-thin.open)
    assert trade_signs(mirrored) == trade_signs(thin)
    noisy = thin.replaced(high=thin.high + np.random.default_rng(0).normal(0, 0.005, len(thin)))
    assert type(jl.choose_model(noisy).noise) is jl.MisprintNoise


@pytest.mark.slow
def test_analyze_finds_a_bounce_and_the_result_goes_on():
    longer = traded_days(201, 40, 0.01)
    result = jl.analyze(longer.sliced(slice(200), longer.start))
    table = jl.performance(result, interval=0.99)
    assert table.loc["error", "lower"] < 0.005 < table.loc["error", "upper"]
    assert table.loc["error", "true"] == pytest.approx(0.005, rel=0.3)
    assert result.attrs["method"] == "bars" and result.attrs["converged"]
    assert result.attrs["correction"] < 0.5 and result.attrs["format_version"] == 5
    updated = jl.update(result, longer)
    assert updated.attrs["update"] == "reweighted" and np.isfinite(updated.latent["end"]).all()


@pytest.mark.slow
def test_sample_and_optimize_take_traded_prices_and_agree():
    def model(sigma, scale):
        return jl.Model(jl.BrownianMotion(0.0, sigma), jl.MisprintNoise(0.002), gap=jl.Gap(scale, 1.5))

    data = jl.simulate(model(0.02, 0.008), 300).data
    vague = model(dist.LogNormal(-4.0, 1.0), dist.LogNormal(-5.0, 1.0))
    run = jax.jit(jl.sample, static_argnames="draws")(jax.random.key(0), vague, data, draws=16)
    best = jl.optimize(vague, data)
    assert run.converged and best.converged and run.parameters["sigma"].dtype == np.float32
    for name, truth in (("sigma", 0.02), ("gap_scale", 0.008)):
        error = best.standard_error[name]
        assert abs(best.parameters[name] - truth) < 4 * error
        # A log-normal law with a spread of 7% has its mean a tenth of that above its mode.
        assert abs(run.parameters[name].mean() - best.parameters[name]) < (0.1 + 4 / np.sqrt(run.ess)) * error
