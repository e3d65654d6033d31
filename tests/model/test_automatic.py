"""The models that ``analyze`` builds."""

import jax
import numpy as np
import pytest

import jaxlevy as jl
from jaxlevy.model import automatic
from jaxlevy.model.period import Dynamics, State
from tests.references import assert_mean

CLOSES = jl.Observations(np.random.default_rng(0).normal(0.0, 0.02, 40).cumsum())


@pytest.mark.parametrize("log_variance", [-3.0, 1.0])
def test_a_funds_expected_return_is_the_same_in_calm_and_in_wild_times(log_variance):
    model, data, _ = automatic.choose(CLOSES)
    values = dict.fromkeys(model.priors, 0.5) | {"sigma": 0.02, "skew": -0.02, "exposure_alpha": 0.004}
    series = data.likelihood_series()
    dynamics = Dynamics.of(model.fixed_at(values)._replace(smoothing=None), series, 5)
    before = State(np.zeros(20_000), np.full(20_000, log_variance))
    period = jax.tree.map(lambda x: x[0], series.periods)
    after, _ = jax.jit(lambda key: dynamics.step(key, before, period))(jax.random.key(0))
    assert_mean(np.asarray(after.end), 0.004)


def test_gaps_load_on_the_move_where_opens_show_them_but_not_in_an_earlier_edition():
    bars = CLOSES.replaced(high=CLOSES.end + 0.01, open=CLOSES.end - 0.005)
    assert "gap_loading" in automatic.choose(bars)[0].priors
    assert "gap_loading" not in automatic.choose(bars.replaced(open=None))[0].priors
    assert type(automatic.choose(bars, edition=2)[0].gap) is jl.Gap
