"""The independent proposals' weights, against laws whose mean and tail are known."""

import numpy as np
import pytest
from scipy import stats

from jaxlevy.mcmc import evidence
from jaxlevy.mcmc.kernel import Info
from jaxlevy.mcmc.proposals import MOVES
from jaxlevy.results import compat


def proposals(log_weights, move="independent"):
    blank = Info(*[None] * len(Info._fields))
    moves = np.vectorize(MOVES.index)(np.broadcast_to(move, log_weights.shape))
    return blank._replace(move=moves, proposal_log_weight=log_weights)


@pytest.mark.parametrize("shape", [-0.3, 0.3, 0.9])
def test_pareto_k_is_the_shape_of_the_tail(shape):
    weights = stats.genpareto(shape).rvs(40_000, random_state=0)
    found = compat.pareto_k(evidence.log_weights(proposals(np.log(weights) - 500)))
    tail = np.sort(weights)[-601:]
    assert found == pytest.approx(stats.genpareto.fit(tail[1:] - tail[0], floc=0)[0], abs=0.03)
    assert found == pytest.approx(shape, abs=4.5 * (1 + shape) / np.sqrt(600))


def test_one_weight_that_outweighs_all_others_has_a_high_pareto_k():
    assert compat.pareto_k(-1e4 * np.arange(1000.0)) > 0.7


def test_few_proposals_have_no_pareto_k():
    assert np.isnan(compat.pareto_k(np.linspace(0, 1, 100)))


def test_the_evidence_is_the_mean_weight_of_proposals_with_fresh_random_numbers():
    log_weights = np.random.default_rng(0).normal(100, 0.5, (4000, 1)) + np.array([3.0, 0.0, 3.0, 3.0])
    value, error = evidence.log_evidence(proposals(log_weights, MOVES))
    assert error == pytest.approx(np.sqrt(np.expm1(0.25) / 4000), rel=0.1)
    assert value == pytest.approx(100.125, abs=4.5 * error)
