import numpy as np
import pandas as pd
import pytest

import jaxlevy as jl
from jaxlevy.data.benchmark import aligned

DAYS = pd.bdate_range("2019-11-01", "2022-12-30")
CLOSES = pd.Series(
    100 * np.exp(np.random.default_rng(0).normal(0, 0.01, len(DAYS)).cumsum()), DAYS, name="Close"
)
MONTHS = CLOSES.resample("ME").last()


def fund(dates):
    return jl.Observations(0.01 * np.sin(np.arange(len(dates))), dates=dates)


@pytest.mark.parametrize("benchmark", [CLOSES, MONTHS], ids=["daily", "monthly"])
@pytest.mark.parametrize("frequency", ["ME", "BME", "QE"])
def test_returns_are_those_between_the_funds_dates(benchmark, frequency):
    dates = pd.date_range("2020-01-01", "2022-12-31", freq=frequency)
    closes = MONTHS["2019-12-31"::3] if frequency == "QE" else MONTHS["2019-12-31":]
    np.testing.assert_allclose(aligned(benchmark, fund(dates)), np.diff(np.log(closes)))


def test_periods_beyond_the_benchmark_are_unknown_and_said_to_be():
    with pytest.warns(UserWarning, match="covers 36 of the fund's 48"):
        returns = aligned(CLOSES, fund(pd.date_range("2020-01-01", periods=48, freq="ME")))
    assert np.isnan(returns[36:]).all() and np.isfinite(returns[:36]).all()


def test_no_overlap_and_a_lower_frequency_are_refused():
    with pytest.raises(ValueError, match="covers 0 of"):
        aligned(CLOSES, fund(pd.date_range("2010-01-01", periods=24, freq="ME")))
    with pytest.raises(ValueError, match="each month, and the fund each week"):
        aligned(MONTHS, fund(pd.date_range("2020-01-01", periods=60, freq="W-FRI")))
