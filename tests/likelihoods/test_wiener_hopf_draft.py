"""The draft lattice, which chains try first."""

import numpy as np
import pytest

import jaxlevy as jl
from jaxlevy.likelihoods.base import Choices
from jaxlevy.likelihoods.wiener_hopf import increments, sampling
from jaxlevy.likelihoods.wiener_hopf.grid import DRAFT, Grid
from jaxlevy.likelihoods.wiener_hopf.sampling import GridLikelihood
from jaxlevy.model.parts import Parts
from tests import brownian_posterior, exact_brownian
from tests.references import assert_posterior_moments, load

pytestmark = pytest.mark.usefixtures("float64")

BROWNIAN = jl.BrownianMotion(1.0, 0.5)
NOISE, DATA = load("brownian_noisy", 24)


def first_grid(noise):
    return GridLikelihood.cheapest(Parts(BROWNIAN, noise), DATA.likelihood_series(), Choices()).draft()


def test_only_a_lattice_has_a_draft():
    assert first_grid(NOISE).level == DRAFT
    assert first_grid(jl.StudentNoise(NOISE.cov)).level == 0


@pytest.mark.parametrize(("error", "kept"), [(0.04, True), (0.08, False), (np.nan, False)])
def test_a_draft_is_kept_only_if_level_1_agrees(error, kept):
    probes = np.array([[-1.0], [0.0], [1.0]])

    def evaluate(likelihood, points):
        return (error if likelihood.level < 1 else 0.0) * (points + 2)  # level 0 would agree

    draft, facts = first_grid(NOISE).calibrated(evaluate, probes[1], probes)
    if kept:
        assert draft.replacement(facts) is None
        assert facts == pytest.approx({"grid_level": DRAFT, "grid_offset": -2 * error, "grid_error": error})
        assert draft.checked_at(evaluate, probes) == pytest.approx({"grid_error_at_draws": error})
    else:
        assert draft.replacement(facts).level == 0


@pytest.mark.filterwarnings("ignore::jaxlevy.FitWarning")
@pytest.mark.slow
@pytest.mark.parametrize("roughest", [np.inf, 0.0], ids=["its proposals serve", "the pilot runs again"])
def test_a_draft_that_is_too_coarse_is_not_sampled(roughest, monkeypatch):
    monkeypatch.setattr(sampling, "DRAFT_TOLERANCE", 0.0)
    monkeypatch.setattr("jaxlevy.fitting.preparation._ROUGHEST_DRAFT", roughest)
    result = jl.fit(*brownian_posterior.problem(), "wiener-hopf", draws=400)
    assert result.attrs["grid_level"] == 0
    exact = (brownian_posterior.means()["sigma"], brownian_posterior.variances()["sigma"])
    assert_posterior_moments(result.posterior["sigma"], *exact)


@pytest.mark.filterwarnings("ignore::jaxlevy.FitWarning")
@pytest.mark.slow
def test_a_checkpoint_goes_on_with_its_draft(tmp_path):
    def fit(draws, checkpoint):
        return jl.fit(*brownian_posterior.problem(), "wiener-hopf", draws=draws, checkpoint=checkpoint)

    fit(40, tmp_path)
    extended = fit(80, tmp_path)
    assert extended.attrs["grid_level"] == DRAFT
    np.testing.assert_array_equal(extended.posterior["sigma"], fit(80, None).posterior["sigma"])


@pytest.mark.slow
def test_a_drafts_stated_error_is_its_error_against_the_closed_form():
    probes = np.array([[1.0, 0.5], [0.85, 0.38], [1.15, 0.42], [0.9, 0.65]])

    def evaluate(likelihood, points):
        grid = Grid(**vars(likelihood))
        return np.array(
            [increments(jl.BrownianMotion(*x), NOISE, DATA.likelihood_series(), grid) for x in points]
        )

    chosen, facts = first_grid(NOISE).calibrated(evaluate, probes[0], probes)
    exact = [exact_brownian.log_likelihood(*x, NOISE.cov, DATA) for x in probes]
    errors = exact - evaluate(chosen, probes).sum(axis=1)
    assert chosen.replacement(facts) is None
    # The finer grids are held to 0.01 of the closed form over 200 periods, and here are 24.
    stated = facts["grid_offset"], facts["grid_error"]
    assert stated == pytest.approx((errors.mean(), errors.std(ddof=1)), abs=0.01 * 24 / 200)
