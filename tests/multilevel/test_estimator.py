"""The ratio estimator, its errors and the allocation, on series whose answers are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import optimize, signal, stats

from jaxlevy.multilevel import estimator
from jaxlevy.multilevel.estimator import Quantity


def autoregression(shape, memory, seed=0):
    """Stationary standard normal chains along the second axis."""
    shocks = np.random.default_rng(seed).standard_normal(shape)
    shocks[:, 1:] *= np.sqrt(1 - memory**2)
    return signal.lfilter([1], [1, -memory], shocks, axis=1)


@pytest.mark.parametrize("memory", [0.0, 0.8])
def test_the_long_run_variance_of_an_autoregression(memory):
    variances = estimator.long_run_variance(autoregression((4, 5001, 100), memory))
    exact = (1 + memory) / (1 - memory)
    # Geyer's estimate errs upwards, by about its own spread at most.
    assert -4 * stats.sem(variances) < variances.mean() - exact < variances.std()


def test_chains_that_disagree_have_few_effective_draws():
    chains = autoregression((4, 500), 0.0)
    assert estimator.effective_draws({"x": 1e-12 * chains, "fixed": np.ones((4, 500, 2))}) > 1500
    assert estimator.effective_draws({"x": chains + 3 * np.arange(4)[:, None]}) < 8
    assert estimator.effective_draws({"x": np.ones((4, 500))}) == 0


def test_the_error_of_a_correction_covers_the_truth():
    """Tilting a standard normal by exp(a x) moves its mean to a."""
    repeats, tilts = 600, np.array([0.5, 0.2])
    runs = autoregression((2 * repeats, 1500), 0.7).reshape(repeats, 2, -1, 1)
    terms = np.array([estimator.term(Quantity(100 + x, x * tilts - [2000, 0])) for x in runs])
    scores = (terms[:, 0] - 0.3) / np.sqrt(terms[:, 1] / runs[0].size)
    assert stats.binomtest(int(np.sum(np.abs(scores) < 2)), repeats, 0.9545).pvalue > 1e-3
    assert abs(scores.std() - 1) < 4 / np.sqrt(2 * repeats)


def test_weight_sizes():
    log_weights = np.log([[[1, 1], [1, 1], [1, 1], [1, 3]]]) - 5000.0
    assert estimator.weight_share(log_weights) == pytest.approx(36 / 12 / 4)
    assert estimator.weighted_states(log_weights, np.array([[False, True, True, False]])) == pytest.approx(2)
    assert estimator.weight_share(np.full((1, 4, 2), -np.inf)) == 0


def test_the_bias_is_the_rest_of_a_geometric_series():
    errors = (2 / 3) ** np.array([3, 8])
    assert estimator.remaining_bias(errors[0] - errors[1], 0.0, 5) == pytest.approx(errors[1])


def test_one_target_gives_the_square_root_rule():
    variances, costs = np.array([9e4, 4e3, 1e2]), np.array([1.0, 2.0, 5.0])
    exact = np.sqrt(variances / costs) * np.sum(np.sqrt(variances * costs))
    assert estimator.allocate(variances[:, None], costs, np.ones(3), np.inf) == pytest.approx(exact, abs=1)
    out_of_reach = estimator.allocate(variances[:, None], costs, np.ones(3), 500)
    assert out_of_reach[0] == 500 and out_of_reach[2] < 50
    assert estimator.allocate(np.zeros((3, 2)), costs, np.full(3, 7), 500).tolist() == [7] * 3


@given(
    arrays(float, (3, 2), elements=st.floats(0, 12), fill=st.nothing()),
    arrays(float, 3, elements=st.floats(1, 30), fill=st.nothing()),
    st.integers(1, 3000),
)
def test_an_allocation_meets_every_target_at_least_cost(log_variances, costs, least):
    variances = np.exp(log_variances)
    draws = estimator.allocate(variances, costs, np.full(3, least), np.inf)
    assert np.all(draws >= least) and np.all((1 / draws) @ variances <= 1.01)
    best = optimize.minimize(
        lambda x: np.log(costs @ np.exp(x)),
        np.full(3, 14.0),
        bounds=[(np.log(least), 20)] * 3,
        constraints={"type": "ineq", "fun": lambda x: -np.log(np.exp(-x) @ variances)},
    )
    assert costs @ (draws - 1) <= 1.01 * np.exp(best.fun)
