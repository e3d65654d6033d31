"""A grid that gives no finite value has failed its check."""

import numpy as np
import pytest

from jaxlevy.likelihoods import accuracy

PROBES = np.zeros((8, 1))


def evaluator(first_values):
    """A grid is its number. All agree but at the first probe."""
    return lambda grid, probes: np.r_[first_values[grid], np.zeros(len(probes) - 1)][:, None]


@pytest.mark.parametrize("value", [np.nan, -np.inf])
def test_a_difference_that_is_not_finite_is_a_failure(value):
    evaluate = evaluator([value, 0.0, 0.0])
    assert accuracy.coarsest_accurate(0, lambda grid: grid + 1, 2, evaluate, PROBES)[0] == 1
    assert accuracy.grid_error_at(0, 1, evaluate, PROBES) == {"grid_error_at_draws": np.inf}


def test_a_probe_out_of_range_says_nothing_of_the_grid():
    facts = accuracy.coarsest_accurate(0, lambda grid: grid + 1, 2, evaluator([np.nan] * 4), PROBES)[1]
    assert (facts["grid_level"], facts["grid_error"]) == (0, 0.0)
