"""Long lags and several benchmarks, against dense Gaussian algebra that is written from the weights' definition."""

import dataclasses

import jax
import numpy as np
import pytest
from scipy import stats

import jaxlevy as jl
from jaxlevy.compiling import in_precision
from jaxlevy.likelihoods.base import Choices
from jaxlevy.likelihoods.kalman.sampling import KalmanLikelihood
from jaxlevy.likelihoods.lags.sampling import LagsLikelihood
from jaxlevy.model.parts import Parts
from jaxlevy.model.period import Dynamics

PERIODS, EARLIER, SIGMA, ERROR, ALPHA = 30, 24, 0.04, 0.004, 0.01
BETAS = np.array([0.7, -0.3])
LAGS = jl.LongLags(decay=0.7, rise=1.0, reach=7.5, delay=0.8, season=3.0, carry=0.5, cycle=4, cycle_end=2)
PARTS = Parts(
    jl.BrownianMotion(0.0, SIGMA),
    jl.GaussianNoise(ERROR**2 * np.eye(2)),
    smoothing=LAGS,
    exposure=jl.Exposure(ALPHA, BETAS),
)
RANDOM = np.random.default_rng(0)
FACTORS = RANDOM.multivariate_normal([0.01, 0.0], [[0.004, 0.001], [0.001, 0.002]], PERIODS)
FACTORS[11] = np.nan
CLOSES = np.where(
    np.isin(np.arange(PERIODS), [4, 5, 20]), np.nan, np.cumsum(RANDOM.normal(0.015, 0.02, PERIODS))
)
DATA = jl.Observations(CLOSES, benchmark=FACTORS)


def shown_by(power):
    """Row n says how much of each return, from period -23 on, the close of period n = 0, 1, ... has shown."""
    matrix = np.zeros((PERIODS + 1, EARLIER + PERIODS))
    for column, period in enumerate(range(1 - EARLIER, PERIODS + 1)):
        weights = np.array([(lag + 1) ** power * 0.7**lag for lag in range(8)]) * [1, 1, 1, 1, 1, 1, 1, 0.5]
        weights *= [3 if (period + lag) % 4 == 2 else 1 for lag in range(8)]
        weights *= [0.5 ** sum((period + k) % 4 == 2 for k in range(lag)) for lag in range(8)]
        matrix[:, column] = [
            weights[: max(n - period + 1, 0)].sum() / weights.sum() for n in range(PERIODS + 1)
        ]
    return matrix


@dataclasses.dataclass
class Dense:
    """The own moves and the steady parts are one Gaussian vector, and closes are linear in it."""

    own: np.ndarray
    steady: np.ndarray

    def __post_init__(self):
        market = np.r_[np.full(EARLIER, np.nan), FACTORS @ BETAS]
        self.mean = np.r_[np.zeros(len(market)), ALPHA + np.nan_to_num(market, nan=np.nanmean(market))]
        self.cov = np.diag(np.r_[np.full(len(market), SIGMA**2), np.isnan(market) * np.nanvar(market)])
        shown = np.c_[self.own, self.steady]
        self.shown = shown[1:] - shown[0]
        self.true = np.tile(np.tri(PERIODS + 1, EARLIER + PERIODS, EARLIER - 1), 2) - shown[0]

    def given(self, count):
        """The log density of the first closes, and the mean and standard deviation of the true ones given them."""
        seen = np.isfinite(CLOSES) & (np.arange(PERIODS) < count)
        design = self.shown[seen]
        cov = design @ self.cov @ design.T + ERROR**2 * np.eye(seen.sum())
        gain = self.cov @ design.T @ np.linalg.inv(cov)
        mean = self.true @ (self.mean + gain @ (CLOSES[seen] - design @ self.mean))
        variance = np.diag(self.true @ (self.cov - gain @ design @ self.cov) @ self.true.T)
        return (
            stats.multivariate_normal.logpdf(CLOSES[seen], design @ self.mean, cov),
            mean,
            np.sqrt(variance),
        )


DENSE = Dense(shown_by(1.0), shown_by(1.8))


def many(parts, count):
    return in_precision(jax.tree.map(lambda x: np.broadcast_to(x, (count, *np.shape(x))), parts))


def assert_law(draws, mean, deviation):
    assert np.all(np.abs(draws.mean(axis=0) - mean) < 4.5 * deviation / np.sqrt(len(draws)))
    np.testing.assert_allclose(draws.std(axis=0), deviation, rtol=4.5 / np.sqrt(2 * len(draws)))


def test_the_likelihood_and_the_paths_are_exact():
    log_density, mean, deviation = DENSE.given(PERIODS)
    series = in_precision(DATA.relative_series.padded(40))
    totals = jax.jit(LagsLikelihood().totals, static_argnums=2)(many(PARTS, 2), series, True)
    np.testing.assert_allclose(totals, log_density, atol=2e-3)
    path = jax.jit(LagsLikelihood().draw_paths)(jax.random.key(0), many(PARTS, 2000), series)
    assert_law(np.c_[path.start, path.truth.end[:, :PERIODS] + DATA.anchors()[:, 0]], mean, deviation)
    np.testing.assert_allclose(
        path.last.backlog.amounts.sum(axis=1), path.truth.unreported[:, PERIODS - 1], atol=1e-6
    )


def test_a_filtered_state_is_exact_and_the_dynamics_go_on_from_it():
    @jax.jit
    def drawn(key, parts, series):
        states = LagsLikelihood().states(key, parts, series, 4000)
        state, period = jax.tree.map(lambda x: x[17], (states, series.periods))
        return state.end, Dynamics.of(parts, series, 1).step(jax.random.fold_in(key, 1), state, period)[
            1
        ].reported

    true, reported = drawn(jax.random.key(0), in_precision(PARTS), DATA.likelihood_series())
    before, mean, deviation = DENSE.given(17)
    assert_law(np.asarray(true) + CLOSES[16], mean[17], deviation[17])
    forecast = stats.norm(*stats.norm.fit(np.asarray(reported[:, 0]) + CLOSES[16]))
    score = (CLOSES[17] - forecast.mean()) / forecast.std()
    error = np.sqrt((score**2 + (score**2 - 1) ** 2 / 2) / 4000)
    assert forecast.logpdf(CLOSES[17]) == pytest.approx(DENSE.given(18)[0] - before, abs=4 * error)


def test_simulated_reports_have_the_law_of_the_weights():
    @jax.jit
    def drawn(key, parts, series):
        dynamics = Dynamics.of(parts, series, 1)
        rows = (jax.random.split(key, PERIODS), series.periods)
        step = lambda state, row: dynamics.step(row[0], state, row[1])  # noqa: E731
        return jax.lax.scan(step, dynamics.initial(jax.random.key(1), (4000,)), rows)[1].reported[..., 0].T

    returns = np.diff(drawn(jax.random.key(0), in_precision(PARTS), DATA.likelihood_series()), prepend=0.0)
    design = np.diff(DENSE.shown, axis=0, prepend=0)
    errors = np.where(np.arange(PERIODS), 2, 1) * ERROR**2
    assert_law(returns, design @ DENSE.mean, np.sqrt(np.diag(design @ DENSE.cov @ design.T) + errors))


def test_the_short_filter_takes_several_factors():
    lags = np.subtract.outer(np.arange(PERIODS + 1), np.arange(1 - EARLIER, PERIODS + 1))
    shown = np.where(lags >= 0, 1 - 0.5 ** (np.abs(lags) + 1), 0.0)
    parts = PARTS._replace(smoothing=jl.Smoothing(0.5, 0.5, 0.5))
    likelihood = KalmanLikelihood.cheapest(parts, DATA.relative_series, Choices())
    totals = jax.jit(likelihood.totals)(many(parts, 2), DATA.likelihood_series())
    np.testing.assert_allclose(totals, Dense(shown, shown).given(PERIODS)[0], atol=2e-3)


def test_geometric_long_lags_are_geltner_s_smoothing():
    data = jl.Observations(CLOSES)
    short, long = (
        jl.log_likelihood(PARTS.process, PARTS.noise, data, smoothing=smoothing)
        for smoothing in (jl.Smoothing(0.5, 0.5, 0.5), jl.LongLags(0.5))
    )
    assert long == pytest.approx(float(short), abs=2e-3)


def test_what_does_not_fit_is_refused():
    with pytest.raises(ValueError, match="cycle must be 1, 2, 3, 4, 6 or 12"):
        jl.LongLags(cycle=5)
    with pytest.raises(ValueError, match="Exposure has 2 betas"):
        jl.particle_filter(jax.random.key(0), *PARTS[:2], jl.Observations(CLOSES), exposure=PARTS.exposure)
