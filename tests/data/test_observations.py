import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxlevy as jl

PRICES = np.exp(np.random.default_rng(0).normal(0.002, 0.02, 150).cumsum())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"end": [], "high": []}, "empty"),
        ({"end": [0.1, 0.2], "high": [0.3]}, "same length"),
        ({"end": [0.1, np.inf]}, r"end\[1\] is inf"),
        ({"end": [0.1, 0.2], "low": [-np.inf, 0]}, r"low\[0\] is -inf"),
        ({"end": [[0.1, 0.2]]}, "one value a period"),
        ({"end": [0.1], "start": np.nan}, "start"),
        ({"end": [0.1, 0.2], "durations": [1, 0]}, r"durations\[1\]"),
        ({"end": [0.1, 0.2], "durations": [1]}, "same length"),
        ({"end": [0.1], "high": [0.2], "points": 2.5}, "whole number"),
        ({"end": [0.1], "high": [0.2], "low": [0.0]}, "not both"),
        ({"end": 4000 * PRICES, "start": 4000}, "raw prices"),
        ({"end": 100 * PRICES, "start": 100}, "raw prices"),
        ({"end": 100 * PRICES, "start": np.log(100)}, "raw prices"),
        ({"end": 100 * PRICES}, "raw prices"),
        ({"end": PRICES}, "raw prices"),
        ({"end": np.log(100 * PRICES)}, "start is missing"),
    ],
)
def test_bad_series(arguments, message):
    with pytest.raises(ValueError, match=message):
        jl.Observations(**arguments)


def test_doubtful_prices_warn_and_log_prices_do_not(recwarn):
    jl.Observations(np.log(4000 * PRICES), start=np.log(4000))
    jl.Observations(100 + np.arange(1, 151) + 20 * np.log(PRICES), start=100)
    assert not recwarn
    with pytest.warns(UserWarning, match="raw prices"):
        jl.Observations(20 * PRICES, start=20)


def test_it_passes_through_jit_and_can_be_built_inside_it():
    values = {"end": [0.1, np.nan, 0.3], "low": [np.nan, -0.1, 0.2], "durations": [1, 2, 0.5], "start": 0.05}
    data = jl.Observations(**values)
    built = jax.jit(lambda values: jl.Observations(**values))(jax.tree.map(jnp.asarray, values))
    for other in (built, jax.jit(lambda data: data)(data)):
        assert (other.side, other.high) == ("low", None)
        np.testing.assert_array_equal(other.durations, [1, 2, 0.5])
        np.testing.assert_allclose(
            other.likelihood_series().periods.reported, [[0.05, 0], [0, -0.2], [0.4, 0.3]], atol=1e-7
        )
